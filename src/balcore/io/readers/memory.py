"""Spectra that are already in memory: specutils' objects, and plain arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from balcore.arguments import to_floats
from balcore.errors import UsageError
from balcore.io.assembly import to_ivar
from balcore.io.options import Noise
from balcore.spectra.spectrum import Spectrum

# Each of specutils' kinds, with the power of the flux's unit that it is in.
_UNCERTAINTIES: dict[str, tuple[Noise, int]] = {
    "std": ("error", 1),
    "var": ("variance", 2),
    "ivar": ("ivar", -2),
}


def is_specutils(value: Any) -> bool:
    return hasattr(value, "spectral_axis") and hasattr(value, "flux")


def from_specutils(source: Any) -> Iterator[Spectrum]:
    """specutils says z = 0 when it has none, so that counts as unknown."""
    unit, ivar = source.flux.unit, None
    if (noise := source.uncertainty) is not None:
        if noise.uncertainty_type not in _UNCERTAINTIES:
            raise UsageError(
                "the uncertainty must be a standard deviation, variance or its inverse"
            )
        kind, power = _UNCERTAINTIES[noise.uncertainty_type]
        values = noise.array if noise.unit is None else noise.quantity.to_value(unit**power)
        ivar = to_ivar(values, kind)
    flux = np.where(False if source.mask is None else source.mask, np.nan, source.flux.value)
    z = float(getattr(source, "redshift", 0)) or np.nan
    yield from from_arrays(source.spectral_axis.quantity, flux << unit, ivar, z)


def is_arrays(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) in (3, 4) and isinstance(value[1], np.ndarray)


def from_arrays(wavelength: Any, flux: Any, ivar: Any, z: Any = np.nan) -> Iterator[Spectrum]:
    """A spectrum for each row of flux. The other three may be shared or have a row for each."""
    flux = np.atleast_2d(flux)
    if flux.ndim != 2:
        raise UsageError(f"flux must be (spectra, pixels), not of shape {flux.shape}")
    if np.ndim(z) > 1 or np.size(z) not in (1, len(flux)):
        raise UsageError(f"there are {len(flux)} spectra but {np.size(z)} redshifts")
    for name, values in (("wavelength", wavelength), ("ivar", ivar)):
        if values is not None and np.shape(values) not in (flux.shape, flux.shape[1:]):
            raise UsageError(f"{name} has shape {np.shape(values)}, but flux has {flux.shape}")
    redshifts = np.broadcast_to(to_floats(z), len(flux))
    for i, row in enumerate(flux):
        its_wavelength, its_ivar = (v[i] if np.ndim(v) == 2 else v for v in (wavelength, ivar))
        yield Spectrum(its_wavelength, row, its_ivar, redshifts[i])
