"""Mock surveys, whose truth is known."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from balcore.absorption.definitions import BI
from balcore.arrays import Floats
from balcore.continuum import forest
from balcore.errors import UsageError
from balcore.recipe import ForestRule
from balcore.simulation.profiles import Profile, absorption_at, random_profile
from balcore.simulation.quasars import SDSS_WAVELENGTH, emission
from balcore.simulation.troughs import HIGH_IONS
from balcore.spectra.spectrum import Spectrum

_NOISE = 1.0  # 1e-17 erg/s/cm²/Å in a pixel


@dataclass(frozen=True)
class Mock:
    spectrum: Spectrum
    truth: Mapping[str, Any]


@dataclass(frozen=True)
class Troughs:
    """The ranges of troughs' mean depths, and of their widths in km/s."""

    depths: tuple[float, float] = (0.15, 0.75)
    widths: tuple[float, float] = (2500, 14_000)

    def __post_init__(self) -> None:
        if not 0.13 <= self.depths[0] <= self.depths[1] <= 0.9:
            raise UsageError("the depths must rise, within 0.13 to 0.9")
        if not BI.width < self.widths[0] <= self.widths[1] <= 20_000 or self.widths[1] < 2500:
            raise UsageError("the widths must rise, within 2000 to 20000 km/s, and reach 2500")

    def draw(self, random: np.random.Generator) -> Profile:
        return random_profile(random, self.widths, self.depths)


def observed(
    z: float,
    flux: Floats,
    noise: Floats | float,
    profile: Profile | None,
    random: np.random.Generator,
    meta: Mapping[str, Any],
    truth: Mapping[str, Any],
) -> Mock:
    """Behind the mean forest, with white noise, on the SDSS's pixels, and anywhere on the sky."""
    flux = flux * forest.transmission(SDSS_WAVELENGTH / (1 + z), z, ForestRule())
    place = {"RA": random.uniform(0, 360), "DEC": np.degrees(np.arcsin(random.uniform(-1, 1)))}
    ivar = np.ones(flux.size) / noise**2
    trough = {
        "BAL": profile is not None,
        "BI": profile.balnicity if profile else 0.0,
        "DEPTH": profile.depth if profile else np.nan,
    }
    flux += noise * random.standard_normal(flux.size)
    spectrum = Spectrum(SDSS_WAVELENGTH, flux, ivar, z, meta=place | dict(meta))
    return Mock(spectrum, {"Z": z, **trough, **truth})


def plain_survey(
    count: int,
    fraction: float,
    seed: int,
    troughs: Troughs | None = None,
    snr: tuple[float, float] = (2.0, 20.0),
    redshifts: tuple[float, float] = (1.7, 3.5),
) -> Iterator[Mock]:
    """With no dust and no selection. S/N at 1700 Å is log-uniform, and follows from the flux."""
    if not 0 <= fraction <= 1:
        raise UsageError("a BAL fraction must be from 0 to 1")
    if not 0 < snr[0] <= snr[1] < 1e4:
        raise UsageError("the S/N must be positive, and rise")
    if not 1.3 <= redshifts[0] <= redshifts[1] <= 4.4:
        raise UsageError("the redshifts must rise, within 1.3 to 4.4")
    random, troughs = np.random.default_rng(seed), troughs or Troughs()

    def draw() -> Mock:
        z, snr_1700 = random.uniform(*redshifts), np.exp(random.uniform(*np.log(snr)))
        rest = SDSS_WAVELENGTH / (1 + z)
        flux = emission(z, rest, random)
        flux *= snr_1700 * _NOISE / np.median(flux[np.abs(rest - 1700) < 50])
        profile = troughs.draw(random) if random.random() < fraction else None
        if profile is not None:
            for ion, relative_depth in HIGH_IONS:
                flux *= 1 - relative_depth * absorption_at(rest, ion, profile.absorbed)
        return observed(z, flux, _NOISE, profile, random, {}, {"SN1700": snr_1700})

    return (draw() for _ in range(count))
