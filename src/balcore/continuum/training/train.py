"""Components for each redshift bin, from a survey's own spectra (§4.1, §4.2)."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from balcore import _kernels
from balcore.arguments import require_whole
from balcore.arrays import Booleans, Floats
from balcore.continuum.components import Components, ComponentSet
from balcore.continuum.joint_fit import JointFit
from balcore.continuum.masked_fit import Fits
from balcore.continuum.training.bins import RedshiftBin, plan_bins
from balcore.continuum.training.candidates import Candidates, gather, require_enough_unabsorbed
from balcore.continuum.training.joint import train_joint
from balcore.continuum.training.learning import Learner, emission_lines, smaller_sets
from balcore.continuum.training.screening import has_no_trough, plainly_unabsorbed
from balcore.continuum.training.stack import (
    SKY_OR_NARROW,
    Stack,
    build_composite,
    covered_pixels,
    fit_trial,
    screening_rule,
    stack,
)
from balcore.errors import TrainingError, reporting_memory
from balcore.recipe import ContinuumRule, Recipe, TrainingRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)

_TEMPLATE_SPECTRA = 1500
_TEMPLATE_COVER = 5  # spectra at each pixel
_WIDENED = (
    "%s, %d of them from other redshifts. The bin was widened, since bins %g wide had "
    "under %d spectra each"
)


@reporting_memory()
def train_components(
    batches: Iterable[Sequence[Spectrum]], recipe: Recipe, name: str, seed: int, threads: int
) -> Components:
    require_whole("seed", seed)
    if recipe.model == JointFit.name:
        return train_joint(batches, recipe, name, seed, threads)
    rule = recipe.training
    candidates = gather(batches, recipe, np.random.default_rng(seed), threads)

    pixels, template = _template(candidates.take(slice(_TEMPLATE_SPECTRA)), recipe, threads)
    passed = [
        plainly_unabsorbed(batch, template, pixels, recipe, threads)
        for batch in candidates.batches()
    ]
    candidates = candidates.take(np.concatenate(passed))
    require_enough_unabsorbed(len(candidates), rule.min_spectra)

    sets = []
    for planned in plan_bins(candidates.z, rule):
        try:
            sets.append(_train_bin(candidates, planned, recipe, seed, threads))
        except TrainingError as error:
            log.warning("%s gets no components: %s", _describe(planned), error)
    if not sets:
        raise TrainingError("no redshift bin has enough spectra without broad absorption")
    return Components(
        name=name,
        recipe=recipe.name,
        sets=tuple(sets),
        template=template,
        template_first_pixel=pixels.start,
    )


def _template(sample: Candidates, recipe: Recipe, threads: int) -> tuple[range, Floats]:
    batches = list(sample.batches())
    pixels = covered_pixels(batches, recipe.training.shortest, np.inf, _TEMPLATE_COVER)
    return pixels, build_composite(batches, pixels, recipe, threads)


def _train_bin(
    candidates: Candidates, planned: RedshiftBin, recipe: Recipe, seed: int, threads: int
) -> ComponentSet:
    from scipy.linalg import block_diag
    from scipy.ndimage import gaussian_filter1d

    rule, members = recipe.training, candidates.take(planned.members)
    pixels = _pixels_of(members, planned, rule)
    members = members.take(
        np.array([_overlap(s, pixels) >= len(pixels) / 4 for s in members.spectra])
    )
    require_enough_unabsorbed(len(members), rule.min_spectra)
    batches = list(members.batches())
    composite = build_composite(batches, pixels, recipe, threads)
    wavelength = grid.wavelength_at(np.array(pixels))
    lines = emission_lines(composite, wavelength, rule)

    def fit(batch: RestFrameBatch, components: Floats, fit_rule: ContinuumRule) -> Fits:
        return fit_trial(batch, composite, components, pixels, fit_rule, threads)

    # A rough model finds the troughs that the template alone could not, and the weak absorption.
    screening = screening_rule(recipe)
    spectra = Stack.joined(
        stack(batch, fit(batch, composite[None], screening), pixels, SKY_OR_NARROW)
        for batch in batches
    )
    learner = Learner(spectra, composite, wavelength, screening, rule, seed, threads)
    W, H = learner.learn(rule.screen_components, rough=True)
    keep = learner.chi2(W, H, learner.floored_ivar()) < rule.max_chi2

    def screened(batch: RestFrameBatch) -> tuple[Booleans, Stack]:
        """The spectra are normalised as the recipe's own fit will normalise them."""
        rough = fit(batch, np.vstack([H, lines]), screening)
        clear = (rough.by_spectrum["status"] == _kernels.FITTED) & has_no_trough(batch, rough, rule)
        power_laws = fit(batch, composite[None], replace(recipe.continuum, max_iterations=0))
        if rule.interpolate:
            unmasked = power_laws._replace(mask=batch.flags)
            return clear, stack(batch, unmasked, pixels, SKY_OR_NARROW).bridged()
        absorbed = SKY_OR_NARROW | _kernels.BROAD
        return clear, stack(batch, power_laws._replace(mask=rough.mask), pixels, absorbed)

    clear, stacks = zip(*map(screened, batches), strict=True)
    keep &= np.concatenate(clear)
    require_enough_unabsorbed(int(keep.sum()), rule.min_spectra)
    learner = replace(learner, spectra=Stack.joined(stacks).take(keep), fit_rule=recipe.continuum)
    del batches, spectra, stacks
    W, H = learner.learn_most_without_overfitting()
    if rule.smoothing > 0:
        H = gaussian_filter1d(H, rule.smoothing, axis=1, mode="nearest")
    mean, covariance = W.mean(axis=0, dtype=np.float64), np.atleast_2d(np.cov(W.T))
    if len(lines):
        W, H = np.hstack([W, np.zeros((len(W), len(lines)))]), np.vstack([H, lines])
        mean = np.append(mean, np.zeros(len(lines)))
        covariance = block_diag(covariance, rule.line_scatter**2 * np.eye(len(lines)))

    summary = f"{_describe(planned)}: {len(H)} components over "
    summary += f"{wavelength[0]:.0f}-{wavelength[-1]:.0f} Å from {keep.sum()} spectra"
    if planned.widened:
        borrowed = np.sum(keep & ((members.z < planned.min_z) | (members.z >= planned.max_z)))
        log.warning(_WIDENED, summary, borrowed, rule.bin_width, rule.min_per_bin)
    else:
        log.info("%s", summary)
    return ComponentSet(
        min_z=planned.min_z,
        max_z=planned.max_z,
        first_pixel=pixels.start,
        composite=composite,
        components=H,
        weight_mean=mean,
        weight_covariance=covariance,
        mixings=smaller_sets(W, H, rule.fewest_components, seed),
        trained_on=tuple(sorted({str(name) for name in members.labels[keep]} - {""})),
    )


def _pixels_of(members: Candidates, planned: RedshiftBin, rule: TrainingRule) -> range:
    """What the bin's own redshifts can see, or with a common range what they all see."""
    if rule.common_range is not None and not planned.widened:
        blue = rule.common_range[0] / (1 + planned.min_z)
        red = rule.common_range[1] / (1 + planned.min_z + rule.bin_width)
    else:
        ends = [each.origin + each.shift + [0, each.flux.size] for each in members.spectra]
        observed = grid.wavelength_at([np.min(ends), np.max(ends)])
        blue, red = observed[0] / (1 + planned.max_z), observed[1] / (1 + planned.min_z)
    return covered_pixels(members.batches(), max(blue, rule.shortest), red, rule.min_spectra)


def _overlap(spectrum: RestFrameBatch, pixels: range) -> float:
    first = float(spectrum.origin[0])
    return min(first + spectrum.flux.size, pixels.stop) - max(first, pixels.start)


def _describe(planned: RedshiftBin) -> str:
    if np.isinf(planned.max_z):
        return f"z >= {planned.min_z:g}"
    return f"{planned.min_z:g} <= z < {planned.max_z:g}"
