"""Troughs of known shape, put into spectra."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from balcore.absorption import definitions as known
from balcore.absorption.definitions import Ion
from balcore.arrays import Floats
from balcore.simulation.troughs import HIGH_IONS, flat_trough
from balcore.spectra.spectrum import Spectrum


@dataclass(frozen=True)
class FlatTrough:
    """A flat trough with logistic edges. Velocities are in km/s, and negative."""

    fast: float
    slow: float
    depth: float
    edge: float = 150.0

    @classmethod
    def draw(
        cls,
        random: np.random.Generator,
        widths: tuple[float, float] = (3000, 10_000),
        depths: tuple[float, float] = (0.2, 0.7),
    ) -> "FlatTrough":
        """Uniform in width and depth, and anywhere within -24 000 to -3000 km/s."""
        width = random.uniform(*widths)
        fast = random.uniform(-24_000, -3000 - width)
        return cls(fast, fast + width, random.uniform(*depths))

    def absorbed(self, velocity: Floats) -> Floats:
        return flat_trough(velocity, self.fast, self.slow, self.depth, self.edge)

    def transmission(
        self, rest_wavelength: Floats, ions: Iterable[tuple[Ion, float]] = HIGH_IONS
    ) -> Floats:
        transmitted = np.ones_like(rest_wavelength)
        for ion, relative_depth in ions:
            transmitted *= 1 - relative_depth * self.absorbed(
                known.velocity_of(rest_wavelength, ion.wavelength)
            )
        return transmitted

    def balnicity(self) -> float:
        """Equation 1 for the trough itself, with neither noise nor pixels."""
        index = known.BI
        velocity = np.arange(-index.fastest, -index.slowest) + 0.5
        deficit = 1 - (1 - self.absorbed(velocity)) / index.reference
        return float(deficit[deficit > 0][round(index.width) :].sum())


@dataclass(frozen=True)
class SmoothTrough(FlatTrough):
    """A Gaussian, which is a sixteenth of its depth at `fast` and `slow`."""

    def absorbed(self, velocity: Floats) -> Floats:
        middle, half_width = (self.fast + self.slow) / 2, (self.slow - self.fast) / 4
        return self.depth * 0.5 ** (((velocity - middle) / half_width) ** 2)


def observe_again(
    spectrum: Spectrum,
    transmission: Floats | float,
    noise_factor: float,
    random: np.random.Generator,
) -> Spectrum:
    """The spectrum behind an absorber, with `noise_factor` (at least 1) times its noise.

    The absorber dims the noise that is already there, so fresh noise makes up the difference.
    """
    good = spectrum.ivar > 0
    sigma = np.where(good, spectrum.ivar, np.inf) ** -0.5
    fresh = sigma * np.sqrt(noise_factor**2 - transmission**2) * random.standard_normal(sigma.size)
    return Spectrum(
        spectrum.wavelength,
        transmission * spectrum.flux + fresh,
        spectrum.ivar / noise_factor**2,
        spectrum.z,
        ebv=spectrum.ebv,
        meta=spectrum.meta,
    )
