"""A spectrum over its continuum, on its own pixels."""

import numpy as np

from balcore.arrays import Booleans, Floats, Records, ratio
from balcore.columns import ANGSTROM, FLAG, PRECISE, Column, to_records
from balcore.spectra.spectrum import Spectrum, good_pixels

NORMALISED = (
    Column("WAVELENGTH", PRECISE, "observed, in vacuum", ANGSTROM),
    Column("REST_WAVELENGTH", PRECISE, "in the frame of Z", ANGSTROM),
    Column("FLUX", PRECISE, "flux over continuum"),
    Column("ERROR", PRECISE, "its 1 sigma noise, times NOISE_SCALE"),
    Column("MASK", FLAG, "the pixel is bad, or has no continuum"),
    Column("SYSTEMATIC", PRECISE, "the continuum's fractional 1 sigma error"),
    Column("LEFT_OUT", FLAG, "the pixel had no part in the fit, as in a trough"),
)


def normalised_pixels(
    spectrum: Spectrum,
    continuum: Floats,
    continuum_error: Floats,
    left_out: Booleans,
    noise_scale: float,
) -> Records:
    usable = good_pixels(spectrum) & (continuum > 0)
    divisor = np.where(usable, continuum, np.nan)
    columns = {
        "WAVELENGTH": spectrum.wavelength,
        "REST_WAVELENGTH": ratio(spectrum.wavelength, np.array(1 + spectrum.z)),
        "FLUX": spectrum.flux / divisor,
        "ERROR": noise_scale * np.where(usable, spectrum.ivar, np.nan) ** -0.5 / divisor,
        "MASK": ~usable,
        "SYSTEMATIC": ratio(continuum_error, continuum),
        "LEFT_OUT": left_out,
    }
    return to_records(columns, NORMALISED)
