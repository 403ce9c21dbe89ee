"""Ranges of rest wavelength in many spectra, and which of them overlap."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from balcore.absorption.definitions import PIXEL_SPEED
from balcore.arrays import Booleans, Floats, Integers
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_APART = 2.0**17  # positions between one spectrum and the next, when they are laid end to end


@dataclass(frozen=True)
class Stretches:
    spectrum: Integers
    blue: Floats  # rest-frame grid positions
    red: Floats

    @staticmethod
    def between(spectrum: Integers, fast: Any, slow: Any, zero: Any) -> "Stretches":
        """From velocities in km/s, and their zeros in Å."""
        at_rest = grid.position_of(zero)
        blue, red = (at_rest + np.asarray(v, dtype=np.float64) / PIXEL_SPEED for v in (fast, slow))
        return Stretches(spectrum, blue, red)

    @staticmethod
    def joined(*parts: "Stretches") -> "Stretches":
        fields = zip(*((each.spectrum, each.blue, each.red) for each in parts), strict=True)
        return Stretches(*map(np.concatenate, fields))

    def __len__(self) -> int:
        return self.spectrum.size

    def __getitem__(self, chosen: Any) -> "Stretches":
        return Stretches(self.spectrum[chosen], self.blue[chosen], self.red[chosen])

    @property
    def widths(self) -> Floats:
        """In km/s."""
        return (self.red - self.blue) * PIXEL_SPEED

    def velocities(self, zero: Any) -> tuple[Floats, Floats]:
        """Of the blue and red ends, in km/s."""
        at_rest = grid.position_of(zero)
        return (self.blue - at_rest) * PIXEL_SPEED, (self.red - at_rest) * PIXEL_SPEED

    def mostly_within(self, others: "Stretches") -> Booleans:
        """True where the others hold its middle, and the points a sixth in from its ends."""
        places = (self.blue + part * (self.red - self.blue) for part in (1 / 6, 1 / 2, 5 / 6))
        held = [Stretches(self.spectrum, x - 0.5, x + 0.5).overlaps(others) > 0 for x in places]
        return np.asarray(np.all(held, axis=0))

    def pixels_in(self, batch: RestFrameBatch) -> Integers:
        return batch.pixels_between(self.spectrum, self.blue, self.red)

    def overlaps(self, others: "Stretches") -> Integers:
        """For each, how many of the others in its spectrum share some of it."""
        (blue, red), (starts, stops) = self.end_to_end(), map(np.sort, others.end_to_end())
        return np.searchsorted(starts, red) - np.searchsorted(stops, blue, "right")

    def merged(self, gap: float) -> "Stretches":
        """In order, with those that are under `gap` km/s apart made one."""
        blue, red = self.end_to_end()
        order = np.argsort(blue)
        reached = np.maximum.accumulate(red[order]) + gap / PIXEL_SPEED
        firsts = np.flatnonzero(blue[order] > np.append(-np.inf, reached[:-1])[: len(self)])
        starts = self[order[firsts]]
        return Stretches(starts.spectrum, starts.blue, np.maximum.reduceat(self.red[order], firsts))

    def end_to_end(self) -> tuple[Floats, Floats]:
        # Rounded, so that the sum is exact, and no answer depends on a spectrum's place in a batch.
        blue, red = (np.round(each * 1024) / 1024 for each in (self.blue, self.red))
        return self.spectrum * _APART + blue, self.spectrum * _APART + red
