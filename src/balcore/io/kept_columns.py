"""--keep: a redshift table's own columns, on their way into the catalogue."""

import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Columns, Integers
from balcore.columns import FLAG, ID, PRECISE, REAL, TEXT, Column, Layout, unmeasured
from balcore.io.content import Refusal
from balcore.io.identifiers import encoded
from balcore.io.sheet import Sheet, split_name
from balcore.io.storage import ascii_text
from balcore.io.table_writer import CSV_STAMP
from balcore.io.text.numbers import is_missing

PREFIX = "TABLE_"  # for a name that the catalogue has already
_LONGEST_NAME = 60  # with the prefix, it fits a FITS card
_KINDS = {"b": FLAG, "i": ID, "S": TEXT}
_MEANT_AS_UNITS = ("mag", "deg", "nm", "um")  # of those in a title; the `a` of `class_a` is not
_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]*)")
_LONG_WHOLE = re.compile(r"[-+]?[0-9]{16,}")  # a float would round it


class KeptColumns:
    def __init__(self, sheet: Sheet, titles: Sequence[str]) -> None:
        chosen = list(dict.fromkeys(_column_called(sheet, title) for title in titles))
        self.values = [_values(sheet, i) for i in chosen]
        self.declared = tuple(map(_declared, [sheet] * len(chosen), chosen, self.values))

    def layout_after(self, catalogue: Layout) -> Layout:
        """Names in FITS are the same in any case, so `z` clashes with `Z`."""
        taken, layout = {*CSV_STAMP, *(column.name.upper() for column in catalogue)}, []
        for column in self.declared:
            name = column.name
            while name.upper() in taken:
                name = PREFIX + name
            taken.add(name.upper())
            layout.append(replace(column, name=name))
        return tuple(layout)

    def columns(self, layout: Layout, rows: Integers) -> Columns:
        """For these rows of the table, under the names of `layout_after`. A row of -1 is none."""
        columns = unmeasured(layout, len(rows))
        for column, values in zip(layout, self.values, strict=True):
            cells = np.strings.decode(values[rows]) if column.kind == TEXT else values[rows]
            matched = (rows >= 0).reshape(-1, *[1] * len(column.shape))
            columns[column.name] = np.where(matched, cells, columns[column.name])
        return columns


def values_of(sheet: Sheet, title: str) -> NDArray[Any]:
    """One column as it would be kept, but masked where a cell is empty."""
    values = _values(sheet, i := _column_called(sheet, title))
    return np.ma.masked_array(values, values.ndim == 1 and [not cell for cell in sheet.text(i)])


def _column_called(sheet: Sheet, title: str) -> int:
    """Never `z` for `z_mag`, as `Sheet.named` alone would give."""
    alike = [i for i, each in enumerate(sheet.titles) if each.lower() == title.lower()]
    if title not in sheet.titles and len(alike) == 1:
        return alike[0]
    if title not in sheet.titles and split_name(title)[1]:
        raise Refusal(f"has no column {title}; it has {sheet.listing()}")
    return sheet.titles.index(title) if title in sheet.titles else sheet.named(title)


def _declared(sheet: Sheet, i: int, values: NDArray[Any]) -> Column:
    title, unit = sheet.titles[i], sheet.units[i]
    if not title.isprintable() or not 0 < len(ascii_text(title)) <= _LONGEST_NAME:
        raise Refusal(
            f"cannot have its column {i + 1} kept: a title must be one line of 1 to "
            f"{_LONGEST_NAME} plain characters"
        )
    kind = _KINDS.get(values.dtype.kind, REAL if values.dtype == np.float32 else PRECISE)
    if kind == TEXT or (unit == split_name(title)[1] and unit not in _MEANT_AS_UNITS):
        unit = ""
    return Column(title, kind, "from the redshift table", unit, shape=values.shape[1:])


def _values(sheet: Sheet, i: int) -> NDArray[Any]:
    """As flags, 64-bit integers, floats or UTF-8, with a missing value as the catalogue has it."""
    values = sheet.column(i)
    if isinstance(values, list):
        return _from_cells(sheet, i, values)
    kind = values.dtype.kind
    if kind == "O" and (typed := _from_objects(values.tolist())) is not None:
        return typed
    is_ragged = kind == "O" and any(np.ndim(cell) for cell in values.tolist())
    if is_ragged or values.ndim > (2 if kind in "biuf" else 1):
        raise Refusal(
            f"cannot have {sheet.titles[i]} kept: a cell may hold one text, or a row of numbers "
            "that has the same length in every row"
        )
    if kind == "b":
        return np.asarray(np.ma.filled(values, False))
    if kind == "f":
        return np.asarray(np.ma.filled(values, np.nan), "f4" if values.itemsize <= 4 else "f8")
    if kind in "iu" and np.ma.filled(values, 0).max() < 1 << 63:
        return sheet.integers(i)
    if values.ndim > 1:
        raise Refusal(f"cannot have {sheet.titles[i]} kept: its arrays have numbers over 2^63")
    return encoded(sheet.text(i))  # SPECOBJID can be too long for any signed integer


def _from_objects(cells: list[Any]) -> NDArray[Any] | None:
    """Python's numbers or flags with None among them; or None, if they are anything else."""
    known = [cell for cell in cells if cell is not None]
    if known and all(isinstance(cell, bool | np.bool_) for cell in known):
        return np.array([bool(cell) for cell in cells])
    if known and all(isinstance(cell, Integral) for cell in known):
        return _exactly([-1 if cell is None else int(cell) for cell in cells])
    is_real = known and all(isinstance(cell, Real) for cell in known)
    return np.array(cells, np.float64) if is_real else None


def _exactly(numbers: list[int]) -> NDArray[Any] | None:
    return np.array(numbers, np.int64) if max(map(abs, numbers)) < 1 << 63 else None


def _from_cells(sheet: Sheet, i: int, cells: list[str]) -> NDArray[Any]:
    """A text table's column is of numbers only if all of it is, and no digit would be lost."""
    known = [cell for cell in cells if not is_missing(cell)]
    mark = re.escape(sheet.decimal_mark or ".")
    real = re.compile(
        rf"[-+]?(((0|[1-9][0-9]*)({mark}[0-9]*)?|{mark}[0-9]+)([eE][-+]?[0-9]+)?|inf)"
    )
    if known and all(len(cell) <= 20 and _WHOLE.fullmatch(cell) for cell in known):
        if (whole := _exactly([-1 if is_missing(c) else int(c) for c in cells])) is not None:
            return whole
    elif known and all(real.fullmatch(c) and not _LONG_WHOLE.fullmatch(c) for c in known):
        return sheet.floats(i)
    elif all(cell.lower() in ("true", "false") for cell in cells):
        return np.array([cell.lower() == "true" for cell in cells])
    return encoded(cells)
