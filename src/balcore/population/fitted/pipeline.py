"""From a table of quasars to the population behind them, and its BAL fraction."""

import logging
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from balcore.arguments import PathLike, require_name, require_whole
from balcore.detection.response import require_criterion
from balcore.detection.results import Efficiency
from balcore.detection.trials import Trials
from balcore.errors import UsageError
from balcore.io.header import require_same_method
from balcore.io.quasar_table import QuasarTable, read_quasar_table
from balcore.population.fitted import design, tables
from balcore.population.fitted.agreement import Agreement, verdict
from balcore.population.fitted.census import Census
from balcore.population.fitted.detection import Detection
from balcore.population.fitted.errors import estimates
from balcore.population.fitted.families import ADOPTED
from balcore.population.fitted.fit import Fitter
from balcore.population.fitted.paper import paper_schemes as run_paper_schemes
from balcore.population.fitted.results import FittedPopulation
from balcore.population.fitted.simulation import Simulator
from balcore.population.fitted.sky import Sky
from balcore.population.fitted.subsamples import compare_groups, groups_of
from balcore.population.fitted.targets import Targets, targets_in
from balcore.population.notes import is_simulated, on_methods
from balcore.population.statistics import binomial
from balcore.run.workers import Workers
from balcore.selection.maps import Completeness
from balcore.selection.model_grid import completeness
from balcore.selection.survey import Survey, model_of

log = logging.getLogger(__name__)

_REALISATIONS = 2  # of a completeness that is made here


def infer(
    quasars: Any,
    efficiency: Efficiency | PathLike | None = None,
    survey: Survey | None = None,
    seed: int = 0,
    *,
    by: str | None = None,
    detector: str | None = None,
    paper_schemes: bool | Completeness | PathLike = False,
    threads: int | None = None,
) -> FittedPopulation:
    """Fit a population of quasars to a survey's targets, and give its intrinsic BAL fraction.

    The luminosity function, the scatter of colours, the dust of BAL quasars and of others, the
    troughs of other ions that come with C IV's, and the BAL fraction are all fitted. It takes
    about a minute.

    Parameters
    ----------
    quasars : astropy.table.Table or path-like
        All of a survey's quasars, with their redshifts, magnitudes and C IV troughs: a catalogue
        from `balcore.find` that has kept the magnitudes, or a published BAL list joined to its
        parent.
    efficiency : balcore.Efficiency or path-like, optional
        The detection efficiency for C IV. Without it, missed and false troughs are not allowed for.
    survey : balcore.selection.Survey, optional
        The filters, errors and target selection. The default is SDSS-I/II.
    seed : int, optional
        The seed of the model quasars and of the errors.
    by : str, optional
        A column whose values make groups, which are compared at the same redshift, magnitude and,
        if the table gives it, S/N. Numbers of more than eight values are split at their median.
    detector : {"P_BAL", "BI"}, optional
        The criterion by which a trough counts: ``P_BAL`` > 0.5, or ``BI`` > 0. By default,
        ``"P_BAL"`` if the table is balcore's.
    paper_schemes : bool or balcore.Completeness or path-like, optional
        Also give the fraction with the paper's fixed and evolving dust, on the same targets. That
        needs a completeness: pass one, or True to have it made.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    balcore.population.FittedPopulation
        The intrinsic fraction, with its error, tables and notes.

    Raises
    ------
    balcore.BalcoreError
        If there are under 30 targets with a trough or 300 without, if the table stops short of
        the survey's limit, or if the fit does not converge.

    Examples
    --------
    In this mock universe 40 % of quasars have a trough, but the survey shows far fewer:

    >>> from balcore.population import infer
    >>> result = infer("survey.fits", "efficiency.fits")
    >>> result.f_obs < 0.2, abs(result.f_int - 0.4) < result.f_int_err
    (True, True)
    """
    require_whole("seed", seed)
    require_name("by", by)
    if not isinstance(paper_schemes, bool | np.bool_ | Completeness | str | os.PathLike):
        raise UsageError(f"paper_schemes must be True or a completeness, not {paper_schemes!r}")
    if detector is not None:
        require_criterion(detector)
    survey_model, workers = model_of(survey), Workers(threads)
    if len(survey_model.bands) < design.FEWEST_BANDS:
        raise UsageError(
            f"dust is measured by colours, so the survey needs {design.FEWEST_BANDS} bands"
        )
    table = read_quasar_table(
        quasars, survey_model.bands, survey_model.camera.extinction, detector, by
    )
    if not isinstance(efficiency, Efficiency | None):
        efficiency = Efficiency.read(efficiency)
    trials = None if efficiency is None else _trials_for(table, efficiency)
    targets = targets_in(table, survey_model, trials)
    groups = groups_of(targets, *table.grouped_by) if table.grouped_by else None
    found = {"left_out": tables.of_left_out(targets)}
    if paper_schemes:
        maps = _completeness(paper_schemes, survey, seed, threads)
        found["paper_schemes"] = run_paper_schemes(targets, maps, seed)

    log.info("Fitting %d targets, of which %d have a trough", len(targets), targets.bal.sum())
    sky = Sky(targets, None if trials is None else Detection(targets, trials))
    fitter, census = Fitter(sky, seed, workers), Census(sky)
    with threadpool_limits(1):  # the slices have the threads, and BLAS's own would only compete
        fit = fitter.fit(ADOPTED, design.ROUNDS)
        fit.require_convergence(f"{table.source}: the fit")
        fractions, alternatives = estimates(fitter, fit, census)
    simulator = Simulator(sky, fitter.tables(fit.values), fit.expected_targets)

    found |= tables.of_fractions(fractions, census, targets)
    found["families"] = tables.of_families(alternatives, census)
    found["parameters"] = tables.of_parameters(fitter, fit)
    found["dust"] = tables.of_dust(fitter, fit, census)
    found |= Agreement(simulator, census, seed).tables()
    notes = [
        f"f_int refers to {census.in_words()}.",
        *_caveats(sky, efficiency),
        verdict(found["agreement"]),
    ]
    if groups is not None:
        found |= compare_groups(groups, fitter, fit, census)
        notes += groups.notes(found["differences"])
    for note in notes:
        log.warning("%s", note)
    summary = _summary(found, targets) | {"population": census.in_words(), "seed": int(seed)}
    summary["with_efficiency"] = efficiency is not None
    return FittedPopulation(summary=summary, tables=found, notes=notes, _simulator=simulator)


