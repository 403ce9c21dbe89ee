"""f_SDSS: the BAL fraction within the survey, corrected for the troughs that it missed (§9.1)."""

import numpy as np

from balcore.arrays import Floats, ratio
from balcore.detection.design import DEPTHS
from balcore.population.estimators import DEPTH_RANGES, ESTIMATORS, Estimator, Weights
from balcore.population.sample import Sample
from balcore.population.slices import Label, Results, cells_inside, reported_slices

BRIGHT_IN_SURVEY = 46.3  # log λL1700 above which §9.1 also gives f_SDSS


class SurveyFraction:
    def __init__(self, sample: Sample, estimator: str, criterion: str) -> None:
        self.sample, self.slices = sample, reported_slices(sample, BRIGHT_IN_SURVEY)
        one_profile = np.ones((1, DEPTHS.size, 3))  # nothing here depends on a trough's shape
        self.estimator: Estimator = ESTIMATORS[estimator](sample, criterion, one_profile)
        self.members = cells_inside(sample, self.slices) & self.estimator.usable  # (slices, cells)

    def evaluate(self, weights: Weights) -> Results:
        """For each slice, and for each depth over the whole sample."""
        bal = self.estimator.bal_in_survey(weights).sum(axis=2)  # (cells, depths)
        quasars = self.sample.count(weights.objects[self.sample.chosen])

        def f_sdss(cells: Floats) -> Floats:
            return ratio(cells @ bal, (cells @ quasars)[..., None])

        by_depth = np.where(self.estimator.counted, f_sdss(1.0 * self.estimator.usable), np.nan)
        return {Label("F_SDSS", d): f for d, f in zip(DEPTHS, by_depth, strict=True)} | {
            Label(f"F_SDSS{ending}", where): value
            for ending, depths in DEPTH_RANGES.items()
            for where, value in zip(self.slices, f_sdss(1.0 * self.members) @ depths, strict=True)
        }
