"""Flaws of real data, put into sound spectra."""

import copy

import numpy as np

from balcore import Spectrum


def interpolated(spectrum: Spectrum, pixels: int = 3) -> Spectrum:
    """Binned, then flux and errors interpolated back, so that the noise is correlated."""
    size = spectrum.flux.size // pixels * pixels
    wavelength, flux, ivar = (
        array[:size].reshape(-1, pixels)
        for array in (spectrum.wavelength, np.nan_to_num(spectrum.flux), spectrum.ivar)
    )
    good = ivar.sum(axis=1) > 0
    centres, weight = wavelength.mean(axis=1)[good], ivar.sum(axis=1)[good]
    flux = np.interp(spectrum.wavelength, centres, (flux * ivar).sum(axis=1)[good] / weight)
    sigma = np.interp(spectrum.wavelength, centres, weight**-0.5)
    return _changed(spectrum, flux, np.where(spectrum.ivar > 0, sigma**-2, 0))


def errors_halved(spectrum: Spectrum) -> Spectrum:
    return _changed(spectrum, spectrum.flux, 4 * spectrum.ivar)


def red_end_faded(spectrum: Spectrum) -> Spectrum:
    return _changed(spectrum, spectrum.flux * _fading(spectrum.flux.size), spectrum.ivar)


def blue_end_faded(spectrum: Spectrum) -> Spectrum:
    return _changed(spectrum, spectrum.flux * _fading(spectrum.flux.size)[::-1], spectrum.ivar)


def stepped(spectrum: Spectrum) -> Spectrum:
    """1.6 times brighter beyond 2150 Å in the rest frame, like arms that are badly joined."""
    factor = np.where(spectrum.wavelength > 2150 * (1 + spectrum.z), 1.6, 1)
    return _changed(spectrum, spectrum.flux * factor, spectrum.ivar / factor**2)


def spiked(spectrum: Spectrum, rest_wavelength: float, sigmas: float = 40) -> Spectrum:
    """With the nearest good pixel hot."""
    distance = np.abs(spectrum.wavelength / (1 + spectrum.z) - rest_wavelength)
    pixel, flux = np.where(spectrum.ivar > 0, distance, np.inf).argmin(), spectrum.flux.copy()
    flux[pixel] += sigmas * spectrum.ivar[pixel] ** -0.5
    return _changed(spectrum, flux, spectrum.ivar)


def _fading(pixels: int) -> np.ndarray:
    """Falls in a straight line to a quarter over the last eighth."""
    return np.interp(np.linspace(0, 1, pixels), [7 / 8, 1], [1, 0.25])


def _changed(spectrum: Spectrum, flux: np.ndarray, ivar: np.ndarray) -> Spectrum:
    changed = copy.copy(spectrum)
    changed.flux, changed.ivar = flux, ivar
    return changed
