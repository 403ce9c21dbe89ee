"""The ions of a simulated outflow, and the simplest shape of its trough."""

import numpy as np

from balcore.absorption import definitions as known
from balcore.absorption.definitions import Ion
from balcore.arrays import Floats

NV = Ion("NV", 1242.80)
# Each ion of a high-ionisation outflow, with its depth relative to C IV's.
HIGH_IONS = ((known.CIV, 1.0), (known.SIIV, 0.5), (NV, 0.8))


def flat_trough(velocity: Floats, fast: float, slow: float, depth: float, edge: float) -> Floats:
    """The fraction absorbed, with logistic edges `edge` wide. Velocities are in km/s."""
    rise, fall = (np.tanh((velocity - end) / (2 * edge)) for end in (fast, slow))
    return np.asarray(depth * (1 + rise) * (1 - fall) / 4)
