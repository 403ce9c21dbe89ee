"""A survey's filters, magnitudes and photometric errors. Fluxes are in maggies."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from balcore.arrays import Floats
from balcore.errors import UsageError
from balcore.spectra import grid
from balcore.spectra.dereddening import transmission

PIXEL = 2e-4  # dex
_FLOOR = 0.02  # mag, the error of a bright object
_AT_DEPTH = 2.5 / np.log(10) / 5  # mag, the error of a 5σ detection
_HOPELESS = 1.0  # mag beyond the depth; nothing so faint is scattered up to it


class Camera(Protocol):
    """The last axis of every array is the band, and the bands run from blue to red."""

    bands: tuple[str, ...]
    wavelength: Floats  # observed Å, in steps of PIXEL
    responses: Floats  # (pixels, bands) f_ν on those wavelengths, times this, is each band's flux
    extinction: Floats  # A / E(B-V) of the Galaxy's dust

    def magnitudes_of(self, flux: Floats) -> Floats: ...

    def flux_of(self, magnitudes: Floats) -> Floats: ...

    def errors_of(self, magnitudes: Floats, poor: bool) -> Floats:
        """Half of the sky is imaged in good conditions, and half in poor."""

    def as_recorded(self, magnitudes: Floats) -> Floats:
        """With one value for all that is undetected, if the magnitudes need one."""


class AbCamera:
    """AB magnitudes in any of speclite's filters, with sky noise that reaches 5σ at `depths`."""

    def __init__(self, filters: Sequence[str], depths: Floats) -> None:
        from speclite.filters import load_filters

        try:
            curves = list(load_filters(*filters))
        except (ValueError, OSError, RuntimeError) as error:
            raise UsageError(f"filters must be speclite's, such as decam2014-g: {error}") from None
        if depths.shape not in ((), (1,), (len(curves),)) or not np.isfinite(depths).all():
            raise UsageError(f"depths must be one magnitude, or {len(curves)}: one for each filter")
        centres = np.array([curve.effective_wavelength.value for curve in curves])
        order = np.argsort(centres)
        curves, self.depths = [curves[i] for i in order], np.resize(depths, order.size)[order]
        self.bands = tuple(str(curve.meta["band_name"]) for curve in curves)
        if len({band.lower() for band in self.bands}) < len(self.bands):
            raise UsageError(f"two filters have one name, among {', '.join(self.bands)}")
        covered = np.log10(np.concatenate([curve.wavelength for curve in curves]))
        self.wavelength: Floats = 10 ** np.arange(covered.min(), covered.max(), PIXEL)
        responses = np.transpose([curve(self.wavelength) for curve in curves])
        self.responses = responses / responses.sum(axis=0)
        self.extinction = -2.5 * np.log10(transmission(grid.position_of(centres[order]), 1.0))

    def magnitudes_of(self, flux: Floats) -> Floats:
        return -2.5 * np.log10(np.maximum(flux, self.flux_of(self.depths + _HOPELESS)))

    def flux_of(self, magnitudes: Floats) -> Floats:
        return np.asarray(10 ** (-0.4 * magnitudes))

    def errors_of(self, magnitudes: Floats, poor: bool) -> Floats:
        sky = _AT_DEPTH * 10 ** (0.4 * (self.as_recorded(magnitudes) - self.depths))
        return np.asarray(np.hypot(_FLOOR, sky))

    def as_recorded(self, magnitudes: Floats) -> Floats:
        return np.asarray(np.minimum(magnitudes, self.depths))
