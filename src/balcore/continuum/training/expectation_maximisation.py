"""The joint fit's model of emission, learned by expectation-maximisation.

Each round fits every spectrum, which takes out its calibration and absorption and gives the
posterior of its weights. The mean, the modes and the residual scatter then follow by least squares.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats
from balcore.continuum.joint_fit import Emission, fit_jointly, prepare
from balcore.continuum.training.candidates import Candidates
from balcore.recipe import JointTrainingRule, Recipe
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_FIRST_RESIDUAL = 0.1  # fractional scatter at the start; half the lines' share is added
_WIDEST_LINE = 101  # bins
_MEAN_ROUNDS = 2  # before there are modes
_SMOOTHING = 2.0  # bins; Gaussian σ for the residual scatter and the modes' roughness
_FIXED = 1e12  # the precision of a prior that holds a value at 0
_RESIDUAL_PRIOR = 1.0  # the weight, in spectra, of the last round's residual scatter


@dataclass(frozen=True)
class Expected:
    """The expectation step's results for some spectra. Flux is over the mean emission."""

    flux: Floats  # (spectra, bins) without calibration and the forest
    ivar: Floats  # (spectra, bins)
    clear: Floats  # (spectra, bins) the probability of no absorption
    model: Floats  # (spectra, bins)
    fixed: Floats  # (spectra, bins) the fixed modes' part of the model
    weights: Floats  # (spectra, modes)
    covariance: Floats  # (spectra, modes, modes)
    chi2: Floats  # (spectra,) of a bin

    def variance(self, residual: Floats) -> Floats:
        return np.asarray(1 / np.maximum(self.ivar, 1e-10) + (residual * self.model) ** 2)

    def robust_weight(self, residual: Floats) -> Floats:
        """(spectra, bins) about 1, or less as far as a bin is absorbed or an outlier."""
        squares = (self.flux - self.model) ** 2 / self.variance(residual)
        return self.clear * (_kernels.NOISE_FREEDOM + 1) / (_kernels.NOISE_FREEDOM + squares)

    def shrunk(self, residual: Floats) -> Floats:
        """(spectra, bins) what the mean leaves, drawn towards 0 where it is noisy or missing."""
        share = self.robust_weight(residual) * residual**2 / self.variance(residual)
        return np.asarray(share * (self.flux - self.fixed - 1))

    def with_modes(self, weights: Floats, modes: Floats) -> "Expected":
        covariance = np.zeros((len(weights), len(modes), len(modes)))
        model = 1 + weights @ modes + self.fixed
        return replace(self, weights=weights, covariance=covariance, model=model)


def learn_emission(
    candidates: Candidates, first_pixel: int, composite: Floats, recipe: Recipe, threads: int
) -> tuple[Emission, Booleans]:
    """Also returns which spectra took part in the last round."""
    rule = recipe.joint_training
    emission = Emission(first_pixel, composite, np.zeros((0, composite.size)), composite)
    emission = replace(emission, residual=_FIRST_RESIDUAL + _line_share(emission) / 2)
    for number in range(rule.rounds):
        used, expected = [], []
        for batch in candidates.batches():
            used.append(_unabsorbed(batch, emission, recipe, threads))
            if used[-1].any():
                expected.append(
                    _expect(batch.take(np.flatnonzero(used[-1])), emission, recipe, threads)
                )
        if not expected:
            break
        if number == _MEAN_ROUNDS:
            emission, expected = _first_modes(emission, expected, rule)
        emission = _maximise(emission, expected, rule)
    return emission, np.concatenate([np.zeros(0, bool), *used])


def _line_share(emission: Emission) -> Floats:
    """(bins,) the fraction of the mean that is in emission lines."""
    return emission.lines(_WIDEST_LINE) / emission.mean


