"""The injection test: known troughs in real spectra that the components never saw."""

from dataclasses import dataclass
from itertools import count

import numpy as np

import balcore
from balcore.absorption.definitions import ALIII, CIV, MGII, SIIV, velocity_of, wavelength_of
from balcore.catalogue.pipeline import measure_batch
from balcore.run.settings import make_method
from balcore.simulation.troughs import HIGH_IONS
from balcore.spectra import grid
from validation.sample import Sample
from validation.troughs import FlatTrough, observe_again

# What is put in with a trough of each ion. The low ions come with the high ones, as in nature.
COMPANIONS = {
    CIV: HIGH_IONS,
    SIIV: ((SIIV, 1.0), *HIGH_IONS[::2]),
    ALIII: ((ALIII, 1.0), *HIGH_IONS),
    MGII: ((MGII, 1.0), (ALIII, 0.5), *HIGH_IONS),
}
_REDSHIFTS = (1.75, 4.2)
_LEAST_COVER = 0.9  # of a trough's pixels must have data


@dataclass(frozen=True)
class Trials:
    rows: np.ndarray  # of the catalogue
    true_bi: np.ndarray
    continuum_error: np.ndarray  # in the trough, as a fraction


@dataclass(frozen=True)
class Injection:
    sample: Sample
    recipe: str | balcore.Recipe
    components: list[balcore.Components]  # for each fold

    def unabsorbed(self) -> np.ndarray:
        z = self.sample.labels["z"]
        return self.sample.screened("clean") & (z > _REDSHIFTS[0]) & (z < _REDSHIFTS[1])

    def run(
        self,
        ion: balcore.Ion = CIV,
        snr: float | None = None,
        *,
        troughs: int = 6,
        absorb: bool = True,
        seed: int = 0,
        **ranges: tuple[float, float],
    ) -> Trials:
        """`troughs` for each quasar, at `snr` or its own, less those that it does not cover."""
        random = np.random.default_rng(seed)
        by_fold, order = {}, count()
        for quasar in np.flatnonzero(self.unabsorbed()):
            original = self.sample.spectra[quasar]
            rest = original.wavelength / (1 + original.z)
            factor = max(1, self.sample.labels["snr_1700"][quasar] / snr) if snr else 1
            for trough in [FlatTrough.draw(random, **ranges) for _ in range(troughs)]:
                if is_covered(original, trough, ion):
                    passed = trough.transmission(rest, COMPANIONS[ion]) if absorb else 1
                    spectrum = observe_again(original, passed, factor, random)
                    trial = next(order), quasar, trough, spectrum
                    by_fold.setdefault(id(self.components_for(quasar)), []).append(trial)
        results = {}
        for trials in by_fold.values():
            _, quasars, _, spectra = zip(*trials, strict=True)
            measured = self.measure(spectra, quasars[0])
            rows = measured.rows()
            for i, (number, quasar, trough, _) in enumerate(trials):
                error = _error(measured, i, self.sample.spectra[quasar], trough, ion)
                results[number] = rows[i], trough.balnicity() * absorb, error
        return Trials(*map(np.array, zip(*(results[i] for i in sorted(results)), strict=True)))

    def measure(self, spectra: list[balcore.Spectrum], quasar: int):
        method = make_method(self.recipe, self.components_for(quasar))
        return measure_batch(spectra, method)

    def components_for(self, quasar: int) -> balcore.Components:
        return self.components[self.sample.fold[quasar]]


def _inside(spectrum: balcore.Spectrum, trough: FlatTrough, ion: balcore.Ion) -> np.ndarray:
    velocity = velocity_of(spectrum.wavelength / (1 + spectrum.z), ion.wavelength)
    return (velocity > trough.fast) & (velocity < trough.slow) & (spectrum.ivar > 0)


def is_covered(spectrum: balcore.Spectrum, trough: FlatTrough, ion: balcore.Ion) -> bool:
    blue, red = grid.position_of(wavelength_of([trough.fast, trough.slow], ion.wavelength))
    return _inside(spectrum, trough, ion).sum() >= _LEAST_COVER * (red - blue)


def _error(measured, i: int, original: balcore.Spectrum, trough: FlatTrough, ion) -> float:
    """The mean fitted continuum over the mean original flux in the trough, less 1."""
    batch, inside = measured.batch, _inside(original, trough, ion)
    pixel = grid.position_of(original.wavelength[inside]) - batch.origin[i] - batch.shift[i]
    continuum = measured.continua.continuum[batch.pixels_of(i)][np.rint(pixel).astype(int)]
    return continuum.mean() * batch.scale[i] / original.flux[inside].mean() - 1
