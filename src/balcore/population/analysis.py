"""An estimator and its bins, applied to one catalogue, and the errors of what it gives (§9)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from balcore.arrays import Columns, Floats, spread
from balcore.detection.design import LUMINOSITY_EDGES
from balcore.detection.trials import Trials
from balcore.population.estimators import ESTIMATORS, Weights
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import Sample, survey_sample, targeted_sample
from balcore.population.slices import Label, Results
from balcore.population.survey_fraction import SurveyFraction
from balcore.selection.assumptions import Assumptions
from balcore.selection.maps import Completeness
from balcore.selection.survey_model import SurveyModel

FEWEST_TARGETS = 20  # for an intrinsic fraction


class Estimate(NamedTuple):
    value: float
    statistical: float  # its 1σ error, by bootstrap
    profiles: float  # its spread between trough profiles; NaN if there is only one


@dataclass(frozen=True)
class Analysis:
    rows: Columns
    trials: Trials
    completeness: Completeness | None
    estimator: str
    criterion: str
    assumed: Assumptions
    survey: SurveyModel = field(default_factory=SurveyModel)
    edge_shift: float = 0.0  # of the survey's luminosity bins, in dex

    def targeted(self, sample: Sample) -> Sample | None:
        if self.completeness is None or self.trials.ion != "CIV":
            return None
        return targeted_sample(sample, self.survey, self.completeness, self.assumed)

    def fractions(self) -> tuple[SurveyFraction, IntrinsicFraction | None]:
        sample = survey_sample(self.rows, self.trials, LUMINOSITY_EDGES + self.edge_shift)
        survey = SurveyFraction(sample, self.estimator, self.criterion)
        targeted = self.targeted(sample)
        if self.completeness is None or targeted is None or len(targeted) < FEWEST_TARGETS:
            return survey, None
        estimator = ESTIMATORS[self.estimator](targeted, self.criterion, self.completeness.troughs)
        return survey, IntrinsicFraction(
            targeted, estimator, self.survey, self.completeness, self.assumed
        )

    @property
    def unweighted(self) -> Weights:
        realisations = len(self.completeness.maps) if self.completeness else 2
        objects, trials = np.ones(len(self.rows["Z"])), np.ones(len(self.trials.records))
        return Weights(objects, trials, np.ones(realisations), dust=np.zeros(2))

    def each_profile(self) -> Iterator[Weights]:
        return (replace(self.unweighted, trials=each) for each in self.trials.each_profile())

    def resamplings(self, seed: int) -> Iterator[Weights]:
        """Of the catalogue, the efficiency's quasars, the photometry (§9.2) and the composites."""
        # Two streams, so that f_sdss has the same error with a completeness and without.
        (random, selection), even = np.random.default_rng(seed).spawn(2), self.unweighted
        pairs = even.realisations.size // 2
        for trials in self.trials.resamplings(random):
            realisations = selection.multinomial(pairs, np.full(pairs, 1 / pairs), 2)
            yield Weights(
                objects=random.poisson(even.objects).astype(float),
                trials=trials,
                realisations=realisations.T.ravel().astype(float),
                dust=selection.standard_normal(2),
            )

    def with_errors(
        self, evaluate: Callable[[Weights], Results], seed: int, model_profiles: int = 0
    ) -> dict[Label, Estimate]:
        """A jackknife gives the error that comes of the completeness's having so few profiles."""
        adopted = evaluate(self.unweighted)

        def spread_over(weightings: Iterable[Weights]) -> Floats:
            results = map(evaluate, weightings)
            return spread([[each[label] for label in adopted] for each in results])

        profiles = spread_over(self.each_profile())
        if count := model_profiles:
            one_left_out = (replace(self.unweighted, barred_profile=n) for n in range(count))
            jackknife = spread_over(one_left_out)
            profiles = np.hypot(np.nan_to_num(profiles), jackknife * (count - 1) / np.sqrt(count))
        estimates = map(Estimate, adopted.values(), spread_over(self.resamplings(seed)), profiles)
        return dict(zip(adopted, estimates, strict=True))