def _unabsorbed(
    batch: RestFrameBatch, emission: Emission, recipe: Recipe, threads: int
) -> Booleans:
    rule, model = recipe.joint_training, prepare(emission, recipe.joint)
    fits = fit_jointly(batch, model, recipe.joint, threads)
    in_troughs = np.flatnonzero((fits.mask & _kernels.BROAD != 0) & (batch.ivar > 0))
    owner = np.searchsorted(batch.offsets, in_troughs, side="right") - 1
    wavelength = grid.wavelength_at(batch.origin[owner] - batch.offsets[owner] + in_troughs)
    absorbed = np.bincount(
        owner[grid.in_bands(wavelength, rule.screen_bands)], minlength=len(batch)
    )
    return np.asarray((fits.by_spectrum["chi2"] <= rule.max_chi2) & (absorbed <= rule.max_absorbed))


def _expect(batch: RestFrameBatch, emission: Emission, recipe: Recipe, threads: int) -> Expected:
    zones = recipe.joint_training.zones
    rule = replace(recipe.joint, absorption=replace(recipe.joint.absorption, zones=zones))
    fits = fit_jointly(batch, prepare(emission, rule), rule, threads, for_training=True)
    flux, ivar, clear, weights, root = fits.expectations

    count = len(emission.modes)
    root = root.reshape(*weights.shape, -1).astype(np.float64)
    covariance = np.linalg.inv(root @ root.transpose(0, 2, 1))[:, :count, :count]
    mean = emission.mean.astype(np.float32)
    flux, ivar = flux / mean, ivar * mean**2
    weights, others = weights[:, :count], weights[:, count:]
    fixed = (emission.fixed_modes(rule) / mean).astype(np.float32)
    added = others[:, : len(fixed)] @ fixed
    model_flux = 1 + weights @ (emission.modes / mean).astype(np.float32) + added
    model_flux = np.maximum(model_flux, rule.faintest_emission)
    chi2 = fits.by_spectrum["chi2"]
    return Expected(flux, ivar, clear, model_flux, added, weights, covariance, chi2)


def _first_modes(
    emission: Emission, expected: list[Expected], rule: JointTrainingRule
) -> tuple[Emission, list[Expected]]:
    """The principal components of the residuals, with noisy and missing bins shrunk to 0.

    Each is 0 in either the ultraviolet or the optical, and stays so.
    """
    spectra, optical = sum(len(each.flux) for each in expected), emission.wavelength > rule.optical
    count = min(rule.components - 1, spectra // rule.spectra_per_component)
    in_optical = count if optical.all() else round(count * rule.optical_share) * optical.any()
    parts = []
    for region, number in ((~optical, count - in_optical), (optical, in_optical)):
        shrunk = np.concatenate([each.shrunk(emission.residual) * region for each in expected])
        vectors = _leading_vectors(shrunk, int(number))
        parts.append((vectors.T * spectra**0.5, vectors.T @ shrunk / spectra**0.5))
    weights = np.vstack([each[0] for each in parts]).T
    modes = np.vstack([each[1] for each in parts])
    by_batch = np.split(weights, np.cumsum([len(each.flux) for each in expected[:-1]], dtype=int))
    expected = [each.with_modes(w, modes) for each, w in zip(expected, by_batch, strict=True)]
    return replace(emission, modes=modes * emission.mean), expected


def _leading_vectors(matrix: Floats, count: int) -> Floats:
    """(rows, count) its first left singular vectors, from the smaller of its Gram matrices."""
    if len(matrix) <= matrix.shape[1]:
        return np.array(np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, :count])
    return np.asarray(np.linalg.qr(matrix @ _leading_vectors(matrix.T, count))[0])


def _sums(parts: Iterable[tuple[Floats, ...]]) -> tuple[Floats, ...]:
    return reduce(lambda a, b: tuple(map(np.add, a, b)), parts)


