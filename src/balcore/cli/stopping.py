"""Ending the command promptly, whatever its threads, its workers or a cluster are doing."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130
_TIDYING_SECONDS = 0.6


def exit_now(message: str, code: int) -> NoReturn:
    """From any thread. A run loses no more by this than by a kill, and so can be resumed."""
    print(f"balcore: {message}", file=sys.stderr, flush=True)
    for worker in multiprocessing.active_children():
        worker.kill()
    os._exit(code)


@contextmanager
def prompt_interrupts(message: str) -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt as ever, and ends the process if the block goes on.

    It would go on while workers finish their chunks; and for good if the exception is raised in a
    destructor or a hook of `fork`, where Python drops it.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    deadline = threading.Timer(_TIDYING_SECONDS, exit_now, (message, INTERRUPTED))
    report_dropped = sys.unraisablehook

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sys.unraisablehook = lambda dropped: None
        for library in ("tornado", "distributed"):  # which log each connection that is closed
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        deadline.start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if deadline.is_alive():  # a library, such as one being imported, made its own error of it
            raise KeyboardInterrupt from None
        raise
    finally:
        deadline.cancel()
        sys.unraisablehook = report_dropped
        signal.signal(signal.SIGINT, signal.default_int_handler)
