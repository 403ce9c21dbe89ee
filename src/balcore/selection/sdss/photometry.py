"""SDSS ugriz: the filters, asinh magnitudes, and their errors (§8.2). Fluxes are in maggies."""

from functools import cache

import numpy as np

from balcore.arrays import Floats
from balcore.io.readers.sdss import I_BAND
from balcore.selection.camera import PIXEL

SOFTENING = np.array([1.4, 0.9, 1.2, 1.8, 7.4]) * 1e-10  # Stoughton et al. 2002
U_EXTINCTION = 5.155  # A / E(B-V), from Schlegel et al. 1998
EXTINCTION = np.array([U_EXTINCTION, 3.793, 2.751, 2.086, 1.479]) / U_EXTINCTION
WAVELENGTH = 10 ** np.arange(3.468, 4.047, PIXEL)  # observed Å; it covers every filter
_OFFSET_FROM_AB = np.array([0.04, 0, 0, 0, -0.02])
_POGSON = 2.5 / np.log(10)

# Fitted to the first and third quartiles of the errors of DR5 quasars (Schneider et al. 2007):
# a floor in magnitudes, then photon noise and sky noise in nanomaggies.
GOOD = np.array(
    [
        [0.0137, 0.0152, 0.0130, 0.0133, 0.0146],
        [0.0061, 0.0014, 0.0015, 0.0026, 0.0125],
        [0.237, 0.081, 0.118, 0.170, 0.712],
    ]
)
POOR = np.array(
    [
        [0.0211, 0.0231, 0.0192, 0.0193, 0.0207],
        [0.0060, 0.0013, 0.0010, 0.0022, 0.0102],
        [0.327, 0.111, 0.158, 0.230, 1.019],
    ]
)


@cache
def responses() -> Floats:
    """(pixels, 5) such that f_ν on WAVELENGTH, times this, is the flux in each band."""
    from speclite.filters import load_filters

    curves = np.transpose([curve(WAVELENGTH) for curve in load_filters("sdss2010-*")])
    return np.asarray(curves / curves.sum(axis=0) * 10 ** (-0.4 * _OFFSET_FROM_AB))


def magnitudes_of(flux: Floats) -> Floats:
    return np.asarray(-_POGSON * (np.arcsinh(flux / (2 * SOFTENING)) + np.log(SOFTENING)))


def flux_of(magnitudes: Floats) -> Floats:
    return np.asarray(2 * SOFTENING * np.sinh(-magnitudes / _POGSON - np.log(SOFTENING)))


def at_magnitude(flux: Floats, i: Floats | float) -> Floats:
    """The magnitudes of (..., 5) fluxes, scaled to have these i magnitudes."""
    wanted = flux_of(np.asarray(i)[..., None])[..., I_BAND] / flux[..., I_BAND]
    return magnitudes_of(flux * wanted[..., None])


def errors_of(magnitudes: Floats, conditions: Floats) -> Floats:
    """In flux, the variance is (floor × flux)² + photons × flux + sky².

    Fluxes here are in units of twice the softening, so that a magnitude's flux is a sinh, and its
    slope the cosh. Magnitudes in single precision get errors in that.
    """
    (floor, photons, sky), unit = conditions, 2e9 * SOFTENING
    precision = np.result_type(magnitudes, 1.0)
    offset = np.log(2 * SOFTENING).astype(precision)
    terms = floor**2, _POGSON**2 * photons / unit, (_POGSON * sky / unit) ** 2
    square, linear, constant = np.array(terms, precision)
    rising = np.exp(magnitudes * float(-1 / _POGSON) - offset)
    falling = 0.25 / rising
    bright = np.maximum(rising - falling, 0)
    return np.asarray(np.sqrt((square * bright + linear) * bright + constant) / (rising + falling))


def observe(
    magnitudes: Floats, conditions: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Scattered magnitudes, and the errors that a survey would quote for those."""
    scattered = magnitudes + errors_of(magnitudes, conditions) * random.standard_normal(
        magnitudes.shape
    )
    return scattered, errors_of(scattered, conditions)
