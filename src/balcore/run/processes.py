"""Worker processes on this machine, for surveys.

Python's lock would hold threads to a few cores' worth of work, and to fewer still if they read.
"""

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from multiprocessing.process import BaseProcess
from typing import Any

from balcore.errors import BalcoreError
from balcore.io.reader import Item
from balcore.run.chunks import chunks
from balcore.run.fingerprint import spectra_in
from balcore.run.job import Job
from balcore.run.workers import Workers

_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_FEWEST_CHUNKS = 8  # fewer are done before processes would pay
_WATCH_SECONDS = 5  # between looks for a dead worker, and for the pool to notice one itself
_CANCELLING_SECONDS = 0.1
_WORKER_LOST = (
    "a worker was killed, perhaps for lack of memory; "
    "use --resume, with fewer --threads (resume=True and threads= in Python)"
)
_inherited: dict[int, Any] = {}  # in a worker: its parent's objects, by their ids


class Pool(ProcessPoolExecutor):
    """Forked workers already have the job and the spectra, so a task only names them."""

    def __init__(self, count: int, shared: Sequence[Any]) -> None:
        self._shared = {id(each): each for each in shared} if _START_METHOD == "fork" else {}
        context = multiprocessing.get_context(_START_METHOD)
        super().__init__(count, context, _begin_work, (self._shared,))

    def submit(self, call: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        task = io.BytesIO()
        _TaskPickler(task, self._shared).dump((call, arguments))
        return super().submit(_do, task.getvalue())


class _TaskPickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Mapping[int, Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def reducer_override(self, value: Any) -> Any:
        return (_inherited_as, (id(value),)) if id(value) in self._shared else NotImplemented


def _inherited_as(key: int) -> Any:
    return _inherited[key]


def _do(task: bytes) -> Any:
    call, arguments = pickle.loads(task)
    return call(*arguments)


def is_local(workers: Workers) -> bool:
    """Whether they surely see this machine's files, which a caller's executor need not."""
    return workers.executor is None or isinstance(workers.executor, Pool)


def may_fork() -> bool:
    """Whether a caller's program surely can, unasked.

    Spawning would run its script again, a daemon may have no children, and a lock that another
    thread holds would stay held in them. The daemon threads of a notebook hold none that matter.
    """
    others = set(threading.enumerate()) - {threading.main_thread()}
    alone = threading.current_thread() not in others and all(each.daemon for each in others)
    return alone and _START_METHOD == "fork" and not multiprocessing.current_process().daemon


@contextmanager
def processes(count: int, job: Job, items: Sequence[Item]) -> Iterator[Executor | None]:
    """None where threads will do, or the system allows no processes."""
    work = sum(1 for _ in islice(chunks(items), max(count, _FEWEST_CHUNKS)))
    count = min(count, work)
    if count == 1 or work < _FEWEST_CHUNKS or (pool := _pool(count, job, items)) is None:
        yield None
        return
    # The pool keeps this up to date. Under spawn, it starts workers one by one as it needs them.
    workers, closed = pool._processes, threading.Event()  # noqa: SLF001
    try:
        started = _start(pool, count, workers)
        if started:
            threading.Thread(target=_free_if_stuck, args=(pool, closed), daemon=True).start()
        yield pool if started else None
    except BrokenExecutor as error:
        raise BalcoreError(_WORKER_LOST) from error
    except KeyboardInterrupt:
        # Not at once: the pool must first drop its cancelled tasks, or it trips over them.
        threading.Timer(_CANCELLING_SECONDS, _kill, [workers]).start()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        closed.set()


def _pool(count: int, job: Job, items: Sequence[Item]) -> Pool | None:
    try:
        return Pool(count, [job, job.reader, *spectra_in(items)])
    except (OSError, NotImplementedError):
        return None


def _start(pool: Executor, count: int, workers: Mapping[int, BaseProcess]) -> bool:
    """Start every worker now, with Ctrl-C blocked, before there is a thread or lock to inherit."""
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        for _ in range(count + 1):  # the pool first looks at a new worker on the next submission
            pool.submit(int)
    except OSError as error:
        lost = any(each.exitcode for each in workers.values())
        _kill(workers)
        if lost or isinstance(error, BrokenPipeError):
            raise BrokenExecutor from error
        return False
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    return True


def _kill(workers: Mapping[int, BaseProcess]) -> None:
    for each in list(workers.values()):
        each.kill()


def _free_if_stuck(pool: Pool, closed: threading.Event) -> None:
    """A pool waits for ever if a worker dies half-way through sending its result.

    Once nothing can write to its pipe, it finds that it is broken.
    """
    workers, pipe = pool._processes, pool._result_queue._writer  # type: ignore[attr-defined]  # noqa: SLF001
    while not closed.wait(_WATCH_SECONDS) and not any(
        each.exitcode for each in list(workers.values())
    ):
        pass
    if not closed.wait(_WATCH_SECONDS):
        _kill(workers)
        pipe.close()


def _begin_work(shared: Mapping[int, Any]) -> None:
    """The parent answers Ctrl-C, and a worker ends when it does, however that comes about."""

    def watch(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    _inherited.update(shared)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(multiprocessing.parent_process(),), daemon=True).start()