def _normal_equations(expected: Expected, residual: Floats) -> tuple[Floats, Floats, Floats]:
    """Each bin's Gram matrix and projection, and the sum of the weights' second moments."""
    weight = expected.robust_weight(residual) / expected.variance(residual)
    terms = np.insert(expected.weights, 0, 1, axis=1).astype(np.float64)
    moments = terms[:, :, None] * terms[:, None, :]
    moments[:, 1:, 1:] += expected.covariance
    size = terms.shape[1]
    gram = (weight.T @ moments.reshape(len(terms), -1).astype(np.float32)).reshape(-1, size, size)
    projection = (weight * (expected.flux - expected.fixed - 1)).T @ terms.astype(np.float32)
    return gram, projection, moments.sum(axis=0)


def _maximise(emission: Emission, expected: list[Expected], rule: JointTrainingRule) -> Emission:
    gram, projection, moments = _sums(_normal_equations(e, emission.residual) for e in expected)
    reach = np.vstack([emission.mean, emission.modes]) != 0
    precision = np.where(reach, rule.largest**-2, _FIXED)
    solved = _smooth_solution(gram, projection, _roughness(emission, rule), precision) * reach

    # The weights are given a mean of 0 and a covariance of 1 again.
    overall = moments / moments[0, 0]
    centre = overall[0, 1:]
    root = np.linalg.cholesky(
        (overall[1:, 1:] - np.outer(centre, centre)) * (reach[1:] @ reach[1:].T)
    )
    mean = emission.mean * np.maximum(1 + solved[0] + centre @ solved[1:], 0.1)
    modes = emission.mean * (root.T @ solved[1:])
    return Emission(emission.first_pixel, mean, modes, _residual(emission, expected, rule))


def _roughness(emission: Emission, rule: JointTrainingRule) -> Floats:
    """(bins - 2,) the prior variance of a mode's second difference: large where lines are."""
    from scipy.ndimage import gaussian_filter1d

    bends = np.diff(emission.modes / emission.mean, 2)
    typical = (bends**2).sum(axis=0) / max(len(bends), 1)
    return np.asarray(gaussian_filter1d(typical, _SMOOTHING) + rule.smoothest**2)


def _smooth_solution(
    gram: Floats, projection: Floats, roughness: Floats, precision: Floats
) -> Floats:
    """(terms, bins) solves each bin's least squares, with the priors that tie the bins together."""
    from scipy.linalg import solveh_banded
    from scipy.sparse import diags

    bins, size = projection.shape
    bend = diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(bins - 2, bins))
    penalty = bend.T @ diags(1 / roughness) @ bend
    band = np.zeros((2 * size + 1, bins, size))
    for below in range(size):
        band[below, :, : size - below] = np.diagonal(gram, -below, axis1=1, axis2=2)
    band[0] += precision.T
    for step in range(3):
        band[step * size, : bins - step, 1:] += penalty.diagonal(-step)[:, None]
    solution = solveh_banded(band.reshape(len(band), -1), projection.ravel(), lower=True)
    return np.asarray(solution.reshape(bins, size).T)


def _score_and_information(expected: Expected, residual: Floats) -> tuple[Floats, Floats]:
    # Where errors are overstated, or the spectrum was smoothed, they would hide the scatter.
    expected = replace(expected, ivar=expected.ivar / np.minimum(expected.chi2, 1)[:, None])
    variance, robust_weight = expected.variance(residual), expected.robust_weight(residual)
    share = (residual * expected.model) ** 2 / variance
    excess = robust_weight * (expected.flux - expected.model) ** 2 / variance - expected.clear
    return (share * excess).sum(axis=0), (expected.clear * share**2).sum(axis=0)


def _residual(emission: Emission, expected: list[Expected], rule: JointTrainingRule) -> Floats:
    """One step of Fisher scoring, in which a spectrum counts for less the noisier it is."""
    from scipy.ndimage import gaussian_filter1d

    totals = _sums(_score_and_information(each, emission.residual) for each in expected)
    score, information = (gaussian_filter1d(each, _SMOOTHING) for each in totals)
    factor = np.clip(1 + score / (information + _RESIDUAL_PRIOR), 0.25, 4)
    least = np.hypot(rule.least_residual, rule.line_residual * _line_share(emission))
    return np.asarray(np.maximum(emission.residual * np.sqrt(factor), least))
