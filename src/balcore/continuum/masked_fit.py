"""The NMF fit of §4.3 to §4.6: fixed components, with an iterated mask over broad absorption.

The mask is `mask_absorption` in cpp/continuum/absorption_mask.cpp, with the recipe's `MaskRule`.
The loop that fits, masks and fits again is in cpp/continuum/masked_fit.cpp.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore import _kernels
from balcore.arrays import Columns, Floats, Integers, Records
from balcore.columns import COUNT, FLAG, REAL, Column, from_kernel
from balcore.continuum.components import Components, ComponentSet
from balcore.continuum.model import Continua
from balcore.recipe import ContinuumRule, Recipe, ReviewRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.failure import Failure, lack_of_pixels

# The power law normalises a spectrum only roughly, so the prior must leave its scale this free.
_NORMALISATION_ERROR = 0.1
_LEAST_WEIGHT_VARIANCE = 1e-6
_NO_SIGNAL = Failure(
    "no_signal", "the flux is not significantly above zero, so there is no continuum"
)

COLUMNS = (
    Column("N_COMP", COUNT, "components in the fit", field="components"),
    Column("RED_COMP", FLAG, "components were dropped to cure a dip", field="reduced"),
    Column("CHI2", REAL, "of the fit, per degree of freedom", field="chi2"),
    Column("N_PIX", COUNT, "pixels in the fit", field="pixels"),
    Column("N_MASKED", COUNT, "good pixels masked as absorbed", field="masked"),
    Column("SLOPE", REAL, "power-law index against the composite", field="slope"),
    Column("SL_COR", FLAG, "the slope was divided out for the fit", field="slope_corrected"),
    Column("DIP_MASK", FLAG, "a dip in C IV emission was masked", field="dip_masked"),
)
REVIEW_COLUMNS = (  # §4.7
    Column("REVIEW_DIP", FLAG, "a dip in C IV emission was not cured", field="dip_remains"),
    Column("REVIEW_CHI2", FLAG, "the fit is poor"),
    Column("REVIEW_MASK", FLAG, "very many pixels were masked"),
)


@dataclass(frozen=True)
class MaskedFit:
    components: Components
    recipe: Recipe
    name = "masked_fit"
    columns = (*COLUMNS, *REVIEW_COLUMNS)

    def fit(self, batch: RestFrameBatch) -> Continua:
        rule, review = self.recipe.continuum, self.recipe.review
        choice = choose_sets(batch.z, self.components, self.recipe)
        choice[np.isnan(batch.ebv)] = -1
        flagged, sets = flag_narrow_lines(batch, rule), _prepared(self.components, rule)
        continuum, error, _, mask, fits = fit_sets(flagged, sets, choice, rule)

        failed = fits["status"] != _kernels.FITTED
        diagnostics = from_kernel(fits, self.columns)
        diagnostics |= counts_and_flags(fits, fits["components"], review)
        failures = {int(i): self._failure(batch, int(i), fits[i]) for i in np.flatnonzero(failed)}
        return Continua(continuum, error, mask, diagnostics, failures)

    def _failure(self, batch: RestFrameBatch, i: int, fit: np.void) -> Failure:
        if fit["status"] in (_kernels.NO_SIGNAL, _kernels.TOO_FEW_PIXELS):
            return lack_of_data(batch, i, fit)
        z, sets = batch.z[i], self.components.sets
        lowest, highest = sets[0].min_z, sets[-1].max_z
        reach = f"start at z = {lowest:g}" if z < lowest else f"end at z = {highest:g}"
        reach = "have no bin for it" if lowest <= z < highest else reach
        return Failure("out_of_range", f"z = {z:.4g} is out of range: the components {reach}")


def counts_and_flags(fits: Records, components: Integers | int, review: ReviewRule) -> Columns:
    """The columns that the masked fit and the joint fit fill alike."""
    failed = fits["status"] != _kernels.FITTED
    return {
        "N_COMP": np.where(failed, -1, components),
        "N_PIX": np.where(failed, -1, fits["pixels"]),
        "N_MASKED": np.where(failed, -1, fits["masked"]),
        "REVIEW_CHI2": fits["chi2"] >= review.chi2,
        "REVIEW_MASK": fits["masked"] >= review.masked_pixels,
    }


def lack_of_data(batch: RestFrameBatch, i: int, fit: np.void) -> Failure:
    if fit["status"] == _kernels.NO_SIGNAL:
        return _NO_SIGNAL
    return lack_of_pixels(batch, i, "are too few within the components")


class Fits(NamedTuple):
    """The Continua and Fit of cpp/continuum/masked_fit.hpp."""

    continuum: Floats
    error: Floats
    normalisation: Floats  # (pixels,) the power law that the flux was divided by; empty unless kept
    mask: NDArray[np.uint8]
    by_spectrum: Records


def flag_narrow_lines(
    batch: RestFrameBatch, rule: ContinuumRule, threads: int = 1
) -> RestFrameBatch:
    return replace(batch, flags=_kernels.flag_narrow(batch, rule.narrow, threads))


def choose_sets(z: Floats, components: Components, recipe: Recipe) -> Integers:
    """The set for each redshift, or -1 if there is none."""
    lower, upper = np.array(components.redshift_bins).T

    def bin_of(redshift: Floats) -> Integers:
        index = np.searchsorted(lower, redshift, side="right") - 1
        return np.where((index >= 0) & (redshift < upper[index]), index, -1)

    # The next bin's components reach further to the blue, and so cover more of C IV (§4.5).
    first, last = recipe.continuum.next_bin
    following = bin_of(np.round(z + recipe.training.bin_width, 10))
    return np.where((z >= first) & (z < last) & (following >= 0), following, bin_of(z))


def fit_sets(
    batch: RestFrameBatch,
    sets: Sequence[_kernels.PreparedComponents],
    choice: Integers,
    rule: ContinuumRule,
    threads: int = 1,
    keep_normalisation: bool = False,
) -> Fits:
    """Fit spectrum i with sets[choice[i]], unless that choice is -1."""
    if rule.slope.limit is None:
        limit = np.full(len(batch), -np.inf)
    else:
        limit = np.where(batch.z >= rule.slope.min_z, rule.slope.limit, np.inf)
    options = rule, grid.PIXEL_WIDTH, keep_normalisation, threads
    return Fits(*_kernels.masked_fit(batch, tuple(sets), choice, limit, *options))


def emphasis(wavelength: Floats, rule: ContinuumRule) -> Floats:
    """A factor on each pixel's weight: those far from the troughs say little about them."""
    distance = np.abs(np.log(wavelength[:, None] / np.array(rule.focus))).min(axis=1)
    return np.asarray(1 / (1 + (rule.focus_strength * distance) ** 2))


