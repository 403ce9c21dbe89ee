"""The comparison of one quasar's epochs, from top to bottom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from balcore.absorption.absorbers import stretches_of, windows_of
from balcore.absorption.integrals import in_forest
from balcore.absorption.multiplets import Multiplet
from balcore.absorption.stretches import Stretches
from balcore.absorption.trough_finder import Leaders, distinct, leading_troughs
from balcore.arrays import Records
from balcore.catalogue.method import Method
from balcore.catalogue.overrides import NO_DECISIONS, Decisions
from balcore.catalogue.pipeline import measure_batch
from balcore.catalogue.status import OK
from balcore.epochs.alignment import common_redshift
from balcore.epochs.calibration import Match
from balcore.epochs.changes import Complexes, ions_covered, measure_changes, seen_in_any_epoch
from balcore.epochs.shared_fit import SharedFit, Varying, fit_together
from balcore.epochs.table import Epochs, only_row, pair_rows
from balcore.spectra.failure import Failure
from balcore.spectra.spectrum import Spectrum, with_redshift


class Window(NamedTuple):
    """A range of velocity that the user gives, in km/s."""

    ion: Multiplet
    fast: float
    slow: float


@dataclass(frozen=True)
class Comparison:
    rows: Records
    epochs: Epochs
    fit: SharedFit | None = None  # if any two epochs could be compared


def compare_epochs(
    spectra: Sequence[Spectrum],
    method: Method,
    windows: Sequence[Window] = (),
    decisions: Decisions = NO_DECISIONS,
    failures: Mapping[int, Failure] | None = None,
) -> Comparison:
    """`windows` take the place of the troughs. `failures` are those of reading, by spectrum."""
    failures, epochs = failures or {}, Epochs.of(spectra)
    if len(spectra) == 1:
        return Comparison(only_row(epochs, spectra[0], failures.get(0)), epochs)

    z, note = common_redshift(spectra, method, decisions)
    at_z = [with_redshift(each, np.nan if i in failures else z) for i, each in enumerate(spectra)]
    alone = measure_batch(at_z, replace(method, refit_redshift=False), decisions, failures)
    epochs, usable = epochs.as_measured(z, note, alone.rows()), alone.columns["STATUS"] == OK
    if usable.sum() < 2:
        return Comparison(pair_rows(epochs, method.recipe), epochs)

    asked, rows = _users_windows(windows), alone.absorbers()
    troughs = stretches_of(rows, method.multiplets)
    varying = Varying(asked, asked).with_outflows(
        troughs, rows["ION"], rows["LEADING"], rows["DETECTED"]
    )
    fit = fit_together(alone.unsmoothed, usable, troughs, varying, method)
    # With the better continuum the troughs are found again, and then left out of a second fit.
    in_epochs, in_mean = _troughs_in(fit, decisions, method)
    found = windows_of(distinct(_over_all_epochs(in_epochs, in_mean)), method.multiplets)
    if len(found.windows):
        seen = seen_in_any_epoch(fit, found, method)
        varying = varying.with_outflows(found.windows, seen.ions, found.leading, seen.detected)
        troughs = windows_of(in_epochs, method.multiplets).windows
        fit = fit_together(alone.unsmoothed, usable, troughs, varying, method)

    seen = seen_in_any_epoch(fit, found, method)
    if windows:
        complexes = Complexes.of_user(asked, [each.ion.ion for each in windows], seen)
    else:
        complexes = Complexes.of_outflows(found, seen, method)
    matches, recipe = _matches(fit, epochs), method.recipe
    leading = Stretches.joined(*in_epochs.values())
    changes = measure_changes(fit, complexes, leading, matches, recipe)
    covered = {pair: ions_covered(fit, pair, recipe) for pair in matches if not complexes.ions}
    return Comparison(pair_rows(epochs, recipe, matches, changes, covered), epochs, fit)


def _users_windows(windows: Sequence[Window]) -> Stretches:
    places = [(each.fast, each.slow, each.ion.ion.wavelength) for each in windows]
    return Stretches.between(np.zeros(len(windows), np.int64), *np.reshape(places, (-1, 3)).T)


def _troughs_in(fit: SharedFit, decisions: Decisions, method: Method) -> tuple[Leaders, Leaders]:
    """In each epoch, and in their mean. One that a person rejected is rejected in the mean too."""
    batch, rejected = fit.epochs.batch, decisions.pixels(fit.epochs.batch, "reject")
    epochs, means = fit.epochs.copy(), fit.means.copy()
    epochs.remove_absorption(rejected)
    columns = fit.alignment.spread(np.isin(np.arange(batch.flux.size), rejected)).any(axis=0)
    means.remove_absorption(np.flatnonzero(np.tile(columns, len(means.batch))))
    rule = method.recipe.epochs
    edges = replace(method.recipe.absorbers, margin=rule.margin, flank_doubt=rule.flank_doubt)
    recipe = replace(method.recipe, absorbers=edges)
    return leading_troughs(epochs, recipe), leading_troughs(means, recipe)


def _over_all_epochs(*found: Leaders) -> Leaders:
    """As though they were of one spectrum."""
    joined = {ion: Stretches.joined(*(each[ion] for each in found)) for ion in found[0]}
    return {
        ion: replace(each, spectrum=np.zeros_like(each.spectrum)) for ion, each in joined.items()
    }


def _matches(fit: SharedFit, epochs: Epochs) -> dict[tuple[int, int], Match]:
    """Of the pairs that can be compared. In the forest, any difference of resolution would show."""
    calibration, starts = fit.calibration, fit.alignment.positions[:: fit.calibration.rule.bin]
    counted = ~in_forest(Stretches(np.zeros(starts.size, np.int64), starts, starts))
    pairs = (pair for g in calibration.groups for pair in combinations(epochs.in_order(g), 2))
    matches = {pair: calibration.match(*pair, counted) for pair in pairs}
    return {pair: match for pair, match in matches.items() if np.isfinite(match.chi2)}
