"""The reasons to doubt a measurement, and the score that ranks spectra for review."""

from collections.abc import Sequence

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import IONS
from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.absorption.normalisation import Normalised
from balcore.absorption.troughs import Troughs
from balcore.arrays import Booleans, Columns, Floats, or_zero
from balcore.catalogue.status import OK
from balcore.columns import FLAG, REAL, Column
from balcore.recipe import ReviewRule
from balcore.spectra import grid

COLUMNS = (
    Column("WARN_END", FLAG, "flux falls away at an end of the detector"),
    Column("WARN_BAD_PIXELS", FLAG, "a trough rests on bad, sky or telluric pixels"),
    Column("WARN_STRONG_LINES", FLAG, "strong emission may have made its C IV trough"),
)
REVIEW_SCORE = Column("REVIEW_SCORE", REAL, "the higher, the more it needs a look")

# For each reason: its weight in the score, and its words on the review page.
REASONS = {
    "WARN_REDSHIFT": (4.0, "the redshift is wrong or in doubt"),
    "WARN_NOT_QUASAR": (4.0, "a quasar's emission lines are missing"),
    "WARN_BAD_PIXELS": (2.0, "a trough rests on bad pixels, sky lines or a telluric band"),
    "WARN_END": (2.0, "flux falls away at an end of the detector"),
    "WARN_STRONG_LINES": (2.0, "such strong emission lines can make a false trough"),
    "WARN_NOISE": (1.0, "the stated errors disagree with the flux's scatter, and were rescaled"),
    "REVIEW_CHI2": (1.0, "the fit is poor"),
    "REVIEW_MASK": (1.0, "very many pixels were masked"),
    "REVIEW_DIP": (1.0, "the fit still has a dip in C IV emission"),
}
WARNINGS = [name for name in REASONS if name.startswith("WARN_")]
_TROUGH_FACTOR = 2.0  # the reasons' weights are multiplied by 1 + this where there is a trough
UNCERTAIN = 0.05  # a trough is uncertain if P_BAL is over this from both 0 and 1
_PLAINLY_NO_QUASAR = 0.1  # P_QUASAR
_NO_QUASAR_SCORE = 4 * UNCERTAIN * (1 - UNCERTAIN)  # which any uncertain trough exceeds


def warnings_of(
    unsmoothed: Normalised, found: Sequence[Troughs], columns: Columns, rule: ReviewRule
) -> Columns:
    broad = [troughs for troughs in found if troughs.each.size and troughs.name in ("BI", "BI_FIT")]
    strong_line = columns["EW_CIV"] > rule.strong_line
    return {
        "WARN_END": _falls_away(unsmoothed, rule),
        "WARN_BAD_PIXELS": _rests_on_bad_pixels(unsmoothed, broad, rule),
        "WARN_STRONG_LINES": strong_line & (columns["P_BAL_CIV"] > P_BAL_THRESHOLD),
    }


def _falls_away(normalised: Normalised, rule: ReviewRule) -> Booleans:
    """(spectra,) True if the first or the last pixels lie well below the continuum."""
    batch, start, stop = normalised.batch, normalised.extent["start"], normalised.extent["stop"]
    low = np.zeros(len(batch), dtype=bool)
    for first in (start, stop - rule.end_pixels):
        sums = _kernels.window_sums(
            batch, first, rule.end_pixels, normalised.ratio, normalised.weight
        )
        deficit = rule.end_ratio * sums["weight"] - sums["signal"]
        past_forest = batch.origin + first > grid.position_of(rule.forest)
        low |= past_forest & (deficit > rule.end_sigmas * np.sqrt(sums["weight"]))
    return low


def _rests_on_bad_pixels(
    normalised: Normalised, found: Sequence[Troughs], rule: ReviewRule
) -> Booleans:
    """(spectra,) True if much of any of these troughs is bad pixels, sky lines or telluric."""
    batch = normalised.batch
    flawed = np.zeros(len(batch), dtype=bool)
    if not found:
        return flawed
    spectra = np.concatenate([troughs.each["spectrum"] for troughs in found])
    edges = np.hstack([troughs.wavelengths() for troughs in found])
    where = (spectra, *grid.position_of(edges))
    start, stop = batch.bounds_between(*where)
    state = normalised.state[batch.pixels_between(*where)]
    trough = np.repeat(np.arange(spectra.size), stop - start)
    flaws = np.bincount(trough, state != 0, minlength=spectra.size)

    blue, red = edges[:, :, None] * (1 + batch.z[spectra, None])
    lower, upper = np.array(rule.telluric_bands).T
    telluric = np.maximum(np.minimum(red, upper) - np.maximum(blue, lower), 0) / (red - blue)
    doubtful = flaws > rule.flawed_share * (stop - start)
    flawed[spectra[doubtful | (telluric.sum(axis=1) > rule.telluric_share)]] = True
    return flawed


def review_score(columns: Columns, rule: ReviewRule) -> Columns:
    """The reasons' weights, more where there is a trough, plus up to 1 for a P_BAL near a half.

    What is plainly no quasar, or only noise, sets many warnings but leaves nothing to decide.
    """
    p_bal, found = _troughs_in(columns)
    reasons = sum(weight * columns[name] for name, (weight, _) in REASONS.items())
    at_stake = 1 + _TROUGH_FACTOR * np.maximum(p_bal.max(axis=0), found)
    score = reasons * at_stake + (4 * p_bal * (1 - p_bal)).max(axis=0)
    only_noise = (columns["SNR"] < rule.least_snr) & np.isfinite(columns["P_QUASAR"])
    score = _lowered(score, (columns["P_QUASAR"] < _PLAINLY_NO_QUASAR) | only_noise)
    score = np.where(columns["REVIEWED"], 0, score)
    return {"REVIEW_SCORE": np.where(columns["STATUS"] == OK, score, np.nan)}


def review_priority(columns: Columns) -> Floats:
    """REVIEW_SCORE; but with no P_QUASAR, a spectrum with neither lines nor troughs is lowered.

    The scores of allen2011 and weighted2026 cannot change, so this is done only to order the page.
    """
    p_bal, found = _troughs_in(columns)
    featureless = columns["WARN_NOT_QUASAR"] & ~found & (p_bal.max(axis=0) <= UNCERTAIN)
    return _lowered(columns["REVIEW_SCORE"], featureless & np.isnan(columns["P_QUASAR"]))


def _troughs_in(columns: Columns) -> tuple[Floats, Booleans]:
    """(ions, spectra) P_BAL, or 0 where it was not measured; and (spectra,) whether any BI > 0."""
    p_bal, bi = (np.array([columns[f"{k}_{ion.name}"] for ion in IONS]) for k in ("P_BAL", "BI"))
    return or_zero(p_bal), np.asarray((bi > 0).any(axis=0))


def _lowered(score: Floats, no_quasar: Booleans) -> Floats:
    return np.where(no_quasar, np.minimum(score, _NO_QUASAR_SCORE), score)
