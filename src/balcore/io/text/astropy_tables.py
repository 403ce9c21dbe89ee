"""The text tables that astropy reads: its standard formats."""

import re
import warnings
from io import BytesIO
from typing import Any

# How each begins.
_STANDARD_FORMATS = {
    "ecsv": r"# %ECSV",
    "votable": r"\s*<(?i:.*?<)?VOTABLE",
    "mrt": r"(.*\n)?Byte-by-byte Description",
    "ipac": r"(\\[^\n]*+\n|[ \t\r]*+\n)*+(\|[^\n]*\|[ \t]*+[\r\n]++){2,4} [^|\n]++$",
    "sextractor": r"# +1 +[A-Za-z]\w*\b[^\n]*\n# +2 +[A-Za-z]",
}


def standard_format(text: str) -> str | None:
    """The one in which the text begins, if any."""
    start, flags = text[:20_000], re.MULTILINE | re.DOTALL
    return next((k for k, form in _STANDARD_FORMATS.items() if re.match(form, start, flags)), None)


def read_standard(text: str, kind: str) -> Any:
    from astropy.table import Table
    from astropy.units import UnitsWarning

    warnings.filterwarnings("ignore", category=UnitsWarning, module="astropy")  # see units.py
    if kind == "votable":
        return Table.read(BytesIO(text.encode()), format=kind, use_names_over_ids=True)
    return Table.read(text.splitlines(), format=f"ascii.{kind}", guess=False)
