"""The types, checks and conversions of a user's arguments."""

import os
import sys
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balcore.arrays import Floats
from balcore.errors import UsageError

PathLike = str | os.PathLike[str]


def to_floats(values: ArrayLike) -> Floats:
    """With no unit, and NaN where they are masked."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan))


def broadcast_floats(**named: ArrayLike) -> list[Floats]:
    """Broadcast, and rounded so that single precision cannot move one past the end of a table."""
    try:
        return [each.round(6) for each in np.broadcast_arrays(*map(to_floats, named.values()))]
    except (TypeError, ValueError) as error:
        raise UsageError(f"{', '.join(named)} must be numbers that broadcast: {error}") from None


def require_whole(name: str, value: object, least: int = 0) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise UsageError(f"{name} must be a whole number of {least} or more, not {value!r}")


def require_name(name: str, value: object) -> None:
    if not isinstance(value, str | None):
        raise UsageError(f"{name} must be the name of one column, not {value!r}")


def thread_count(threads: int | None) -> int:
    """`threads` if given, and otherwise the number of cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    require_whole("threads", threads, 1)
    return int(threads)


def range_in(unit: str, ends: Any, name: str) -> tuple[float, float]:
    """Two different numbers, in the order given. Quantities are converted to the `unit`."""
    try:
        first, last = (
            float(end.to_value(unit) if hasattr(end, "to_value") else end) for end in ends
        )
    except (TypeError, ValueError):
        first = last = np.nan
    if not (np.isfinite(last - first) and first != last):
        raise UsageError(f"{name} must be two different numbers in {unit}, not {ends!r}")
    return first, last
