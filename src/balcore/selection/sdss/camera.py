"""The SDSS's photometry, as a survey's camera."""

import numpy as np

from balcore.arrays import Floats
from balcore.selection.sdss import photometry

_NO_MAGNITUDE = 40.0  # an asinh magnitude is finite however faint the object, so 99 means none


class SdssCamera:
    def __init__(self) -> None:
        self.bands = tuple("ugriz")
        self.wavelength: Floats = photometry.WAVELENGTH
        self.responses = photometry.responses()
        self.extinction: Floats = photometry.U_EXTINCTION * photometry.EXTINCTION

    def magnitudes_of(self, flux: Floats) -> Floats:
        return photometry.magnitudes_of(flux)

    def flux_of(self, magnitudes: Floats) -> Floats:
        return photometry.flux_of(magnitudes)

    def errors_of(self, magnitudes: Floats, poor: bool) -> Floats:
        return photometry.errors_of(magnitudes, photometry.POOR if poor else photometry.GOOD)

    def as_recorded(self, magnitudes: Floats) -> Floats:
        if magnitudes.max(initial=0) < _NO_MAGNITUDE:
            return magnitudes
        return np.where(magnitudes < _NO_MAGNITUDE, magnitudes, np.nan)
