"""Mock surveys, whose truth is known."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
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
MOST_EPOCHS = 20
_BRIGHTENING = 0.05  # dex, between a quasar's epochs
_DEEPENING = (0.0, 1.3)  # the range of a trough's depth, over that in the latest epoch


@dataclass(frozen=True)
class Mock:
    spectrum: Spectrum
    truth: Mapping[str, Any]
    years_earlier: int = 0  # than the quasar's latest spectrum, which comes first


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
    depth = profile.depth if profile else np.nan
    trough = {"BAL": depth > 0, "BI": profile.balnicity if profile else 0.0, "DEPTH": depth}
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
    epochs: int = 1,
) -> Iterator[Mock]:
    """With no dust and no selection. S/N at 1700 Å is log-uniform, and follows from the flux.

    In each earlier epoch a quasar has another brightness, and its trough another depth.
    """
    if not 0 <= fraction <= 1:
        raise UsageError("a BAL fraction must be from 0 to 1")
    if not 0 < snr[0] <= snr[1] < 1e4:
        raise UsageError("the S/N must be positive, and rise")
    if not 1.3 <= redshifts[0] <= redshifts[1] <= 4.4:
        raise UsageError("the redshifts must rise, within 1.3 to 4.4")
    if not 1 <= epochs <= MOST_EPOCHS:
        raise UsageError(f"the epochs must number from 1 to {MOST_EPOCHS}")
    random, troughs = np.random.default_rng(seed), troughs or Troughs()

    def spectra_of_a_quasar() -> Iterator[Mock]:
        z, snr_1700 = random.uniform(*redshifts), np.exp(random.uniform(*np.log(snr)))
        rest = SDSS_WAVELENGTH / (1 + z)
        flux = emission(z, rest, random)
        flux *= snr_1700 * _NOISE / np.median(flux[np.abs(rest - 1700) < 50])
        profile = troughs.draw(random) if random.random() < fraction else None

        def epoch(level: float, profile: Profile | None, place: Mapping[str, Any]) -> Mock:
            absorbed = level * flux
            if profile is not None:
                for ion, relative_depth in HIGH_IONS:
                    absorbed *= 1 - relative_depth * absorption_at(rest, ion, profile.absorbed)
            truth = {"SN1700": level * snr_1700}
            return observed(z, absorbed, _NOISE, profile, random, place, truth)

        yield (latest := epoch(1.0, profile, {}))
        for years in range(1, epochs):
            then = profile and profile.times(random.uniform(*_DEEPENING))
            mock = epoch(10 ** random.normal(0, _BRIGHTENING), then, latest.spectrum.meta)
            yield replace(mock, years_earlier=years)

    return (mock for _ in range(count) for mock in spectra_of_a_quasar())
