"""The one runner, for Python and the command: streamed, resumable and never half-written."""

import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from balcore.arguments import PathLike
from balcore.arrays import digest
from balcore.errors import OutOfMemoryError, UsageError, WriteError, reporting_memory, shortened
from balcore.io import storage
from balcore.io.earlier_output import is_cut, is_from_run, run_label
from balcore.io.reader import Item
from balcore.io.table_writer import format_of
from balcore.run.catalogue_writer import CatalogueWriter
from balcore.run.checkpoint import Checkpoint, open_checkpoint
from balcore.run.chunk_task import ChunkTask, Report
from balcore.run.chunks import CHUNK, chunks, chunks_for, dwindling_chunks
from balcore.run.fingerprint import fingerprint, spectra_in
from balcore.run.job import Job, Part
from balcore.run.processes import is_local
from balcore.run.run_log import RunLog
from balcore.run.workers import Workers

log = logging.getLogger(__name__)

Wanted = TypeVar("Wanted")
_RUN_ID_DIGITS = 20
# So many spectra take 50 MB, in each of perhaps a hundred workers.
_BATCH_IN_A_PROCESS = CHUNK // 3 + 1


class Outputs:
    def __init__(
        self, catalogue: PathLike | None, continua: PathLike | None, resume: bool, overwrite: bool
    ) -> None:
        if not all(isinstance(path, str | os.PathLike | None) for path in (catalogue, continua)):
            raise UsageError("output and continua must each be the name of a file")
        self.catalogue, self.continua = (
            None if path is None else Path(os.path.expanduser(path))
            for path in (catalogue, continua)
        )
        self.paths = [path for path in (self.continua, self.catalogue) if path]  # in order
        self.resume, self.overwrite = resume, overwrite
        if self.catalogue is None and (resume or continua):
            raise UsageError("--resume and --continua each need -o CATALOGUE (output= in Python)")
        for path in self.paths:
            format_of(path, ["fits"] if path is self.continua else ["fits", "ecsv", "csv"])
            storage.check_writable(path, overwrite=True)
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise UsageError(f"{self.continua}: the continua need a file of their own")


@dataclass(frozen=True)
class Finished(Generic[Wanted]):
    number: int  # of the chunk, in the order of the input
    items: int
    parts: list[Wanted]  # what the caller wants of each


class Writer(Protocol):
    """It is shown each part's outline, and at the end writes the files from the checkpoint."""

    hdus: ClassVar[int]  # of the finished file, as FITS

    def __init__(
        self, job: Job, checkpoint: Checkpoint, workers: Workers, in_memory: bool
    ) -> None: ...

    @staticmethod
    def outline(part: Part) -> Any: ...

    def reserve(self, number: int, outlines: list[Any]) -> None: ...

    def write(
        self, run_id: str, catalogue: Path, continua: Path | None, overwrite: Mapping[Path, bool]
    ) -> None: ...


def run_survey(
    job: Job,
    items: Iterable[Item],
    outputs: Outputs,
    workers: Workers,
    wanted: Callable[[Part], Wanted],
    writing: type[Writer] = CatalogueWriter,
) -> Iterator[Finished[Wanted]]:
    """Each chunk as it is finished. After the last, the outputs are written.

    The workers send back only what is `wanted` of each part. There is at least one chunk, unless
    the run that was to be resumed had already finished.
    """
    task = ChunkTask(job, wanted, writing.outline if outputs.paths else None)
    if workers.executor and is_local(workers):
        task = replace(task, batch_size=_BATCH_IN_A_PROCESS)
    if outputs.paths:
        reports = _into_files(task, list(items), outputs, workers, writing)
    else:
        reports = _into_memory(task, items, workers)
    run_log = RunLog(job.reader)
    for report in reports:
        run_log.add(report.number, report.inputs_used)
        yield Finished(report.number, report.items, report.wanted)
    if run_log.chunks_logged:
        run_log.close()


def _into_memory(task: ChunkTask, items: Iterable[Item], workers: Workers) -> Iterator[Report]:
    if workers.executor is None:
        work = chunks_for(workers.threads, items)
    elif is_local(workers):
        work = dwindling_chunks(workers.threads, list(items))
    else:
        work = chunks(items)
    return _reports(task, enumerate(chain([next(work, [])], work)), workers)


def _reports(
    task: ChunkTask, work: Iterable[tuple[int, list[Item]]], workers: Workers
) -> Iterator[Report]:
    return (report for _, report in workers.run(task, ((None, each) for each in work)))


def _into_files(
    task: ChunkTask,
    items: Sequence[Item],
    outputs: Outputs,
    workers: Workers,
    writing: type[Writer],
) -> Iterator[Report]:
    local = workers if is_local(workers) else Workers(1)  # those that see the checkpoint
    settings, catalogue = fingerprint(task.job, items, local), outputs.paths[-1]
    run_id = digest([json.dumps(settings).encode()])[:_RUN_ID_DIGITS]
    overwrite, complete = _check_outputs(outputs, run_id, writing.hdus)
    with open_checkpoint(catalogue) as checkpoint:
        if complete and not checkpoint.has_work():
            checkpoint.remove()
            return
        done = checkpoint.begin(settings, outputs.resume, outputs.overwrite)
        for path in outputs.paths:
            storage.remove_leftovers(path)
        in_memory = bool(spectra_in(items))
        writer, work = writing(task.job, checkpoint, local, in_memory), list(chunks(items)) or [[]]
        resumed = (task.report(n, len(work[n]), checkpoint.load(n)) for n in sorted(done))
        waiting = ((number, chunk) for number, chunk in enumerate(work) if number not in done)
        saving = replace(task, checkpoint=checkpoint) if local is workers else task
        rows = 0
        try:
            with reporting_memory():
                for report in chain(resumed, _reports(saving, waiting, workers)):
                    if report.unsaved:
                        checkpoint.save(report.number, report.unsaved)
                    writer.reserve(report.number, report.outlines)
                    rows += report.rows
                    yield report
                writer.write(run_label(run_id, rows), catalogue, outputs.continua, overwrite)
        except (WriteError, OutOfMemoryError) as error:
            raise type(error)(
                f"{error}. What was finished is kept; run it again with --resume (resume=True)"
            ) from error
        checkpoint.remove()


def _check_outputs(outputs: Outputs, run_id: str, hdus: int) -> tuple[dict[Path, bool], bool]:
    """Whether each may be replaced, and whether this very run has already written them all."""
    overwrite, complete = {}, True
    for path in outputs.paths:
        storage.check_writable(path, outputs.overwrite or outputs.resume)
        is_own = outputs.resume and is_from_run(path, run_id)
        overwrite[path] = outputs.overwrite or is_own
        if path.exists() and not overwrite[path]:
            raise WriteError(
                f"{path}: already exists, and was not made from these inputs, as they are now, "
                "with these settings; use --overwrite (overwrite=True) to replace it"
            )
        if is_own and is_cut(path, run_id, hdus=2 if path is outputs.continua else hdus):
            log.warning("%s", shortened(f"{path}: is cut short, so it is made again"))
            is_own = False
        complete &= is_own
    return overwrite, complete
