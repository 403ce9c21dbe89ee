"""The task and the writer with which the runner compares epochs."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from balcore.arrays import Records
from balcore.columns import Layout
from balcore.epochs.comparison import Comparison, Window, compare_epochs
from balcore.epochs.table import VARIABILITY, no_rows
from balcore.io import refitting, storage
from balcore.io.epoch_columns import FRAME_FAULT
from balcore.io.header import header_of
from balcore.io.reader import InputBatch, Item
from balcore.io.table_writer import Extent, Stream, write
from balcore.run.checkpoint import Checkpoint
from balcore.run.job import NO_TABLE, Job, Part, inputs_used
from balcore.run.saved_parts import SavedParts
from balcore.run.workers import Workers
from balcore.spectra.failure import Failure
from balcore.spectra.spectrum import Spectrum

KIND = "variability", 1  # the file's CONTENT and FORMATV
_PLAIN_NAME = re.compile(r"[^\w.+-]+", re.ASCII)
_LONGEST_NAME = 80


@dataclass(frozen=True)
class EpochsJob(Job):
    """Its items are grouped by quasar."""

    windows: tuple[Window, ...] = ()
    plots: Path | None = None  # a folder

    @property
    def layout(self) -> Layout:
        return VARIABILITY

    @property
    def settings(self) -> dict[str, Any]:
        return {"--window": repr(self.windows), "--plots": str(self.plots)}

    def __call__(self, chunk: Sequence[Item], batch_size: int) -> list[Part]:
        """Whatever the `batch_size`, it takes one quasar at a time."""
        rows, used = [no_rows()], [inputs_used(self.reader.batch_of([]))]
        with threadpool_limits(1):  # on such small matrices, BLAS's threads cost several times over
            for quasar in self.reader.batches(chunk, size=1):
                rows.append(self._compare(quasar))
                used.append(inputs_used(quasar))
        inputs = map(np.concatenate, zip(*used, strict=True))
        return [Part(np.concatenate(rows), NO_TABLE, NO_TABLE, NO_TABLE, NO_TABLE, *inputs)]

    def _compare(self, quasar: InputBatch) -> Records:
        faults = enumerate(map(_fault_of_frame, quasar.spectra))
        failures = {i: fault for i, fault in faults if fault} | quasar.failures
        found = compare_epochs(
            quasar.spectra, self.method, self.windows, quasar.decisions, failures
        )
        if self.plots and found.fit:
            self.plot(found, self.plots / picture_name(found.epochs.object_id))
        return found.rows

    def plot(self, comparison: Comparison, path: Path) -> None:
        from balcore.figures.epochs import save

        save(comparison, self.method, path)


def _fault_of_frame(spectrum: Spectrum) -> Failure | None:
    """A failure if its frame is unreadable, or is the rest frame with no redshift.

    It would otherwise take the other epochs' redshift, as though it were in the observed frame.
    """
    file = spectrum.meta.get("FILE") or "a spectrum"
    if cause := spectrum.meta.get(FRAME_FAULT):
        return Failure("unreadable", f"{file}: {cause}")
    if refitting.lacks_frame(spectrum):
        return Failure("no_redshift", f"{file}: is in the rest frame, so it needs a redshift")
    return None


def picture_name(object_id: str) -> str:
    """One that had to be altered gains a digest, so that two quasars never share a picture."""
    name = _PLAIN_NAME.sub("_", object_id).lstrip(".")[-_LONGEST_NAME:]
    if name != object_id:
        name += "-" + hashlib.sha256(ascii(object_id).encode()).hexdigest()[:6]
    return f"{name or 'quasar'}.png"


def variability_header(job: Job) -> dict[str, Any]:
    header = header_of(job.method, job.reader.overrides) | storage.stamp(*KIND)
    header["IONS"] = json.dumps({m.ion.name: m.ion.wavelength for m in job.method.multiplets})
    return {key: value for key, value in header.items() if key not in ("SMOOTH", "INDICES")}


class VariabilityWriter:
    hdus: ClassVar[int] = 2

    def __init__(self, job: Job, checkpoint: Checkpoint, workers: Workers, in_memory: bool) -> None:
        self._header = variability_header(job)
        encoded = partial(SavedParts(checkpoint, "rows").encoded, workers)
        self._rows = Stream("VARIABILITY", job.layout, Extent(), encoded)

    @staticmethod
    def outline(part: Part) -> Extent:
        return Extent.of(part.rows)

    def reserve(self, number: int, outlines: list[Extent]) -> None:
        for extent in outlines:
            self._rows.extent.add(extent)

    def write(
        self, run_id: str, catalogue: Path, continua: Path | None, overwrite: Mapping[Path, bool]
    ) -> None:
        write(catalogue, [self._rows], self._header | {"RUNID": run_id}, overwrite[catalogue])
