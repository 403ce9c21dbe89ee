"""A continuum that the user gives, in place of a fit."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from balcore.continuum.model import Continua
from balcore.errors import UsageError
from balcore.recipe import PixelRule
from balcore.spectra.batch import RestFrameBatch, to_rest_frame
from balcore.spectra.spectrum import Spectrum, good_pixels

_MOST_MISMATCH = 1.5  # dex, between the flux and the continuum


class UserContinuum:
    """The model for a batch of one spectrum. `values` are on its pixels, and taken as exact."""

    name, columns = "user", ()

    def __init__(self, spectrum: Spectrum, continuum: ArrayLike) -> None:
        shape, good = spectrum.flux.shape, good_pixels(spectrum)
        if np.shape(continuum) not in ((), shape):
            raise UsageError(f"continuum has shape {np.shape(continuum)}, but the flux has {shape}")
        if np.ndim(continuum) == 0:
            continuum = np.broadcast_to(continuum, shape, subok=True)
        values = Spectrum(spectrum.wavelength, continuum, np.ones(shape), spectrum.z).flux
        compared = good & (values > 0) & np.isfinite(values) & (spectrum.flux != 0)
        ratios = np.abs(spectrum.flux[compared]) / values[compared]
        if ratios.size and abs(np.median(np.log10(ratios))) > _MOST_MISMATCH:
            raise UsageError(
                "the continuum is nowhere near the flux. Give it as a Quantity, or in the unit of "
                "spectrum.flux, which is 1e-17 erg/s/cm²/Å if the flux came as a Quantity"
            )
        self.values = np.where(np.isfinite(values), values, np.nan)
        # With the flux's weights, it is rebinned and dereddened exactly as the flux is.
        self._as_flux = copy.copy(spectrum)
        self._as_flux.flux, self._as_flux.ivar = values, np.where(good, spectrum.ivar, 0)

    def fit(self, batch: RestFrameBatch) -> Continua:
        rebinned = to_rest_frame([self._as_flux], PixelRule())
        known = (rebinned.ivar > 0) & (rebinned.flux > 0)
        continuum = np.where(known, rebinned.flux * (rebinned.scale / batch.scale), np.nan)
        error = np.zeros_like(batch.flux)
        return Continua(continuum.astype(np.float32), error, batch.flags, exact=True)
