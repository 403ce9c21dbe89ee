"""All that a worker can do for a chunk, since what is left to the parent is done on one core."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from balcore.io.reader import LARGEST_BATCH, Item
from balcore.run.checkpoint import Checkpoint
from balcore.run.job import InputsUsed, Job, Part, as_one_part


class Report(NamedTuple):
    """Each list has an entry for each part."""

    number: int  # of the chunk
    items: int
    rows: int
    inputs_used: list[InputsUsed]
    wanted: list[Any]
    outlines: list[Any]  # empty if no file is to be written
    unsaved: list[Part]  # empty unless the parent is to put them in the checkpoint


@dataclass(frozen=True)
class ChunkTask:
    job: Job
    wanted: Callable[[Part], Any]
    outline: Callable[[Part], Any] | None = None  # a writer's
    checkpoint: Checkpoint | None = None  # unless the worker may be on another machine
    batch_size: int = LARGEST_BATCH

    def __call__(self, numbered: tuple[int, list[Item]]) -> Report:
        number, chunk = numbered
        parts = self.job(chunk, self.batch_size)
        parts = parts if self.job.keep_continua else [as_one_part(parts)]
        report = self.report(number, len(chunk), parts)
        if self.checkpoint is None:
            return report._replace(unsaved=parts) if self.outline else report
        self.checkpoint.save(number, parts)
        return report

    def report(self, number: int, items: int, parts: list[Part]) -> Report:
        rows = sum(len(part.rows) for part in parts)
        used = [(part.redshift_rows, part.override_rows, part.notes) for part in parts]
        outlines = list(map(self.outline, parts)) if self.outline else []
        return Report(number, items, rows, used, list(map(self.wanted, parts)), outlines, [])
