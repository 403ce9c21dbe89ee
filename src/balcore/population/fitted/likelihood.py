"""The likelihood of a population, by reweighting one sample of model quasars, and its maximum.

Every histogram's counts are Poisson. A target is in several, so their sum is a composite
likelihood, whose errors are of the sandwich form (Varin, Reid & Firth 2011).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats, Integers
from balcore.population.fitted.histograms import Histograms
from balcore.population.fitted.model import NEVER, Trait, Values
from balcore.population.fitted.prior import Prior
from balcore.run.workers import Workers

Result = TypeVar("Result")
_NUDGE = 1e-6  # of a parameter, for the derivative of a table
_LEAST_EXPECTED = 1e-3  # targets in a bin
_CLOSE = 0.3  # standard errors from the maximum
_SCORING_STEPS, _MOST_STEPS = 6, 100


class BinnedQuasars(NamedTuple):
    """The model targets of one slice."""

    log_weight: Floats
    entries: Integers
    bins: Integers
    outcomes: Integers


class Evaluation(NamedTuple):
    deviance: float  # with the prior's part
    gradient: Floats  # of half of that, by the prior's coordinates
    information: Floats  # Fisher's
    expected: Floats  # (slices, bins)
    scores: Floats  # (slices, bins, parameters) the weighted derivatives of the logarithm of that


def in_each_slice(job: Callable[[int], Result], slices: int, workers: Workers) -> list[Result]:
    done = dict(workers.run(job, ((place, place) for place in range(slices))))
    return [done[place] for place in range(slices)]


def _with_derivatives(trait: Trait, values: Values) -> Floats:
    """(slices, entries, 1 + its parameters)"""
    table = trait.table(values)
    nudged = (trait.table({**values, p.name: values[p.name] + _NUDGE}) for p in trait.parameters)
    columns = np.stack([table, *((each - table) / _NUDGE for each in nudged)], axis=-1)
    return columns.reshape(len(table), -1, columns.shape[-1])


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    traits: Sequence[Trait]
    prior: Prior
    histograms: Histograms
    sample: Sequence[BinnedQuasars]
    slice_of: Integers  # of each real target
    bins: Integers  # (targets, histograms)
    weights: Floats  # how many targets each counts as
    outcomes: Floats  # the probability of each outcome of the search for a trough
    workers: Workers

    @cached_property
    def observed(self) -> Floats:
        """(slices, bins)"""
        size = self.histograms.size
        places, weights = self.slice_of[:, None] * size + self.bins, self.weights[:, None]
        each = np.broadcast_to(weights, places.shape).ravel()
        return np.bincount(places.ravel(), each, len(self.sample) * size).reshape(-1, size) * 1.0

    def at(self, coordinates: Floats) -> Evaluation:
        from scipy.special import kl_div

        values, observed = self.prior.values(coordinates), self.observed
        tables = [_with_derivatives(trait, values) for trait in self.traits]
        log_outcomes = np.log(np.maximum(self.outcomes, np.exp(NEVER)))

        def in_slice(place: int) -> tuple[Floats, Floats, Floats, Floats]:
            log_weight, entries, bins, outcomes = self.sample[place]
            log_weight = log_weight + log_outcomes[outcomes]
            factors, size = [table[place] for table in tables], self.histograms.size
            counts = _kernels.expected_counts(log_weight, entries, factors, bins, size)
            counts = self.histograms.with_outliers(counts)
            expected = counts[:, 0] + _LEAST_EXPECTED
            scores, basis = counts[:, 1:] / expected[:, None], self.prior.basis[:, place]
            scores *= self.histograms.weights[:, None]
            gradient = (expected - observed[place]) @ scores @ basis
            return expected, scores, gradient, scores.T @ counts[:, 1:] @ basis

        found = zip(*in_each_slice(in_slice, len(self.sample), self.workers), strict=True)
        expected, scores, gradients, halves = map(np.array, found)
        information = np.tensordot(self.prior.basis, halves, ((1, 0), (0, 1)))
        return Evaluation(
            2 * np.sum(kl_div(observed, expected) @ self.histograms.weights)
            + coordinates @ coordinates,
            gradients.sum(axis=0) + coordinates,
            information + np.eye(coordinates.size),
            expected,
            scores,
        )

    def approach(self, start: Floats) -> tuple[Floats, Evaluation]:
        """A few steps of Fisher scoring, within a trust region."""
        options = {"maxiter": _SCORING_STEPS, "initial_trust_radius": 20}
        return self._climb(start, self.at(start), "trust-exact", options)

    def maximum(self, start: Floats) -> tuple[Floats, Evaluation]:
        """Near it, BFGS learns where the curvature is not Fisher's, and scoring would stall."""
        return self._climb(*self.approach(start), "BFGS", {"maxiter": _MOST_STEPS, "norm": 2})

    def _climb(
        self, start: Floats, first: Evaluation, method: str, options: dict[str, int]
    ) -> tuple[Floats, Evaluation]:
        """Steps are measured in the standard errors at the start."""
        from scipy.optimize import minimize

        unit = np.linalg.inv(np.linalg.cholesky(first.information)).T

        @lru_cache(maxsize=2)
        def cached(step: bytes) -> Evaluation:
            return self.at(start + unit @ np.frombuffer(step)) if any(step) else first

        def information(step: Floats) -> Floats:
            return unit.T @ cached(step.tobytes()).information @ unit

        best = minimize(
            lambda step: cached(step.tobytes()).deviance / 2,
            np.zeros(start.size),
            jac=lambda step: cached(step.tobytes()).gradient @ unit,
            hess=None if method == "BFGS" else information,
            method=method,
            options=options | {"gtol": _CLOSE},
        ).x
        return start + unit @ best, cached(best.tobytes())

    def covariance(self, best: Evaluation) -> Floats:
        """Of the coordinates: from the scatter of the targets' own scores, and from the prior."""
        scatter = np.eye(best.gradient.size)
        for place, scores in enumerate(best.scores):
            inside = self.slice_of == place
            each = self.weights[inside, None] * scores[self.bins[inside]].sum(1)
            scatter += self.prior.basis[:, place].T @ (each.T @ each) @ self.prior.basis[:, place]
        inverse = np.linalg.inv(best.information)
        return np.asarray(inverse @ scatter @ inverse)


def distance_to_maximum(at: Evaluation) -> float:
    """In standard errors, by one more step."""
    return float(np.sqrt(at.gradient @ np.linalg.solve(at.information, at.gradient)))
