"""The joint fit: emission, calibration and absorption together.

    flux = (weights · components) × exp(spline in ln λ) × forest × transmission + noise

The fit is in cpp/continuum/joint_fit.cpp, and tests/reference/joint_fit.py is the same in NumPy.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from balcore import _kernels
from balcore.arrays import Floats, Records
from balcore.columns import unmeasured
from balcore.continuum import forest
from balcore.continuum.absorption_chain import absorption_chain
from balcore.continuum.components import Components, ComponentSet
from balcore.continuum.masked_fit import MaskedFit, counts_and_flags, lack_of_data
from balcore.continuum.model import Continua, LineShift
from balcore.errors import UsageError
from balcore.recipe import JointRule, Recipe
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.failure import Failure

_NEGLIGIBLE = 1e-10  # a variance of the weights, relative to the greatest
_WINGS = 5.0  # σ, beyond which a Gaussian is 0
_ROUNDED = np.array([1, 4, 6, 4, 1]) / 16  # smooths the corners where a core meets its wings


@dataclass(frozen=True)
class JointFit:
    components: Components
    recipe: Recipe
    name = "joint_fit"
    columns = MaskedFit.columns

    def fit(self, batch: RestFrameBatch) -> Continua:
        rule, review = self.recipe.joint, self.recipe.review
        fits = fit_jointly(batch, _prepared(self.components, rule), rule)
        results = fits.by_spectrum

        failed = results["status"] != _kernels.FITTED
        diagnostics = unmeasured(self.columns, len(batch)) | {
            **counts_and_flags(results, len(self.components.sets[0].components), review),
            "CHI2": results["chi2"],
            "SLOPE": results["slope"],
            "SL_COR": ~failed,
        }
        failures = {int(i): _failure(batch, int(i), results[i]) for i in np.flatnonzero(failed)}
        return Continua(
            fits.continuum,
            fits.noise_error,
            fits.mask,
            diagnostics,
            failures,
            posterior_error=fits.total_error,
            behind_forest=forest.dimmed(fits.continuum, batch, rule.forest),
            line_shift=_line_shift(results, rule),
        )

    def line_shift(self, batch: RestFrameBatch) -> LineShift:
        """The `line_shift` of `fit`, without the continua. Spectra with no redshift are skipped."""
        rule = self.recipe.joint
        fits = fit_jointly(batch, _prepared(self.components, rule), rule, with_continua=False)
        return _line_shift(fits.by_spectrum, rule)


def _failure(batch: RestFrameBatch, i: int, result: np.void) -> Failure:
    if result["status"] == _kernels.DIVERGED:
        return Failure("no_fit", "the fit of the continuum diverged")
    return lack_of_data(batch, i, result)


def _line_shift(results: Records, rule: JointRule) -> LineShift:
    speeds = (
        rule.redshift_scatter * results[name].astype(float) for name in ("shift", "shift_error")
    )
    return LineShift(*speeds)


@dataclass(frozen=True)
class Emission:
    """What quasars emit, on the bins: mean + weights · modes, with weights of unit scatter."""

    first_pixel: int  # rest-frame grid position
    mean: Floats  # (bins,)
    modes: Floats  # (modes, bins)
    residual: Floats  # (bins,) the fractional scatter that the modes leave

    @property
    def wavelength(self) -> Floats:
        centres = _kernels.BIN_PIXELS * (np.arange(self.mean.size) + 0.5) - 0.5
        return grid.wavelength_at(self.first_pixel + centres)

    def lines(self, width: int) -> Floats:
        """(bins,) the peaks of the mean that are narrower than an odd number of bins."""
        padded = np.pad(self.mean, width - 1, mode="edge")
        lowest = sliding_window_view(padded, width).min(axis=1)
        return np.asarray(self.mean - sliding_window_view(lowest, width).max(axis=1))

    def fixed_modes(self, rule: JointRule) -> Floats:
        """(modes, bins) that are not learned: a shift of the lines, the cores, and bumps.

        The most local come last, since the kernel stops at the last mode that reaches a segment.
        """
        wavelength = self.wavelength
        slide = np.gradient(self.mean, np.log(wavelength)) * rule.slide / grid.LIGHT_SPEED
        cores = [
            np.convolve(
                scatter * self.lines(width) * grid.in_bands(wavelength, [band]), _ROUNDED, "same"
            )
            for band, width, scatter in rule.cores
        ]
        bumps = [
            scatter * self.mean * gaussian((wavelength - centre) / sigma)
            for centre, sigma, scatter in rule.bumps
        ]
        return np.array([slide, *cores, *bumps])


def gaussian(sigmas: Floats) -> Floats:
    """With its far wings cut off, since subnormal numbers slow the kernels."""
    return np.where(np.abs(sigmas) < _WINGS, np.exp(-0.5 * sigmas**2), 0)


def shifts(wavelength: Floats, rule: JointRule) -> Floats:
    """(4, bins) σ, in bins, of each wind's shift of its own lines, and then of the redshift's."""
    winds = [sigma * grid.in_bands(wavelength, [band]) for band, sigma in rule.winds]
    bin_width = _kernels.BIN_PIXELS * grid.PIXEL_WIDTH * grid.LIGHT_SPEED
    return np.asarray(
        np.array([*winds, np.full(wavelength.size, rule.redshift_scatter)]) / bin_width
    )


def binned(values: Floats, pixels: int = _kernels.BIN_PIXELS) -> Floats:
    """From (..., pixels) to (..., bins)."""
    shape = (*values.shape[:-1], -1, pixels)
    return np.asarray(values.reshape(shape).mean(axis=-1, dtype=np.float64))


def emission_of(components: ComponentSet) -> Emission:
    """The modes are the mixtures of components whose weights are independent."""
    assert components.residual is not None
    variance, mixtures = np.linalg.eigh(components.weight_covariance)
    varies = variance > _NEGLIGIBLE * variance.max()
    on_bins = binned(components.components)
    modes = (mixtures[:, varies] * np.sqrt(variance[varies])).T @ on_bins
    mean = components.weight_mean @ on_bins
    return Emission(components.first_pixel, mean, modes, binned(components.residual))


def prepare(emission: Emission, rule: JointRule) -> _kernels.JointModel:
    """As the kernel takes it. Empty modes fill the last vector."""
    wavelength, modes = emission.wavelength, np.vstack([emission.modes, emission.fixed_modes(rule)])
    if len(modes) > _kernels.MAX_MODES:
        most = _kernels.MAX_MODES - len(modes) + len(emission.modes) + 1
        raise UsageError(f"the joint fit takes at most {most} components")
    stiffness = np.ones(len(modes))
    stiffness[len(emission.modes) + 1 :][: len(rule.cores)] = rule.weaker_core**-2
    empty = -len(modes) % _kernels.MODES_AT_ONCE
    return _kernels.JointModel(
        first_pixel=emission.first_pixel,
        mean=emission.mean,
        modes=np.pad(modes, ((0, empty), (0, 0))),
        stiffness=np.pad(stiffness, (0, empty), constant_values=1),
        residual=emission.residual**2,
        forest=forest.profile(wavelength, rule.forest),
        suspect=grid.in_bands(wavelength, rule.suspect),
        chain=absorption_chain(wavelength, rule.absorption),
        slide=len(emission.modes),
        shifts=shifts(wavelength, rule),
    )


class JointFits(NamedTuple):
    """The JointContinua, JointResult and Expectations of cpp/continuum/joint_fit.hpp."""

    continuum: Floats
    noise_error: Floats
    total_error: Floats
    mask: NDArray[np.uint8]
    by_spectrum: Records
    expectations: list[Floats]  # empty arrays, unless for training


def fit_jointly(
    batch: RestFrameBatch,
    model: _kernels.JointModel,
    rule: JointRule,
    threads: int = 1,
    for_training: bool = False,
    with_continua: bool = True,
) -> JointFits:
    strength = np.where(np.isnan(batch.ebv), np.nan, forest.strength(batch.z, rule.forest))
    options = rule, grid.PIXEL_WIDTH, for_training, with_continua, threads
    return JointFits(*_kernels.joint_fit(batch, model, strength, *options))


@lru_cache(maxsize=8)
def _prepared(components: Components, rule: JointRule) -> _kernels.JointModel:
    return prepare(emission_of(components.sets[0]), rule)
