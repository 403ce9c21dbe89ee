"""The shape of a trough: transmission against velocity, with no noise (§7.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from balcore.absorption.definitions import BI, Ion, velocity_of
from balcore.arrays import Booleans, Floats

_STEP = 50.0  # km/s
VELOCITY = np.arange(-32_000, 5000, _STEP) + _STEP / 2
_IN_RANGE = (-BI.fastest < VELOCITY) & (-BI.slowest > VELOCITY)
_SCALES = np.geomspace(0.05, 20, 600)
_DEPTH_TOLERANCE = 0.015


@dataclass(frozen=True, eq=False)
class Profile:
    """The absorbed fraction of the flux at each of VELOCITY, in C IV and in Si IV."""

    absorbed: Floats
    in_siiv: Floats

    @staticmethod
    def like_civ(absorbed: Floats) -> "Profile":
        """With Si IV half as deep."""
        return Profile(absorbed, absorbed / 2)

    @cached_property
    def _troughs(self) -> list[slice]:
        """Where equation 1 finds troughs."""
        low = _IN_RANGE & (self.absorbed > 1 - BI.threshold)
        ends = ((low[1:] != low[:-1]).nonzero()[0] + 1).tolist()
        runs = zip(ends[::2], ends[1::2], strict=True)
        return [slice(start, stop) for start, stop in runs if (stop - start) * _STEP > BI.width]

    @property
    def in_troughs(self) -> Booleans:
        inside = np.zeros(VELOCITY.size, dtype=bool)
        for trough in self._troughs:
            inside[trough] = True
        return inside

    @property
    def balnicity(self) -> float:
        counted = [self.absorbed[trough][int(BI.width / _STEP) :] for trough in self._troughs]
        return float(_STEP * np.sum(1 - (1 - np.concatenate([[], *counted])) / BI.reference))

    @property
    def depth(self) -> float:
        """The mean over equation 1's troughs; NaN if there is none."""
        inside = self.absorbed[self.in_troughs]
        return float(inside.sum()) / inside.size if inside.size else np.nan

    @property
    def edges(self) -> tuple[float, float]:
        """The fastest and slowest of equation 1's troughs; NaN if there is none."""
        inside = VELOCITY[self.in_troughs]
        return (inside[0], inside[-1]) if inside.size else (np.nan, np.nan)

    def times(self, factor: float) -> "Profile":
        return Profile(np.minimum(self.absorbed * factor, 1), np.minimum(self.in_siiv * factor, 1))

    def scaled(self, depth: float) -> "Profile | None":
        """Scaled linearly to a mean depth. None if, so shallow, it would have no BI."""
        miss = np.nan_to_num(np.abs(self._scaled_depths - depth), nan=np.inf)
        return self.times(_SCALES[miss.argmin()]) if miss.min() < _DEPTH_TOLERANCE else None

    @cached_property
    def _scaled_depths(self) -> Floats:
        return np.array([self.times(factor).depth for factor in _SCALES])


def absorption_at(rest_wavelength: Floats, ion: Ion, absorbed: Floats) -> Floats:
    return np.asarray(
        np.interp(velocity_of(rest_wavelength, ion.wavelength), VELOCITY, absorbed, 0, 0)
    )


def random_profile(
    random: np.random.Generator, widths: tuple[float, float], depths: tuple[float, float]
) -> Profile:
    """A lopsided, rippled trough with BI > 0, uniform in mean depth and log-uniform in width."""
    depth = random.uniform(*depths)
    while True:
        width = np.exp(random.uniform(*np.log(widths)))
        slow = -BI.slowest - (BI.fastest - BI.slowest - width) * random.beta(1, 2)
        across = (VELOCITY - slow) / width + 0.5
        rise, fall = (
            np.tanh((VELOCITY - edge) / (random.uniform(0.03, softest) * width))
            for edge, softest in ((slow - width, 0.25), (slow, 0.1))
        )
        tilt = np.exp(random.uniform(-0.3, 1) * np.clip(across, -1, 1))
        ripple = 1 + random.uniform(0, 0.3) * np.sin(
            2 * np.pi * (VELOCITY / random.uniform(1200, 4000) + random.random())
        )
        shape, factor = (1 + rise) * (1 - fall) / 4 * tilt * ripple, depth
        for _ in range(4):
            profile = Profile.like_civ(np.minimum(factor * shape, 1))
            factor *= depth / profile.depth
        if abs(profile.depth - depth) < _DEPTH_TOLERANCE:
            return profile
