"""The method from top to bottom, for one batch of spectra. No stage alters what it is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from balcore.absorption.absorbers import ABSORBERS, measure_absorbers
from balcore.absorption.definitions import AI, AI_TRUMP, BI0, CIV, Ion
from balcore.absorption.ehvo import scan_ehvo
from balcore.absorption.errors import index_errors, never_zero
from balcore.absorption.hidden_markov import bal_probability
from balcore.absorption.masks import believed_troughs
from balcore.absorption.normalisation import Normalised, normalise
from balcore.absorption.troughs import TROUGHS, Troughs, scan, scan_balnicity, trough_table
from balcore.arrays import Booleans, Columns, Records
from balcore.catalogue.classification import classify
from balcore.catalogue.description import describe
from balcore.catalogue.method import Method
from balcore.catalogue.overrides import NO_DECISIONS, Decisions
from balcore.catalogue.redshifts import check_redshifts, prepared, refit_redshifts
from balcore.catalogue.status import status_of
from balcore.catalogue.warnings import review_score, warnings_of
from balcore.columns import to_records, unmeasured
from balcore.continuum.emission import civ_emission, flux_at_1700
from balcore.continuum.masked_fit import MaskedFit
from balcore.continuum.model import Continua, fit_continua
from balcore.spectra.batch import RestFrameBatch, set_aside
from balcore.spectra.failure import Failure
from balcore.spectra.spectrum import Spectrum
from balcore.spectra.true_noise import noise_columns


@dataclass(frozen=True)
class Measured:
    """Its tables are made only when they are asked for, and afresh each time."""

    columns: Columns  # (spectra,) of the catalogue; each is PRIMARY until repeats are compared
    unsmoothed: Normalised
    found: Sequence[Troughs]  # by every index of every ion
    method: Method

    def rows(self) -> Records:
        return to_records(self.columns, self.method.layout)

    def troughs(self) -> Records:
        return to_records(trough_table(self.found, self.batch.z), TROUGHS)

    def masks(self) -> Records:
        """The troughs that a forest analysis should mask, in the same layout."""
        recipe = self.method.recipe
        believed = believed_troughs(self.unsmoothed, recipe.prior, recipe.significance)
        return to_records(trough_table(believed, self.batch.z), TROUGHS)

    def absorbers(self) -> Records:
        columns = measure_absorbers(self.unsmoothed, self.method.multiplets, self.method.recipe)
        return to_records(columns, ABSORBERS)

    @property
    def batch(self) -> RestFrameBatch:
        return self.unsmoothed.batch

    @property
    def continua(self) -> Continua:
        return self.unsmoothed.continua

    def left_out(self) -> Booleans:
        """(pixels,) True where a pixel had no part in the fit."""
        mask, continuum = self.continua.mask, self.continua.continuum
        return np.asarray(set_aside(mask) | (self.batch.ivar == 0) | np.isnan(continuum))


def measure_batch(
    spectra: Sequence[Spectrum],
    method: Method,
    decisions: Decisions = NO_DECISIONS,
    failures: Mapping[int, Failure] | None = None,
) -> Measured:
    """`failures` are those of reading, by spectrum."""
    given = np.array([spectrum.z for spectrum in spectra], dtype=np.float64)
    spectra, refitted = refit_redshifts(spectra, method, decisions)
    unsmoothed, smoothed = fit_and_normalise(spectra, method, decisions)
    batch, continua = unsmoothed.batch, unsmoothed.continua
    redshifts, misfit = check_redshifts(batch, continua, method, refitted)
    recipe, components = method.recipe, method.components

    by_ion = {ion: find_troughs(unsmoothed, smoothed, ion, method) for ion in method.ions}
    troughs = [found for by_index in by_ion.values() for found in by_index.values()]
    # A C IV trough too weak for AI to count may still have a partner in Si IV.
    ehvo = scan_ehvo(unsmoothed, [scan(smoothed, CIV, AI), by_ion[CIV]["BI_FIT"]], recipe.ehvo)

    columns = describe(spectra, batch, components) | decisions.columns(batch, method.ions)
    columns |= unmeasured(MaskedFit.columns, len(batch)) | continua.diagnostics
    columns |= flux_at_1700(batch, continua.continuum, recipe.level, columns["CALIBRATED"])
    columns |= civ_emission(batch, continua.continuum, recipe.line)
    columns |= redshifts | {"Z_INPUT": given}
    columns |= ehvo.columns | noise_columns(batch)
    for ion, by_index in by_ion.items():
        columns |= _of_ion(unsmoothed, ion, by_index, method)
    columns |= status_of(spectra, unsmoothed, troughs, failures or {}, method.refit_redshift)
    columns |= warnings_of(unsmoothed, troughs, columns, recipe.review)
    columns |= classify(unsmoothed, columns, misfit, recipe)
    columns |= decisions.classes(columns) | review_score(columns, recipe.review)
    columns["PRIMARY"] = np.ones(len(batch), dtype=bool)
    return Measured(columns, unsmoothed, [*troughs, ehvo], method)


def fit_and_normalise(
    spectra: Sequence[Spectrum], method: Method, decisions: Decisions = NO_DECISIONS
) -> tuple[Normalised, Normalised]:
    """Flux over continuum in the rest frame: without the method's boxcar, and with it."""
    rule, batch = method.recipe.pixels, prepared(spectra, method.recipe, decisions)
    continua, rejected = fit_continua(batch, method.model), decisions.pixels(batch, "reject")
    by_boxcar = {width: normalise(batch, continua, rule, width) for width in {1, method.smooth}}
    for normalised in by_boxcar.values():
        normalised.remove_absorption(rejected)
    return by_boxcar[1], by_boxcar[method.smooth]


def find_troughs(
    unsmoothed: Normalised, smoothed: Normalised, ion: Ion, method: Method
) -> dict[str, Troughs]:
    """By the name of the index."""
    found = [
        scan_balnicity(smoothed, ion),
        scan(smoothed, ion, AI, (), method.recipe.significance.ai_sigmas),
        *(scan(smoothed, ion, index) for index in (BI0, AI_TRUMP, *method.user_indices)),
        bal_probability(unsmoothed, ion, method.recipe.prior),
    ]
    return {troughs.name: troughs for troughs in found}


def _of_ion(
    unsmoothed: Normalised, ion: Ion, by_index: Mapping[str, Troughs], method: Method
) -> Columns:
    """Its indices and their errors, with its name as their ending."""
    rule, ai_sigmas = method.recipe.errors, method.recipe.significance.ai_sigmas
    columns = index_errors(unsmoothed, ion, rule, method.smooth, ai_sigmas)
    for found in by_index.values():
        columns |= found.columns
    if rule.never_zero:
        columns |= never_zero(columns)
    return {f"{name}_{ion.name}": values for name, values in columns.items()}
