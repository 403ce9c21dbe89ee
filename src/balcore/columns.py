"""A column of a table, as the stage that fills it declares it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from balcore.arrays import Columns, Records

if TYPE_CHECKING:
    from astropy.table import Table

TEXT, FLAG, COUNT, ID, REAL, PRECISE = "U", "?", "i4", "i8", "f4", "f8"
SPEED, ANGSTROM = "km/s", "Angstrom"
_UNMEASURED = {TEXT: "", FLAG: False, COUNT: -1, ID: -1, REAL: np.nan, PRECISE: np.nan}


@dataclass(frozen=True)
class Column:
    name: str
    kind: str  # one of the NumPy types above
    description: str
    unit: str = ""
    field: str = ""  # of a kernel's results, if the column is a copy of one
    shape: tuple[int, ...] = ()  # of a cell, if each is an array of one fixed size


Layout = tuple[Column, ...]


def from_kernel(results: Records, layout: Iterable[Column]) -> Columns:
    return {column.name: results[column.field] for column in layout if column.field}


def unmeasured(layout: Iterable[Column], rows: int) -> Columns:
    """NaN; or for the types that have none, -1, False or empty text."""
    return {c.name: np.full((rows, *c.shape), _UNMEASURED[c.kind], c.kind) for c in layout}


def to_records(columns: Columns, layout: Layout) -> Records:
    """One structured array, whose text is as wide as it needs to be."""
    values = [columns[column.name] for column in layout]
    fields = [
        (column.name, value.dtype if column.kind == TEXT else column.kind, value.shape[1:])
        for column, value in zip(layout, values, strict=True)
    ]
    records = np.empty(len(values[0]), dtype=fields)
    for column, value in zip(layout, values, strict=True):
        records[column.name] = value
    return records


def to_table(parts: Sequence[Records], layout: Layout, meta: Mapping[str, Any]) -> "Table":
    from astropy.table import Table

    # Each Column costs astropy as much as a spectrum costs the kernels, so it makes them only once.
    columns = [np.concatenate([part[column.name] for part in parts]) for column in layout]
    table = Table(columns, names=[column.name for column in layout], meta=dict(meta), copy=False)
    for made, column in zip(table.columns.values(), layout, strict=True):
        made.description = column.description
        if column.unit:
            made.unit = _unit(column.unit)
    return table


@lru_cache
def _unit(name: str) -> Any:
    from astropy.units import Unit

    return Unit(name, parse_strict="silent")  # a kept column may have any unit
