"""How the troughs of model quasars are found, missed or imagined, by an efficiency's trials."""

from collections.abc import Iterator

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.detection.design import DEPTHS
from balcore.detection.response import CLASSES, depth_class, node_of
from balcore.detection.trials import Trials
from balcore.errors import FitError
from balcore.population.estimators import LEAST_PROBABILITY
from balcore.population.fitted.targets import Targets
from balcore.population.fitted.troughs import Boxes, kind_of

_FEWEST_WITH_SNR = 30
_RARELY, _MUCH = 0.2, 0.2  # a detection probability; and a share of the BAL targets
_ANY_OUTCOME = 0.05  # of the draws, so that other weightings of the trials find theirs among them


class Detection:
    """An outcome is an index into the trials' response: (bins, true class, S/N, observed class)."""

    def __init__(self, targets: Targets, trials: Trials) -> None:
        self.trials, self._response = trials, trials.response(targets.table.criterion)
        self._probabilities = self._response.filled()
        self._targets, snr = targets, targets.table.snr[targets.rows]
        known = (snr > 0) & (snr < np.inf)
        if known.sum() < _FEWEST_WITH_SNR:
            raise FitError(
                f"{targets.table.source}: has no column SN1700, which an efficiency needs"
            )
        terms, log_snr = self._terms(targets.z[known], targets.magnitude[known]), np.log(snr[known])
        self._line = np.linalg.lstsq(terms, log_snr)[0]
        self._scatter = log_snr - terms @ self._line
        self._too_faint = int(np.sum(snr < trials.lowest_snr[trials.bin_of(targets.z)]))
        self._with_snr = int(known.sum())

    def notes(self) -> Iterator[str]:
        if self._too_faint:
            yield (
                f"{self._too_faint} targets are below the lowest S/N at which the efficiency was "
                "measured, and get the efficiency at that S/N."
            )
        if self._with_snr < len(self._targets) / 2:
            yield f"The S/N of all the targets is taken from the {self._with_snr} that have SN1700."
        weights = self.weights_of(self._targets.troughs)
        rare = weights > 1 / _RARELY
        if (share := weights[rare].sum() / weights.sum()) > _MUCH:
            yield (
                f"Do not trust f_int, and prefer f_int_deep: {rare.sum()} troughs, so shallow that "
                f"under {_RARELY:.0%} are found, stand for {share:.0%} of all the BAL targets."
            )

    def _terms(self, z: Floats, magnitude: Floats) -> Floats:
        """The logarithm of the S/N is linear in these."""
        fainter = magnitude.clip(*np.quantile(self._targets.magnitude, [0, 1])) - 19
        return np.column_stack([np.ones(z.size), z, z**2, fainter, fainter**2])

    def _conditions(
        self, z: Floats, magnitude: Floats, scatter: Floats
    ) -> tuple[Integers, Integers]:
        """The efficiency's bin, and the node of the nearest S/N that it tried."""
        bins, snr = self.trials.bin_of(z), np.exp(self._terms(z, magnitude) @ self._line + scatter)
        return bins, node_of(snr.clip(self.trials.lowest_snr[bins], self.trials.highest_snr[bins]))

    def weights_of(self, troughs: Boxes) -> Floats:
        """How many true troughs each one that was found stands for."""
        scatter = np.resize(self._scatter, len(self._targets))
        bins, nodes = self._conditions(self._targets.z, self._targets.magnitude, scatter)
        found = 1 - self._probabilities[bins, :, nodes, 0].mean(axis=0)
        return np.asarray(1 / np.maximum(found, LEAST_PROBABILITY)[_class_of(troughs)])

    def observe(
        self, z: Floats, magnitude: Floats, troughs: Boxes, random: np.random.Generator
    ) -> tuple[Integers, Integers, Floats]:
        """The kinds that are seen, the outcomes, and the probabilities that those had."""
        bins, nodes = self._conditions(z, magnitude, random.choice(self._scatter, z.size))
        true = _class_of(troughs)
        drawn_with = (1 - _ANY_OUTCOME) * self._probabilities[bins, true, nodes]
        drawn_with += _ANY_OUTCOME / CLASSES
        seen = np.sum(drawn_with.cumsum(axis=1)[:, :-1] < random.random((z.size, 1)), axis=1)
        # A false trough is as wide as a shallow one of the table.
        listed = self._targets.troughs
        shallow = listed.width[listed.depth <= np.quantile(listed.depth, 0.2)]
        width = np.where(true > 0, troughs.width, random.choice(shallow, z.size))
        outcomes = np.ravel_multi_index((bins, true, nodes, seen), self._probabilities.shape)
        kinds = np.where(seen > 0, kind_of(DEPTHS[seen - 1], width), 0)
        return kinds, outcomes, drawn_with[np.arange(z.size), seen]

    def probabilities(self, trial_weights: Floats | float = 1.0) -> Floats:
        """Of each outcome."""
        return self._response.filled(trial_weights).ravel()


def _class_of(troughs: Boxes) -> Integers:
    return depth_class(troughs.depth > 0, troughs.depth)
