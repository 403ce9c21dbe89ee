"""The BAL fractions of a population: as a whole, and by redshift and luminosity."""

from itertools import pairwise

import numpy as np

from balcore.arrays import Booleans, Integers, ratio
from balcore.population.fitted import design
from balcore.population.fitted.model import LUMINOSITIES, Values
from balcore.population.fitted.sky import Sky
from balcore.population.fitted.spectra import SpectraAt
from balcore.population.fitted.troughs import KINDS, kind_of
from balcore.population.slices import WHOLE, Label, Results, Slice, compared_slices, either_side
from balcore.selection.model_grid import Models

_SLICES_IN_A_BIN, _BAL_IN_A_BIN = 3, 50  # at least, where a range has so many
_LUMINOSITY_BIN, _LUMINOSITY_BINS = 0.3, 4  # dex; the last is open
_DEEP = np.arange(KINDS) >= kind_of(np.array(design.DEEP), np.zeros(()))


class Census:
    """The population is every quasar of the targets' redshifts that would be within the survey's
    magnitude limit if it had no dust and no trough, and whose E(B-V) is design.REDDEST or less."""

    def __init__(self, sky: Sky) -> None:
        self._sky, targets, survey = sky, sky.targets, sky.survey
        z, ends = targets.centres, np.array([targets.slices[0, 0], targets.slices[-1, 1]])
        self.reliable = survey.is_reliable(z)
        if not self.reliable.any():
            self.reliable = ~self.reliable
        self.least_luminosities = np.array(
            [self._luminosity_at(*each) for each in zip(z, sky.limits, strict=True)]
        )
        median = np.sort(targets.slices[targets.slice_of, 0])
        sides = either_side(survey, median[median > ends[0]] if np.ptp(median) else ends)
        edges = np.unique(np.clip([*ends, *sides], *ends)).tolist()
        self.ranges = [each for each in pairwise(edges) if self.within(Slice(*each)).any()]
        self.bins = [each for whole in self.ranges for each in self._bins_in(*whole)]

        # Above this luminosity, the survey reaches every redshift.
        self.bright = float(np.ceil(10 * self.least_luminosities.max()) / 10)
        faintest = np.floor(10 * self.least_luminosities[self.reliable].min()) / 10
        steps = (faintest + _LUMINOSITY_BIN * np.arange(_LUMINOSITY_BINS)).round(1).tolist()
        by_redshift = dict.fromkeys([*self.ranges, *self.bins])
        self.reported = [
            WHOLE,
            *(Slice(*each, least) for least in (-np.inf, self.bright) for each in by_redshift),
            *(Slice(0.0, np.inf, *each) for each in pairwise([*steps, np.inf])),
        ]
        self.compared = dict(list(compared_slices(self.bright, *sides).items())[:2])
        self._slices = [*self.reported, *(s for pair in self.compared.values() for s in pair)]
        self._members = np.array([self._member(each).ravel() for each in self._slices], dtype=float)

    def within(self, where: Slice) -> Booleans:
        """(slices of redshift,) An unreliable one counts only in a range of its own."""
        z, is_bounded = self._sky.targets.centres, where.z_min > 0 and where.z_max < np.inf
        return np.asarray((z > where.z_min) & (z < where.z_max) & (self.reliable | is_bounded))

    def of(self, values: Values) -> Results:
        """F_INT and F_INT_DEEP in each slice, and the logarithms of their ratios."""
        numbers = np.exp(self._sky.traits[0].table(values)).swapaxes(1, 2).reshape(-1, KINDS)
        by_kind, results = self._members @ numbers, Results()
        for ending, kinds in (("", np.arange(KINDS) > 0), ("_DEEP", _DEEP)):
            fractions = ratio(by_kind @ kinds, by_kind.sum(axis=1))
            found = dict(zip(self._slices, fractions.tolist(), strict=True))
            results |= {Label(f"F_INT{ending}", where): found[where] for where in self.reported}
            for name, sides in self.compared.items():
                above, below = (np.log(max(found[side], 1e-30)) for side in sides)
                results[Label(f"LOG_RATIO{ending}", name)] = above - below
        return results

    def targets_in(self, where: Slice) -> Booleans:
        """By their luminosities as observed."""
        targets, place = self._sky.targets, self._sky.targets.slice_of
        brighter = (self._sky.limits[place] - targets.magnitude) / 2.5
        luminosity = self.least_luminosities[place] + brighter
        inside = (luminosity >= where.log_l_min) & (luminosity < where.log_l_max)
        return np.asarray(inside & self.within(where)[place])

    def in_words(self) -> str:
        survey, slices = self._sky.survey, self._sky.targets.slices[self.reliable]
        limits = self._sky.limits[self.reliable]
        breaks = np.flatnonzero((slices[1:, 0] > slices[:-1, 1]) | (np.diff(limits) != 0)) + 1
        parts = (
            f"{survey.band} = {limits[run[0]]:g} at "
            f"{slices[run[0], 0]:g} <= z < {slices[run[-1], 1]:g}"
            for run in np.split(np.arange(len(slices)), breaks)
        )
        return (
            f"quasars that, with no dust and no trough, would be brighter than "
            f"{', or '.join(parts)}, and whose E(B-V) is {design.REDDEST:g} or less"
        )

    def _member(self, where: Slice) -> Booleans:
        """(slices of redshift, luminosities)"""
        luminosity = self.least_luminosities[:, None] + LUMINOSITIES
        inside = (luminosity >= where.log_l_min) & (luminosity < where.log_l_max)
        return np.asarray(inside & (LUMINOSITIES > 0) & self.within(where)[:, None])

    def _luminosity_at(self, z: float, magnitude: float) -> float:
        """log λL1700 of the model quasar."""
        survey = self._sky.survey
        flux = SpectraAt(survey.camera, z).unabsorbed[survey.band_index]
        return float(Models().log_luminosity(z, False, 0.0) - 0.4 * magnitude - np.log10(flux))

    def _bins_in(self, low: float, high: float) -> list[tuple[float, float]]:
        targets, places = self._sky.targets, np.flatnonzero(self.within(Slice(low, high)))
        bal = np.bincount(targets.slice_of[targets.bal], minlength=len(targets.slices))[places]

        def is_enough(part: Integers) -> bool:
            return bool(part.size >= _SLICES_IN_A_BIN and part.sum() >= _BAL_IN_A_BIN)

        edges, first = [low], 0
        for last in range(1, places.size):
            if is_enough(bal[first:last]) and is_enough(bal[last:]):
                edges, first = [*edges, float(targets.slices[places[last], 0])], last
        return list(pairwise([*edges, high]))
