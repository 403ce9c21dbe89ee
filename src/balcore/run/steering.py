"""The arguments with which a person steers `measure`: a redshift, a range, and marked pixels."""

import logging
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balcore.arrays import Booleans, Floats
from balcore.catalogue.overrides import HIGHEST_Z, NO_DECISIONS, Decisions
from balcore.errors import UsageError
from balcore.spectra import grid
from balcore.spectra.spectrum import Spectrum, with_redshift

log = logging.getLogger(__name__)

_ALMOST_HALF_A_PIXEL = float(grid.wavelength_at(0.499))


class _Marked(NamedTuple):
    ranges: Floats  # (ranges, 2) blue and red, in observed Å
    pixels: Booleans  # (the spectrum's pixels,)


def at_redshift(spectrum: Spectrum, z: Any) -> Spectrum:
    """A copy, unless `z` is None."""
    if z is None:
        return spectrum
    moved = with_redshift(spectrum, np.nan)
    with suppress(TypeError, ValueError):
        if np.ndim(z) == 0 and not (isinstance(z, bool | np.bool_) or np.ma.is_masked(z)):
            moved.z = float(z)
    if not 0 <= moved.z <= HIGHEST_Z:
        raise UsageError(f"z must be one redshift from 0 to {HIGHEST_Z:g}, not {z!r}")
    return moved


def pixels_in_range(spectrum: Spectrum, fit_range: ArrayLike) -> Booleans:
    ends = _in_angstroms(fit_range, "fit_range").ravel()
    if ends.dtype.kind not in "iuf" or ends.size != 2 or not np.all(ends >= 0):
        raise UsageError("fit_range must be one pair (shortest, longest) of observed wavelengths")
    blue, red = np.sort(ends)
    inside = grid.in_bands(spectrum.wavelength, [(blue, red)])
    if not inside.any() and (miss := _miss(spectrum, "fit_range", blue, red)):
        raise UsageError(miss)
    return inside


def marked_pixels(
    spectrum: Spectrum, mask: ArrayLike | None, unabsorbed: ArrayLike | None
) -> Decisions:
    if mask is None and unabsorbed is None:
        return NO_DECISIONS
    masked, clear = _marked(spectrum, mask, "mask"), _marked(spectrum, unabsorbed, "unabsorbed")
    if (both := spectrum.wavelength[masked.pixels & clear.pixels]).size:
        raise UsageError(
            f"{both.size} pixel(s), from {both.min():.1f} to {both.max():.1f} Å, are in both mask= "
            "and unabsorbed=; a pixel cannot be left out of the fit and also be its continuum"
        )
    actions = np.repeat(["mask", "unabsorbed"], [len(masked.ranges), len(clear.ranges)])
    blue, red = np.concatenate([masked.ranges, clear.ranges]).T
    return Decisions(np.zeros(actions.size, np.int64), actions, blue, red)


def _marked(spectrum: Spectrum, argument: ArrayLike | None, name: str) -> _Marked:
    given = _in_angstroms([] if argument is None else argument, name)
    if given.shape == spectrum.flux.shape and np.isin(given, (0, 1)).all():
        pixels = given.astype(bool) & np.isfinite(spectrum.wavelength) & (spectrum.wavelength > 0)
        return _Marked(_runs(spectrum.wavelength, pixels), pixels)
    if given.dtype.kind not in "iuf" or (
        given.size and (given.shape[-1:] != (2,) or not np.all(np.isfinite(given) & (given > 0)))
    ):
        raise UsageError(
            f"{name} must be True or False for each of the {spectrum.flux.size} pixels, "
            "or a list of (shortest, longest) observed wavelengths"
        )
    ranges = np.sort(given.reshape(-1, 2).astype(float))
    for blue, red in ranges:
        if not grid.in_bands(spectrum.wavelength, [(blue, red)]).any() and (
            miss := _miss(spectrum, name, blue, red)
        ):
            log.warning("%s", miss)
    return _Marked(ranges, grid.in_bands(spectrum.wavelength, ranges))


def _runs(wavelength: Floats, pixels: Booleans) -> Floats:
    """(runs, 2) the range that each run of these pixels covers on the grid."""
    order = np.argsort(wavelength)
    order = order[np.isfinite(wavelength[order]) & (wavelength[order] > 0)]
    steps = np.diff(pixels[order].astype(int), prepend=0, append=0)
    blue = wavelength[order[np.flatnonzero(steps == 1)]] / _ALMOST_HALF_A_PIXEL
    red = wavelength[order[np.flatnonzero(steps == -1) - 1]] * _ALMOST_HALF_A_PIXEL
    return np.column_stack([blue, red])


def _miss(spectrum: Spectrum, name: str, blue: float, red: float) -> str:
    """Empty for a spectrum with no pixels, whose STATUS will say so."""
    known = spectrum.wavelength[np.isfinite(spectrum.wavelength)]
    if known.size == 0:
        return ""
    return (
        f"{name}: {blue:g} to {red:g} Å holds no pixel of the spectrum, which runs from "
        f"{known.min():.0f} to {known.max():.0f} Å; are those observed Å?"
    )


def _in_angstroms(value: Any, name: str) -> NDArray[Any]:
    """As an array, with each Quantity in it converted. One of objects, if it is ragged."""
    if (unit := getattr(value, "unit", None)) is not None and unit != "":
        from balcore.spectra.units import to_angstrom  # astropy is slow to import

        try:
            return to_angstrom(np.asarray(value, dtype=np.float64), unit)
        except UsageError:
            raise UsageError(f"{name} is in '{unit}', which is no length or frequency") from None
    if not isinstance(value, list | tuple):
        return np.asarray(value)
    parts = [_in_angstroms(each, name) for each in value]
    return np.array(parts if len({part.shape for part in parts}) < 2 else None)
