"""Whether a caller in Python gets threads or processes."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from balcore.io.reader import Item
from balcore.run.fingerprint import spectra_in
from balcore.run.job import Job
from balcore.run.processes import may_fork, processes
from balcore.run.workers import Workers
from balcore.spectra.spectrum import Spectrum

_MOST_THREADS = 4  # for spectra in memory; so few seldom wait for Python's lock


@contextmanager
def workers_for(
    job: Job, source: Any, items: Iterator[Item], threads: int | None, executor: Executor | None
) -> Iterator[tuple[Workers, Iterable[Item]]]:
    """The workers, and the items to use from now on, since this may consume some of `items`."""
    workers = Workers(threads, executor)
    # A caller's own continuum model may keep something from each fit, which a fork would lose.
    if executor or workers.threads == 1 or not isinstance(job.method.recipe.model, str):
        yield workers, items
        return
    first = list(islice(items, 1))
    if not (may_fork() and _suits_processes(source, first, workers.threads)):
        yield workers, chain(first, items)
        return
    listed = [*first, *items]
    with processes(workers.threads, job, listed) as pool:
        yield Workers(workers.threads, pool), listed


def _suits_processes(source: Any, first: list[Item], threads: int) -> bool:
    """Spectra that are made as they are asked for must stream, or memory would grow with them."""
    if not spectra_in(first):  # then these are taken to be names of files
        return True
    if threads <= _MOST_THREADS or not isinstance(source, list | tuple):
        return False
    return all(isinstance(each, Spectrum) for each in source)
