"""The flags of new objects, from the nearest of many known ones (§8.2)."""

import logging
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balcore import _kernels
from balcore.arguments import thread_count
from balcore.arrays import Booleans, Floats, Integers
from balcore.errors import UsageError

log = logging.getLogger(__name__)

_AT_ONCE = 1 << 18  # queries, so that Ctrl-C is heard between them
_PLACEHOLDER = 99  # catalogues write this, -99, -9999 and the like for a missing magnitude
_APPARENT = 10  # a band whose median is above this is no colour, so 0 or less is missing too
_SAMPLE = 1000  # objects, for that median


class FlagLookup:
    """A nearest-neighbour lookup that labels new objects like known ones.

    It can stand in for any costly selection function (§8.2 of Allen et al. 2011). The search is
    exact, for coordinates rounded to single precision about their middle: 1e-7 mag.

    Parameters
    ----------
    magnitudes : array_like, shape (objects, bands)
        The known objects' magnitudes or colours, in up to 8 bands. Objects with a missing one are
        left out: one that is masked, not finite, 99 or more in size, or 0 or less among apparent
        magnitudes. The array is kept, not copied, and must not be changed if the lookup is to be
        pickled.
    flags : array_like, shape (objects,)
        Their labels, of any type. Those of one byte take the least memory. Masked ones, NaN and
        None are left out.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Examples
    --------
    >>> from balcore.selection import FlagLookup
    >>> colours = [[0.1, 0.1], [0.2, 0.0], [1.2, 0.5], [1.4, 0.6]]  # u-g and g-r
    >>> lookup = FlagLookup(colours, ["quasar", "quasar", "star", "star"])
    >>> labels, agreed = lookup.query([[0.15, 0.2], [1.5, 0.5]])
    >>> labels.tolist()
    ['quasar', 'star']
    """

    def __init__(
        self, magnitudes: ArrayLike, flags: ArrayLike, *, threads: int | None = None
    ) -> None:
        points, labels = _matrix(magnitudes), np.asarray(flags)
        if not 1 <= points.shape[1] <= _kernels.MAX_DIMENSIONS:
            raise UsageError(
                f"there are {points.shape[1]} bands; the most is {_kernels.MAX_DIMENSIONS}"
            )
        if labels.shape != points.shape[:1]:
            raise UsageError(
                f"there are {len(points)} objects, but flags have the shape {labels.shape}"
            )
        self._least = _least_magnitudes(points)
        missing = _missing(points, self._least)
        missing = np.union1d(missing, _unlabelled(flags, labels))
        if missing.size:
            log.warning("%d known objects lack a magnitude or flag, and are left out", missing.size)
            points, labels = np.delete(points, missing, axis=0), np.delete(labels, missing)
        if len(points) < 2:
            raise UsageError(f"a lookup needs two known objects or more, not {len(points)}")
        self._threads, self._bands = thread_count(threads), points.shape[1]
        self._values, codes = _coded(labels)
        # A tree cannot be pickled, but can be built again. A copy would double the memory.
        self._known, self._checksum = (points, codes), _checksum(points, codes)
        self._build()

    def _build(self) -> None:
        points, codes = self._known
        tree = _kernels.Tree8 if codes.dtype == np.uint8 else _kernels.Tree64
        self._tree = tree(points, codes, self._threads)

    def __getstate__(self) -> dict[str, Any]:
        if _checksum(*self._known) != self._checksum:
            raise UsageError("the lookup's arrays have changed since it was made; give it copies")
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._checksum = _checksum(*self._known)  # pickling can change the order of bytes
        self._build()

    def query(
        self, new_magnitudes: ArrayLike, *, fallback: Callable[[Integers], ArrayLike] | None = None
    ) -> tuple[NDArray[Any], Booleans]:
        """Label new objects by their two nearest known neighbours.

        Parameters
        ----------
        new_magnitudes : array_like, shape (objects, bands)
            The new objects, in the bands of the known ones.
        fallback : callable, optional
            Where the two neighbours disagree, ``fallback(rows)`` gives the flags of those rows of
            ``new_magnitudes``. Without it, the nearest neighbour's are taken. An object with a
            missing magnitude has no neighbours: it goes to the fallback too, or else gets 0.

        Returns
        -------
        flags : numpy.ndarray, shape (objects,)
            The label of each new object.
        agreed : numpy.ndarray of bool, shape (objects,)
            Whether its two nearest neighbours had the same label.

        Examples
        --------
        Run the SDSS's selection only where the neighbours disagree:

        >>> import numpy as np
        >>> from balcore.selection import FlagLookup, target_flags
        >>> random = np.random.default_rng(0)
        >>> known, new = random.normal([19.4, 18.9, 18.7, 18.6, 18.5], 0.1, (2, 20_000, 5))
        >>> lookup = FlagLookup(known, target_flags(known, 0.02))
        >>> flags, agreed = lookup.query(new, fallback=lambda rows: target_flags(new[rows], 0.02))
        >>> print(agreed.mean() > 0.8, (flags == target_flags(new, 0.02)).mean() > 0.95)
        True True
        """
        points = _matrix(new_magnitudes)
        if points.shape[1] != self._bands:
            raise UsageError(f"there are {points.shape[1]} bands, and the lookup has {self._bands}")
        flags, agreed = np.zeros(len(points), self._values.dtype), np.zeros(len(points), bool)
        missing = _missing(points, self._least)
        known = np.delete(np.arange(len(points)), missing)
        for start in range(0, known.size, _AT_ONCE):
            rows = known[start : start + _AT_ONCE]
            nearest, second = self._tree.query(points[rows], self._threads)
            flags[rows], agreed[rows] = self._values[nearest], nearest == second
        if missing.size:
            log.warning("%d of %d objects have missing magnitudes", missing.size, len(points))
        if fallback is not None and (rows := np.flatnonzero(~agreed)).size:
            answers = np.array(given := fallback(rows))
            answers[np.ma.getmask(given)] = np.zeros((), answers.dtype)
            if answers.shape != rows.shape:
                raise UsageError(
                    f"the fallback gave the shape {answers.shape} for {rows.size} rows"
                )
            if flags.dtype.kind in "SU" or not np.array_equal(answers.astype(flags.dtype), answers):
                flags = flags.astype(np.result_type(flags, answers))
            flags[rows] = answers
        return flags, agreed


