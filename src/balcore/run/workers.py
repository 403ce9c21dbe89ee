"""Dividing work among threads, processes or machines."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import TypeVar

from balcore.arguments import thread_count
from balcore.errors import reporting_memory

Key = TypeVar("Key")
Task = TypeVar("Task")
Result = TypeVar("Result")
_QUEUED_FOR_EACH_WORKER = 3
_WORKERS_IF_UNKNOWN = 512


class Workers:
    """An executor's if there is one, and otherwise threads: by default, one for each core."""

    def __init__(self, threads: int | None, executor: Executor | None = None) -> None:
        self.threads, self.executor = thread_count(threads), executor

    def run(
        self, job: Callable[[Task], Result], tasks: Iterable[tuple[Key, Task]]
    ) -> Iterator[tuple[Key, Result]]:
        """Each task's key and result, as it is finished. Only a few are ever waiting."""
        with reporting_memory():
            if self.executor is not None:
                yield from _as_finished(job, tasks, self.executor)
            elif self.threads == 1:
                yield from ((key, job(task)) for key, task in tasks)
            else:
                with ThreadPoolExecutor(self.threads) as pool:
                    yield from _as_finished(job, tasks, pool)

    def in_order(self, job: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Each task's result. Only a few are ever waiting, however long one of them takes."""
        if self.executor is None or len(tasks) < 2:
            yield from map(job, tasks)  # these tasks hold Python's lock, so threads gain nothing
            return
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            pending.append(self.executor.submit(job, task))
            if len(pending) > self.threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _as_finished(
    job: Callable[[Task], Result], tasks: Iterable[tuple[Key, Task]], executor: Executor
) -> Iterator[tuple[Key, Result]]:
    workers = getattr(executor, "_max_workers", _WORKERS_IF_UNKNOWN)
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
    except BrokenExecutor:
        pending.clear()  # the pool is failing them, and would trip over one that was cancelled
        raise
    finally:
        for future in pending:
            future.cancel()
