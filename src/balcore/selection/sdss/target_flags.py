"""The LOWZ and HIZ target flags of Richards et al. 2002."""

import logging

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balcore.arguments import to_floats
from balcore.arrays import Floats
from balcore.errors import UsageError
from balcore.run.workers import Workers
from balcore.selection.sdss import _colours
from balcore.selection.sdss.locus import locus
from balcore.selection.sdss.photometry import EXTINCTION, SOFTENING

log = logging.getLogger(__name__)

MID_Z_FRACTION = 0.1
_MID_Z_DIGIT = 7  # of the first decimal of the right ascension
_AT_ONCE = 1 << 16
_PROBABILITY_BY_FLAGS = np.ones(2 * _colours.MID_Z)
_PROBABILITY_BY_FLAGS[[0, _colours.MID_Z]] = 0, MID_Z_FRACTION


def target_flags(
    magnitudes: ArrayLike,
    errors: ArrayLike,
    *,
    a_u: ArrayLike = 0.0,
    ra: ArrayLike | None = None,
    threads: int | None = None,
) -> NDArray[np.uint8]:
    """Say whether SDSS-I/II would have targeted point sources as quasars by their colours.

    This is the colour selection of Richards et al. 2002.

    Parameters
    ----------
    magnitudes : array_like, shape (objects, 5) or (5,)
        Observed asinh PSF magnitudes in ugriz, not dereddened.
    errors : array_like
        Their 1σ errors in mag, in any shape that broadcasts to theirs.
    a_u : float or array_like, optional
        The Galactic extinction in u, in mag.
    ra : float or array_like, optional
        The right ascension in degrees, by which the SDSS took one in ten of its mid-redshift
        candidates. Without it, none is taken.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    numpy.ndarray, shape (objects,)
        1 for ``HIZ``, plus 2 for ``LOWZ``. An object with a value that is missing (masked, not
        finite, negative, or a magnitude of 0 or 99) gets 0, and is counted in a warning.

    Examples
    --------
    >>> from balcore.selection import target_flags
    >>> quasar = [18.6, 18.5, 18.4, 18.3, 18.2]
    >>> star = [20.0, 18.6, 18.0, 17.8, 17.7]
    >>> print(target_flags([quasar, star], errors=0.02) > 0)
    [ True False]
    """
    try:
        values, spreads, dust = (to_floats(each) for each in (magnitudes, errors, a_u))
        if values.ndim not in (1, 2) or values.shape[-1] != 5:
            raise ValueError(f"magnitudes have the shape {values.shape}")
        rows = np.atleast_2d(values)
        spreads, dust = np.broadcast_to(spreads, rows.shape), np.broadcast_to(dust, len(rows))
        positions = np.broadcast_to(to_floats(np.nan if ra is None else ra), len(rows))
    except (TypeError, ValueError) as error:
        raise UsageError(f"each object needs five magnitudes, ugriz, and errors: {error}") from None

    flags = np.zeros(len(rows), dtype=np.uint8)

    def decide(part: slice) -> int:
        found = raw_flags(rows[part], spreads[part], dust[part])
        candidates = np.flatnonzero(found & _colours.MID_Z)
        digit = np.floor(np.round(np.nan_to_num(positions[part][candidates]) * 10, 8)) % 10
        found[candidates[digit == _MID_Z_DIGIT]] |= _colours.LOWZ
        missing = _missing(rows[part], spreads[part], dust[part])
        found[missing] = 0
        flags[part] = found & (_colours.HIZ | _colours.LOWZ)
        return missing.size

    parts = enumerate(slice(start, start + _AT_ONCE) for start in range(0, len(rows), _AT_ONCE))
    if missing := sum(count for _, count in Workers(threads).run(decide, parts)):
        log.warning("%d of %d objects have missing photometry, and get no flag", missing, len(rows))
    return flags.reshape(values.shape[:-1])


def probability_of_targeting(magnitudes: Floats, errors: Floats) -> Floats:
    """For models, which have no position and no Galactic dust."""
    flags = raw_flags(magnitudes, errors, np.zeros(len(magnitudes)), first_only=True)
    return _PROBABILITY_BY_FLAGS.take(flags)


def raw_flags(
    magnitudes: Floats, errors: Floats, a_u: Floats, *, first_only: bool = False
) -> NDArray[np.uint8]:
    """With `first_only`, an object that has HIZ may lack its other flags."""
    flags = np.empty(len(magnitudes), dtype=np.uint8)
    magnitudes, errors = (np.require(x, np.float64, "A") for x in (magnitudes, errors))
    loci = *locus("ugri"), *locus("griz")
    _colours.select(magnitudes, errors, a_u, *loci, SOFTENING, EXTINCTION, first_only, flags)
    return flags


def _missing(magnitudes: Floats, errors: Floats, a_u: Floats) -> NDArray[np.intp]:
    bad = ~((magnitudes > 0) & (magnitudes < 99) & (errors >= 0) & (errors < np.inf))
    return np.union1d(np.flatnonzero(bad) // 5, np.flatnonzero(~((a_u >= 0) & (a_u < np.inf))))
