"""From the parts in a checkpoint to the finished files."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import accumulate
from pathlib import Path

import numpy as np

from balcore.absorption.troughs import TROUGHS
from balcore.arrays import Floats, Records, plain
from balcore.catalogue.primary import choose_primaries, primary_keys
from balcore.io import storage
from balcore.io.catalogue_file import order_checksum, order_keys
from balcore.io.header import header_of
from balcore.io.table_writer import Stream, write
from balcore.run.checkpoint import Checkpoint
from balcore.run.job import CONTINUA, Job, Part

CONTINUA_VERSION = 1


def with_primaries(job: Job, rows: Iterable[Records], keys: list[Floats]) -> Iterator[Records]:
    """Each part's rows, once all have been compared by their `primary_keys`."""
    primary = choose_primaries(np.hstack(keys), job.method.recipe.review.repeat_radius)
    for part, first in zip(rows, _first_rows(keys), strict=False):
        part["PRIMARY"] = primary[first : first + len(part)]
        yield part


def renumbered(troughs: Iterable[Records], keys: list[Floats]) -> Iterator[Records]:
    """Each part's troughs, with ROW counting from the start of the catalogue."""
    for part, first in zip(troughs, _first_rows(keys), strict=False):
        joined = part.copy()
        joined["ROW"] += first
        yield joined


def _first_rows(keys: list[Floats]) -> Iterable[int]:
    return accumulate((each.shape[1] for each in keys), initial=0)


class CatalogueWriter:
    """It learns the tables' sizes as parts arrive, while the workers are busy."""

    def __init__(self, job: Job, checkpoint: Checkpoint, in_memory: bool) -> None:
        self._job, self._checkpoint, self._in_memory = job, checkpoint, in_memory
        self._rows = Stream("CATALOGUE", job.layout)
        self._troughs, self._masks = Stream("TROUGHS", TROUGHS), Stream("MASKS", TROUGHS)
        self._continua = Stream("CONTINUA", CONTINUA)
        self._keys: dict[tuple[int, int], tuple[Floats, Floats]] = {}  # by chunk and part

    def reserve(self, number: int, parts: list[Part]) -> None:
        for place, part in enumerate(parts):
            self._rows.reserve(part.rows)
            self._troughs.reserve(part.troughs)
            self._masks.reserve(part.masks)
            if self._job.keep_continua:
                self._continua.reserve(part.continua)
            self._keys[number, place] = primary_keys(part.rows), order_keys(part.rows)

    def write(
        self, run_id: str, catalogue: Path, continua: Path | None, overwrite: Mapping[Path, bool]
    ) -> None:
        job, each, reader = self._job, self._checkpoint.each, self._job.reader
        sources = {  # what `balcore review` needs to read and fit the spectra again
            "folder": reader.folder,
            "in_memory": self._in_memory,  # some spectra were not read by this run
            "reading": asdict(reader.options),
            "components": job.method.components.source,
            "overrides": reader.overrides.source() if reader.overrides else None,
        }
        header = header_of(job.method, reader.overrides) | {"RUNID": run_id}
        header["SOURCES"] = json.dumps(sources, default=plain)
        if continua is not None:
            stamped = header | storage.stamp("continua", CONTINUA_VERSION)
            self._continua.parts = each("continua")
            write(continua, [self._continua], stamped, overwrite[continua])
        in_order = [self._keys[place] for place in sorted(self._keys)]
        keys, header["ROWORDER"] = [k for k, _ in in_order], order_checksum(k for _, k in in_order)
        self._rows.parts = with_primaries(job, each("rows"), keys)
        self._troughs.parts = renumbered(each("troughs"), keys)
        self._masks.parts = renumbered(each("masks"), keys)
        write(catalogue, [self._rows, self._troughs, self._masks], header, overwrite[catalogue])
