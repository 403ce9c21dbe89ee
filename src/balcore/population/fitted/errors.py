"""The errors of a fitted population's fractions: from the counts, the model and the efficiency."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from balcore.arrays import Floats
from balcore.population.fitted import design
from balcore.population.fitted.census import Census
from balcore.population.fitted.detection import Detection
from balcore.population.fitted.families import ADOPTED, OTHERS
from balcore.population.fitted.fit import Family, Fit, Fitter
from balcore.population.fitted.model import Values
from balcore.population.slices import Label, Results

DRAWS = 300  # populations, for the statistical errors
_NEAR_ENOUGH = 3.0  # standard errors from its maximum, for another family
_RESAMPLINGS = 12  # of the efficiency's quasars


class Estimate(NamedTuple):
    value: float
    statistical: float
    model: float  # the spread between families
    efficiency: float  # from its quasars and its profiles; NaN if there is no efficiency

    @property
    def error(self) -> float:
        return float(np.linalg.norm([self.statistical, self.model, np.nan_to_num(self.efficiency)]))


class Alternative(NamedTuple):
    family: Family
    results: Results
    deviance: float  # less the adopted family's


def estimates(
    fitter: Fitter, fit: Fit, census: Census
) -> tuple[dict[Label, Estimate], list[Alternative]]:
    """Other families are fitted on fewer model quasars. So is the adopted one, again, and each is
    taken as it differs from that."""
    adopted, base = census.of(fit.values), fitter.fit(ADOPTED, design.FAMILY_ROUNDS, fit.values)
    values, usual = _figures(census, fit.values), _figures(census, base.values)
    draws = fit.draws(DRAWS, np.random.default_rng(fitter.seed))
    counting = np.std([_figures(census, each) for each in draws], axis=0, ddof=1)
    statistical = np.hypot(counting, usual - values)  # with the model quasars' own noise

    alternatives, shifts = [Alternative(ADOPTED, adopted, 0.0)], dict[str, list[Floats]]()
    for family in OTHERS:
        other = fitter.fit(family, design.FAMILY_ROUNDS, fit.values)
        name = f"{fitter.sky.targets.table.source}: the fit with {family.name}"
        other.require_convergence(name, _NEAR_ENOUGH)
        shifts.setdefault(family.question, []).append(
            shift := _figures(census, other.values) - usual
        )
        results = dict(zip(adopted, (values + shift).tolist(), strict=True))
        alternatives.append(Alternative(family, results, other.best.deviance - base.best.deviance))
    model = np.sqrt(sum(np.mean(np.square(each), axis=0) for each in shifts.values()))

    detection, of_efficiency = fitter.sky.detection, np.full(values.size, np.nan)
    if detection is not None:
        of_efficiency = _of_efficiency(detection, base, census, fitter.seed)
    found = map(Estimate, adopted.values(), statistical, model, of_efficiency)
    return dict(zip(adopted, found, strict=True)), alternatives


def _figures(census: Census, values: Values) -> Floats:
    return np.array([*census.of(values).values()])


def _of_efficiency(detection: Detection, fit: Fit, census: Census, seed: int) -> Floats:
    def variance(weightings: Iterable[Floats]) -> Floats:
        searches = (
            replace(fit.likelihood, outcomes=detection.probabilities(w)) for w in weightings
        )
        found = [_figures(census, fit.again(each).values) for each in searches]
        return np.asarray(np.var(found, axis=0, ddof=len(found) > 1))

    resamplings = islice(detection.trials.resamplings(np.random.default_rng(seed)), _RESAMPLINGS)
    return np.asarray(np.sqrt(variance(resamplings) + variance(detection.trials.each_profile())))
