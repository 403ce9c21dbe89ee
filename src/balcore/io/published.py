"""Another catalogue's balnicities, matched to a catalogue's rows (§6)."""

from typing import Any

import numpy as np

from balcore.arrays import Columns, Floats
from balcore.io import identifiers, matching
from balcore.io.content import Refusal
from balcore.io.sheet import open_sheet

BI_NAMES = ("biciv", "civbi", "bi")
_IDENTITY = (
    *("NAME", "FILE", "ENTRY", "RA", "DEC"),
    *("PLATE", "MJD", "FIBER", "TARGETID", "CATALOGID", "FIELD"),
)


def published_balnicities(source: Any, rows: Columns) -> Floats:
    """The C IV BI for each row; NaN unless just one row of the source has one for it."""
    with open_sheet(source, identifiers.KNOWN | set(BI_NAMES), "the published catalogue") as sheet:
        if (column := sheet.find(*BI_NAMES)) is None:
            raise Refusal(f"has no column BI_CIV (it has {sheet.listing()})")
        values, matcher = (
            sheet.floats(column),
            matching.Matcher(identifiers.identity_columns(sheet)),
        )
    keys = [key for key in _IDENTITY if key in rows]
    metas = [{key: rows[key][row] for key in keys} for row in range(len(rows["Z"]))]
    for meta in metas:
        meta["SHARES_FILE"] = meta.get("ENTRY", -1) > 0
    found = np.array([values[m[0]] if len(m) == 1 else np.nan for m in matcher.match(metas)])
    return np.where((found >= 0) & (found < np.inf), found, np.nan)
