"""The histograms of a slice of redshift, in which model targets are compared with real ones.

One is of the magnitude, for each kind of trough. Each of the others is of a colour, for each
strength of trough. They lie end to end.
"""

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.population.fitted import design
from balcore.population.fitted.targets import Targets
from balcore.population.fitted.troughs import KINDS, TroughLibrary

_MAGNITUDES, _COLOURS = design.MAGNITUDE_EDGES.size + 1, design.COLOUR_EDGES.size + 1
_INDEPENDENT_COLOURS = 2.0
_NEAREST = 100  # non-BAL targets, in redshift, that give a slice its scale of colour at least


def colour_pairs(bands: int) -> list[tuple[int, int]]:
    """Neighbouring bands, and those one apart, which show how the others' colours correlate."""
    return [(blue, blue + apart) for apart in (1, 2) for blue in range(bands - apart)]


def colours_of(magnitudes: Floats) -> Floats:
    blue, red = np.transpose(colour_pairs(magnitudes.shape[1]))
    return np.asarray(magnitudes[:, blue] - magnitudes[:, red])


class Histograms:
    def __init__(self, targets: Targets, library: TroughLibrary) -> None:
        self._targets, self._strengths = targets, library.strengths.clip(max=design.STRENGTHS)
        self._limits = targets.survey.limit_at(targets.centres)
        colours, z = colours_of(targets.magnitudes[~targets.bal]), targets.z[~targets.bal]
        place = targets.slice_of[~targets.bal]
        members = [
            np.argsort(np.abs(z - centre), kind="stable")[: max(np.sum(place == s), _NEAREST)]
            for s, centre in enumerate(targets.centres)
        ]
        self._medians = np.array([np.median(colours[each], axis=0) for each in members])
        quartiles = [np.quantile(self._excess(z[m], colours[m]), [0.25, 0.75], 0) for m in members]
        self._scales = np.maximum(np.diff(quartiles, axis=1)[:, 0] / 1.35, design.LEAST_SCATTER)
        self.count = 1 + colours.shape[1]
        self._of_colour = (1 + design.STRENGTHS) * _COLOURS
        self.size = KINDS * _MAGNITUDES + colours.shape[1] * self._of_colour
        # (bins,) in the likelihood. Colours repeat one another, so together they count as two.
        of_magnitude = np.arange(self.size) < KINDS * _MAGNITUDES
        self.weights = np.where(of_magnitude, 1, _INDEPENDENT_COLOURS / colours.shape[1])

    def _excess(self, z: Floats, colours: Floats) -> Floats:
        trend = [np.interp(z, self._targets.centres, each) for each in self._medians.T]
        return np.asarray(colours - np.transpose(trend))

    def bins(self, place: int, z: Floats, magnitudes: Floats, kinds: Integers) -> Integers:
        """(quasars, histograms)"""
        fainter = magnitudes[:, self._targets.survey.band_index] - self._limits[place]
        by_magnitude = kinds * _MAGNITUDES + np.searchsorted(design.MAGNITUDE_EDGES, fainter)
        scaled = self._excess(z, colours_of(magnitudes)) / self._scales[place]
        starts = KINDS * _MAGNITUDES + self._of_colour * np.arange(self.count - 1)
        by_colour = np.searchsorted(design.COLOUR_EDGES, scaled) + starts
        by_colour += _COLOURS * self._strengths[kinds, None]
        return np.column_stack([by_magnitude, by_colour]).astype(np.int32)

    def of_targets(self) -> Integers:
        """(targets, histograms)"""
        targets = self._targets
        kinds, bins = np.zeros(len(targets), int), np.empty((len(targets), self.count), np.int32)
        kinds[targets.bal] = targets.troughs.kinds
        for place in range(len(targets.slices)):
            inside = targets.slice_of == place
            bins[inside] = self.bins(
                place, *(x[inside] for x in (targets.z, targets.magnitudes, kinds))
            )
        return bins

    def with_outliers(self, counts: Floats) -> Floats:
        """Moves a small share of each histogram of (bins, anything) evenly into all its bins."""
        parts = np.split(counts, [KINDS * _MAGNITUDES])
        mixed = []
        for part, bins, share in zip(parts, (_MAGNITUDES, _COLOURS), design.OUTLIERS, strict=True):
            rows = part.reshape(-1, bins, counts.shape[1])
            rows = rows + share * (rows.mean(axis=1, keepdims=True) - rows)
            mixed.append(rows.reshape(part.shape))
        return np.concatenate(mixed)
