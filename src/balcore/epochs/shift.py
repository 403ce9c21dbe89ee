"""The velocity shift between two profiles of a trough, by cross-correlation."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from balcore.absorption.definitions import PIXEL_SPEED
from balcore.arrays import Floats, ratio
from balcore.recipe import ShiftRule

_NOISIEST = 16.0  # times the median variance; a noisier pixel is interpolated


class Profile(NamedTuple):
    """Each is (pixels,): the window, and `reach` more on each side."""

    depth: Floats
    variance: Floats

    @staticmethod
    def of(flux_ratio: Floats, weight: Floats) -> "Profile":
        """Pixels that are bad, or far noisier than the rest, are interpolated."""
        good = np.flatnonzero(weight > np.median(weight[weight > 0]) / _NOISIEST)
        known = 1 - flux_ratio[good], 1 / weight[good]
        return Profile(*(np.interp(np.arange(weight.size), good, each) for each in known))

    def smoothed(self, sigma: float) -> "Profile":
        """Its variance is still that of a single pixel."""
        return self._replace(depth=gaussian_filter1d(self.depth, sigma, mode="nearest"))

    def at(self, places: Floats) -> "Profile":
        return Profile(*(np.interp(places, np.arange(each.size), each) for each in self))


class Shift(NamedTuple):
    speed: float = np.nan  # km/s
    error: float = np.nan
    chi2: float = np.nan  # reduced, between the profiles once they are shifted and scaled


def reach(rule: ShiftRule) -> int:
    return round((rule.margin + rule.largest) / PIXEL_SPEED)


def measure_shift(first: Profile, second: Profile, rule: ShiftRule) -> Shift:
    """Noise makes the peak of the correlation jagged, and smoothing blunts the trough's edges.

    So the least smoothing is used that leaves the peak's error well within its width.
    """
    most = round(rule.largest / PIXEL_SPEED)
    inner = np.arange(first.depth.size, dtype=np.float64)[most:-most]
    for sigma in np.divide(rule.smoothing, PIXEL_SPEED):
        one, other = first.smoothed(sigma), second.smoothed(sigma)
        lag = _best_lag(one.depth, other.depth, most)
        error = _error(one.at(inner - lag / 2), other.at(inner + lag / 2), sigma)
        if error < rule.precision * sigma:
            break
    if np.isnan(error):
        return Shift()
    sigma = rule.shape_smoothing / PIXEL_SPEED
    one, other = first.smoothed(sigma), second.smoothed(sigma)
    chi2 = _chi2(one.at(inner - lag / 2), other.at(inner + lag / 2), sigma)
    return Shift(lag * PIXEL_SPEED, float(np.hypot(error * PIXEL_SPEED, rule.least_error)), chi2)


def _best_lag(one: Floats, other: Floats, most: int) -> float:
    """In pixels; NaN if the correlation is highest at an end of the range."""
    correlation = _correlation(one, other, most) + _correlation(other, one, most)[::-1]
    if not 0 < (peak := int(np.argmax(correlation))) < 2 * most:
        return np.nan
    before, at, after = correlation[peak - 1 : peak + 2]
    return float(peak - most + (after - before) / (2 * (2 * at - before - after)))


def _correlation(fixed: Floats, moved: Floats, most: int) -> Floats:
    """Pearson's, for each lag from -most to most. A change of depth or of level leaves it alone."""
    inner = fixed[most:-most] - fixed[most:-most].mean()
    windows = sliding_window_view(moved, inner.size)
    scale = np.sqrt(inner.size * (inner @ inner)) * windows.std(axis=1)
    return np.nan_to_num(ratio(windows @ inner, scale))


def _error(one: Profile, other: Profile, sigma: float) -> float:
    """Of the lag, in pixels: the noise of the correlation's slope, over its curvature."""
    slopes = np.gradient(one.depth), np.gradient(other.depth)
    if not (curvature := slopes[0] @ slopes[1]) > 0:
        return np.nan
    gains = [gaussian_filter1d(each, sigma, mode="constant") ** 2 for each in slopes]
    # Noise times noise is in each of the two terms, and must count once.
    shared = one.variance @ other.variance / (4 * np.sqrt(np.pi) * (np.sqrt(2) * sigma) ** 3)
    variance = max(one.variance @ gains[1] + other.variance @ gains[0] - shared, shared)
    return float(np.sqrt(variance) / curvature)


def _chi2(one: Profile, other: Profile, sigma: float) -> float:
    first, second = (each.depth - each.depth.mean() for each in (one, other))
    factor = np.sqrt((second @ second) / (first @ first))
    variance = (factor**2 * one.variance + other.variance) / (2 * np.sqrt(np.pi) * sigma)
    return float(np.mean((second - factor * first) ** 2 / variance))
