"""A worker's task: reading a chunk of the input, and measuring it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Integers, Records
from balcore.catalogue.description import IDENTITY
from balcore.catalogue.method import Method
from balcore.catalogue.pipeline import Measured, measure_batch
from balcore.columns import COUNT, FLAG, PRECISE, REAL, Column, Layout, to_records
from balcore.io.reader import InputBatch, Item, Reader
from balcore.io.redshifts import TABLE_ROW
from balcore.spectra import grid

CONTINUA = (
    *IDENTITY,
    Column("LOGLAM0", PRECISE, "pixel i is at 10**(LOGLAM0 + i / 10000) A"),
    Column("LENGTH", COUNT, "pixels in the spectrum; the rest are padding"),
    Column("CONTINUUM", REAL, "in the spectrum's own flux unit; NaN if none"),
    Column("MASK", FLAG, "the pixel was left out of the fit"),
)
NO_TABLE: Records = np.empty(0, [("NONE", "?")])
FURTHER = ("troughs", "masks", "absorbers")  # the tables that go with a catalogue
InputsUsed = tuple[Integers, Integers, NDArray[np.str_]]  # the last three fields of a Part


class Part(NamedTuple):
    """The results of one batch. A trough's or absorber's ROW counts from the start of the batch."""

    rows: Records
    troughs: Records
    masks: Records
    absorbers: Records
    continua: Records  # empty unless asked for
    redshift_rows: Integers  # the rows of the user's tables that were used
    override_rows: Integers
    notes: NDArray[np.str_]  # (notes, 2) each with its first file


@dataclass(frozen=True)
class Job:
    """Called with a chunk of the input, on whichever worker is free."""

    reader: Reader
    method: Method
    keep_continua: bool = False
    tables: tuple[str, ...] = FURTHER  # the further tables that are wanted

    @property
    def layout(self) -> Layout:
        return self.method.layout + self._kept_layout

    @property
    def settings(self) -> dict[str, Any]:
        """What a run that is resumed must share with it, beyond its reader and its method."""
        return {"--continua": self.keep_continua}

    @property
    def _kept_layout(self) -> Layout:
        table = self.reader.table
        return table.kept.layout_after(self.method.layout) if table else ()

    def __call__(self, chunk: Sequence[Item], batch_size: int) -> list[Part]:
        """There is always a part, if only an empty one to give the columns' types."""
        parts = [self._measure(batch) for batch in self.reader.batches(chunk, batch_size)]
        return parts or [self._measure(self.reader.batch_of([]))]

    def _measure(self, batch: InputBatch) -> Part:
        measured = measure_batch(batch.spectra, self.method, batch.decisions, batch.failures)
        continua = _continua(measured) if self.keep_continua else NO_TABLE
        troughs, masks, absorbers = (
            getattr(measured, name)() if name in self.tables else NO_TABLE for name in FURTHER
        )
        rows = self._with_kept(measured.rows(), batch)
        return Part(rows, troughs, masks, absorbers, continua, *inputs_used(batch))

    def _with_kept(self, rows: Records, batch: InputBatch) -> Records:
        if not (self.reader.table and self._kept_layout):
            return rows
        table_rows = np.array([spectrum.meta[TABLE_ROW] for spectrum in batch.spectra], np.int64)
        columns = {column.name: rows[column.name] for column in self.method.layout}
        columns |= self.reader.table.kept.columns(self._kept_layout, table_rows)
        return to_records(columns, self.layout)


def as_one_part(parts: list[Part]) -> Part:
    """The parts end to end. They must have no continua, and are renumbered in place."""
    if len(parts) == 1:
        return parts[0]
    firsts = accumulate((len(part.rows) for part in parts), initial=0)
    for part, first_row in zip(parts, firsts, strict=False):
        for table in (getattr(part, name) for name in FURTHER):
            if table is not NO_TABLE:
                renumbered(first_row, table)
    return Part(*map(np.concatenate, zip(*parts, strict=True)))


def renumbered(first_row: int, troughs: Records) -> Records:
    """In place: a part's troughs or absorbers, with ROW counting from an earlier row."""
    troughs["ROW"] += first_row
    return troughs


def inputs_used(batch: InputBatch) -> InputsUsed:
    notes = np.array(list(batch.notes.items()), dtype=str).reshape(-1, 2)
    return batch.redshift_rows, batch.override_rows, notes


def _continua(measured: Measured) -> Records:
    batch = measured.batch
    filled = np.arange(batch.lengths.max(initial=1)) < batch.lengths[:, None]
    continuum, mask = np.full(filled.shape, np.nan, np.float32), np.ones(filled.shape, dtype=bool)
    continuum[filled] = measured.continua.continuum * batch.to_input_flux()
    mask[filled] = measured.left_out()
    columns = {column.name: measured.columns[column.name] for column in IDENTITY} | {
        "LOGLAM0": np.where(batch.lengths > 0, (batch.origin + batch.shift) * grid.STEP, np.nan),
        "LENGTH": batch.lengths,
        "CONTINUUM": continuum,
        "MASK": mask,
    }
    return to_records(columns, CONTINUA)
