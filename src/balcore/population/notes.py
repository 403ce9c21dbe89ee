"""The caveats that go with the fractions, and the reason why any cannot be computed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from balcore.arrays import Columns
from balcore.detection.design import DEPTHS
from balcore.io.header import pairs_with_earlier_default
from balcore.population.analysis import FEWEST_TARGETS
from balcore.population.checks import ADOPTED, UNWARNED
from balcore.population.estimators import PaperEstimator
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import TOO_FAINT, Sample, warned
from balcore.population.slices import WHOLE
from balcore.population.survey_fraction import SurveyFraction
from balcore.simulation.spec_files import MOCK_MJDS

_FEW_TROUGHS = 30  # with fewer, a bootstrap is itself uncertain
_FEW_QUASARS = 1000


def _left_out(sample: Sample) -> str:
    reasons = "; ".join(f"{reason}, {count}" for reason, count in sample.left_out.items())
    return f"Left out, by reason: {reasons}." if reasons else "None was left out."


def is_simulated(rows: Columns) -> bool:
    return bool(np.isin(rows.get("MJD", -1), MOCK_MJDS).any())


def on_catalogue(
    rows: Columns, header: Mapping[str, Any], tables: Mapping[str, Any]
) -> Iterator[str]:
    if is_simulated(rows):
        yield "These spectra are simulated: no figure here is a measurement of the sky."
    if "RECIPE" not in header:
        yield "The catalogue has no header, so its settings could not be checked."
    if "comparison" in tables and not tables["comparison"]:
        yield "The catalogues cannot be compared: no spectrum has a C IV BI in both catalogues."


def on_methods(catalogue: Mapping[str, Any], efficiency: Mapping[str, Any]) -> Iterator[str]:
    if pairs_with_earlier_default(catalogue, efficiency):
        yield (
            "The efficiency was made with the recipe weighted2026, the default of balcore 0.1.0, "
            "and the catalogue with joint2026. In tests that moved f_sdss by up to 8 % of itself, "
            "and the deep fraction by up to 5 %. Make the efficiency again to avoid it."
        )


def on_survey(survey: SurveyFraction, criterion: str, checks: Mapping[str, Any]) -> Iterator[str]:
    sample, trials = survey.sample, survey.sample.trials
    if not len(sample):
        yield f"f_obs and f_sdss cannot be computed: no quasar passes the cuts. {_left_out(sample)}"
        return
    if not survey.estimator.usable @ sample.count():
        yield "f_sdss cannot be computed: the detection probability is too low in every bin."
        return
    found = sample.troughs(criterion).found
    if found.sum() < _FEW_TROUGHS:
        yield f"Only {found.sum()} of {len(sample)} quasars have a trough, so the errors are rough."
    if len(sample) < _FEW_QUASARS:
        yield (
            f"With {len(sample)} quasars, no trend can be trusted. The fractions are those of this "
            "sample, and say nothing of the sky unless it was chosen blind to troughs."
        )
    if not survey.estimator.counted.all():
        depths = ", ".join(f"{depth:g}" for depth in DEPTHS[~survey.estimator.counted])
        yield f"Troughs of mean depth near {depths} are too rarely detected, and are not counted."
    if faint := sample.left_out.get(TOO_FAINT):
        yield f"{faint} quasars are left out, since their S/N is too low for the efficiency."
    if survey.estimator.uncorrected:
        yield f"{survey.estimator.uncorrected} troughs have depths at which no trial was detected."
    if isinstance(survey.estimator, PaperEstimator):
        yield (
            "The paper's estimator tends to overstate the fraction of all troughs, by "
            "overcorrecting the shallow ones; prefer the deep fractions, or unfolding."
        )
    if (unknown := np.isnan(sample["LOG_L1700"]).sum()) > 0:
        yield f"{unknown} quasars have no luminosity, and are counted in its lowest bin."
    if np.ptp(trials.records["PROFILE"]) == 0:
        yield "The efficiency has one profile, so the errors lack the spread between profiles."
    highest = trials.highest_snr[trials.bin_of(sample["Z"])]
    if above := np.sum(sample.snr() > highest):
        yield f"{above} quasars have a higher S/N than any in the efficiency, and get its highest."
    by_bi = checks.get("unfolding estimator on BI")
    if by_bi and criterion == "P_BAL" and by_bi["F_SDSS"] < checks[ADOPTED]["F_SDSS"] / 2:
        yield (
            f"From the troughs with BI > 0 alone, f_sdss is {100 * by_bi['F_SDSS']:.1f} %. That "
            "is so much less that many of the others may be false."
        )
    if doubtful := np.sum(found & warned(sample.rows)[sample.chosen]):
        note = f"{doubtful} of the {found.sum()} troughs have a warning; balcore review shows them."
        if UNWARNED in checks:
            without = 100 * checks[UNWARNED]["F_SDSS"]
            note += f" If those with BI = 0 are false, f_sdss is {without:.1f} %."
        yield note


def on_targets(
    targeted: Sample | None, intrinsic: IntrinsicFraction | None, criterion: str
) -> Iterator[str]:
    if targeted is None:
        yield "f_int cannot be computed: it needs a completeness, and is for C IV alone."
        return
    if intrinsic is None:
        yield (
            f"f_int cannot be computed: {len(targeted)} quasars are left, and it needs "
            f"{FEWEST_TARGETS}. {_left_out(targeted)}"
        )
        return
    used = intrinsic.members["fixed"][WHOLE]
    count, troughs = (used @ targeted.count(w) for w in (None, targeted.troughs(criterion).found))
    if not count:
        yield "f_int cannot be computed: every bin with a target is left out; see the bins table."
        return
    if troughs < _FEW_TROUGHS:
        yield (
            f"f_int rests on {troughs:.0f} troughs in {count:.0f} quasars, which is too few to "
            f"trust it or its error. {_left_out(targeted)}"
        )
    yield (
        "f_int holds only if these are a fair sample of the survey's targets, and if the assumed "
        "dust is right. Its error leaves the dust out; see the table of checks."
    )
