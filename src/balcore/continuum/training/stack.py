"""Training spectra as one matrix, and their composite (§4.4)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats
from balcore.continuum.components import ComponentSet
from balcore.continuum.masked_fit import Fits, fit_sets, prepare
from balcore.errors import TrainingError
from balcore.recipe import ContinuumRule, Recipe
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

SKY_OR_NARROW = _kernels.SKY | _kernels.NARROW  # the flags of pixels that no stack takes
_FIRST_GUESS_SLOPE = -1.5  # of the power law that the composite starts as
_COMPOSITE_ROUNDS = 3
_COMPOSITE_SMOOTHING = 2.0  # pixels


@dataclass(frozen=True)
class Stack:
    """Normalised spectra on shared pixels. Missing pixels have 0 for both flux and ivar."""

    flux: Floats  # (spectra, pixels)
    ivar: Floats  # (spectra, pixels)

    @staticmethod
    def joined(stacks: Iterable["Stack"]) -> "Stack":
        flux, ivar = zip(*((each.flux, each.ivar) for each in stacks), strict=True)
        return Stack(np.concatenate(flux), np.concatenate(ivar))

    def take(self, chosen: Booleans) -> "Stack":
        return Stack(self.flux[chosen], self.ivar[chosen])

    def bridged(self) -> "Stack":
        """With straight lines across each spectrum's gaps."""
        filled = Stack(self.flux.copy(), self.ivar.copy())
        for flux, ivar in zip(filled.flux, filled.ivar, strict=True):
            if (known := np.flatnonzero(ivar)).size:
                inside = np.arange(known[0], known[-1])
                flux[inside] = np.interp(inside, known, flux[known])
                ivar[inside] = np.interp(inside, known, ivar[known])
        return filled


def on_pixels(batch: RestFrameBatch, values: Floats, pixels: range) -> Floats:
    """(spectra, pixels) from an array over the batch's pixels; 0 where a spectrum has none."""
    matrix = np.zeros((len(batch), len(pixels)), dtype=np.float32)
    for i, first in enumerate((np.floor(batch.origin + 0.5).astype(int) - pixels.start).tolist()):
        inside, row = values[batch.pixels_of(i)][max(-first, 0) :], matrix[i, max(first, 0) :]
        row[: inside.size] = inside[: row.size]
    return matrix


def stack(batch: RestFrameBatch, fits: Fits, pixels: range, leave_out: int) -> Stack:
    """Divide each spectrum by its power law, and drop the pixels with any of the given flags."""
    kept = np.isfinite(fits.normalisation) & (batch.ivar > 0) & (fits.mask & leave_out == 0)
    power_law = np.where(kept, fits.normalisation, 1)
    return Stack(
        on_pixels(batch, np.where(kept, batch.flux / power_law, 0), pixels),
        on_pixels(batch, np.where(kept, batch.ivar * power_law**2, 0), pixels),
    )


def covered_pixels(
    batches: Iterable[RestFrameBatch], blue: float, red: float, spectra: int
) -> range:
    """The pixels between two rest wavelengths, less the ends that too few spectra reach."""
    cover = np.zeros(0, dtype=np.int64)
    for batch in batches:
        position = np.floor(batch.rest_positions()[batch.ivar > 0] + 0.5).astype(np.int64)
        counts = np.bincount(np.maximum(position, 0), minlength=cover.size)
        cover = counts + np.pad(cover, (0, counts.size - cover.size))
    covered = np.flatnonzero(cover >= spectra)
    wavelength = grid.wavelength_at(covered)
    covered = covered[(wavelength >= blue) & (wavelength <= red)]
    if covered.size == 0:
        raise TrainingError(f"no rest wavelength is covered by {spectra} of the usable spectra")
    return range(int(covered[0]), int(covered[-1]) + 1)


def screening_rule(recipe: Recipe) -> ContinuumRule:
    """A fit that finds absorption at any S/N and slope, whatever the recipe's own fit is."""
    rule = recipe.continuum
    mask, slope = recipe.training.screen_mask, replace(rule.slope, limit=None)
    return replace(rule, mask=mask, slope=slope, weighted=True, dip_depth=1.0)


def fit_trial(
    batch: RestFrameBatch,
    composite: Floats,
    components: Floats,
    pixels: range,
    rule: ContinuumRule,
    threads: int,
) -> Fits:
    """Fit every spectrum with components that are not yet a finished set."""
    count = len(components)
    trial = ComponentSet(
        min_z=0,
        max_z=np.inf,
        first_pixel=pixels.start,
        composite=composite,
        components=components,
        weight_mean=np.zeros(count),
        weight_covariance=np.eye(count),
    )
    prepared = prepare(trial, replace(rule, prior_strength=0.0))
    choice = np.zeros(len(batch), np.int64)
    return fit_sets(batch, [prepared], choice, rule, threads, keep_normalisation=True)


def build_composite(
    batches: Sequence[RestFrameBatch], pixels: range, recipe: Recipe, threads: int
) -> Floats:
    """The median spectrum, with the median slope and a median value of 1.

    Each spectrum is first divided by its power law against the composite so far, so that spectra
    with different wavelength ranges join without steps.
    """
    from scipy.ndimage import gaussian_filter1d

    rule = replace(screening_rule(recipe), max_iterations=0)
    wavelength = grid.wavelength_at(np.array(pixels))
    composite = (wavelength / np.median(wavelength)) ** _FIRST_GUESS_SLOPE
    ends = np.cumsum([len(batch) for batch in batches])
    for _ in range(_COMPOSITE_ROUNDS):
        ordered, slopes = np.empty((ends[-1], len(pixels)), dtype=np.float32), []
        for batch, rows in zip(batches, np.split(ordered, ends[:-1]), strict=True):
            fits = fit_trial(batch, composite, composite[None], pixels, rule, threads)
            spectra = stack(batch, fits, pixels, SKY_OR_NARROW)
            rows[:] = np.where(spectra.ivar > 0, spectra.flux, np.inf)
            slopes.append(fits.by_spectrum["slope"])
        count = (ordered < np.inf).sum(axis=0)
        if not count.any():
            raise TrainingError("none of the usable spectra has a continuum that can be fitted")
        ordered.sort(axis=0)
        known = np.flatnonzero(count)
        median = (ordered[count[known] // 2, known] + ordered[(count[known] - 1) // 2, known]) / 2
        everywhere = np.interp(np.arange(len(pixels)), known, median)
        composite = gaussian_filter1d(everywhere, _COMPOSITE_SMOOTHING)
        composite *= wavelength ** np.nanmedian(np.concatenate(slopes))
        composite = np.maximum(composite / np.median(composite), 1e-3)
    return composite.astype(np.float32)
