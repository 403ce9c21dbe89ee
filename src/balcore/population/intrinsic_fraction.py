"""f_int: the BAL fraction that there would be with no dust and no target selection (§9.2)."""

from dataclasses import dataclass, field

import numpy as np

from balcore.arrays import Booleans, Floats, ratio
from balcore.population import slices
from balcore.population.estimators import DEPTH_RANGES, LEAST_PROBABILITY, Estimator, Weights
from balcore.population.sample import Cells
from balcore.population.slices import WHOLE, Label, Results, Slice, cells_inside
from balcore.selection.assumptions import Assumptions
from balcore.selection.design import MODEL_PROFILES
from balcore.selection.maps import Completeness
from balcore.selection.overall import ClassCompleteness, by_reddening, completeness_by_class
from balcore.selection.survey_model import SurveyModel

BRIGHT = 46.4  # log λL1700 above which §9.2 also gives f_int
DUST_RANGE = (-0.05, 0.25)  # of the centre of a Gaussian that is cut at 0 and 0.2


def f_int(bal_in_depth_range: Floats, bal: Floats, non_bal: Floats) -> Floats:
    """The intrinsic fraction, from intrinsic numbers of quasars:

        f_int = Σ'(N_BAL / C_BAL) / [Σ(N_BAL / C_BAL) + Σ(N_non-BAL / C_non-BAL)]

    The sums are over cells of redshift and luminosity, and Σ' over a range of depths only.
    N_BAL is the number in the survey, corrected for missed troughs (§9.1), N_non-BAL is the rest,
    and C is each one's completeness (§8.6). `IntrinsicFraction.evaluate` forms the three sums.
    """
    return ratio(bal_in_depth_range, bal + non_bal)


@dataclass(frozen=True)
class Dust:
    """The centre of BAL quasars' E(B-V) in each redshift bin."""

    centres: Floats
    errors: Floats = field(default_factory=lambda: np.zeros((2, 1)))  # two independent modes


class IntrinsicFraction:
    """For each scheme of dust, in the slices that are reported and those that trends compare."""

    def __init__(
        self,
        sample: Cells,
        estimator: Estimator,
        survey: SurveyModel,
        completeness: Completeness,
        assumed: Assumptions,
    ) -> None:
        self.sample, self.estimator, self.survey, self.assumed = sample, estimator, survey, assumed
        self.reddened = by_reddening(completeness, sample.z_edges, assumed)
        edges = sample.luminosity_edges[:-1]
        bright = float(edges[np.abs(edges - BRIGHT).argmin()])
        self.reported = slices.reported_slices(sample, bright)
        self.compared = slices.compared_slices(bright, *slices.either_side(survey, sample.z_edges))
        self.slices = [*self.reported, *(side for pair in self.compared.values() for side in pair)]

        self.unreliable = ~survey.is_reliable(slices.cell_edges(sample)[:, :2].mean(axis=1))
        self.schemes: dict[str, Dust] = {}
        self.members: dict[str, dict[Slice, Booleans]] = {}  # the cells that count, by scheme
        middles = (sample.z_edges[1:] + sample.z_edges[:-1]) / 2
        self.add_scheme("fixed", Dust(np.full(middles.size, assumed.bal_dust)))
        self.add_scheme("evolving", Dust(assumed.evolving_centres(middles)))

    def evaluate(self, weights: Weights) -> Results:
        quasars = self.sample.count(weights.objects[self.sample.chosen])  # (cells,)
        bal_in_survey = self.estimator.bal_in_survey(weights)  # (cells, depths, profiles)
        non_bal_in_survey = quasars - bal_in_survey.sum(axis=(1, 2))
        reddened = np.tensordot(weights.realisations / weights.realisations.sum(), self.reddened, 1)
        results: Results = {}
        for scheme, members in self.members.items():
            dust, cells = self.schemes[scheme], np.array(list(members.values()))
            centres = np.clip(dust.centres + weights.dust @ dust.errors, *DUST_RANGE)
            completeness = completeness_by_class(reddened, centres, self.assumed)
            first_guess = np.nan_to_num(ratio(members[WHOLE] * quasars, completeness.non_bal))

            bal = cells @ self.estimator.bal_intrinsic(bal_in_survey, completeness.bal, first_guess)
            non_bal = cells @ np.nan_to_num(ratio(non_bal_in_survey, completeness.non_bal))
            for ending, depths in DEPTH_RANGES.items():
                labels = (Label(f"F_INT{ending}", where, scheme) for where in members)
                results |= zip(labels, f_int(bal @ depths, bal.sum(axis=1), non_bal), strict=True)
        return results

    def add_scheme(self, name: str, dust: Dust) -> None:
        self.schemes[name] = dust
        usable = cells_inside(self.sample, self.slices) & self.estimator.usable
        usable &= self.complete(name)
        # An unreliable cell counts only in a slice of its own redshift.
        self.members[name] = {
            where: cells & (~self.unreliable | (where.z_min > 0 and where.z_max < np.inf))
            for where, cells in zip(self.slices, usable, strict=True)
        }

    def mean_completeness(self, scheme: str) -> ClassCompleteness:
        """Both are (cells,): that of BAL quasars is the mean over the paper's classes."""
        centres = self.schemes[scheme].centres
        non_bal, bal = completeness_by_class(self.reddened.mean(axis=0), centres, self.assumed)
        return ClassCompleteness(non_bal, bal[..., : len(MODEL_PROFILES)].mean(axis=(1, 2)))

    def complete(self, scheme: str) -> Booleans:
        return np.asarray(np.minimum(*self.mean_completeness(scheme)) > LEAST_PROBABILITY)

    def least_errors(self, scheme: str) -> dict[Slice, float]:
        """Roughly what one more BAL quasar would add to each slice."""
        completeness, count = self.mean_completeness(scheme), self.sample.count()
        cells = np.array(list(self.members[scheme].values()), dtype=float)
        boosted = np.nan_to_num(ratio(count * completeness.non_bal, completeness.bal))
        one_bal = ratio(cells @ boosted, cells @ count)  # in non-BAL quasars of the survey
        return dict(zip(self.members[scheme], f_int(one_bal, one_bal, cells @ count), strict=True))