def _trials_for(table: QuasarTable, efficiency: Efficiency) -> Trials:
    if efficiency.header["ION"] != "CIV":
        raise UsageError(f"the efficiency must be for C IV, not {efficiency.header['ION']}")
    require_same_method(table.header, efficiency.header)
    return Trials(efficiency.header, efficiency.bins, efficiency.hosts, efficiency.trials)


def _completeness(
    given: bool | Completeness | PathLike, survey: Survey | None, seed: int, threads: int | None
) -> Completeness:
    if isinstance(given, bool | np.bool_):
        return completeness(survey=survey, seed=seed, realisations=_REALISATIONS, threads=threads)
    maps = given if isinstance(given, Completeness) else Completeness.read(given)
    model_of(survey).require_same_survey(maps.header)
    return maps


def _caveats(sky: Sky, efficiency: Efficiency | None) -> Iterator[str]:
    table = sky.targets.table
    if is_simulated({"MJD": table.mjd}):
        yield "These spectra are simulated: no figure here is a measurement of the sky."
    yield from sky.targets.notes
    if not sky.survey.is_reliable(sky.targets.centres).any():
        yield f"At all of these redshifts {sky.survey.why_unreliable}, so f_int is unreliable."
    if efficiency is None or sky.detection is None:
        yield (
            "With no efficiency, missed and false troughs have not been allowed for: f_int is the "
            "fraction with a trough that this catalogue would have listed."
        )
        return
    yield from on_methods(table.header, efficiency.header)
    if table.coverage is None:
        yield (
            "An efficiency describes balcore's own search. If this table's troughs were found by "
            "another, the correction for missed troughs is wrong."
        )
    yield from sky.detection.notes()


def _summary(found: dict[str, Any], targets: Targets) -> dict[str, Any]:
    whole = found["intrinsic"][0]
    observed = map(float, binomial(whole["N_BAL"], whole["N"]))
    summary: dict[str, Any] = {"targets": len(targets), "with_trough": int(targets.bal.sum())}
    summary |= zip(("f_obs", "f_obs_err"), observed, strict=True)
    summary |= {name.lower(): float(whole[name]) for name in whole.colnames if name[:2] == "F_"}
    for row in found.get("paper_schemes", ()):
        summary.setdefault(f"f_int_{row['SCHEME']}", float(row["F_INT"]))
        summary.setdefault(f"f_int_{row['SCHEME']}_err", float(row["F_INT_STAT"]))
    return summary | {
        "disagreements": int(np.sum(~found["agreement"]["AGREES"])),
        "survey": targets.survey.name,
        "detector": targets.table.criterion,
        "simulated": is_simulated({"MJD": targets.table.mjd}),
    }
