"""The errors of a fitted population's fractions: from the counts, the model and the efficiency."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from balcore.arrays import Floats
from balcore.population.fitted import design
from balcore.population.fitted.census import Census
from balcore.population.fitted.families import ADOPTED, OTHERS
from balcore.population.fitted.fit import Family, Fit, Fitter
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
    adopted = census.of(fit.values)

    def found_by(other: Fit) -> Floats:
        return np.array([*census.of(other.values).values()])

    draws = fit.draws(DRAWS, np.random.default_rng(fitter.seed))
    statistical = np.std([[*census.of(each).values()] for each in draws], axis=0, ddof=1)

    base, values = (
        fitter.fit(ADOPTED, design.FAMILY_ROUNDS, fit.values),
        np.array([*adopted.values()]),
    )
    statistical = np.hypot(statistical, found_by(base) - values)  # the model quasars' own noise
    alternatives, shifts = [Alternative(ADOPTED, adopted, 0.0)], dict[str, list[Floats]]()
    for family in OTHERS:
        other = fitter.fit(family, design.FAMILY_ROUNDS, fit.values)
        other.require_convergence(
            f"{fitter.sky.targets.table.source}: the fit with {family.name}", _NEAR_ENOUGH
        )
        shifts.setdefault(family.question, []).append(shift := found_by(other) - found_by(base))
        results = dict(zip(adopted, (values + shift).tolist(), strict=True))
        alternatives.append(Alternative(family, results, other.best.deviance - base.best.deviance))
    model = np.sqrt(sum(np.mean(np.square(each), axis=0) for each in shifts.values()))

    of_efficiency = np.full(values.size, np.nan)
    if (detection := fitter.sky.detection) is not None:

        def variance(weightings: Sequence[Floats]) -> Floats:
            searches = (
                replace(base.likelihood, outcomes=detection.probabilities(w)) for w in weightings
            )
            found = [found_by(base.again(each)) for each in searches]
            return np.asarray(np.var(found, axis=0, ddof=len(found) > 1))

        resamplings = detection.trials.resamplings(np.random.default_rng(fitter.seed))
        quasars, profiles = [*islice(resamplings, _RESAMPLINGS)], [*detection.trials.each_profile()]
        of_efficiency = np.sqrt(variance(quasars) + variance(profiles))
    found = map(Estimate, adopted.values(), statistical, model, of_efficiency)
    return dict(zip(adopted, found, strict=True)), alternatives
