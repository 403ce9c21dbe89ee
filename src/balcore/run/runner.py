"""The one runner, for Python and the command: streamed, resumable and never half-written."""

import json
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol

from balcore.arguments import PathLike
from balcore.arrays import digest
from balcore.errors import OutOfMemoryError, UsageError, WriteError, reporting_memory, shortened
from balcore.io import storage
from balcore.io.earlier_output import is_cut, is_from_run, run_label
from balcore.io.reader import Item
from balcore.io.table_writer import format_of
from balcore.run.catalogue_writer import CatalogueWriter
from balcore.run.checkpoint import Checkpoint, open_checkpoint
from balcore.run.chunks import chunks, chunks_for
from balcore.run.fingerprint import fingerprint, sources_in
from balcore.run.job import Job, Part
from balcore.run.processes import Pool
from balcore.run.run_log import RunLog
from balcore.run.workers import Workers

log = logging.getLogger(__name__)

_RUN_ID_DIGITS = 20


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


class Finished(NamedTuple):
    number: int  # of the chunk, in the order of the input
    items: int
    parts: list[Part]


class Writer(Protocol):
    """It is shown each chunk's parts, and at the end writes the files from the checkpoint."""

    hdus: ClassVar[int]  # of the finished file, as FITS

    def __init__(self, job: Job, checkpoint: Checkpoint, in_memory: bool) -> None: ...

    def reserve(self, number: int, parts: list[Part]) -> None: ...

    def write(
        self, run_id: str, catalogue: Path, continua: Path | None, overwrite: Mapping[Path, bool]
    ) -> None: ...


def run_survey(
    job: Job,
    items: Iterable[Item],
    outputs: Outputs,
    workers: Workers,
    writing: type[Writer] = CatalogueWriter,
) -> Iterator[Finished]:
    """Each chunk as it is finished. After the last, the outputs are written.

    There is at least one chunk, unless the run that was to be resumed had already finished.
    """
    if not outputs.paths:
        foreign = workers.executor and not isinstance(workers.executor, Pool)
        work = chunks(items) if foreign else chunks_for(workers.threads, items)
        finished = _measured(job, enumerate(chain([next(work, [])], work)), workers)
    else:
        finished = _into_files(job, list(items), outputs, workers, writing)
    run_log = RunLog(job.reader)
    for chunk in finished:
        run_log.add(chunk.number, chunk.parts)
        yield chunk
    if run_log.chunks_logged:
        run_log.close()


def _measured(
    job: Job, work: Iterable[tuple[int, list[Item]]], workers: Workers
) -> Iterator[Finished]:
    tasks = (((number, len(chunk)), chunk) for number, chunk in work)
    return (Finished(*key, parts) for key, parts in workers.run(job, tasks))


def _into_files(
    job: Job, items: Sequence[Item], outputs: Outputs, workers: Workers, writing: type[Writer]
) -> Iterator[Finished]:
    settings, catalogue = fingerprint(job, items), outputs.paths[-1]
    run_id = digest([json.dumps(settings).encode()])[:_RUN_ID_DIGITS]
    overwrite, complete = _check_outputs(outputs, run_id, writing.hdus)
    with open_checkpoint(catalogue) as checkpoint:
        if complete and not checkpoint.has_work():
            checkpoint.remove()
            return
        done = checkpoint.begin(settings, outputs.resume, outputs.overwrite)
        for path in outputs.paths:
            storage.remove_leftovers(path)
        in_memory = any(not isinstance(source, str) for source in sources_in(items))
        writer, work = writing(job, checkpoint, in_memory), list(chunks(items)) or [[]]
        resumed = (Finished(n, len(work[n]), checkpoint.load(n)) for n in sorted(done))
        waiting = ((number, chunk) for number, chunk in enumerate(work) if number not in done)
        rows = 0
        try:
            with reporting_memory():
                for chunk in chain(resumed, _measured(job, waiting, workers)):
                    if chunk.number not in done:
                        checkpoint.save(chunk.number, chunk.parts)
                    writer.reserve(chunk.number, chunk.parts)
                    rows += sum(len(part.rows) for part in chunk.parts)
                    yield chunk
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
