"""The fractions again, with one thing changed at a time (§9.2)."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.population.analysis import Analysis
from balcore.population.estimators import DEPTH_RANGES, Weights
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import warned
from balcore.population.slices import WHOLE, Label
from balcore.population.survey_fraction import SurveyFraction
from balcore.selection.maps import averaged

ADOPTED, UNWARNED = "as adopted", "no trough where there is a warning and BI = 0"  # two checks
_EDGE_SHIFT = 0.05  # dex
_ESTIMATORS = (("unfolding", "P_BAL"), ("unfolding", "BI"), ("allen2011", "BI"))
# Each assumption that is varied, in words, with its step and its limits.
_STEPS = {
    "slope": ("luminosity slope", 0.1, 0.01, 10),
    "blue_share": ("blue share", 0.1, 0, 1),
    "bal_dust": ("BAL E(B-V)", 0.02, 0, 0.2),
}


def checks(adopted: Analysis) -> dict[str, dict[str, float]]:
    """For each check, F_SDSS, F_INT and their _DEEP, over the whole sample."""
    if adopted.completeness is not None:
        adopted = replace(adopted, completeness=averaged(adopted.completeness))
    survey, intrinsic = adopted.fractions()
    results = {ADOPTED: _fractions(survey, intrinsic, adopted.unweighted)}
    for number, weights in enumerate(adopted.each_profile(), 1):
        results[f"profile {number} alone"] = _fractions(survey, intrinsic, weights)
    for words, other in _other_methods(adopted):
        results[words] = _fractions(*other.fractions(), adopted.unweighted)
    if intrinsic is None:
        return results
    for words, other in _other_assumptions(adopted):
        if varied := other.fractions()[1]:
            varied.members = intrinsic.members  # or a bin near a cut would come and go
        results[words] = _fractions(survey, varied, adopted.unweighted)
    return results


def _fractions(
    survey: SurveyFraction, intrinsic: IntrinsicFraction | None, weights: Weights
) -> dict[str, float]:
    results = survey.evaluate(weights) | (intrinsic.evaluate(weights) if intrinsic else {})
    return {
        name + ending: np.clip(results.get(Label(name + ending, WHOLE, scheme), np.nan), 0, 1)
        for name, scheme in (("F_SDSS", ""), ("F_INT", "fixed"))
        for ending in DEPTH_RANGES
    }


def _other_methods(adopted: Analysis) -> Iterator[tuple[str, Analysis]]:
    for estimator, criterion in _ESTIMATORS:
        if (estimator, criterion) != (adopted.estimator, adopted.criterion):
            other = replace(adopted, estimator=estimator, criterion=criterion)
            yield f"{estimator} estimator on {criterion}", other
    if adopted.criterion == "P_BAL":
        rows, ion = copy.copy(adopted.rows), adopted.trials.ion
        doubtful = warned(rows) & (rows[f"BI_{ion}"] == 0)
        rows[f"P_BAL_{ion}"] = np.where(doubtful, 0, rows[f"P_BAL_{ion}"])
        yield UNWARNED, replace(adopted, rows=rows)
    for shift in (-_EDGE_SHIFT, _EDGE_SHIFT):
        edges = tuple(np.add(adopted.assumed.luminosity_edges, shift))
        moved = replace(adopted.assumed, luminosity_edges=edges)
        yield f"luminosity edges {shift:+g}", replace(adopted, assumed=moved, edge_shift=shift)


def _other_assumptions(adopted: Analysis) -> Iterator[tuple[str, Analysis]]:
    for name, (words, step, least, most) in _STEPS.items():
        assumed_value = getattr(adopted.assumed, name)
        for value in (max(assumed_value - step, least), min(assumed_value + step, most)):
            changes: dict[str, Any] = {name: value}
            assumed = replace(adopted.assumed, **changes)
            yield f"{words} {value:.3g}", replace(adopted, assumed=assumed)
