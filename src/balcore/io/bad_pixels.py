"""The ways in which a file marks pixels that hold no data. Left in, a run of them is a trough."""

import numpy as np

from balcore.arrays import Booleans, Floats

_MOST_FLAGGED = 0.25  # of the pixels; a "mask" that is set for more may mean "good", or a warning
_PLAINLY_BAD = ("qual", "dq", "bad", "badpix")
FLAG_NAMES = (*_PLAINLY_BAD, "quality", "mask", "flag", "flags")
_SHORTEST_GAP = 10  # pixels
_LEAST_SCATTER = 0.1  # in σ; flux that is smoother is a model's, which can be exactly 0
_LEAST_FILLER = 20.0  # times the usual flux and error


def flagged(name: str, flags: Booleans, pixels: int, notes: list[str]) -> Booleans:
    """By a column or an extension with one of FLAG_NAMES."""
    if flags.size != pixels or (flags.mean() > _MOST_FLAGGED and name not in _PLAINLY_BAD):
        notes.append(f"'{name}' is ignored; mark a bad pixel with an error of 0")
        return np.zeros(pixels, dtype=bool)
    if flags.any():
        notes.append(f"a pixel is taken to be bad where '{name}' is set")
    return flags


def filled_in(flux: Floats, ivar: Floats, notes: list[str]) -> Booleans:
    """Pixels that claim to be good, but hold a value that stands for none."""
    good = np.isfinite(flux) & np.isfinite(ivar) & (ivar > 0)
    filled = np.zeros(flux.size, dtype=bool)
    measured = good & (flux != 0)
    if np.count_nonzero(measured) < 2:
        return filled
    error = np.where(good, ivar, np.inf) ** -0.5

    zeros = good & _long_runs(flux == 0)
    scatter = np.abs(np.diff(flux[measured])) / error[measured][1:]
    if zeros.any() and np.median(scatter) > _LEAST_SCATTER:
        notes.append("a run of pixels whose flux is exactly 0 is taken to be a gap")
        filled |= zeros

    huge = error > _LEAST_FILLER * np.median(np.abs(flux[measured]) + error[measured])
    if huge.any():
        notes.append(
            "an error far above the usual flux, such as 9999, is taken to mark a bad pixel"
        )
    return np.asarray(filled | huge)


def _long_runs(pixels: Booleans) -> Booleans:
    run = np.cumsum(np.diff(pixels, prepend=pixels[0]))
    return np.asarray(pixels & (np.bincount(run)[run] >= _SHORTEST_GAP))
