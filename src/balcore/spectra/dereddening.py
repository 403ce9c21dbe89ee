"""Galactic extinction (§3)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from balcore.arrays import Floats
from balcore.spectra import grid

R_V = 3.1
MAX_EBV = 5.0


@cache
def _curve() -> tuple[Floats, Floats]:
    """A(λ) / E(B-V) over the range that CCM89 is defined on, against grid position."""
    import astropy.units as u
    from dust_extinction.parameter_averages import CCM89

    wavelength = np.geomspace(1001, 33_300, 4000)
    return grid.position_of(wavelength), R_V * CCM89(Rv=R_V)(wavelength * u.AA)


def transmission(position: Floats, ebv: ArrayLike) -> Floats:
    """The fraction of the light that is transmitted, at observed grid positions."""
    extinction = np.interp(position, *_curve()) * np.asarray(ebv)
    return np.asarray(np.exp(-0.4 * np.log(10) * extinction))
