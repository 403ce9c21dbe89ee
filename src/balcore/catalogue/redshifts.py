"""The two places of the redshift fit in the pipeline: before the continuum, or after it."""

from collections.abc import Sequence

import numpy as np

from balcore.arrays import Booleans, Columns
from balcore.catalogue.method import Method
from balcore.catalogue.overrides import Decisions
from balcore.columns import unmeasured
from balcore.continuum.model import Continua
from balcore.recipe import Recipe
from balcore.redshift.fit import COLUMNS, Redshifts, fit_redshifts
from balcore.redshift.line_match import match_lines
from balcore.spectra.batch import RestFrameBatch, to_rest_frame
from balcore.spectra.spectrum import Spectrum, with_redshift
from balcore.spectra.true_noise import with_true_noise


def prepared(spectra: Sequence[Spectrum], recipe: Recipe, decisions: Decisions) -> RestFrameBatch:
    """In the rest frame, with the true noise and a person's marks."""
    batch = with_true_noise(to_rest_frame(spectra, recipe.pixels), recipe.noise)
    return decisions.applied_to(batch)


def refit_redshifts(
    spectra: Sequence[Spectrum], method: Method, decisions: Decisions
) -> tuple[Sequence[Spectrum], Redshifts | None]:
    """The spectra at their fitted redshifts, if the method asks for that and no person decided."""
    if not (method.refit_redshift and method.redshift_model):
        return spectra, None
    batch = prepared(spectra, method.recipe, decisions)
    fitted = fit_redshifts(batch, method.redshift_model, everywhere=True)
    # For what is no quasar, the best of the quasar's redshifts is no better than a given one.
    moves = np.isfinite(fitted.z) & (fitted.is_quasar | np.isnan(batch.z))
    moves[decisions.spectrum[decisions.action == "redshift"]] = False
    moved = list(spectra)
    for i in np.flatnonzero(moves).tolist():
        moved[i] = with_redshift(spectra[i], float(fitted.z[i]))
    return moved, fitted


def check_redshifts(
    batch: RestFrameBatch, continua: Continua, method: Method, fitted: Redshifts | None
) -> tuple[Columns, Booleans]:
    """The columns; and True for what is no quasar, or has its lines far from its redshift."""
    if fitted is None and method.redshift_model:
        line_shift = continua.line_shift if method.model == method.redshift_model else None
        fitted = fit_redshifts(batch, method.redshift_model, line_shift)
    if fitted:
        return fitted.columns(batch.z), fitted.misfit(batch.z)
    template = method.components.template, method.components.template_first_pixel
    columns = unmeasured(COLUMNS, len(batch)) | match_lines(batch, *template, method.recipe.match)
    return columns, columns["WARN_REDSHIFT"] | columns["WARN_NOT_QUASAR"]
