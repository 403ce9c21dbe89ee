"""A family of populations, fitted in rounds: each draws its sample near the last one's result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from balcore.arrays import Floats
from balcore.errors import FitError
from balcore.population.fitted import design
from balcore.population.fitted.histograms import Histograms
from balcore.population.fitted.likelihood import (
    BinnedQuasars,
    Evaluation,
    Likelihood,
    distance_to_maximum,
    in_each_slice,
)
from balcore.population.fitted.model import Values
from balcore.population.fitted.prior import Prior
from balcore.population.fitted.sky import Sky
from balcore.run.workers import Workers

_CONVERGED = 1.0  # standard errors from the maximum, in all the parameters together


@dataclass(frozen=True)
class Family:
    name: str
    question: str = ""  # that it answers otherwise than the adopted family
    held: Mapping[str, Floats | float] = field(default_factory=dict)  # parameters not fitted
    grey: float = 0.0  # added to A / E(B-V) at every wavelength


@dataclass(frozen=True)
class Fit:
    likelihood: Likelihood
    coordinates: Floats
    best: Evaluation

    @property
    def values(self) -> Values:
        return self.likelihood.prior.values(self.coordinates)

    @property
    def expected_targets(self) -> Floats:
        """(slices,)"""
        return np.asarray(self.best.expected.sum(axis=1) / self.likelihood.histograms.count)

    def require_convergence(self, name: str, within: float = _CONVERGED) -> None:
        if not (distance := distance_to_maximum(self.best)) < within:
            raise FitError(
                f"{name} does not converge: it stopped {distance:.1f} errors from the maximum of "
                "the likelihood. Are these the survey's targets, and its magnitudes?"
            )

    def again(self, likelihood: Likelihood, guesses: Values | None = None) -> "Fit":
        """With another likelihood of the same model quasars."""
        start = likelihood.prior.coordinates({**self.values, **(guesses or {})})
        return Fit(likelihood, *likelihood.maximum(start))

    def draws(self, count: int, random: np.random.Generator) -> list[Values]:
        """Populations that scatter about it by its statistical errors."""
        root = np.linalg.cholesky(self.likelihood.covariance(self.best))
        steps = random.standard_normal((count, self.coordinates.size)) @ root.T
        return [self.likelihood.prior.values(self.coordinates + step) for step in steps]


class Fitter:
    def __init__(self, sky: Sky, seed: int, workers: Workers) -> None:
        self.sky, self.seed, self.workers = sky, seed, workers
        self.histograms = Histograms(sky.targets, sky.library)
        self.parameters = [each for trait in sky.traits for each in trait.parameters]
        self._bins, self._counts = self.histograms.of_targets(), np.bincount(sky.targets.slice_of)
        self._shares = np.sqrt(self._counts) / np.sqrt(self._counts).sum()  # of the model quasars
        self._served = np.clip(len(sky.targets), *design.TARGETS_SERVED)

    def fit(self, family: Family, rounds: Sequence[int], start: Values | None = None) -> Fit:
        """`rounds` are the numbers of model quasars for each target. All families have the same
        random numbers, so that their results differ by less noise."""
        prior = Prior(self.parameters, self.sky.targets.centres, family.held)
        if start is None:
            start = {**prior.values(0 * prior.basis[0, 0]), "number": np.log(1.5 * self._counts)}
        coordinates = prior.coordinates(start)
        for remaining, count in reversed(list(enumerate(reversed(rounds)))):
            drawn = self._sample(prior.values(coordinates), count, family.grey, remaining)
            likelihood = Likelihood(
                traits=self.sky.traits,
                prior=prior,
                histograms=self.histograms,
                sample=drawn,
                slice_of=self.sky.targets.slice_of,
                bins=self._bins,
                weights=np.ones(len(self._bins)),
                outcomes=self.sky.outcomes,
                workers=self.workers,
            )
            climb = likelihood.approach if remaining else likelihood.maximum
            coordinates, best = climb(coordinates)
        return Fit(likelihood, coordinates, best)

    def tables(self, values: Values) -> list[tuple[Floats, ...]]:
        """For each slice, each trait's."""
        return list(zip(*(trait.table(values) for trait in self.sky.traits), strict=True))

    def _sample(self, values: Values, count: int, grey: float, stream: int) -> list[BinnedQuasars]:
        tables = self.tables(values)

        def in_slice(place: int) -> BinnedQuasars:
            random = np.random.default_rng([self.seed, stream, place])
            share = round(count * self._served * self._shares[place])
            drawn = self.sky.draw(place, tables[place], share, random, grey=grey)
            kept = (drawn.targeting > 0) & np.isfinite(drawn.log_weight)
            return BinnedQuasars(
                drawn.log_weight[kept] + np.log(drawn.targeting[kept]),
                drawn.entries[kept],
                self.histograms.bins(
                    place, drawn.z[kept], drawn.magnitudes[kept], drawn.seen[kept]
                ),
                drawn.outcomes[kept],
            )

        return in_each_slice(in_slice, len(tables), self.workers)
