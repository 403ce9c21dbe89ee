"""From the parts in a checkpoint to the finished files.

The workers measure each table's extent and encode its rows, which leaves little to the parent.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from balcore.arrays import Floats, plain
from balcore.columns import Layout
from balcore.io import storage
from balcore.io.catalogue_file import FURTHER_TABLES, order_checksum, order_keys
from balcore.io.header import header_of
from balcore.io.table_writer import Extent, Stream, write
from balcore.run.checkpoint import Checkpoint
from balcore.run.job import CONTINUA, FURTHER, Job, Part, renumbered
from balcore.run.repeats import RowKeys, repeats_among
from balcore.run.saved_parts import Edit, SavedParts
from balcore.run.workers import Workers

CONTINUA_VERSION = 1
_TABLES = ("rows", *FURTHER, "continua")  # the fields of a Part that are written


class Outline(NamedTuple):
    """What must be known of a part before any of the catalogue is written."""

    extents: dict[str, Extent]  # by the field of the part
    keys: RowKeys
    order: Floats


class CatalogueWriter:
    hdus: ClassVar[int] = 2 + len(FURTHER_TABLES)

    def __init__(self, job: Job, checkpoint: Checkpoint, workers: Workers, in_memory: bool) -> None:
        self._job, self._checkpoint, self._workers = job, checkpoint, workers
        self._in_memory = in_memory
        self._extents = {field: Extent() for field in _TABLES}
        self._keys: dict[tuple[int, int], tuple[RowKeys, Floats]] = {}  # by chunk and part

    @staticmethod
    def outline(part: Part) -> Outline:
        extents = {name: Extent.of(getattr(part, name)) for name in _TABLES}
        return Outline(extents, RowKeys.of(part.rows), order_keys(part.rows))

    def reserve(self, number: int, outlines: list[Outline]) -> None:
        for place, outline in enumerate(outlines):
            for field, extent in outline.extents.items():
                self._extents[field].add(extent)
            self._keys[number, place] = outline.keys, outline.order

    def write(
        self, run_id: str, catalogue: Path, continua: Path | None, overwrite: Mapping[Path, bool]
    ) -> None:
        header, places = self._header(run_id), sorted(self._keys)

        def stream(
            name: str, layout: Layout, field: str, edits: Iterable[Edit] | None = None
        ) -> Stream:
            by_place = {} if edits is None else dict(zip(places, edits, strict=True))
            parts = SavedParts(self._checkpoint, field, by_place)
            return Stream(name, layout, self._extents[field], partial(parts.encoded, self._workers))

        if continua is not None:
            stamped = header | storage.stamp("continua", CONTINUA_VERSION)
            write(
                continua, [stream("CONTINUA", CONTINUA, "continua")], stamped, overwrite[continua]
            )
        keys, order = zip(*map(self._keys.__getitem__, places), strict=True)
        repeats = repeats_among(keys, self._job.method.recipe)
        tables = [stream("CATALOGUE", self._job.layout, "rows", (r.applied_to for r in repeats))]
        renumbering = [partial(renumbered, each.first_row) for each in repeats]
        tables += [stream(*each, each[0].lower(), renumbering) for each in FURTHER_TABLES.items()]
        write(catalogue, tables, header | {"ROWORDER": order_checksum(order)}, overwrite[catalogue])

    def _header(self, run_id: str) -> dict[str, Any]:
        method, reader = self._job.method, self._job.reader
        sources = {  # what `balcore review` needs to read and fit the spectra again
            "folder": reader.folder,
            "in_memory": self._in_memory,  # some spectra were not read by this run
            "reading": asdict(reader.options),
            "components": method.components.source,
            "overrides": reader.overrides.source() if reader.overrides else None,
        }
        header = header_of(method, reader.overrides) | {"RUNID": run_id}
        return header | {"SOURCES": json.dumps(sources, default=plain)}
