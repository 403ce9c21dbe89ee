"""The joint fit's model of emission, learned by expectation-maximisation.

Each round fits every spectrum, which takes out its calibration and absorption and gives the
posterior of its weights. The mean, the modes and the residual scatter then follow by least squares.
"""

from dataclasses import dataclass, replace

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats
from balcore.continuum.joint_fit import Emission, fit_jointly, prepare
from balcore.recipe import JointTrainingRule, Recipe
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_FIRST_RESIDUAL = 0.1  # with no modes, off the lines; on them it is half their strength more
_WIDEST_LINE = 101  # bins
_MEAN_ROUNDS = 2  # before there are modes
_SMOOTHING = 2.0  # bins; Gaussian σ for the residual scatter and the modes' roughness
_FIXED = 1e12  # the precision of a prior that holds a value at 0
_RESIDUAL_PRIOR = 1.0  # spectra's worth of belief in the last round's residual scatter


@dataclass(frozen=True)
class Expected:
    """What one round's fits say of the spectra that take part. Flux is over the mean emission."""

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

    def trust(self, residual: Floats) -> Floats:
        """(spectra, bins) about 1, or less as far as a bin is absorbed or an outlier."""
        squares = (self.flux - self.model) ** 2 / self.variance(residual)
        return self.clear * (_kernels.NOISE_FREEDOM + 1) / (_kernels.NOISE_FREEDOM + squares)


def learn_emission(
    batch: RestFrameBatch, first_pixel: int, composite: Floats, recipe: Recipe, threads: int
) -> tuple[Emission, Booleans]:
    """Also returns which spectra took part in the last round."""
    rule = recipe.joint_training
    emission = Emission(first_pixel, composite, np.zeros((0, composite.size)), composite)
    emission = replace(emission, residual=_FIRST_RESIDUAL + _line_share(emission) / 2)
    screened = grid.in_bands(grid.wavelength_at(batch.rest_positions()), rule.screen_bands)
    screened &= batch.ivar > 0
    for number in range(rule.rounds):
        used = _unabsorbed(batch, screened, emission, recipe, threads)
        if not used.any():
            break
        expected = _expect(batch.take(np.flatnonzero(used)), emission, recipe, threads)
        if number == _MEAN_ROUNDS:
            emission, expected = _first_modes(emission, expected, rule)
        emission = _maximise(emission, expected, rule)
    return emission, used


def _line_share(emission: Emission) -> Floats:
    """(bins,) the fraction of the mean that is in emission lines."""
    return emission.lines(_WIDEST_LINE) / emission.mean


def _unabsorbed(
    batch: RestFrameBatch, screened: Booleans, emission: Emission, recipe: Recipe, threads: int
) -> Booleans:
    rule, model = recipe.joint_training, prepare(emission, recipe.joint)
    fits = fit_jointly(batch, model, recipe.joint, threads)
    in_troughs = fits.mask & _kernels.BROAD != 0
    fitted = fits.by_spectrum["chi2"] <= rule.max_chi2
    return np.asarray(fitted & (batch.count(in_troughs & screened) <= rule.max_absorbed))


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
    emission: Emission, expected: Expected, rule: JointTrainingRule
) -> tuple[Emission, Expected]:
    """The principal components of the residuals, with noisy and missing bins shrunk to 0.

    Each is 0 in either the ultraviolet or the optical, and stays so.
    """
    residual = emission.residual
    share = expected.trust(residual) * residual**2 / expected.variance(residual)
    shrunk = share * (expected.flux - expected.fixed - 1)
    spectra, optical = len(shrunk), emission.wavelength > rule.optical
    count = min(rule.components - 1, spectra // rule.spectra_per_component)
    in_optical = count if optical.all() else round(count * rule.optical_share) * optical.any()
    parts = []
    for region, number in ((~optical, count - in_optical), (optical, in_optical)):
        vectors = np.linalg.eigh((shrunk * region) @ shrunk.T)[1][:, ::-1][:, :number]
        parts.append((vectors.T * spectra**0.5, vectors.T @ shrunk * region / spectra**0.5))
    weights, modes = (
        np.vstack([each[0] for each in parts]).T,
        np.vstack([each[1] for each in parts]),
    )
    covariance = np.zeros((len(weights), count, count))
    return (
        replace(emission, modes=modes * emission.mean),
        replace(
            expected,
            weights=weights,
            covariance=covariance,
            model=1 + weights @ modes + expected.fixed,
        ),
    )


def _maximise(emission: Emission, expected: Expected, rule: JointTrainingRule) -> Emission:
    weight = expected.trust(emission.residual) / expected.variance(emission.residual)
    terms = np.insert(expected.weights, 0, 1, axis=1).astype(np.float64)
    moments = terms[:, :, None] * terms[:, None, :]
    moments[:, 1:, 1:] += expected.covariance
    size = terms.shape[1]
    gram = (weight.T @ moments.reshape(len(terms), -1).astype(np.float32)).reshape(-1, size, size)
    projection = (weight * (expected.flux - expected.fixed - 1)).T @ terms.astype(np.float32)
    reach = np.vstack([emission.mean, emission.modes]) != 0
    precision = np.where(reach, rule.largest**-2, _FIXED)
    solved = _smooth_solution(gram, projection, _roughness(emission, rule), precision) * reach

    # The weights are given a mean of 0 and a covariance of 1 again.
    overall = moments.mean(axis=0)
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


def _residual(emission: Emission, expected: Expected, rule: JointTrainingRule) -> Floats:
    """One step of Fisher scoring, in which a spectrum counts as far as its noise lets it see."""
    from scipy.ndimage import gaussian_filter1d

    # Where errors are overstated, or the spectrum was smoothed, they would hide the scatter.
    expected = replace(expected, ivar=expected.ivar / np.minimum(expected.chi2, 1)[:, None])
    variance, trust = expected.variance(emission.residual), expected.trust(emission.residual)
    share = (emission.residual * expected.model) ** 2 / variance
    excess = trust * (expected.flux - expected.model) ** 2 / variance - expected.clear
    score, information = (
        gaussian_filter1d(each.sum(axis=0), _SMOOTHING)
        for each in (share * excess, expected.clear * share**2)
    )
    factor = np.clip(1 + score / (information + _RESIDUAL_PRIOR), 0.25, 4)
    least = np.hypot(rule.least_residual, rule.line_residual * _line_share(emission))
    return np.asarray(np.maximum(emission.residual * np.sqrt(factor), least))