def prepare(components: ComponentSet, rule: ContinuumRule) -> _kernels.PreparedComponents:
    """One set as the kernel takes it, with the prior on its weights and the rule's fixed masks."""
    wavelength, mean = components.wavelength, components.weight_mean
    covariance = (
        components.weight_covariance
        + _NORMALISATION_ERROR**2 * np.outer(mean, mean)
        + _LEAST_WEIGHT_VARIANCE * np.eye(mean.size)
    )
    precision = rule.prior_strength * np.linalg.inv(covariance)
    dip_start, dip_stop = np.searchsorted(wavelength, rule.dip_band)
    return _kernels.PreparedComponents(
        components=components.components,
        first_pixel=components.first_pixel,
        composite=components.composite,
        emphasis=emphasis(wavelength, rule),
        initial_mask=grid.in_bands(wavelength, rule.initial_mask),
        maskable=~grid.in_bands(wavelength, rule.never_masked),
        off_slope=grid.in_bands(wavelength, rule.initial_mask + rule.slope.emission_lines),
        dip_start=int(dip_start),
        dip_stop=int(dip_stop),
        prior_gram=precision,
        prior_projection=precision @ mean,
        smaller_sets=components.mixings,
    )


@lru_cache(maxsize=8)
def _prepared(
    components: Components, rule: ContinuumRule
) -> tuple[_kernels.PreparedComponents, ...]:
    return tuple(prepare(each, rule) for each in components.sets)
