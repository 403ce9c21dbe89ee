"""From the parts in a checkpoint to the finished files."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import accumulate
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from balcore.arrays import Floats, Records, plain
from balcore.catalogue import object_ids
from balcore.catalogue.primary import choose_primaries, primary_keys
from balcore.columns import to_records
from balcore.io import storage
from balcore.io.catalogue_file import FURTHER_TABLES, order_checksum, order_keys
from balcore.io.header import header_of
from balcore.io.table_writer import Stream, write
from balcore.run.checkpoint import Checkpoint
from balcore.run.job import CONTINUA, Job, Part

CONTINUA_VERSION = 1


class RowKeys(NamedTuple):
    """What is kept of a part's rows until all have been measured."""

    primary: Floats
    identity: Records

    @staticmethod
    def of(rows: Records) -> "RowKeys":
        return RowKeys(primary_keys(rows), object_ids.keys_in(rows))


def with_repeats(job: Job, rows: Iterable[Records], keys: list[RowKeys]) -> Iterator[Records]:
    """Each part's rows, with the PRIMARY and OBJECT_ID that come of comparing them all."""
    radius = job.method.recipe.review.repeat_radius
    primary = choose_primaries(np.hstack([each.primary for each in keys]), radius)
    identity = np.concatenate([each.identity for each in keys])
    shared = object_ids.shared_ids(identity, object_ids.numbers_of(identity))
    for part, first in zip(rows, _first_rows(keys), strict=False):
        own = slice(first, first + len(part))
        if np.any(shared[own] != part["OBJECT_ID"]):  # a name may be longer than the part's own
            columns = {column.name: part[column.name] for column in job.layout}
            part = to_records(columns | {"OBJECT_ID": shared[own]}, job.layout)
        part["PRIMARY"] = primary[own]
        yield part


def renumbered(troughs: Iterable[Records], keys: list[RowKeys]) -> Iterator[Records]:
    """Each part's troughs or absorbers, with ROW counting from the start of the catalogue."""
    for part, first in zip(troughs, _first_rows(keys), strict=False):
        joined = part.copy()
        joined["ROW"] += first
        yield joined


def _first_rows(keys: list[RowKeys]) -> Iterable[int]:
    return accumulate((len(each.identity) for each in keys), initial=0)


class CatalogueWriter:
    """It learns the tables' sizes as parts arrive, while the workers are busy."""

    hdus: ClassVar[int] = 2 + len(FURTHER_TABLES)

    def __init__(self, job: Job, checkpoint: Checkpoint, in_memory: bool) -> None:
        self._job, self._checkpoint, self._in_memory = job, checkpoint, in_memory
        self._rows = Stream("CATALOGUE", job.layout)
        # By their fields in a Part.
        self._further = {name.lower(): Stream(name, each) for name, each in FURTHER_TABLES.items()}
        self._continua = Stream("CONTINUA", CONTINUA)
        self._keys: dict[tuple[int, int], tuple[RowKeys, Floats]] = {}  # by chunk and part

    def reserve(self, number: int, parts: list[Part]) -> None:
        for place, part in enumerate(parts):
            self._rows.reserve(part.rows)
            for field, table in self._further.items():
                table.reserve(getattr(part, field))
            if self._job.keep_continua:
                self._continua.reserve(part.continua)
            self._keys[number, place] = RowKeys.of(part.rows), order_keys(part.rows)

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
        self._rows.parts = with_repeats(job, each("rows"), keys)
        for field, table in self._further.items():
            table.parts = renumbered(each(field), keys)
        write(catalogue, [self._rows, *self._further.values()], header, overwrite[catalogue])
