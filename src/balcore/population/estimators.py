"""From the troughs that were seen to those that are there, cell by cell (§9.1, §9.2).

An estimator is made from a sample, a criterion of detection, and the model troughs of a
`Completeness`: (profiles, depths, 3), whose last axis is BI and then the two edges.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from balcore.arrays import Booleans, Floats, Integers, ratio
from balcore.detection.binned import Binned
from balcore.detection.design import DEPTH_EDGES, DEPTHS
from balcore.detection.response import CLASSES, LOG_SNR, depth_class, node_of
from balcore.population.sample import Cells, ObservedTroughs, Sample
from balcore.selection.design import MODEL_PROFILES

LEAST_PROBABILITY = 0.05  # of detection or of targeting, for a bin to be used (§9)
DEEP = DEPTHS >= 0.35
DEPTH_RANGES = {"": np.ones(DEEP.size), "_DEEP": 1.0 * DEEP}  # by the ending of their columns
_GROUPS = np.array([~DEEP, DEEP], dtype=float)
_TYPICAL_RANGE = 0.7  # of troughs' depths


@dataclass(frozen=True)
class Weights:
    """One bootstrap resampling of all the data behind the fractions."""

    objects: Floats  # (catalogue rows,) how often each is counted
    trials: Floats  # likewise, of the efficiency
    realisations: Floats  # likewise, of the model photometry
    dust: Floats  # (2,) how far the calibrated dust's line is moved, in standard deviations
    barred_profile: int | None = None  # a model profile that may stand for no trough


class Estimator(Protocol):
    usable: Booleans  # (cells,)
    counted: Booleans  # (depths,) False for those too rarely detected to be counted at all
    uncorrected: int  # troughs of a kind that no trial found, which count as one each
    profiles: int  # the number of model profiles that it uses

    def bal_in_survey(self, weights: Weights) -> Floats:
        """(cells, depths, profiles) the BAL quasars, whether or not their troughs were found."""

    def bal_intrinsic(self, in_survey: Floats, completeness: Floats, quasars: Floats) -> Floats:
        """(cells, depths) those that there would be with no target selection.

        `quasars` is roughly the intrinsic number of all quasars, in each cell that is used.
        """


def _nearest_profiles(kind: Integers, measures: Floats, model_troughs: Floats) -> Integers:
    """(profiles, troughs) for each trough, the profiles at its depth, the most like it first.

    `measures` is (troughs, measures), and `model_troughs` is (profiles, depths, measures).
    """
    distance = np.square(np.nan_to_num(measures) - model_troughs[:, kind - 1]).sum(axis=-1)
    return np.argsort(distance, axis=0, kind="stable")


def _nearest_allowed(ranked: Integers, barred: int | None) -> Integers:
    return np.asarray(
        ranked[0] if barred is None else np.where(ranked[0] == barred, ranked[1], ranked[0])
    )


def _tally(places: Integers, weights: Floats, shape: tuple[int, int]) -> Floats:
    return np.bincount(places, weights, shape[0] * shape[1]).reshape(shape).astype(float)


def _plausible_false_alarms(false: Floats, seen: Floats) -> Floats:
    """(cells, depths) the false alarms expected, but not far more than all the troughs seen.

    Their rate comes from a few quasars, of which one may be odd; the catalogue then knows better.
    """
    troughs = seen @ _GROUPS.T
    most = troughs + 2 * np.sqrt(troughs + 1)
    return np.asarray(false * ((most / np.maximum(false @ _GROUPS.T, most)) @ _GROUPS))


class PaperEstimator:
    """Each trough counts 1 / p_det, for its bin of redshift, luminosity and corrected depth."""

    usual_criterion = "BI"

    def __init__(self, sample: Sample, criterion: str, model_troughs: Floats) -> None:
        self._binned = Binned(sample.trials, criterion, sample.luminosity_edges)
        self._shape = (int(np.prod(sample.shape)), DEPTHS.size, len(model_troughs))
        z, luminosity = np.indices(sample.shape).reshape(2, -1)
        self._bins = sample.trials.bin_of(sample.z_edges[z]), luminosity
        # The lowest bin is open, so it must not take in trials fainter than any real spectrum.
        trials, faintest = sample.trials, np.full(len(sample.trials.bins), np.inf)
        np.minimum.at(faintest, trials.bin_of(sample["Z"]), sample.snr())
        self._relevant = trials.records["SNR"] >= faintest[trials.bin]
        self._probabilities = self._binned.probabilities(self._relevant)[self._bins][:, 1:]
        self.usable = np.nan_to_num(self._probabilities).mean(axis=1) > LEAST_PROBABILITY
        self.counted = np.ones(DEPTHS.size, dtype=bool)

        found, depth, balnicity, _ = sample.troughs(criterion)
        self._rows, self._cells = sample.chosen[found], sample.cells[found]
        self._depth, self._log_bi = depth[found], np.log1p(balnicity[found, None])
        self._model_log_bi = np.log1p(model_troughs[: len(MODEL_PROFILES), :, :1])
        self.profiles = len(self._model_log_bi)
        never_found = ~(
            self._probabilities[self._cells, self._depth_classes(self._relevant) - 1] > 0
        )
        self.uncorrected = int(np.sum(never_found & self.usable[self._cells]))

    def _depth_classes(self, trials: Floats | Booleans) -> Integers:
        """Of each trough, by its corrected depth (§7.3)."""
        lines = self._binned.depth_lines(trials)
        slope, intercept = (line[self._bins][self._cells] for line in lines)
        return depth_class(np.ones(self._depth.size, dtype=bool), slope * self._depth + intercept)

    def bal_in_survey(self, weights: Weights) -> Floats:
        trials = weights.trials * self._relevant
        probabilities, kind = (
            self._binned.probabilities(trials)[self._bins][:, 1:],
            self._depth_classes(trials),
        )
        probabilities = np.where(probabilities > 0, probabilities, self._probabilities)
        shape = _nearest_allowed(
            _nearest_profiles(kind, self._log_bi, self._model_log_bi), weights.barred_profile
        )
        seen = np.zeros(self._shape)
        np.add.at(seen, (self._cells, kind - 1, shape), weights.objects[self._rows])
        return np.asarray(seen / np.where(probabilities > 0, probabilities, 1)[..., None])

    def bal_intrinsic(self, in_survey: Floats, completeness: Floats, quasars: Floats) -> Floats:
        return np.asarray(np.nan_to_num(ratio(in_survey, completeness)).sum(axis=-1))


class ListedEstimator:
    """Takes the troughs as they are listed, with none missed and none false."""

    def __init__(self, sample: Cells, troughs: ObservedTroughs, model_troughs: Floats) -> None:
        found, depth, _, edges = troughs
        kind, self._cells = depth_class(found, depth), int(np.prod(sample.shape))
        self._outcomes = sample.cells * CLASSES + kind
        self._rows, self._found, self._depths = sample.chosen, found, kind[found] - 1
        self._ranked = _nearest_profiles(kind[found], edges[found], model_troughs[..., 1:])
        self.uncorrected, self.profiles = 0, len(model_troughs)
        self.usable: Booleans = sample.count() > 0
        self.counted: Booleans = np.ones(DEPTHS.size, dtype=bool)

    def bal_in_survey(self, weights: Weights) -> Floats:
        objects = weights.objects[self._rows]
        seen = _tally(self._outcomes, objects, (self._cells, CLASSES))[:, 1:]
        return np.asarray(seen[..., None] * self._profile_mix(objects, weights.barred_profile))

    def _profile_mix(self, objects: Floats, barred: int | None) -> Floats:
        """(depths, profiles) of each depth's troughs. One more is spread evenly, so none is 0."""
        fractions = np.full((DEPTHS.size, self.profiles), 1 / self.profiles)
        np.add.at(
            fractions, (self._depths, _nearest_allowed(self._ranked, barred)), objects[self._found]
        )
        return ratio(fractions, fractions.sum(axis=1, keepdims=True))

    def bal_intrinsic(self, in_survey: Floats, completeness: Floats, quasars: Floats) -> Floats:
        """Shallow and deep troughs each get the mean completeness of their classes.

        A class that is lost from one cell altogether is then still counted there.
        """
        completeness = np.nan_to_num(completeness)
        seen = np.maximum(in_survey[quasars > 0].sum(axis=0), 1e-9)
        mix = np.nan_to_num(ratio(seen, np.tensordot(quasars, completeness, 1)))
        within = self._within(mix.sum(axis=1))
        mean = ratio((completeness * mix).sum(axis=2) @ _GROUPS.T, _GROUPS @ mix.sum(axis=1))
        return np.asarray(np.nan_to_num(ratio(in_survey.sum(axis=2) @ _GROUPS.T, mean)) @ within)

    @staticmethod
    def _within(mix: Floats) -> Floats:
        """(groups, depths) each depth's fraction of its group."""
        return np.nan_to_num(ratio(_GROUPS * mix, (_GROUPS @ mix)[:, None]))


