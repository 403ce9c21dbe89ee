"""The kinds of array that pass between modules, and arithmetic that gives NaN, not warnings."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Records = NDArray[np.void]
Columns = dict[str, NDArray[Any]]


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN, and no warning, where the denominator is not positive."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.asarray(np.divide(top, bottom, np.full(shape, np.nan), where=np.asarray(bottom) > 0))


def or_zero(values: ArrayLike) -> Floats:
    """0 in place of NaN, in a quarter of the time that `np.nan_to_num` takes on a few values."""
    return np.where(np.isnan(values), 0, values)


def spread(values: ArrayLike) -> Floats:
    """The standard deviation of the finite values along axis 0; NaN unless two are finite."""
    known = np.ma.masked_invalid(values)
    return np.asarray(
        np.where(known.count(axis=0) > 1, np.ma.filled(known.std(axis=0, ddof=1), 0), np.nan)
    )


def plain(value: Any) -> Any:
    """NumPy's arrays and scalars as Python's own, which JSON can hold."""
    return np.asarray(value).tolist()


def digest(contents: Iterable[bytes]) -> str:
    """SHA-256 of them all, end to end."""
    total = hashlib.sha256()
    for content in contents:
        total.update(content)
    return total.hexdigest()
