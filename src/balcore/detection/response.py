"""The probability that a trough of each depth is seen at each depth, smooth in S/N (§7.3)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.arrays import Booleans, Floats, Integers, Records, ratio
from balcore.detection.design import DEPTH_EDGES, DEPTHS
from balcore.errors import UsageError

Criterion = Literal["BI", "P_BAL"]  # of detection: that column is over its threshold
THRESHOLDS = {"BI": 0, "P_BAL": P_BAL_THRESHOLD}

_STEP = 0.05
LOG_SNR = np.arange(-0.5, 2.5, _STEP)  # the nodes
_SMOOTHING = 0.055  # dex
_KERNEL = np.exp(-0.5 * ((LOG_SNR[:, None] - LOG_SNR) / _SMOOTHING) ** 2)
CLASSES = 1 + DEPTHS.size  # of true or observed depth: no trough, then each of DEPTHS
_CLEAR_SNR, _NEARLY_ALL = 9.0, 0.9
_SHALLOW = 0.275  # troughs this shallow all look deeper than they are, whatever their shape
_SPREAD = (np.arange(4) + 0.5) / 4


def require_criterion(name: str) -> None:
    if name not in THRESHOLDS:
        raise UsageError(f"detector must be one of {', '.join(THRESHOLDS)}, not {name!r}")


def detections(
    columns: Mapping[str, Any] | Records, criterion: str, suffix: str = ""
) -> tuple[Booleans, Floats]:
    """Whether a trough is found, and its observed mean depth."""
    require_criterion(criterion)
    found = columns[criterion + suffix] > THRESHOLDS[criterion]
    return found, np.nan_to_num(columns[f"DEPTH{'' if criterion == 'BI' else '_FIT'}{suffix}"])


def depth_class(found: Booleans, depth: Floats) -> Integers:
    return np.where(found, 1 + np.searchsorted(DEPTH_EDGES[1:-1], depth, side="right"), 0)


def node_of(snr: Floats) -> Integers:
    place = (np.log10(np.clip(snr, 1e-3, 1e4)) - LOG_SNR[0]) / _STEP
    return np.asarray(np.rint(place).clip(0, LOG_SNR.size - 1), dtype=np.int64)


def _offsets_of_shape(trials: Records, found: Booleans, depth: Floats, usual: float) -> Floats:
    """For each trial, how much further off its profile's DEPTH_FIT is than most, at high S/N.

    That comes of where one profile's wings cross 0.9, and five profiles are too few to average it
    out. So only the shift that noise adds to the usual offset is taken from the trials.
    """
    offsets, clear = np.zeros(len(trials)), trials["SNR"] >= _CLEAR_SNR
    shapes = trials["PROFILE"] * CLASSES + depth_class(trials["DEPTH_IN"] > 0, trials["DEPTH_IN"])
    for shape in np.unique(shapes[clear & (trials["DEPTH_IN"] > _SHALLOW)]):
        alike = shapes == shape
        if found[alike & clear].mean() > _NEARLY_ALL:
            offsets[alike] = np.median((depth - trials["DEPTH_IN"])[alike & clear & found])
            offsets[alike] -= usual
    return offsets


class Response:
    """The trials, counted by redshift bin, true depth class, S/N node and observed class."""

    def __init__(
        self,
        trials: Records,
        bin_of_trial: Integers,
        bins: int,
        criterion: str,
        usual_offset: float,
    ) -> None:
        self._shape = (bins, CLASSES, LOG_SNR.size, CLASSES)
        self._usable = np.isfinite(trials["SNR"]) & np.isfinite(trials["BI"])
        found, depth = detections(trials, criterion)
        if criterion == "P_BAL":
            depth = depth - _offsets_of_shape(trials, found, depth, usual_offset)
        true = depth_class(trials["DEPTH_IN"] > 0, trials["DEPTH_IN"])
        # A trial stands for every depth in its bin, so its observed depth is spread alike.
        low, high = DEPTH_EDGES[true - 1], DEPTH_EDGES[true]
        offset = (low - trials["DEPTH_IN"] + _SPREAD[:, None] * (high - low)) * (true > 0)
        place = (
            bin_of_trial,
            true,
            node_of(np.nan_to_num(trials["SNR"])),
            depth_class(found, depth + offset),
        )
        self._index = np.ravel_multi_index(place, self._shape).ravel()

    def probabilities(self, weights: Floats | Booleans | float = 1.0) -> Floats:
        """(bins, true classes, nodes, observed classes): each row sums to 1, or is NaN."""
        each = np.tile(weights * self._usable, _SPREAD.size)
        counts = np.bincount(self._index, each, np.prod(self._shape)).reshape(self._shape)
        smooth = _KERNEL @ counts.astype(np.float64)
        total = smooth.sum(axis=-1, keepdims=True)
        return ratio(smooth, np.where(total > 1e-6, total, 0))

    def filled(self, weights: Floats | float = 1.0) -> Floats:
        """The probabilities, with no NaN: where these weights leave no trial, all the trials stand
        in, and what was never tried is never found."""
        probabilities = self.probabilities(weights)
        return np.where(np.isnan(probabilities), self._of_all_trials, probabilities)

    @cached_property
    def _of_all_trials(self) -> Floats:
        probabilities = self.probabilities()
        return np.where(np.isnan(probabilities), np.eye(CLASSES)[0], probabilities)
