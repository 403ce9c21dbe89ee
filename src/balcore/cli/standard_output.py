"""Printing a result, which may be going to a pipe or a full disk."""

import os
import sys
from collections.abc import Iterable

from balcore.errors import WriteError


def print_lines(lines: Iterable[str]) -> None:
    """With whatever was waiting to be written, so that a failure comes while it can be reported."""
    try:
        print("".join(f"{line}\n" for line in lines), end="", flush=True)
    except OSError as error:
        # Without this, Python tries again as it exits, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise WriteError(f"standard output: cannot be written: {error.strerror}") from error
