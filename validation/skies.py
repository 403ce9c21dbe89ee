"""Tables of targets from universes that the fitted population's model does not contain.

They share its model spectrum, mean forest and photometry. Their dust, extinction curve, slopes,
luminosity function, troughs and companions are of other forms, and are drawn by other code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from astropy import units
from astropy.table import Table, vstack
from dust_extinction import averages

from balcore.absorption.definitions import CIV, SIIV, Ion
from balcore.selection import Survey, sed
from balcore.selection.survey import model_of
from balcore.simulation.profiles import absorption_at, random_profile
from balcore.simulation.troughs import NV

PROFILES, COARSER = 400, 4
LIMITS = np.linspace(600, 912, 60)
Draw = Callable[[np.random.Generator, int], np.ndarray]


def gordon(name: str) -> Callable:
    """A / E(B-V) by Gordon et al. 2003, continued in 1 / λ beyond its table."""
    model = getattr(averages, name)()
    x = np.linspace(0.31, 9.99, 400)
    curve = model.Rv * model(x / units.micron)
    slope = (curve[-1] - curve[-40]) / (x[-1] - x[-40])
    return lambda rest: np.interp(1e4 / rest, [*x, 100], [*curve, curve[-1] + 90 * slope])


@dataclass(frozen=True, kw_only=True)
class Sky:
    extinction: Callable
    bal_dust: Draw
    other_dust: Draw
    slopes: Draw
    companions: tuple[float, ...]  # optical depths over C IV's: Si IV, N V, Lyα, below 1050 Å
    counts: tuple[float, float]  # the luminosity function's slopes, faint and bright
    line_scatter: float  # mag, in each band
    highest_redshift: float = 4.5

    def table(
        self, fraction: float, targets: int, seed: int, survey: Survey | None = None
    ) -> Table:
        """About so many targets, in the layout of a published list."""
        survey, random = model_of(survey), np.random.default_rng(seed)
        redshifts = np.arange(1.705, self.highest_redshift, 0.01)
        shares = np.exp(-1.5 * redshifts) / np.exp(-1.5 * redshifts).sum()

        def batch(drawn: float, step: int = 1) -> Table:
            counts = random.poisson(drawn * shares[::step] * step)
            pairs = zip(redshifts[::step], counts, strict=True)
            return vstack([self._at(z, n, fraction, survey, random) for z, n in pairs if n])

        pilot = 6 * targets
        return batch(pilot * targets / len(batch(pilot, 10)))

    def _at(self, z, count, fraction, survey, random) -> Table:
        camera, band = survey.camera, survey.band_index
        bal = random.random(count) < fraction
        dust = np.where(bal, self.bal_dust(random, count), self.other_dust(random, count))
        magnitude = self._magnitudes(survey.faintest, count, random)  # with no dust and no trough
        hopeful = magnitude + 3 * dust < survey.faintest + 0.4
        bal, dust, magnitude = bal[hopeful], dust[hopeful], magnitude[hopeful]
        count, which = bal.size, random.integers(PROFILES, size=bal.size)

        rest, responses = camera.wavelength[::COARSER] / (1 + z), camera.responses[::COARSER]
        responses = responses * camera.responses.sum(axis=0) / responses.sum(axis=0)
        plain = sed.model_quasar(rest) * sed.forest(rest, z)
        tilt = np.outer(self.slopes(random, count), np.log(rest / 1450))
        spectra = plain * np.exp(tilt - 0.4 * np.log(10) * np.outer(dust, self.extinction(rest)))
        below = sed.probability_of_limit_below(LIMITS[:-1], z)
        spectra *= rest >= LIMITS[np.searchsorted(below, random.random(count))][:, None]
        for i in np.flatnonzero(bal):
            spectra[i] *= self._transmission(rest, profiles()[which[i]])
        scale = 10 ** (-0.4 * magnitude) / (plain @ responses[:, band])
        scatter = 10 ** (
            0.4 * self.line_scatter * random.standard_normal((count, len(survey.bands)))
        )
        seen, errors = survey.observe(scale[:, None] * (spectra @ responses) * scatter, random)

        table = Table({"redshift": z + random.uniform(-0.005, 0.005, count)})
        for i, name in enumerate(survey.bands):
            table[name], table[f"{name}_err"] = seen[:, i], errors[:, i]
        listed = np.where(bal[:, None], measures()[which], np.nan).T
        table.add_columns(list(listed), names=["bi_civ", "ew_civ", "vmax_civ", "vmin_civ"])
        table["true_depth"], table["true_dust"] = bal * depths()[which], dust
        return table[random.random(count) < survey.probability(seen, errors)]

    def _magnitudes(self, limit, count, random):
        """From a double power law that breaks 1.7 mag above the limit."""
        grid = np.arange(limit - 6, limit + 0.8, 0.005)
        luminosity = 10 ** (0.4 * (limit - 1.7 - grid))
        density = 1 / sum(luminosity**slope for slope in self.counts)
        return random.choice(grid, count, p=density / density.sum())

    def _transmission(self, rest, profile):
        *lines, far = 1.0, *self.companions
        transmission = np.where(rest < 1050, (1 - profile.depth) ** far, 1)
        for ion, power in zip((CIV, SIIV, NV, Ion("LYA", 1215.67)), lines, strict=True):
            transmission *= (1 - absorption_at(rest, ion, profile.absorbed)) ** power
        return transmission


@cache
def profiles():
    random = np.random.default_rng(0)
    return [random_profile(random, (2500, 16_000), (0.15, 0.8)) for _ in range(PROFILES)]


@cache
def depths():
    return np.array([each.depth for each in profiles()])


@cache
def measures():
    """BI, the equivalent width and the edges."""
    return np.array(
        [
            (p.balnicity, p.depth * (p.edges[0] - p.edges[1]) * CIV.wavelength / 3e5, *p.edges)
            for p in profiles()
        ]
    )


SKIES = {
    "SMC bar": Sky(
        extinction=gordon("G03_SMCBar"),
        bal_dust=lambda random, n: random.lognormal(np.log(0.045), 0.7, n),
        other_dust=lambda random, n: np.abs(random.normal(0, 0.05, n)) * (random.random(n) < 0.3),
        slopes=lambda random, n: random.laplace(0, 0.12, n) - 0.5 * (random.random(n) < 0.1),
        companions=(0.3, 1.2, 0.3, 0.5),
        counts=(1.2, 2.4),
        line_scatter=0.04,
    ),
    "LMC supershell": Sky(
        extinction=gordon("G03_LMC2"),
        bal_dust=lambda random, n: random.uniform(0, 0.14, n),
        other_dust=lambda random, n: 0.015 * random.pareto(2.5, n),
        slopes=lambda random, n: random.uniform(-0.4, 0.4, n),
        companions=(1.0, 1.5, 1.0, 1.3),
        counts=(2.1, 2.1),
        line_scatter=0.02,
    ),
}
