"""The velocity shift between two profiles of a trough, by cross-correlation."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from balcore.absorption.definitions import PIXEL_SPEED
from balcore.arrays import Floats, ratio
from balcore.recipe import ShiftRule


class Profile(NamedTuple):
    """On the window, and `reach` pixels more on each side."""

    depth: Floats
    variance: Floats

    @staticmethod
    def of(flux_ratio: Floats, weight: Floats) -> "Profile":
        """Pixels that are bad, or far noisier than the rest, are interpolated."""
        good = weight > np.median(weight[weight > 0]) / _NOISIEST
        pixels = np.arange(weight.size)
        return Profile(
            *(np.interp(pixels, pixels[good], v) for v in (1 - flux_ratio[good], 1 / weight[good]))
        )


class Shift(NamedTuple):
    speed: float = np.nan  # km/s
    error: float = np.nan
    chi2: float = np.nan  # reduced, between the profiles once they are shifted and scaled


_NOISIEST = 16.0  # times the median variance


def reach(rule: ShiftRule) -> int:
    return round((rule.margin + rule.largest) / PIXEL_SPEED)


def measure_shift(first: Profile, second: Profile, rule: ShiftRule) -> Shift:
    """Noise makes the peak of the correlation jagged, and smoothing blunts the trough's edges.

    So the least smoothing is used that leaves the peak's error well within its width.
    """
    for speed in rule.smoothing:
        shift = _at_smoothing(first, second, speed / PIXEL_SPEED, round(rule.largest / PIXEL_SPEED))
        if shift.error < rule.precision * speed:
            break
    return shift


def _at_smoothing(first: Profile, second: Profile, sigma: float, most: int) -> Shift:
    one, other = (gaussian_filter1d(each.depth, sigma, mode="nearest") for each in (first, second))
    correlation = _correlation(one, other, most) + _correlation(other, one, most)[::-1]
    peak = int(np.argmax(correlation))
    if not 0 < peak < 2 * most:
        return Shift()
    before, at, after = correlation[peak - 1 : peak + 2]
    lag = peak - most + (after - before) / (2 * (2 * at - before - after))

    # At the peak the correlation's slope is 0. Its error there, over its curvature, is the lag's.
    pixels = np.arange(one.size)
    inner = pixels[most:-most]

    def halfway(values: Floats, sign: int) -> Floats:
        return np.asarray(np.interp(inner + sign * lag / 2, pixels, values))

    slopes = halfway(np.gradient(one), -1), halfway(np.gradient(other), 1)
    variances = halfway(first.variance, -1), halfway(second.variance, 1)
    if not (curvature := slopes[0] @ slopes[1]) > 0:
        return Shift()
    sways = [gaussian_filter1d(each, sigma, mode="constant") ** 2 for each in slopes]
    # Noise times noise is in each of the two terms, and must count once.
    shared = variances[0] @ variances[1] / (4 * np.sqrt(np.pi) * (np.sqrt(2) * sigma) ** 3)
    variance = max(variances[0] @ sways[1] + variances[1] @ sways[0] - shared, shared)
    chi2 = _chi2(halfway(one, -1), halfway(other, 1), variances, sigma)
    return Shift(lag * PIXEL_SPEED, np.sqrt(variance) / curvature * PIXEL_SPEED, chi2)


def _correlation(fixed: Floats, moved: Floats, most: int) -> Floats:
    """Pearson's, for each lag from -most to most. A change of depth or of level leaves it alone."""
    inner = fixed[most:-most] - fixed[most:-most].mean()
    windows = sliding_window_view(moved, inner.size)
    scale = np.sqrt(inner.size * (inner @ inner)) * windows.std(axis=1)
    return np.nan_to_num(ratio(windows @ inner, scale))


def _chi2(one: Floats, other: Floats, variances: tuple[Floats, Floats], sigma: float) -> float:
    one, other = one - one.mean(), other - other.mean()
    factor = np.sqrt((other @ other) / (one @ one))
    variance = (factor**2 * variances[0] + variances[1]) / (2 * np.sqrt(np.pi) * sigma)
    return float(np.mean((other - factor * one) ** 2 / variance))
