"""The one runner, for Python and the command: streamed, resumable and never half-written."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from balcore.arguments import PathLike
from balcore.arrays import digest, plain
from balcore.errors import UsageError, WriteError
from balcore.io import storage
from balcore.io.header import header_of
from balcore.io.reader import Item, Pick
from balcore.io.table_writer import format_of
from balcore.run.catalogue_writer import CatalogueWriter
from balcore.run.checkpoint import open_checkpoint
from balcore.run.chunks import chunks, chunks_for
from balcore.run.job import Job, Part
from balcore.run.run_log import RunLog
from balcore.run.workers import Workers
from balcore.spectra.spectrum import Spectrum

_RUN_ID_DIGITS = 20
_HEADER_BYTES = 1 << 20  # a file's RUNID is within this much of its start


class Outputs:
    def __init__(
        self, catalogue: PathLike | None, continua: PathLike | None, resume: bool, overwrite: bool
    ) -> None:
        if not all(isinstance(path, str | os.PathLike | None) for path in (catalogue, continua)):
            raise UsageError("output and continua must each be the name of a file")
        self.catalogue, self.continua = (
            None if path is None else Path(path).expanduser() for path in (catalogue, continua)
        )
        self.paths = [path for path in (self.continua, self.catalogue) if path]  # in order
        self.resume, self.overwrite = resume, overwrite
        if self.catalogue is None and (resume or continua):
            raise UsageError("--resume and --continua each need -o CATALOGUE (output= in Python)")
        for path in self.paths:
            format_of(path, ["fits"] if path is self.continua else ["fits", "ecsv", "csv"])
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise UsageError(f"{self.continua}: the continua need a file of their own")


class Finished(NamedTuple):
    number: int  # of the chunk, in the order of the input
    items: int
    parts: list[Part]


def run_survey(
    job: Job, items: Iterable[Item], outputs: Outputs, workers: Workers
) -> Iterator[Finished]:
    """Each chunk as it is finished. After the last, the outputs are written.

    There is at least one chunk, unless the run that was to be resumed had already finished.
    """
    if not outputs.paths:
        work = chunks(items) if workers.executor else chunks_for(workers.threads, items)
        finished = _measured(job, enumerate(chain([next(work, [])], work)), workers)
    else:
        finished = _into_files(job, list(items), outputs, workers)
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
    job: Job, items: Sequence[Item], outputs: Outputs, workers: Workers
) -> Iterator[Finished]:
    settings, catalogue = _settings(job, items), outputs.paths[-1]
    run_id = digest([json.dumps(settings).encode()])[:_RUN_ID_DIGITS]
    # A file that this very run wrote before it was stopped may be replaced.
    written = {path: outputs.resume and _is_from(path, run_id) for path in outputs.paths}
    overwrite = {path: outputs.overwrite or written[path] for path in outputs.paths}
    for path in outputs.paths:
        storage.check_writable(path, overwrite[path])

    with open_checkpoint(catalogue) as checkpoint:
        if all(written.values()) and not checkpoint.has_work():
            checkpoint.remove()
            return
        done = checkpoint.begin(settings, outputs.resume, outputs.overwrite)
        for path in outputs.paths:
            storage.remove_leftovers(path)
        in_memory = any(isinstance(getattr(item, "source", item), Spectrum) for item in items)
        writer, work = CatalogueWriter(job, checkpoint, in_memory), list(chunks(items)) or [[]]
        resumed = (Finished(n, len(work[n]), checkpoint.load(n)) for n in sorted(done))
        waiting = ((number, chunk) for number, chunk in enumerate(work) if number not in done)
        try:
            for chunk in chain(resumed, _measured(job, waiting, workers)):
                if chunk.number not in done:
                    checkpoint.save(chunk.number, chunk.parts)
                writer.reserve(chunk.number, chunk.parts)
                yield chunk
            writer.write(run_id, catalogue, outputs.continua, overwrite)
        except WriteError as error:
            raise WriteError(
                f"{error}. What was finished is kept in {checkpoint.folder}; mend the fault, "
                "then run it again with --resume (resume=True)"
            ) from error
        checkpoint.remove()


def _settings(job: Job, items: Sequence[Item]) -> dict[str, Any]:
    """All that decides the catalogue, under the names that an error will give."""
    header, reader = header_of(job.method, job.reader.overrides), job.reader
    return {
        "the version of balcore": header["BALCORE"],
        "the recipe": digest([header["PARAMS"].encode()]),
        "the components": header["COMPSHA"],
        "--smooth": header["SMOOTH"],
        "the ions and indices": header["IONS"] + header["INDICES"],
        "the overrides": header["OVERSHA"],
        "the redshifts": reader.table.digest() if reader.table else repr(reader.z),
        "the options for reading": json.dumps(asdict(reader.options), default=plain),
        "--continua": job.keep_continua,
        "the list of input files or spectra": digest(chain.from_iterable(map(_content, items))),
    }


def _content(item: Item) -> list[bytes]:
    if isinstance(item, str):
        return [os.fsencode(item) + b"\0"]
    if isinstance(item, Pick):
        return [*_content(item.source), repr(item.entries).encode()]
    if isinstance(item, tuple):
        return [each for pick in item for each in _content(pick)]
    pixels = (values.tobytes() for values in (item.wavelength, item.flux, item.ivar))
    return [*pixels, ascii((item.z, item.ebv, item.meta)).encode()]


def _is_from(path: Path, run_id: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return run_id.encode() in file.read(_HEADER_BYTES)
    return False
