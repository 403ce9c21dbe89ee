"""Worker processes on this machine, for surveys.

Reading a file holds Python's lock for half as long as measuring it takes, so threads alone could
keep only two or three cores busy.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

from balcore.errors import BalcoreError
from balcore.io.reader import Item
from balcore.run.chunks import chunks

_FEWEST_CHUNKS = 8  # fewer are done before processes would pay
_PATIENCE = 5  # seconds
_WORKER_LOST = "a worker was killed, perhaps for lack of memory; use --resume, with fewer --threads"


@contextmanager
def processes(count: int, items: Sequence[Item]) -> Iterator[Executor | None]:
    """None where threads will do, or the system allows no processes."""
    work = sum(1 for _ in chunks(items))
    if count == 1 or work < _FEWEST_CHUNKS or (pool := _start(min(count, work))) is None:
        yield None
        return
    workers, closed = multiprocessing.active_children(), threading.Event()
    threading.Thread(target=_end_if_stuck, args=(workers, closed), daemon=True).start()
    try:
        yield pool
    except BrokenExecutor as error:
        raise BalcoreError(_WORKER_LOST) from error
    finally:
        pool.shutdown(cancel_futures=True)
        closed.set()


def _start(count: int) -> Executor | None:
    # Forked workers share the redshift table that is already in memory.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    try:
        pool = ProcessPoolExecutor(count, context, initializer=_follow_parent)
        pool.submit(int).result()  # forks now, before there is a thread or a lock to inherit
    except (OSError, NotImplementedError):
        return None
    return pool


def _end_if_stuck(workers: Sequence[BaseProcess], closed: threading.Event) -> None:
    """A pool waits for ever if a worker dies half-way through sending its result."""
    while not closed.wait(_PATIENCE) and all(each.exitcode in (None, 0) for each in workers):
        pass
    if not closed.wait(_PATIENCE):
        print(f"balcore: error: {_WORKER_LOST}", file=sys.stderr, flush=True)
        os._exit(1)


def _follow_parent() -> None:
    """The parent answers Ctrl-C, and a worker ends when it does, however that comes about."""

    def watch(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(multiprocessing.parent_process(),), daemon=True).start()