class UnfoldingEstimator(ListedEstimator):
    """Solves for the troughs that, seen as the trials were, would give the counts observed.

    That allows for each spectrum's own S/N, for false alarms, and for the scatter of depths.
    The whole sample gives the mix of depths; each cell then gives its shallow and deep totals.
    """

    usual_criterion = "P_BAL"

    def __init__(self, sample: Sample, criterion: str, model_troughs: Floats) -> None:
        super().__init__(sample, sample.troughs(criterion), model_troughs)
        trials = sample.trials
        self._response = trials.response(criterion)

        # Above the highest S/N that was tried, that S/N stands in, as in the paper's open bin.
        bins, cells = trials.bin_of(sample["Z"]), sample.cells
        node = node_of(np.minimum(sample.snr(), trials.highest_snr[bins]))
        self._conditions = (cells * len(trials.bins) + bins) * LOG_SNR.size + node

        count, excess, gain = self._system(np.ones(len(sample)), 1.0)
        self.counted = gain.sum(axis=(0, 2)) > LEAST_PROBABILITY * count.sum()
        mix = self._mix(count, excess, gain)
        self.usable = gain.sum(axis=2) @ mix > LEAST_PROBABILITY * count
        self._separable = self._tells_apart(count, self._grouped(gain, mix))

    @staticmethod
    def _tells_apart(count: Floats, grouped: Floats) -> Booleans:
        """(cells,) whether the shallow and the deep total can each be solved for."""
        (a, b), (c, d) = grouped.transpose(1, 2, 0)
        return np.asarray(ratio(a * d - b * c, d) > LEAST_PROBABILITY * count)

    def bal_in_survey(self, weights: Weights) -> Floats:
        objects = weights.objects[self._rows]
        count, excess, gain = self._system(objects, weights.trials)
        mix = self._mix(count, excess, gain)
        overall = np.nan_to_num(ratio(excess.sum(axis=1), gain.sum(axis=2) @ mix))
        totals = np.outer(overall, _GROUPS @ mix)
        grouped = self._grouped(gain, mix)
        separable = self._separable & self._tells_apart(count, grouped)
        response = grouped[separable].swapaxes(1, 2)
        totals[separable] = (np.linalg.pinv(response) @ (excess[separable] @ _GROUPS.T)[..., None])[
            ..., 0
        ]
        by_depth = count[:, None] * totals @ self._within(mix)
        return np.asarray(by_depth[..., None] * self._profile_mix(objects, weights.barred_profile))

    def _system(self, objects: Floats, trials: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Each cell's quasars; its troughs of each observed depth, less false alarms; and how many
        more there would be, (cells, true depth, observed depth), if every quasar had one."""
        by_condition = self._response.filled(trials).swapaxes(1, 2).reshape(-1, CLASSES**2)
        conditions = _tally(self._conditions, objects, (self._cells, len(by_condition)))
        expected = (conditions @ by_condition).reshape(-1, CLASSES, CLASSES)
        seen = _tally(self._outcomes, objects, (self._cells, CLASSES))
        false = _plausible_false_alarms(expected[:, 0, 1:], seen[:, 1:])
        return seen.sum(axis=1), seen[:, 1:] - false, expected[:, 1:, 1:] - false[:, None]

    def _mix(self, count: Floats, excess: Floats, gain: Floats) -> Floats:
        """(depths,) summing to 1. Neighbouring depths are weakly regularised to equal densities."""
        from scipy.optimize import nnls

        mix, seen = np.zeros(DEPTHS.size), excess.sum(axis=0)
        if self.counted.any() and count.any():
            noise, widths = np.sqrt(np.abs(seen) + 1), np.diff(DEPTH_EDGES)[self.counted]
            density = max(seen.sum(), 1) / _TYPICAL_RANGE
            response = (gain.sum(axis=0)[self.counted] / count.sum() / noise).T
            steadiness = np.diff(np.diag(1 / widths), axis=0) / density
            target = np.append(seen / noise, np.zeros(len(steadiness)))
            mix[self.counted] = nnls(np.vstack([response, steadiness]), target)[0] + 1e-3 * widths
        return np.nan_to_num(ratio(mix, mix.sum()))

    def _grouped(self, gain: Floats, mix: Floats) -> Floats:
        return np.asarray(self._within(mix) @ gain @ _GROUPS.T)


ESTIMATORS: dict[str, type[UnfoldingEstimator | PaperEstimator]] = {
    "unfolding": UnfoldingEstimator,
    "allen2011": PaperEstimator,
}
