"""The stretches of spectrum in a table, which may have a row for each pixel or for each stretch."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.io.content import Refusal
from balcore.io.sheet import Sheet

FEWEST_PIXELS = 50  # in what can be a spectrum
NAMES = ("name", "object", "objectname", "target", "qso", "quasar")


def split_table(sheet: Sheet, wavelength: int, flux: int) -> list[Sheet]:
    """A sheet for each stretch, whose columns are its pixels or single values."""
    column = cache(sheet.column)
    if _holds_arrays(column(flux)):
        if not _holds_arrays(column(wavelength)):  # as specutils writes several on one axis
            count = column(flux)[0].size
            return _each(sheet, count, lambda n, i: _across(column(i), n))
        rows = len(column(flux))
        within = int(np.prod(column(flux).shape[1:-1]))
        return _each(sheet, rows * within, lambda n, i: _cell(column(i), *divmod(n, within)))
    if (named := sheet.find("targetid", *NAMES)) is not None:
        _, first, whose = np.unique(sheet.text(named), return_index=True, return_inverse=True)
        if 1 < first.size <= whose.size // FEWEST_PIXELS:
            order = np.argsort(first)
            return _each(sheet, first.size, lambda n, i: _among(column(i), whose == order[n]))
    return [sheet]


def _holds_arrays(values: Any) -> bool:
    if isinstance(values, list) or len(values) == 0:
        return False
    return bool(np.ndim(values[0]) > 0 and (values.dtype.kind == "O" or values[0].size > 1))


def _each(sheet: Sheet, count: int, column: Callable[[int, int], Any]) -> list[Sheet]:
    def part(n: int) -> Sheet:
        read = partial(column, n)
        return Sheet(
            sheet.titles, read, sheet.units, sheet.meta, None, sheet.decimal_mark, sheet.preamble
        )

    return [part(n) for n in range(count)]


def _across(values: Any, n: int) -> Any:
    return values.reshape(len(values), -1)[:, n] if _holds_arrays(values) else values


def _cell(values: Any, row: int, within: int) -> Any:
    if not _holds_arrays(values):
        return values[row : row + 1]
    cell = np.ma.asarray(values[row])
    return cell if cell.ndim == 1 else cell.reshape(-1, cell.shape[-1])[within]


def _among(values: Any, chosen: Any) -> Any:
    return (
        [values[i] for i in np.flatnonzero(chosen)] if isinstance(values, list) else values[chosen]
    )


def pixels_in(sheet: Sheet, i: int) -> Floats:
    values = sheet.floats(i).ravel()
    if values.size == 0:
        raise Refusal("has no rows")
    return values


def first_values(sheet: Sheet, **columns: tuple[str, ...]) -> dict[str, str]:
    """{key: its column's first cell}, for those that the sheet has under any of their names."""
    found = {key: sheet.find(*names) for key, names in columns.items()}
    return {key: sheet.text(i)[0] for key, i in found.items() if i is not None}
