"""The detection probability in the paper's bins of redshift and luminosity (§7.2, §7.3)."""

from typing import TYPE_CHECKING

import numpy as np

from balcore.arrays import Booleans, Floats, Integers, ratio, spread
from balcore.detection.design import DEPTHS, LUMINOSITY_EDGES
from balcore.detection.response import CLASSES, depth_class, detections
from balcore.detection.trials import Trials

if TYPE_CHECKING:
    from astropy.table import Table

_FEWEST_FOR_A_LINE = 10  # detections, for the regression of depth


class Binned:
    """The trials, each given the luminosity that a quasar of its redshift and S/N would have."""

    def __init__(self, trials: Trials, criterion: str, edges: Floats = LUMINOSITY_EDGES) -> None:
        self._trials, bins = trials.records, trials.bins[trials.bin]
        self.shape = (len(trials.bins), edges.size - 1, CLASSES)
        self._found, self._depth = detections(self._trials, criterion)
        with np.errstate(divide="ignore", invalid="ignore"):
            luminosity = 46 + (np.log10(self._trials["SNR"]) - bins["INTERCEPT"]) / bins["SLOPE"]
        self._usable = np.isfinite(self._trials["BI"]) & (bins["SLOPE"] > 0)
        self._usable &= (luminosity >= edges[0]) & (luminosity < edges[-1])
        place = np.searchsorted(edges[1:-1], luminosity, side="right")
        self._cell: Integers = trials.bin * self.shape[1] + place
        self._true = self._trials["DEPTH_IN"]
        self._index = self._cell * CLASSES + depth_class(self._true > 0, self._true)

    def count(self, weights: Floats | Booleans | float = 1.0) -> Floats:
        counts = np.bincount(self._index, weights * self._usable, np.prod(self.shape))
        return np.asarray(counts.reshape(self.shape), dtype=np.float64)

    def probabilities(self, weights: Floats | Booleans | float = 1.0) -> Floats:
        """(redshifts, luminosities, depth classes); NaN where there was no trial."""
        return ratio(self.count(weights * self._found), self.count(weights))

    def depth_lines(self, weights: Floats | Booleans | float = 1.0) -> Floats:
        """(2, redshifts, luminosities) the slope and intercept of true depth on observed.

        Where too few troughs were found, the line leaves a depth as it is.
        """
        observed, true = self._depth.astype(float), self._true.astype(float)
        count, x, y, xx, xy = (
            self.count(weights * self._found * each)[..., 1:].sum(axis=-1)
            for each in (1.0, observed, true, observed**2, observed * true)
        )
        slope = ratio(count * xy - x * y, np.round(count * xx - x**2, 9))
        known = (count >= _FEWEST_FOR_A_LINE) & np.isfinite(slope)
        return np.where(known, [slope, ratio(y - slope * x, count)], [[[1.0]], [[0.0]]])

    def depth_offsets(self) -> Floats:
        """(redshifts, luminosities, depth classes) the median observed depth less the true."""
        from scipy.ndimage import median

        seen = self._usable & self._found & (self._true > 0)
        offsets, places = np.full(np.prod(self.shape), np.nan), np.unique(self._index[seen])
        if places.size:
            offsets[places] = median((self._depth - self._true)[seen], self._index[seen], places)
        return offsets.reshape(self.shape)


def binned_table(trials: Trials, criterion: str) -> "Table":
    from astropy.table import Table

    binned, profile = Binned(trials, criterion), trials.records["PROFILE"]
    redshift, luminosity, kind = np.indices(binned.shape).reshape(3, -1)
    resampled = map(binned.probabilities, trials.resamplings(np.random.default_rng(0)))
    by_profile = [binned.probabilities(profile == each) for each in np.unique(profile)]
    values = {
        "P_DET": binned.probabilities(),
        "ERR_P_DET": spread(list(resampled)),
        "PROFILE_SPREAD": spread(by_profile),
        "DEPTH_OFFSET": binned.depth_offsets(),
        "TRIALS": binned.count().astype(int),
    }
    places = {
        **{name: trials.bins[name][redshift] for name in ("Z_MIN", "Z_MAX")},
        "LOG_L_MIN": LUMINOSITY_EDGES[luminosity],
        "LOG_L_MAX": LUMINOSITY_EDGES[luminosity + 1],
        "DEPTH": np.append(0, DEPTHS)[kind],
    }
    return Table(places | {name: each.ravel() for name, each in values.items()})
