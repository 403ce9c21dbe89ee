"""The rules for pixels that hold whatever a spectrum came from: filled gaps, and tiny fluxes."""

from typing import Any

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats
from balcore.spectra.notes import add_note

# The FillerRule of cpp/spectra/fillers.hpp.
_NEIGHBOURS, _PROBABILITY, _LEAST_SCATTER, _LEAST_TROUGH_ERROR = 32, 1e-7, 0.1, 0.02
LEAST_NULL_ERROR = 20.0
NULL_ERROR_NOTE = "an error far above the usual flux, such as 9999, is taken to mark a bad pixel"
_GAP_NOTE = "a run of pixels of equal flux, amid noise, is taken to be a gap that was filled in"

# The median flux of any quasar with a spectrum, in 1e-17 erg/s/cm²/Å and in erg/s/cm²/Å.
FAINTEST_USUAL_FLUX = 1e-3
_CGS_FLUXES = (1e-21, 1e-10)


def without_fillers(flux: Floats, ivar: Floats, meta: dict[str, Any]) -> Floats:
    """The ivar, with 0 where a value stands for no data. Left in, a run of them is a trough."""
    rule = _NEIGHBOURS, _PROBABILITY, _LEAST_SCATTER, _LEAST_TROUGH_ERROR, LEAST_NULL_ERROR
    if (found := _kernels.find_fillers(flux, ivar, *rule)) is None:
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
