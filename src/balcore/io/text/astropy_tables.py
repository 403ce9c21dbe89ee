"""The text tables that astropy reads: its standard formats, and plain columns of numbers."""

import re
import warnings
from collections.abc import Callable
from io import BytesIO
from typing import Any

# How each begins.
_STANDARD_FORMATS = {
    "ecsv": r"\A# %ECSV",
    "votable": r"\A\s*<(?i:.*?<)?VOTABLE",
    "mrt": r"^Byte-by-byte Description",
    "ipac": r"\A(\\[^\n]*+\n|[ \t\r]*+\n)*+(\|[^\n]*\|[ \t]*+[\r\n]++){2,4} [^|\n]++$",
    "sextractor": r"\A# +1 +[A-Za-z]\w*\b[^\n]*\n# +2 +[A-Za-z]",
}
_NUMBER = r"[-+]?+\d{1,18}+(?:\.\d*+)?+(?:[eE][-+]?+\d{1,2}+)?+"


def standard_format(text: str) -> str | None:
    """The one in which the text begins, if any."""
    start, flags = text[:20_000], re.MULTILINE | re.DOTALL
    return next((k for k, form in _STANDARD_FORMATS.items() if re.search(form, start, flags)), None)


def read_standard(text: str, kind: str) -> Any:
    from astropy.table import Table
    from astropy.units import UnitsWarning

    warnings.filterwarnings("ignore", category=UnitsWarning, module="astropy")  # see units.py
    if kind == "votable":
        return Table.read(BytesIO(text.encode()), format=kind, use_names_over_ids=True)
    return Table.read(text.splitlines(), format=f"ascii.{kind}", guess=False)


def read_numbers(text: str, is_known: Callable[[str], bool]) -> tuple[list[str], Any] | None:
    """The header, if any, and the rest of a table that is only whole, ended lines of numbers.

    It is faster than the parser. Given anything else, astropy pads a short row and takes one that
    was cut off, without a word.
    """
    top = re.match(r"(?:#? *([A-Za-z][\w ,\t]*+)\r?\n)?([^\n]*)", text)
    assert top is not None
    separator, gap = (",", ",") if "," in top[2] else (" ", r"[ \t]++")
    header, width = (
        re.split(gap, top[1].strip()) if top[1] else [],
        len(re.split(gap, top[2].strip())),
    )
    row, body = rf" *+{gap.join([_NUMBER] * min(width, 50))} *+\r?\n", text[top.start(2) :]
    named = (
        len(header) == width and any(map(is_known, header)) and all(map(str.isidentifier, header))
    )
    if width < 2 or (header and not named) or not re.fullmatch(f"(?:{row})++", body):
        return None
    from astropy.io import ascii as astropy_ascii

    lines = body.replace("\t", " ").splitlines()
    return header, astropy_ascii.read(lines, format="no_header", delimiter=separator, guess=False)
