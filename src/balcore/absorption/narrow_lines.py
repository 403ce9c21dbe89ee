"""Narrow lines, which a spectrograph blends into something as wide as a mini-BAL.

A third of all quasars show a C IV or Mg II doublet, mostly of gas that is not theirs.
"""

from functools import lru_cache

import numpy as np

from balcore.absorption.definitions import PIXEL_SPEED
from balcore.absorption.multiplets import CIV, MGII
from balcore.absorption.normalisation import Normalised
from balcore.absorption.stretches import Stretches
from balcore.arrays import Booleans, Floats
from balcore.recipe import NarrowLineRule

_REACH = 20  # pixels on each side of the middle that are compared
_OFFSETS = np.arange(-4, 4.5)  # of a profile from that middle, in pixels


def are_narrow_lines(spectra: Normalised, troughs: Stretches, rule: NarrowLineRule) -> Booleans:
    """True where one narrow line, or a doublet of them, fits better than any smooth trough."""
    batch, narrow = spectra.batch, troughs.widths < rule.widest
    doubted = troughs[narrow]
    middle = np.rint((doubted.blue + doubted.red) / 2 - batch.origin[doubted.spectrum]).astype(
        np.int64
    )
    in_spectrum = middle[:, None] + np.arange(-_REACH, _REACH + 1)
    pixels = in_spectrum + batch.offsets[doubted.spectrum, None]
    inside = (in_spectrum >= 0) & (in_spectrum < batch.lengths[doubted.spectrum, None])
    weight = np.where(inside, spectra.weight.take(pixels, mode="clip"), 0)
    absorbed = weight * np.nan_to_num(1 - spectra.ratio.take(pixels, mode="clip"))

    def significance(profiles: Floats) -> Floats:
        """Of the one that fits best."""
        signal = np.einsum("tp,kp->tk", absorbed, profiles)
        variance = np.einsum("tp,kp->tk", weight, profiles**2)
        return np.asarray(np.max(signal / np.sqrt(variance + 1e-9), axis=1))

    lines, smooth = map(significance, _profiles(rule))
    narrow[narrow] = lines > smooth
    return narrow


@lru_cache(maxsize=8)
def _profiles(rule: NarrowLineRule) -> tuple[Floats, Floats]:
    """(profiles, pixels) of narrow lines, and of troughs."""
    velocity = (np.arange(-_REACH, _REACH + 1) - _OFFSETS[:, None]) * PIXEL_SPEED

    def bump(centre: float, width: float, power: int = 2) -> Floats:
        """`width` is the full one at half depth. A higher power gives a flatter bottom."""
        return np.asarray(0.5 ** np.minimum((2 * (velocity - centre) / width) ** power, 20))

    lines = [
        bump(-span / 2, width) + rule.weaker_line * bump(span / 2, width)
        for span in (0, CIV.span, MGII.span)
        for width in rule.line_widths
    ]
    troughs = [bump(0, width, power) for width in rule.trough_widths for power in (2, 8)]
    return np.vstack(lines).astype(np.float32), np.vstack(troughs).astype(np.float32)
