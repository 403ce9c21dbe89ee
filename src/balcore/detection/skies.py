"""Lowering a spectrum's S/N, with real sky spectra where there are any (§7.1)."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.errors import ReadError
from balcore.io.options import ReadOptions
from balcore.io.read import readable
from balcore.io.reader import Reader
from balcore.io.readers.sdss import FIRST_BOSS_PLATE
from balcore.spectra import grid
from balcore.spectra.spectrum import Spectrum

_LEAST_GOOD_FRACTION = 0.5  # of a sky's pixels
_MOST_POOLED = 128  # the skies of other plates that a quasar may draw on


def load_skies(source: Any, outputs: Sequence[Path] = ()) -> list[Spectrum]:
    if source is None:
        return []
    reader = Reader.create(None, ReadOptions())
    skies = [
        sky
        for batch in readable(reader, reader.items(source, outputs))
        for sky in batch
        if np.mean(sky.ivar > 0) > _LEAST_GOOD_FRACTION
    ]
    if not skies:
        named = source if isinstance(source, str | os.PathLike) else "skies"
        raise ReadError(f"{named}: there is no sky spectrum that can be used")
    return skies


def skies_for(
    quasar: Spectrum, skies: Sequence[Spectrum], random: np.random.Generator
) -> list[Spectrum]:
    """Those of its plate, and a sample of the others from its spectrograph.

    All that come from no known survey are taken to share a spectrograph.
    """
    alike = [sky for sky in skies if _spectrograph(sky) == _spectrograph(quasar)]
    near = [sky for sky in alike if _plate(sky) == _plate(quasar)]
    others = [sky for sky in alike if _plate(sky) != _plate(quasar)]
    return near + [others[i] for i in random.permutation(len(others))[:_MOST_POOLED]]


def _plate(spectrum: Spectrum) -> tuple[Any, Any]:
    return spectrum.meta.get("PLATE"), spectrum.meta.get("MJD")


def _spectrograph(spectrum: Spectrum) -> str | None:
    if (plate := spectrum.meta.get("PLATE", -1)) > 0:
        return "SDSS" if plate < FIRST_BOSS_PLATE else "BOSS"
    return "DESI" if "TARGETID" in spectrum.meta else None


@dataclass(frozen=True)
class Noise:
    """Skies on a quasar's pixels. Where one has no data, Gaussian noise stands in."""

    flux: Floats  # (skies, pixels)
    variance: Floats  # (skies, pixels) 0 where it has no data
    quasar_variance: Floats  # (pixels,)
    on_plate: int  # the first so many are from the quasar's plate

    @staticmethod
    def for_quasar(quasar: Spectrum, skies: Sequence[Spectrum]) -> "Noise":
        flux, variance = np.zeros((2, len(skies), quasar.flux.size))
        for row, sky in enumerate(skies):
            order = np.argsort(sky.wavelength)
            halfway = quasar.wavelength * (1 - grid.PIXEL_WIDTH / 4)
            place = np.searchsorted(sky.wavelength[order], halfway)
            nearest = order[place.clip(max=order.size - 1)]
            good = np.abs(sky.wavelength[nearest] - quasar.wavelength) < quasar.wavelength - halfway
            good &= (sky.ivar[nearest] > 0) & np.isfinite(sky.flux[nearest] + sky.ivar[nearest])
            flux[row, good] = sky.flux[nearest[good]]
            variance[row, good] = 1 / sky.ivar[nearest[good]]
        quasar_variance = 1 / np.where(quasar.ivar > 0, quasar.ivar, np.inf)
        return Noise(
            flux, variance, quasar_variance, sum(_plate(sky) == _plate(quasar) for sky in skies)
        )

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The sum of `count` skies, and its variance. Too few are made up with Gaussian noise."""
        pool = self.on_plate if self.on_plate >= count else len(self.flux)
        chosen = random.permutation(pool)[:count]
        variance = self.variance[chosen]
        lacking = self.quasar_variance * (count - np.count_nonzero(variance, axis=0))
        made_up = np.sqrt(lacking) * random.standard_normal(lacking.size)
        return self.flux[chosen].sum(axis=0) + made_up, variance.sum(axis=0) + lacking
