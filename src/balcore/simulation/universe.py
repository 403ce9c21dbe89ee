"""A mock universe: quasars with a known BAL fraction, dimmed by dust, targeted and observed."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from balcore.arrays import Columns, Floats
from balcore.continuum.emission import log_luminosity
from balcore.detection.design import REDSHIFT_EDGES
from balcore.errors import UsageError
from balcore.io.readers.sdss import I_BAND
from balcore.recipe import Flux1700Rule
from balcore.selection import sed
from balcore.selection.assumptions import EBV, Assumptions
from balcore.selection.model_grid import Models
from balcore.selection.sdss import photometry
from balcore.selection.sdss.target_flags import target_flags
from balcore.simulation.profiles import Profile
from balcore.simulation.quasars import SDSS_WAVELENGTH, emission
from balcore.simulation.survey import Mock, Troughs, observed

_AT_ONCE = 4000
_REDSHIFTS = np.arange(REDSHIFT_EDGES[0] + 0.0025, REDSHIFT_EDGES[-1], 0.005).round(4)
_FAINTEST = 20.6  # i; no quasar that would be fainter even without dust is drawn
_HOPELESS = 20.45  # i; none that is fainter with its dust, before any trough, can be targeted
# Of SDSS-I/II spectra, in 1e-17 erg/s/cm²/Å for a pixel; it gives about the S/N of Table 1.
_NOISE = 0.9 * (SDSS_WAVELENGTH / 4800) ** -1.2
_PLATE_SCATTER = 0.12  # dex
_LIMITS = np.linspace(sed.SHORTEST_LIMIT, sed.LYMAN_LIMIT, 60)


@dataclass(frozen=True, kw_only=True)
class Universe:
    """The BAL fraction is `fraction` at z = 1.65, and linear to `high_z_fraction` at 4.5."""

    fraction: float
    high_z_fraction: float | None = None
    troughs: Troughs = field(default_factory=Troughs)
    assumed: Assumptions = field(default_factory=Assumptions)

    def __post_init__(self) -> None:
        if not all(0 <= each <= 1 for each in (self.fraction, self.high_z_fraction or 0)):
            raise UsageError("a BAL fraction must be from 0 to 1")

    def fraction_at(self, z: Floats) -> Floats:
        high = self.fraction if self.high_z_fraction is None else self.high_z_fraction
        return np.asarray(np.interp(z, _REDSHIFTS[[0, -1]], [self.fraction, high]))

    def survey(self, count: int, seed: int) -> Iterator[Mock]:
        """The first `count` quasars that are targeted."""
        random, sky = np.random.default_rng(seed), _Sky()
        batches = (self._targets(sky, self._draw(sky, random), random) for _ in itertools.count())
        return itertools.islice(itertools.chain.from_iterable(batches), count)

    def _draw(self, sky: "_Sky", random: np.random.Generator) -> Columns:
        """Quasars as they are, less those too faint to have any hope of being targeted."""
        from scipy.stats import truncexpon, truncnorm

        assumed, size = self.assumed, _AT_ONCE
        faintest = (sky.zero_points[0, 0] - _FAINTEST) / 2.5
        counts = 10 ** (-assumed.slope * (faintest - faintest[0]))
        place = random.choice(counts.size, size, p=counts / counts.sum())
        luminosity = faintest[place] + random.exponential(1 / (assumed.slope * np.log(10)), size)
        blue = 1 * (random.random(size) < assumed.blue_share)
        bal = random.random(size) < self.fraction_at(_REDSHIFTS[place])

        centre, width, tail = assumed.bal_dust, assumed.bal_dust_width, assumed.dust_tail
        gaussian = truncnorm(-centre / width, (EBV[-1] - centre) / width, centre, width)
        dusty = truncexpon(EBV[-1] / tail, 0, tail).rvs(size, random)
        ebv = np.where(
            bal, gaussian.rvs(size, random), dusty * (random.random(size) > assumed.dust_free)
        )

        clear, dimmed = sky.zero_points[:, blue, place]
        hopeful = clear + (dimmed - clear) * ebv / EBV[-1] - 2.5 * luminosity < _HOPELESS
        drawn = {"place": place, "luminosity": luminosity, "blue": blue, "bal": bal, "ebv": ebv}
        return {name: values[hopeful] for name, values in drawn.items()}

    def _targets(self, sky: "_Sky", drawn: Columns, random: np.random.Generator) -> Iterator[Mock]:
        place, luminosity, blue, bal, ebv = drawn.values()
        profiles = [self.troughs.draw(random) if each else None for each in bal]
        limits = _LIMITS[(sky.limits[place] < random.random((place.size, 1))).sum(axis=1)]
        fluxes = map(sky.fluxes, place, blue, ebv, limits, profiles)
        scale = 10 ** (luminosity - sky.luminosities[blue, place])
        flux = scale[:, None] * np.array(list(fluxes))

        either = np.stack([photometry.GOOD, photometry.POOR], axis=1)
        conditions = either[:, random.integers(2, size=place.size)]
        magnitudes, errors = photometry.observe(photometry.magnitudes_of(flux), conditions, random)
        ra = random.uniform(0, 360, place.size)
        flags = target_flags(magnitudes, errors, ra=ra, threads=1).tolist()
        for i in np.flatnonzero(flags):
            meta = {"RA": ra[i], "PSFMAG": magnitudes[i], "IMAG": magnitudes[i, I_BAND]}
            meta |= {"HIZ": flags[i] & 1, "LOWZ": flags[i] >> 1}
            truth = {"LOG_L_INTRINSIC": luminosity[i], "EBV": ebv[i], "BLUE": bool(blue[i])}
            truth["PSFMAG"] = magnitudes[i]
            yield _observe(_REDSHIFTS[place[i]], profiles[i], meta, truth, random)


class _Sky:
    """Model quasars with no dust or troughs, at each of _REDSHIFTS. Normal comes before blue."""

    def __init__(self) -> None:
        models, colours = Models(), np.array([False, True])
        self.rest = photometry.WAVELENGTH / (1 + _REDSHIFTS[:, None])
        self.opacity = 0.4 * np.log(10) * models.extinction(self.rest)
        self.spectra = np.stack(
            [
                models.unabsorbed(rest, colours, 0.0) * sed.forest(rest, z)
                for z, rest in zip(_REDSHIFTS, self.rest, strict=True)
            ],
            axis=1,
        )
        self.luminosities = np.transpose(
            [models.log_luminosity(z, colours, 0.0) for z in _REDSHIFTS]
        )
        self.limits = np.array(
            [sed.probability_of_limit_below(_LIMITS[:-1], z) for z in _REDSHIFTS]
        )
        # i + 2.5 log L, of the intrinsic luminosity: with no dust, and with the most.
        i_band = photometry.responses()[:, I_BAND]
        fluxes = [self.spectra * np.exp(-ebv * self.opacity) @ i_band for ebv in EBV[[0, -1]]]
        self.zero_points = 2.5 * (self.luminosities - np.log10(fluxes))

    def fluxes(
        self, place: int, blue: int, ebv: float, limit: float, profile: Profile | None
    ) -> Floats:
        """(bands,) of one quasar, with its dust, Lyman limit and trough."""
        seen = slice(self.rest[place].searchsorted(limit), None)
        spectrum = self.spectra[blue, place, seen]
        if ebv:
            spectrum = spectrum * np.exp(-ebv * self.opacity[place, seen])
        if profile is not None:
            spectrum = spectrum * sed.outflow(self.rest[place, seen], profile)
        return np.asarray(spectrum @ photometry.responses()[seen])


def _observe(
    z: float,
    profile: Profile | None,
    meta: dict[str, Any],
    truth: dict[str, Any],
    random: np.random.Generator,
) -> Mock:
    rest, rule = SDSS_WAVELENGTH / (1 + z), Flux1700Rule()
    band = (rest > rule.band[0]) & (rest < rule.band[1])
    continuum = emission(z, rest, random) * (sed.bluer(rest) if truth["BLUE"] else 1)
    log_flux = truth["LOG_L_INTRINSIC"] - log_luminosity(np.zeros(1), np.array([z]), rule)[0]
    continuum *= 10 ** (log_flux + 17) / (1 + z) / np.median(continuum[band])
    if truth["EBV"]:
        continuum *= 10 ** (-0.4 * truth["EBV"] * sed.quasar_extinction(rest))
    if profile is not None:
        continuum *= sed.outflow(rest, profile)
    noise = _NOISE * 10 ** random.normal(0, _PLATE_SCATTER)
    return observed(z, continuum, noise, profile, random, meta, truth)
