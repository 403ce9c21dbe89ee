"""The dates and frames in a table of spectra.

Only `variability` goes by them. So a cell that cannot be read is no error here: its spectrum is
given the cause, under a key of its meta.
"""

import re
import unicodedata
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Booleans, Columns, Floats
from balcore.io import dates
from balcore.io.content import Refusal, excerpt
from balcore.io.identifiers import encoded
from balcore.io.sheet import Sheet
from balcore.io.text.numbers import is_missing

LISTED_AT_REST, FRAME_FAULT = "LISTED_AT_REST", "FRAME_FAULT"
_NUMBERS = ("mjd", "mjdobs", "jd")
_DATES = (*_NUMBERS, "dateobs", "date")
KNOWN = frozenset({*_DATES, "frame"})
_NUMBER = re.compile(r"\+?\d[\d.,\s']*([eE]\+?\d+)?")


def epoch_columns(sheet: Sheet, table: str) -> Columns:
    """By their keys in a spectrum's meta. `table` is its name."""

    def faults(i: int, unread: Booleans, remedy: str) -> NDArray[np.bytes_]:
        causes = [
            f"{sheet.where(row)} of {table} has {excerpt(cell)!r} in {sheet.titles[i]}; {remedy}"
            if unread[row] and not is_missing(cell)
            else ""
            for row, cell in enumerate(sheet.text(i))
        ]
        return encoded(causes)

    columns: Columns = {}
    if (i := _first(sheet, _DATES)) is not None:
        columns["DATE_OBS"] = days = _dates(sheet, i)
        columns["DATE_FAULT"] = faults(i, np.isnan(days), "write 2010-05-03, or an MJD under mjd")
    if (i := _first(sheet, ("frame",))) is not None:
        cells = [unicodedata.normalize("NFKC", cell).lower() for cell in sheet.text(i)]
        kinds = np.array([1 if c.startswith("rest") else c.startswith("obs") - 1 for c in cells])
        if np.any(kinds >= 0):  # or else it numbers exposures, or the like
            columns[LISTED_AT_REST] = kinds
            columns[FRAME_FAULT] = faults(i, kinds < 0, "write rest or observed")
    return columns


def _first(sheet: Sheet, names: tuple[str, ...]) -> int | None:
    found = (sheet.names.index(name) for name in names if name in sheet.names)
    return next((i for i in found if np.ndim(sheet.column(i)[:1]) == 1), None)


def _dates(sheet: Sheet, i: int) -> Floats:
    """A number under `date` could be a year, or a spreadsheet's count of days."""
    cells = sheet.text(i)
    days = np.array([*map(dates.from_calendar, cells)])
    if sheet.names[i] in _NUMBERS:
        numeric = np.array([bool(_NUMBER.fullmatch(cell)) for cell in cells])
        with suppress(Refusal):
            days = np.where(numeric, dates.from_days(sheet.floats_in(i, numeric)), days)
    return days
