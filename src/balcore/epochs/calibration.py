"""How the epochs' unabsorbed fluxes differ.

    flux of an epoch = a spectrum that all share × exp(modes · weights) + noise

The shared spectrum is free in every bin, so nothing here rests on a model of the quasar. The modes
are a level, a slope, smooth wiggles and the strengths of the emission lines, and their weights have
a unit normal prior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening

from balcore.arrays import Booleans, Floats, ratio
from balcore.recipe import CalibrationRule
from balcore.spectra import grid

_FREE = 10.0  # σ of the level, in ln(flux)
_WILDEST = 30.0  # in ln(flux); no scale may overflow
_OUTLIER = 25.0  # no bin adds more than this to chi-squared


class Binned(NamedTuple):
    """Each is (bins,) for one epoch, or (epochs, bins)."""

    flux: Floats
    variance: Floats  # infinite where a bin has no data
    continuum: Floats  # that the epoch has when it is fitted alone; NaN if none

    def of(self, epoch: int) -> "Binned":
        return Binned(*(values[epoch] for values in self))

    def scaled(self, factor: Floats) -> "Binned":
        return Binned(self.flux * factor, self.variance * factor**2, self.continuum * factor)


class Match(NamedTuple):
    """Of two epochs, outside their troughs."""

    covariance: Floats  # (modes, modes) of the difference in their weights
    chi2: float  # reduced


@dataclass(frozen=True)
class Modes:
    values: Floats  # (bins, modes)
    lines: Floats  # (bins,) the emission lines' part of the flux

    @staticmethod
    def of(positions: Floats, continua: Floats, rule: CalibrationRule) -> "Modes":
        """`positions` are those of the bins, and `continua` are (epochs, bins)."""
        x, lines = positions * grid.PIXEL_WIDTH, _line_fraction(continua, rule)
        knots = np.linspace(x[0], x[-1], int(np.ptp(x) / rule.knots) + 2)
        covariance = _FREE**2 + rule.slope**2 * np.outer(knots - x.mean(), knots - x.mean())
        for scatter, length in rule.smooth:
            apart = np.sqrt(3) * np.abs(knots - knots[:, None]) / length
            covariance += scatter**2 * (1 + apart) * np.exp(-apart)
        hats = (1 - np.abs(x[:, None] - knots) / (knots[1] - knots[0])).clip(0)

        band = np.searchsorted(rule.line_bands, grid.wavelength_at(positions))
        by_line = rule.each_line * lines[:, None] * (band[:, None] == np.unique(band))
        smooth = hats @ np.linalg.cholesky(covariance)
        values = [smooth, rule.all_lines * lines, by_line, by_line * lines[:, None]]
        return Modes(np.column_stack(values), lines)

    def covariance(self, weight: Floats) -> Floats:
        """Of the weights, given bins that each measure ln(flux) with this inverse variance."""
        precision = self.values.T @ (weight[:, None] * self.values)
        return np.asarray(np.linalg.inv(precision + np.eye(len(precision))))


def _line_fraction(continua: Floats, rule: CalibrationRule) -> Floats:
    width = round(rule.widest_line / (rule.bin * grid.PIXEL_WIDTH))
    total, known = np.zeros(continua.shape[1]), continua > 0
    for continuum, has in zip(continua, known, strict=True):
        if has.any():
            log = np.log(continuum[has])
            total[has] -= np.expm1(grey_opening(log, width, mode="nearest") - log)
    return np.asarray(total / known.sum(axis=0).clip(1))


@dataclass(frozen=True)
class Calibration:
    modes: Modes
    binned: Binned  # (epochs, bins)
    extra_variance: Floats  # (bins,) fractional, that absorption may add between epochs
    groups: list[list[int]]  # of epochs that share enough of their coverage, each from its best
    log_scale: Floats  # (epochs, bins) ln of each one's flux over that of its group's best
    variance: Floats  # (epochs, bins) of that
    rule: CalibrationRule

    def match(self, one: int, other: int, counted: Booleans) -> Match:
        """Only the `counted` bins that are clear go into chi-squared."""
        a, b = (self.binned.of(i).scaled(np.exp(-self.log_scale[i])) for i in (one, other))
        miss, weight = _difference(a, b, self.extra_variance, self.rule)
        squares = (miss**2 * weight)[counted & (weight > 0) & (self.extra_variance == 0)]
        chi2 = float(squares.clip(max=_OUTLIER).mean()) if squares.size else np.nan
        return Match(self.modes.covariance(weight / np.fmax(chi2, 1)), chi2)


def calibrate(
    binned: Binned, extra_variance: Floats, modes: Modes, usable: Booleans, rule: CalibrationRule
) -> Calibration:
    """From the best epoch on, each is fitted to the mean of those before it."""
    clear = np.isfinite(binned.variance) & (extra_variance == 0)
    quality = np.nansum(binned.continuum**2 / binned.variance, axis=1)
    waiting = [int(i) for i in np.argsort(-quality, kind="stable") if usable[i]]
    log_scale, variance = np.zeros((2, *clear.shape))
    groups = []
    while waiting:
        groups.append(group := [waiting.pop(0)])
        mean = binned.of(group[0])
        while near := [
            i for i in waiting if np.sum(clear[i] & np.isfinite(mean.variance)) >= rule.least_bins
        ]:
            waiting.remove(i := near[0])
            group.append(i)
            log_scale[i], variance[i] = _fit(binned.of(i), mean, extra_variance, modes, rule)
            mean = _mean(mean, binned.of(i).scaled(np.exp(-log_scale[i])))
    return Calibration(modes, binned, extra_variance, groups, log_scale, variance, rule)


def _fit(
    epoch: Binned, reference: Binned, extra_variance: Floats, modes: Modes, rule: CalibrationRule
) -> tuple[Floats, Floats]:
    """ln(epoch / reference), and its variance. The ratio of their own continua is the start."""
    start = np.nan_to_num(np.log(ratio(epoch.continuum, reference.continuum)))
    _, weight = _difference(epoch.scaled(np.exp(-start)), reference, extra_variance, rule)
    miss, log_scale = np.zeros_like(weight), start
    for _ in range(rule.steps + 1):
        robust = weight * _robust_weights(miss, weight, rule)
        covariance = modes.covariance(robust)
        weights = covariance @ (modes.values.T @ (robust * (log_scale + miss)))
        log_scale = (modes.values @ weights).clip(-_WILDEST, _WILDEST)
        miss, weight = _difference(
            epoch.scaled(np.exp(-log_scale)), reference, extra_variance, rule
        )
    return log_scale, np.sum(modes.values @ covariance * modes.values, axis=1)


def _robust_weights(miss: Floats, weight: Floats, rule: CalibrationRule) -> Floats:
    """Student's t weights, of each bin and of the run around it.

    The first is for spikes, and the second for a trough that changed but was too shallow to find.
    """
    signal, total = (
        np.convolve(each, np.ones(rule.run), "same") for each in (weight * miss, weight)
    )
    squares = weight * miss**2, np.nan_to_num(ratio(signal**2, total))
    return np.asarray(np.prod([(rule.freedom + 1) / (rule.freedom + each) for each in squares], 0))


def _difference(
    one: Binned, other: Binned, extra_variance: Floats, rule: CalibrationRule
) -> tuple[Floats, Floats]:
    """As a fraction of their continuum; and its inverse variance, which is 0 if it is unknown."""
    continuum = (one.continuum + other.continuum) / 2
    weight = 1 / (
        (one.variance + other.variance) / continuum**2 + rule.roughness**2 + extra_variance
    )
    return np.nan_to_num((one.flux - other.flux) / continuum), np.nan_to_num(weight)


def _mean(one: Binned, other: Binned) -> Binned:
    weight = 1 / one.variance + 1 / other.variance
    flux = ratio(one.flux / one.variance + other.flux / other.variance, weight)
    variance = np.nan_to_num(ratio(np.ones(1), weight), nan=np.inf)
    continuum = np.where(np.isnan(one.continuum), other.continuum, one.continuum)
    return Binned(np.nan_to_num(flux), variance, continuum)
