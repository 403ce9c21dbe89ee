"""The rules for pixels that hold whatever a spectrum came from: filled gaps, and tiny fluxes."""

from typing import Any, NamedTuple

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats, Integers
from balcore.spectra.notes import add_note


class FillerRule(NamedTuple):
    """As in cpp/spectra/fillers.hpp."""

    neighbours: int = 32
    probability: float = 1e-7
    least_swing: float = 0.25
    least_turns: int = 200
    least_trough_error: float = 0.02
    least_error: float = 20.0


FILLERS = FillerRule()
NULL_ERROR_NOTE = "an error far above the usual flux, such as 9999, is taken to mark a bad pixel"
_GAP_NOTE = "a run of pixels of equal flux, amid noise, is taken to be a gap that was filled in"

# The median flux of any quasar with a spectrum, in 1e-17 erg/s/cm²/Å and in erg/s/cm²/Å.
FAINTEST_USUAL_FLUX = 1e-3
_CGS_FLUXES = (1e-21, 1e-10)


def without_fillers(wavelength: Floats, flux: Floats, ivar: Floats, meta: dict[str, Any]) -> Floats:
    """The ivar, with 0 where a value stands for no data. Left in, a run of them is a trough."""
    ivar = _without_fillers_as_ordered(flux, ivar, meta)
    if (wavelength[1:] <= wavelength[:-1]).any():
        ivar = ivar.copy()
        for pixels in _lowest_and_highest(wavelength, flux):
            ivar[pixels] = _without_fillers_as_ordered(flux[pixels], ivar[pixels], meta)
    return ivar


def _lowest_and_highest(wavelength: Floats, flux: Floats) -> list[Integers]:
    """The lowest pixel at each wavelength, in order, and the highest: where a filler would be."""
    order = np.lexsort((flux, wavelength))
    is_new = wavelength[order[1:]] != wavelength[order[:-1]]
    return [order[np.r_[True, is_new]], order[np.r_[is_new, True]]]


def _without_fillers_as_ordered(flux: Floats, ivar: Floats, meta: dict[str, Any]) -> Floats:
    if (found := _kernels.find_fillers(flux, ivar, *FILLERS)) is None:
        return ivar
    ivar = ivar.copy()
    for pixels, note in zip(found, (_GAP_NOTE, NULL_ERROR_NOTE), strict=True):
        if pixels.size:
            ivar[pixels] = 0
            add_note(meta, note)
    return ivar


def unit_by_size(flux: Floats) -> tuple[float, str]:
    """For a flux with no unit: its likely one in 1e-17 erg/s/cm²/Å, or NaN; and a note of that."""
    sizes = np.abs(flux[np.isfinite(flux) & (flux != 0)])
    usual = np.median(sizes) if sizes.size else 1
    if usual > FAINTEST_USUAL_FLUX:
        return 1.0, "flux has no unit, so it is taken to be in 1e-17 erg/s/cm²/Å"
    if _CGS_FLUXES[0] < usual < _CGS_FLUXES[1]:
        return 1e17, "flux has no unit and is tiny, so it is taken to be in erg/s/cm²/Å"
    return (
        np.nan,
        "flux has no unit, and its size suggests none, so LOG_F1700 and LOG_L1700 are NaN",
    )
