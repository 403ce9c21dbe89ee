"""The package's exceptions, and the greatest length of what it says."""

from collections.abc import Iterator
from contextlib import contextmanager

LONGEST_MESSAGE = 400  # characters; a text column is as wide in every row as in its widest
# A lack of memory as the system, its loader of libraries, and Python's threads report it.
_NO_MEMORY = ("Cannot allocate memory", "failed to map segment", "can't start new thread")


class BalcoreError(Exception):
    """The base class of every error that balcore raises for bad input.

    The message is one line, and names the file or argument and the cause.

    Attributes
    ----------
    args : tuple
        The message in full. ``str(error)`` shortens it to 400 characters.

    Examples
    --------
    >>> import balcore
    >>> try:
    ...     balcore.find("mock/spectra", smooth=4)
    ... except balcore.BalcoreError as error:
    ...     print(error)
    smooth must be an odd number of pixels from 1 to 101, not 4
    """

    def __str__(self) -> str:
        return shortened(super().__str__())


class UsageError(BalcoreError, ValueError):
    """An argument or option has a value that cannot be used."""


class ReadError(BalcoreError):
    """A file cannot be read. The message names the file and the cause."""


class WriteError(BalcoreError):
    """A file cannot be written. Whatever was there before is untouched."""


class TrainingError(BalcoreError):
    """The spectra given are not enough to train on, or to test with."""


class FitError(BalcoreError):
    """A population cannot be fitted: its quasars are too few, or the fit does not converge."""


class OutOfMemoryError(BalcoreError, MemoryError):
    """Memory ran out. That is no fault of a spectrum, so it never becomes a row's STATUS."""


def is_lack_of_memory(error: BaseException | None) -> bool:
    """Whether it is that, or was raised in handling that."""
    if error is None or isinstance(error, MemoryError):
        return error is not None
    is_systems = isinstance(error, ImportError | OSError | RuntimeError)
    is_named = is_systems and any(words in str(error) for words in _NO_MEMORY)
    return is_named or is_lack_of_memory(error.__context__)


@contextmanager
def reporting_memory() -> Iterator[None]:
    try:
        yield
    except OutOfMemoryError:
        raise
    except Exception as error:
        if not is_lack_of_memory(error):
            raise
        raise OutOfMemoryError("memory ran out; free some, or use fewer --threads") from error


def shortened(message: str) -> str:
    """One line of "file: cause", in which a long file and a long cause each keep both ends."""
    file, colon, cause = printable(message).partition(": ")
    room = LONGEST_MESSAGE - len(colon)
    file = elided(file, max(room // 3, room - len(cause)))
    return file + colon + elided(cause, room - len(file))


def elided(text: str, most: int) -> str:
    kept = (most - len("...")) // 2
    return text if len(text) <= most else f"{text[:kept]}...{text[-kept:]}"


def printable(text: str) -> str:
    """With escapes for line breaks, and for whatever else a terminal would obey."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )
