"""Keeping broad absorption out of the training set (§4.1)."""

from dataclasses import replace

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats, Integers
from balcore.continuum.masked_fit import Fits
from balcore.continuum.training.stack import fit_trial, screening_rule
from balcore.recipe import Recipe, TrainingRule
from balcore.redshift.line_match import match_lines
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_WIDEST_LINE = 401  # pixels


def plainly_unabsorbed(
    batch: RestFrameBatch, template: Floats, pixels: range, recipe: Recipe, threads: int
) -> Booleans:
    """True for quasars that nowhere fall far below the template, once it has their slope.

    The template's emission lines are taken off first, or quasars with weak or narrow lines
    would look absorbed.
    """
    from scipy.ndimage import grey_opening

    tilted = fit_trial(batch, template, template[None], pixels, screening_rule(recipe), threads)
    without_lines = grey_opening(template, _WIDEST_LINE, mode="nearest") / template
    floor = tilted.continuum * np.interp(batch.rest_positions(), pixels, without_lines)
    lines = match_lines(batch, template, pixels.start, recipe.match, threads)
    is_quasar = (tilted.by_spectrum["status"] == _kernels.FITTED) & ~lines["WARN_REDSHIFT"]
    rule = recipe.training
    return np.asarray(is_quasar & _nowhere_deep(batch, floor, rule.plainly_deep, rule))


def has_no_trough(batch: RestFrameBatch, rough: Fits, rule: TrainingRule) -> Booleans:
    """Weak absorption is allowed, or quasars with unusual emission lines would be lost."""
    absorbed = _count_in_bands(batch, rough.mask & _kernels.BROAD != 0, rule)
    return (absorbed < rule.max_absorbed) & _nowhere_deep(batch, rough.continuum, rule.deep, rule)


def _nowhere_deep(
    batch: RestFrameBatch, model: Floats, depth: float, rule: TrainingRule
) -> Booleans:
    usable = np.isfinite(model) & (batch.flags == 0)
    mask = replace(rule.screen_mask, depth=depth, grow=0)
    deep = _kernels.mask_absorption(batch.flux, np.nan_to_num(model), batch.ivar * usable, mask)
    return _count_in_bands(batch, deep, rule) < rule.max_deep


def _count_in_bands(batch: RestFrameBatch, pixels: Booleans, rule: TrainingRule) -> Integers:
    searched = grid.in_bands(grid.wavelength_at(batch.rest_positions()), rule.screen_bands)
    return batch.count(searched & pixels & (batch.ivar > 0))
