"""BLENDED: which windows overlap another trough, or the Lyα forest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balcore.absorption.integrals import in_forest
from balcore.absorption.multiplets import ALIII, MGII
from balcore.absorption.stretches import Stretches
from balcore.absorption.trough_finder import companions_of
from balcore.arrays import Booleans


@dataclass(frozen=True)
class Blends:
    """From the windows of every ion of every outflow."""

    windows: Stretches
    ions: NDArray[np.str_]
    detected: Booleans

    def of_outflows(self) -> Booleans:
        """For those windows themselves."""
        others = self.windows.overlaps(self._absorbed(self.detected)) - self.detected.astype(int)
        return np.asarray(in_forest(self.windows) | (others > 0))

    def of_window(self, window: Stretches, ion: str) -> Booleans:
        """For a user's window, in which its own ion's troughs are what is wanted."""
        others = window.overlaps(self._absorbed(self.detected & (self.ions != ion)))
        return in_forest(window) | (others > 0)

    def _absorbed(self, counted: Booleans) -> Stretches:
        companions = (
            companions_of(self.windows[self.detected & (self.ions == each.ion.name)], each)
            for each in (ALIII, MGII)
        )
        return Stretches.joined(self.windows[counted], *companions)
