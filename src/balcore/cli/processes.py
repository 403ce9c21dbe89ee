"""Worker processes on this machine, for surveys.

Reading a file holds Python's lock for half as long as measuring it takes, so threads alone could
keep only two or three cores busy.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

from balcore.cli.stopping import FAILED, exit_now
from balcore.errors import BalcoreError
from balcore.io.reader import Item
from balcore.run.chunks import chunks

# Forked workers share the redshift table that is already in memory.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_FEWEST_CHUNKS = 8  # fewer are done before processes would pay
_PATIENCE = 5  # seconds
_CANCELLING_SECONDS = 0.1
_WORKER_LOST = "a worker was killed, perhaps for lack of memory; use --resume, with fewer --threads"


@contextmanager
def processes(count: int, items: Sequence[Item]) -> Iterator[Executor | None]:
    """None where threads will do, or the system allows no processes."""
    work = sum(1 for _ in chunks(items))
    count = min(count, work)
    if count == 1 or work < _FEWEST_CHUNKS or (pool := _pool(count)) is None:
        yield None
        return
    # The pool keeps this up to date. Under spawn, it starts workers one by one as it needs them.
    workers, closed = pool._processes, threading.Event()  # noqa: SLF001
    try:
        started = _start(pool, count, workers)
        if started:
            threading.Thread(target=_end_if_stuck, args=(workers, closed), daemon=True).start()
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


def _pool(count: int) -> ProcessPoolExecutor | None:
    context = multiprocessing.get_context(_START_METHOD)
    try:
        return ProcessPoolExecutor(count, context, initializer=_follow_parent)
    except (OSError, NotImplementedError):
        return None


def _start(pool: Executor, count: int, workers: Mapping[int, BaseProcess]) -> bool:
    """All now, before there is a thread or a lock to inherit. Each begins deaf to Ctrl-C."""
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


def _end_if_stuck(workers: Mapping[int, BaseProcess], closed: threading.Event) -> None:
    """A pool waits for ever if a worker dies half-way through sending its result."""
    while not closed.wait(_PATIENCE) and not any(each.exitcode for each in list(workers.values())):
        pass
    if not closed.wait(_PATIENCE):
        exit_now(f"error: {_WORKER_LOST}", FAILED)


def _follow_parent() -> None:
    """The parent answers Ctrl-C, and a worker ends when it does, however that comes about."""

    def watch(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(multiprocessing.parent_process(),), daemon=True).start()
