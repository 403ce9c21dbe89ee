"""Conversion to Å and to 1e-17 erg/s/cm²/Å."""

from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np

from balcore.arrays import Floats
from balcore.errors import UsageError

FLUX_UNIT = u.Unit(1e-17 * u.erg / u.s / u.cm**2 / u.AA)


def to_angstrom(values: Floats, unit: Any) -> Floats:
    try:
        with np.errstate(divide="ignore"):
            return np.asarray(unit.to(u.AA, values, equivalencies=u.spectral()))
    except (u.UnitsError, ValueError):
        raise UsageError(f"wavelength is in '{unit}', which is no length or frequency") from None


def flux_factor(unit: Any, wavelength: Floats) -> Floats | None:
    """What turns flux in `unit` into balcore's unit; None for counts and other relative units."""
    if (scale := _scale_of(unit)) is not None:
        return np.full_like(wavelength, scale)
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            density = u.spectral_density(wavelength * u.AA)
            factor = np.asarray(unit.to(FLUX_UNIT, np.ones_like(wavelength), density))
    except (u.UnitsError, ValueError):
        factor = None
    if isinstance(unit, u.FunctionUnitBase) or unit == u.mag:
        raise UsageError(f"flux is in '{unit}'; convert magnitudes to a flux density first")
    return factor


@lru_cache(maxsize=64)
def _scale_of(unit: Any) -> float | None:
    """Of a flux per unit wavelength. astropy takes a millisecond to allow for any other kind."""
    is_multiple = isinstance(unit, u.UnitBase) and unit.is_equivalent(FLUX_UNIT)
    return float(unit.to(FLUX_UNIT)) if is_multiple else None


def ivar_factor(unit: Any, flux_unit: Any) -> float:
    """What turns an inverse variance in `unit` into the flux's unit to the power -2."""
    flux_unit = FLUX_UNIT if flux_unit is None else flux_unit
    try:
        return float(unit.to(flux_unit**-2))
    except (u.UnitsError, ValueError, TypeError):
        raise UsageError(
            f"ivar is in '{unit}', which is not the flux's unit '{flux_unit}' to the power -2; "
            "for a 1σ error, pass 1 / error**2"
        ) from None


def air_to_vacuum(wavelength: Floats) -> Floats:
    """By the refractive index of Ciddor 1996, as SDSS does. Below 2000 Å nothing changes."""
    air = np.maximum(wavelength, 2000.0)
    vacuum = air
    for _ in range(3):
        wavenumber2 = (1e4 / vacuum) ** 2
        index = 1 + 5.792105e-2 / (238.0185 - wavenumber2) + 1.67917e-3 / (57.362 - wavenumber2)
        vacuum = air * index
    return np.where(wavelength > 2000, vacuum, wavelength)
