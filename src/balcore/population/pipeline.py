"""From a catalogue, an efficiency and a completeness to the three fractions and their errors."""

import logging
import os
from typing import Any

from balcore.arguments import PathLike, require_name, require_whole
from balcore.detection.results import Efficiency
from balcore.detection.trials import Trials
from balcore.errors import ReadError, UsageError
from balcore.io.catalogue_file import load_catalogue
from balcore.io.header import require_same_method
from balcore.io.published import published_balnicities
from balcore.population import dust_check, notes, statistics, tables
from balcore.population.analysis import Analysis
from balcore.population.checks import checks
from balcore.population.composites import calibrate, composites_of
from balcore.population.estimators import ESTIMATORS
from balcore.population.results import Fractions
from balcore.population.subsamples import compare_groups, groups_in
from balcore.population.trends import with_trends
from balcore.run.revisit import Revisit
from balcore.selection.assumptions import Assumptions
from balcore.selection.maps import Completeness
from balcore.selection.survey import Survey, model_of

log = logging.getLogger(__name__)


def fractions(
    catalogue: Any,
    efficiency: Efficiency | PathLike,
    completeness: Completeness | PathLike | None = None,
    *,
    survey: Survey | None = None,
    by: str | None = None,
    seed: int = 0,
    estimator: str | None = None,
    detector: str | None = None,
    assumptions: Assumptions | None = None,
    composites: bool = False,
    compare: Any = None,
) -> Fractions:
    """Give the fraction of quasars with a BAL trough: observed, within the survey, and intrinsic.

    This is §9 of Allen et al. 2011, whose intrinsic fraction assumes how much dust quasars have.
    `balcore.population.infer` fits the dust instead.

    Parameters
    ----------
    catalogue : astropy.table.Table or path-like
        A catalogue from `balcore.find`. The intrinsic fraction needs its ``HIZ``, ``LOWZ`` and
        ``IMAG``; or for another survey, its magnitudes.
    efficiency : balcore.Efficiency or path-like
        The detection efficiency, made with the catalogue's recipe and components.
    completeness : balcore.Completeness or path-like, optional
        The probability of being targeted. Without it there is no intrinsic fraction.
    survey : balcore.selection.Survey, optional
        The survey of the completeness. The default is SDSS-I/II.
    by : str, optional
        A column whose values make groups, which are compared at the same redshift, luminosity and
        S/N. Numbers of more than eight values are split at their median.
    seed : int, optional
        The seed of the bootstrap.
    estimator : {"unfolding", "allen2011"}, optional
        How missed troughs are corrected for. By default, the paper's way for a catalogue made
        with its recipe, and otherwise unfolding.
    detector : {"P_BAL", "BI"}, optional
        The criterion by which a trough counts: ``P_BAL`` > 0.5, or ``BI`` > 0. By default,
        ``"BI"`` for the paper's estimator, and ``"P_BAL"`` for unfolding.
    assumptions : balcore.population.Assumptions, optional
        The luminosity function, colours and dust. The default is the paper's.
    composites : bool, optional
        Read the spectra again, to measure BAL quasars' dust and add a scheme calibrated on it.
        The catalogue must be a path.
    compare : astropy.table.Table or path-like, optional
        A published catalogue with a column ``BI_CIV`` in km/s, for the table ``comparison``.

    Returns
    -------
    balcore.population.Fractions
        The three fractions, with their errors, tables and notes.

    Examples
    --------
    In this mock universe 40 % of quasars have a trough, but the survey shows far fewer:

    >>> from balcore.population import fractions
    >>> result = fractions("survey.fits", "efficiency.fits", "completeness.fits")
    >>> print(f"observed {result.f_obs:.1f}, intrinsic {result.f_int:.1f}")
    observed 0.1, intrinsic 0.4
    """
    stored = load_catalogue(catalogue)
    efficiency = efficiency if isinstance(efficiency, Efficiency) else Efficiency.read(efficiency)
    if not isinstance(completeness, Completeness | None):
        completeness = Completeness.read(completeness)
    survey_model = model_of(survey)
    if completeness is not None:
        survey_model.require_same_survey(completeness.header)
    require_same_method(stored.header, efficiency.header)
    if estimator is None:
        estimator = "allen2011" if efficiency.header["RECIPE"] == "allen2011" else "unfolding"
    if estimator not in ESTIMATORS:
        raise UsageError(f"there is no estimator {estimator!r}; choose {' or '.join(ESTIMATORS)}")
    require_whole("seed", seed)
    require_name("by", by)
    if not isinstance(assumptions, Assumptions | None):
        raise UsageError(f"assumptions must be population.Assumptions, not {assumptions!r}")
    if composites and not isinstance(catalogue, str | os.PathLike):
        raise UsageError("composites need the catalogue's file, which says where the spectra are")
    rows, criterion = stored.rows, detector or ESTIMATORS[estimator].usual_criterion
    trials = Trials(efficiency.header, efficiency.bins, efficiency.hosts, efficiency.trials)
    analysis = Analysis(
        rows, trials, completeness, estimator, criterion, assumptions or Assumptions(), survey_model
    )

    found = statistics.of_catalogue(rows)
    if compare is not None:
        found["comparison"] = statistics.comparison(rows, published_balnicities(compare, rows))
    within, intrinsic = analysis.fractions()
    targeted = analysis.targeted(within.sample)
    groups = None if by is None else groups_in(within.sample, by)
    varied = checks(analysis)
    remarks = [
        *notes.on_catalogue(rows, stored.header, found),
        *notes.on_methods(stored.header, efficiency.header),
        *notes.on_survey(within, criterion, varied),
        *notes.on_targets(targeted, intrinsic, criterion),
    ]
    if composites:
        try:
            sample = targeted if intrinsic and targeted else within.sample
            spectra_of = Revisit(stored).rest_frame
            found |= composites_of(spectra_of, sample, criterion, survey_model, completeness, seed)
            if intrinsic is not None:
                found["dust"] = calibrate(intrinsic, found["composite_dust"])
        except ReadError as error:
            lacking = "calibrated dust" if "composites" in found else "composites"
            remarks.append(f"The {lacking} cannot be computed: {error}.")
    if intrinsic and targeted and completeness:
        colours = dust_check.from_colours(targeted, criterion, survey_model, completeness)
        measured = {"colours": colours, "composites": found.get("composite_dust", [])}
        check = dust_check.against_schemes(intrinsic, measured)
        remarks += dust_check.rejections(check)
        found |= {"dust_check": check} if check else {}
    if groups is not None:
        found |= compare_groups(groups, analysis, within, intrinsic, seed)
        remarks += groups.notes(found["differences"])

    found |= tables.of_survey(within, analysis.with_errors(within.evaluate, seed))
    if intrinsic is not None:
        estimates = analysis.with_errors(
            lambda weights: with_trends(intrinsic, intrinsic.evaluate(weights)),
            seed,
            intrinsic.estimator.profiles,
        )
        found |= tables.of_intrinsic(intrinsic, estimates)
    found |= tables.of_left_out(within, targeted, intrinsic) | {"checks": tables.of_checks(varied)}
    for note in remarks:
        log.warning("%s", note)
    about = {"ion": trials.ion, "estimator": estimator, "detector": criterion}
    return Fractions(
        summary=tables.summary(found) | about | {"simulated": notes.is_simulated(rows)},
        tables=found,
        notes=remarks,
        efficiency=efficiency,
        completeness=completeness,
    )
