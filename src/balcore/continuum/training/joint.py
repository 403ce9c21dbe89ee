"""The joint fit's one set of components, for all redshifts."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats
from balcore.continuum.components import Components, ComponentSet
from balcore.continuum.forest import dimmed
from balcore.continuum.joint_fit import Emission, binned
from balcore.continuum.training.candidates import Candidates, gather, require_enough_unabsorbed
from balcore.continuum.training.expectation_maximisation import learn_emission
from balcore.continuum.training.stack import build_composite, covered_pixels
from balcore.nmf import factorise
from balcore.recipe import Recipe
from balcore.redshift.line_match import match_lines
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)

_COMPOSITE_SPECTRA = 1500
_DRAWS = 400  # model quasars that the non-negative components are found from
_LEAST_SCATTER = 1e-4  # of the mean emission, rms; the components have no mode that is weaker


def train_joint(
    batches: Iterable[Sequence[Spectrum]], recipe: Recipe, name: str, seed: int, threads: int
) -> Components:
    rule = recipe.joint_training
    choice = replace(
        recipe.training,
        min_z=0.0,
        per_bin=rule.most_spectra,
        snr=rule.snr,
        snr_bands=(),
        min_good_pixels=rule.min_good_pixels,
        min_spectra=rule.min_spectra,
    )
    random = np.random.default_rng(seed)
    candidates = gather(batches, replace(recipe, training=choice), random, threads)
    pixels, composite = _composite(candidates.take(slice(_COMPOSITE_SPECTRA)), recipe, threads)

    # The composite has no forest, so only its red part can be matched with real spectra.
    first = max(int(grid.position_of(choice.shortest)), pixels.start)
    red = composite[first - pixels.start :]
    lines = (match_lines(each, red, first, recipe.match, threads) for each in candidates.batches())
    candidates = candidates.take(~np.concatenate([each["WARN_REDSHIFT"] for each in lines]))
    for spectrum in candidates.spectra:  # in place, since they take most of the memory
        spectrum.ivar[spectrum.flags != 0], spectrum.flags[:] = 0, 0

    emission, used = learn_emission(candidates, pixels.start, binned(composite), recipe, threads)
    require_enough_unabsorbed(int(used.sum()), rule.min_spectra)
    labels = {str(label) for label in candidates.labels[used]} - {""}
    made = replace(as_components(emission, random), trained_on=tuple(sorted(labels)))
    words = "%d components over %.0f-%.0f Å, for all redshifts, from %d spectra"
    log.info(words, len(made.components), *made.wavelength[[0, -1]], used.sum())
    return Components(
        name=name,
        recipe=recipe.name,
        sets=(made,),
        template=made.composite[first - pixels.start :],
        template_first_pixel=first,
    )


def _composite(sample: Candidates, recipe: Recipe, threads: int) -> tuple[range, Floats]:
    rule = recipe.joint_training
    pixels = covered_pixels(sample.batches(), *rule.rest_range, rule.min_cover)
    pixels = pixels[: len(pixels) // _kernels.BIN_PIXELS * _kernels.BIN_PIXELS]
    clear = [_without_forest(batch, recipe) for batch in sample.batches()]
    return pixels, build_composite(clear, pixels, recipe, threads)


def _without_forest(batch: RestFrameBatch, recipe: Recipe) -> RestFrameBatch:
    passed = dimmed(np.ones_like(batch.flux), batch, recipe.joint.forest)
    return replace(batch, flux=batch.flux / passed, ivar=batch.ivar * passed**2)


def as_components(emission: Emission, random: np.random.Generator) -> ComponentSet:
    """Non-negative components, and a prior on their weights, that describe just the same quasars.

    They start as the NMF of quasars drawn from the model. Each is then made an exact mixture of
    the mean and the modes, with enough of the mean to keep it from falling below 0.
    """
    modes = _independent_modes(emission)
    basis = np.vstack([emission.mean, modes])
    weights = np.insert(random.standard_normal((_DRAWS, len(modes))), 0, 1, axis=1)
    relative = basis / emission.mean
    shapes = factorise(weights @ relative, len(basis), solver="hals", iterations=100, threads=1)[1]
    mixing = np.linalg.lstsq(relative.T, shapes.T, rcond=None)[0].T

    on_pixels = _on_pixels(basis)
    mixing[:, 0] -= np.minimum((mixing @ on_pixels / on_pixels[0]).min(axis=1), 0)
    mixing /= (mixing @ relative).mean(axis=1, keepdims=True)
    unmixing = np.linalg.inv(mixing)
    return ComponentSet(
        min_z=0.0,
        max_z=np.inf,
        first_pixel=emission.first_pixel,
        composite=on_pixels[0].astype(np.float32),
        components=np.maximum(mixing @ on_pixels, 0).astype(np.float32),
        weight_mean=unmixing[0],
        weight_covariance=unmixing[1:].T @ unmixing[1:],
        residual=np.repeat(emission.residual, _kernels.BIN_PIXELS).astype(np.float32),
    )


def _independent_modes(emission: Emission) -> Floats:
    """(modes, bins) with the same covariance, less any that the data left empty or redundant.

    With those, the mixture of the modes could not be inverted.
    """
    _, sizes, shapes = np.linalg.svd(emission.modes / emission.mean, full_matrices=False)
    kept = sizes > _LEAST_SCATTER * np.sqrt(emission.mean.size)
    return np.asarray(sizes[kept, None] * shapes[kept] * emission.mean)


def _on_pixels(values: Floats) -> Floats:
    """From (rows, bins) to smooth curves on the pixels, which keep each bin's mean."""
    from scipy.interpolate import CubicSpline

    totals = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    bins, size = values.shape[1], _kernels.BIN_PIXELS
    edges = CubicSpline(np.arange(bins + 1), totals, axis=1)(np.arange(bins * size + 1) / size)
    return np.asarray(np.diff(edges, axis=1) * size)
