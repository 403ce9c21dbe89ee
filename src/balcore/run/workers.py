"""Dividing work among threads, processes or machines."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import TypeVar

Key = TypeVar("Key")
Task = TypeVar("Task")
Result = TypeVar("Result")
_QUEUED_FOR_EACH_WORKER = 3
_WORKERS_IF_UNKNOWN = 512


def run_tasks(
    job: Callable[[Task], Result],
    tasks: Iterable[tuple[Key, Task]],
    threads: int,
    executor: Executor | None = None,
) -> Iterator[tuple[Key, Result]]:
    """Each task's key and result, as it is finished. Only a few are ever waiting."""
    if executor is not None:
        workers = getattr(executor, "_max_workers", _WORKERS_IF_UNKNOWN)
        yield from _as_finished(job, tasks, executor, workers)
    elif threads == 1:
        yield from ((key, job(task)) for key, task in tasks)
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield from _as_finished(job, tasks, pool, threads)


def _as_finished(
    job: Callable[[Task], Result],
    tasks: Iterable[tuple[Key, Task]],
    executor: Executor,
    workers: int,
) -> Iterator[tuple[Key, Result]]:
    pending: dict[Future[Result], Key] = {}

    def finished(timeout: float | None) -> Iterator[tuple[Key, Result]]:
        for future in wait(pending, timeout, FIRST_COMPLETED).done:
            yield pending.pop(future), future.result()

    try:
        for key, task in tasks:
            pending[executor.submit(job, task)] = key
            yield from finished(None if len(pending) >= _QUEUED_FOR_EACH_WORKER * workers else 0)
        while pending:
            yield from finished(None)
    finally:
        for future in pending:
            future.cancel()
