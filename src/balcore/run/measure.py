"""``balcore.measure``"""

import copy
import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balcore.absorption.definitions import Index, Ion
from balcore.arguments import PathLike
from balcore.catalogue.measurement import Measurement
from balcore.catalogue.overrides import NO_DECISIONS, Decisions
from balcore.catalogue.pipeline import measure_batch
from balcore.continuum.components import Components
from balcore.continuum.user_continuum import UserContinuum
from balcore.errors import UsageError
from balcore.io.read import read
from balcore.io.readers import memory
from balcore.recipe import Recipe
from balcore.run.settings import make_method
from balcore.spectra import grid
from balcore.spectra.spectrum import Spectrum, note_tiny_flux

log = logging.getLogger(__name__)

_ALMOST_HALF_A_PIXEL = float(grid.wavelength_at(0.499))


def measure(
    spectrum: Any,
    *,
    recipe: str | Recipe = "default",
    components: Components | PathLike | None = None,
    continuum: ArrayLike | None = None,
    smooth: int = 1,
    mask: ArrayLike | None = None,
    ions: Iterable[Ion] = (),
    indices: Iterable[Index] = (),
) -> Measurement:
    """Fit one spectrum's continuum and measure its troughs.

    Parameters
    ----------
    spectrum : Spectrum, specutils.Spectrum or astropy.io.fits.HDUList
    recipe, components, smooth, ions, indices
        As for `find`.
    continuum : array, optional
        Your own continuum, on the spectrum's pixels, in place of the fit. It is taken as exact.
    mask : array of bool, or list of (float, float), optional
        Pixels to leave out of the fit, or ranges of observed wavelength in Å. They are still
        searched for troughs; a pixel that is bad should have an ivar of 0.

    Returns
    -------
    Measurement
        If the spectrum cannot be measured, its values are NaN, and STATUS and MESSAGE say why.
    """
    spectrum = _one_spectrum(spectrum)
    method = make_method(recipe, components, smooth, ions, indices)
    if continuum is not None:
        if mask is not None:
            raise UsageError("mask= applies to the fit, so it cannot be combined with continuum=")
        method = replace(method, model=UserContinuum(spectrum, continuum))
    decisions = NO_DECISIONS if mask is None else _drawn_mask(mask, spectrum)
    return Measurement(spectrum, measure_batch([spectrum], method, decisions), method)


def _one_spectrum(source: Any) -> Spectrum:
    if isinstance(source, Spectrum):
        noted = copy.copy(source)
        note_tiny_flux(noted)
        for note in noted.meta.get("NOTES", ()):
            log.warning("%s", note)
        return source
    if memory.is_specutils(source) or memory.is_hdu_list(source):
        if len(spectra := list(read(source))) == 1:
            return spectra[0]
        raise UsageError(f"measure takes one spectrum, not {len(spectra)}; use balcore.find")
    raise UsageError(
        f"measure takes one Spectrum, not {type(source).__name__}; "
        "get one from a file with next(balcore.read(path)), or use balcore.find"
    )


def _drawn_mask(mask: ArrayLike, spectrum: Spectrum) -> Decisions:
    given = np.asarray(mask)
    if given.shape == spectrum.flux.shape and np.isin(given, (0, 1)).all():
        order = np.argsort(spectrum.wavelength)
        order = order[np.isfinite(spectrum.wavelength[order]) & (spectrum.wavelength[order] > 0)]
        steps = np.diff(given[order].astype(int), prepend=0, append=0)
        blue = spectrum.wavelength[order[np.flatnonzero(steps == 1)]] / _ALMOST_HALF_A_PIXEL
        red = spectrum.wavelength[order[np.flatnonzero(steps == -1) - 1]] * _ALMOST_HALF_A_PIXEL
    elif given.dtype.kind in "iuf" and (
        given.size == 0 or (given.shape[-1:] == (2,) and np.all(np.isfinite(given) & (given > 0)))
    ):
        blue, red = np.sort(given.reshape(-1, 2).astype(float)).T
    else:
        raise UsageError(
            f"mask must be True or False for each of the {spectrum.flux.size} pixels, "
            "or a list of (shortest, longest) observed wavelengths"
        )
    return Decisions(np.zeros(blue.size, np.int64), np.full(blue.size, "mask"), blue, red)