def _matrix(magnitudes: ArrayLike) -> Floats:
    try:
        points = np.asarray(magnitudes)
        if points.dtype.kind != "f" or np.ma.is_masked(magnitudes):
            points = np.ma.filled(np.ma.asarray(magnitudes, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise UsageError(f"magnitudes must be an array of numbers: {error}") from None
    if points.ndim != 2:
        raise UsageError(f"magnitudes must have the shape (objects, bands), not {points.shape}")
    return points


def _least_magnitudes(points: Floats) -> Floats:
    """(bands,) at or below which a magnitude is missing."""
    sample = points[:: 1 + len(points) // _SAMPLE]
    known = np.abs(sample) < _PLACEHOLDER
    is_apparent = 2 * np.sum(known & (sample > _APPARENT), axis=0) > known.sum(axis=0)
    return np.where(is_apparent, 0.0, -_PLACEHOLDER)


def _missing(points: Floats, least: Floats) -> Integers:
    if points.size == 0 or least.max() < points.min() <= points.max() < _PLACEHOLDER:
        return np.empty(0, dtype=np.int64)
    return np.flatnonzero(~((points > least) & (points < _PLACEHOLDER)).all(axis=1))


def _unlabelled(flags: Any, labels: NDArray[Any]) -> Integers:
    if hasattr(flags, "isna"):  # as from pandas
        return np.flatnonzero(flags.isna())
    missing = np.ma.getmask(flags)
    if labels.dtype.kind in "fO":
        missing = missing | (labels != labels) | np.isin(labels, np.array([None]))
    return np.flatnonzero(missing)


def _checksum(*arrays: NDArray[Any]) -> list[int]:
    return [zlib.crc32(each.ravel("K").data) for each in arrays]


def _coded(labels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Values and codes, such that values[codes] are the labels."""
    if labels.dtype.kind in "biu" and 0 <= labels.min() <= labels.max() <= 255:
        return np.arange(256).astype(labels.dtype), labels.astype(np.uint8, copy=False)
    values, codes = np.unique(labels, return_inverse=True)
    return values, codes.astype(np.uint8 if values.size <= 256 else np.int64)
