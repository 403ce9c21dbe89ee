"""Many spectra on the rest-frame grid, laid end to end for the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore import _kernels
from balcore.arrays import Booleans, Floats, Integers, or_zero
from balcore.recipe import PixelRule
from balcore.spectra import grid
from balcore.spectra.dereddening import MAX_EBV, transmission
from balcore.spectra.pixels import FAINTEST_USUAL_FLUX
from balcore.spectra.spectrum import Spectrum, flux_unit_of

_PER_PIXEL = ("flux", "ivar", "flags")
_SURELY_USUAL = 100 * FAINTEST_USUAL_FLUX  # a scale that leaves no doubt of the unit


@dataclass(frozen=True)
class RestFrameBatch:
    """Spectrum i has the pixels offsets[i]:offsets[i + 1], at positions origin[i] + 0, 1, ..."""

    offsets: Integers  # (spectra + 1,)
    origin: Floats  # (spectra,) rest-frame grid position of the first pixel
    shift: Floats  # (spectra,) observed position less rest-frame position
    z: Floats  # (spectra,) NaN if unusable
    ebv: Floats  # (spectra,) that was corrected for; NaN if unusable
    scale: Floats  # (spectra,) flux × scale is in the unit of the Spectrum
    unit: Floats  # (spectra,) that unit, in 1e-17 erg/s/cm²/Å; NaN if the flux fits none
    coarseness: Floats  # (spectra,) grid pixels to a measured pixel, at least 1
    noise_scale: Floats  # (spectra,) the errors here, over those that were stated
    flux: Floats  # (pixels,)
    ivar: Floats  # (pixels,) 0 marks a bad pixel
    flags: NDArray[np.uint8]  # (pixels,) the kernels' SKY, NARROW, BROAD, DIP, MANUAL, UNABSORBED

    def __len__(self) -> int:
        return len(self.origin)

    @cached_property
    def lengths(self) -> Integers:
        return self.offsets[1:] - self.offsets[:-1]

    def pixels_of(self, spectrum: int) -> slice:
        return slice(self.offsets[spectrum], self.offsets[spectrum + 1])

    def rest_positions(self) -> Floats:
        """(pixels,)"""
        first = np.repeat(self.origin - self.offsets[:-1], self.lengths)
        return first + np.arange(self.flux.size, dtype=np.float64)

    def observed_positions(self) -> Floats:
        """(pixels,)"""
        return self.rest_positions() + np.repeat(self.shift, self.lengths)

    def galactic_transmission(self) -> Floats:
        """(pixels,)"""
        ebv = np.repeat(np.nan_to_num(self.ebv), self.lengths)
        return transmission(self.observed_positions(), ebv)

    def to_input_flux(self) -> Floats:
        """(pixels,) the factor that undoes both the scaling and the dereddening."""
        factor = np.repeat(self.scale, self.lengths)
        if np.any(self.ebv > 0):
            factor = factor * self.galactic_transmission()
        return factor

    def bounds_between(
        self, spectra: Integers, blue: Floats | float, red: Floats | float
    ) -> tuple[Integers, Integers]:
        """For each of `spectra`, the start and stop of its pixels centred between two positions."""
        origin, length, offset = self.origin[spectra], self.lengths[spectra], self.offsets[spectra]
        start = np.minimum(np.maximum(np.ceil(blue - origin), 0), length)
        stop = np.minimum(np.maximum(np.floor(red - origin) + 1, start), length)
        return offset + start.astype(np.int64), offset + stop.astype(np.int64)

    def pixels_between(
        self, spectra: Integers, blue: Floats | float, red: Floats | float
    ) -> Integers:
        """All the pixels within `bounds_between`."""
        if spectra.size == 0:
            return np.empty(0, np.int64)
        start, stop = self.bounds_between(spectra, blue, red)
        return _ranges(start, stop - start)

    def count(self, pixels: Booleans) -> Integers:
        """(spectra,) how many of its pixels are True."""
        return np.diff(np.concatenate([[0], np.cumsum(pixels)])[self.offsets])

    def at_redshifts(self, z: Floats) -> "RestFrameBatch":
        """The same pixels, in other rest frames."""
        shift = grid.position_of(1 + or_zero(z))
        return replace(self, origin=self.origin + self.shift - shift, shift=shift, z=z)

    def take(self, spectra: Integers) -> "RestFrameBatch":
        lengths = self.lengths[spectra]
        pixels = _ranges(self.offsets[spectra], lengths)
        parts = {
            name: getattr(self, name)[pixels if name in _PER_PIXEL else spectra]
            for name in _array_names()
        }
        return RestFrameBatch(offsets=_offsets(lengths), **parts)


def set_aside(flags: NDArray[np.uint8]) -> Booleans:
    """True where a flag keeps a pixel out of a fit, as all but UNABSORBED do."""
    return np.asarray(flags & ~np.uint8(_kernels.UNABSORBED) != 0)


def to_rest_frame(spectra: Sequence[Spectrum], rule: PixelRule) -> RestFrameBatch:
    """Put the spectra on the grid, correct them for Galactic dust and flag the sky lines."""
    offsets, observed_origin, flux, ivar, results = _kernels.resample(
        spectra, grid.STEP, grid.SHORTEST, grid.LONGEST
    )
    z = np.array([spectrum.z for spectrum in spectra], dtype=np.float64)
    z[~(np.isfinite(z) & (z > -0.1))] = np.nan
    ebv = np.array([spectrum.ebv for spectrum in spectra], dtype=np.float64)
    ebv[~((ebv >= 0) & (ebv <= MAX_EBV))] = np.nan
    shift = grid.position_of(1 + or_zero(z))
    unit = np.ones(len(spectra))
    for i in np.flatnonzero(results["scale"] < _SURELY_USUAL).tolist():
        unit[i] = flux_unit_of(spectra[i])
    batch = RestFrameBatch(
        offsets=offsets,
        origin=observed_origin - shift,
        shift=shift,
        z=z,
        ebv=ebv,
        scale=results["scale"],
        unit=unit,
        coarseness=np.ascontiguousarray(results["coarseness"]),
        noise_scale=np.ones(len(spectra)),
        flux=flux,
        ivar=ivar,
        flags=np.zeros(flux.size, dtype=np.uint8),
    )
    if np.any(ebv > 0):
        transmitted = batch.galactic_transmission()
        flux /= transmitted
        ivar *= transmitted**2
    edges = grid.position_of(
        np.add.outer([-rule.sky_width / 2, rule.sky_width / 2], rule.sky_lines)
    )
    blue, red = (edges[:, :, None] - shift).reshape(2, -1)
    each = np.arange(blue.size) % max(len(batch), 1)
    batch.flags[batch.pixels_between(each, blue, red)] = _kernels.SKY
    return batch


def concatenate(batches: Sequence[RestFrameBatch]) -> RestFrameBatch:
    parts: dict[str, Any] = {
        name: np.concatenate([getattr(batch, name) for batch in batches]) for name in _array_names()
    }
    return RestFrameBatch(_offsets(np.concatenate([batch.lengths for batch in batches])), **parts)


def _array_names() -> list[str]:
    return [field.name for field in fields(RestFrameBatch) if field.name != "offsets"]


def _offsets(lengths: Integers) -> Integers:
    offsets = np.zeros(lengths.size + 1, np.int64)
    lengths.cumsum(out=offsets[1:])
    return offsets


def _ranges(starts: Integers, lengths: Integers) -> Integers:
    """arange(start, start + length) for each pair, joined."""
    offsets = _offsets(lengths)
    return np.asarray(np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(lengths))
