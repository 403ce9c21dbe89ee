"""``balcore.measure``"""

import copy
import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from balcore.absorption.definitions import Index, Ion
from balcore.arguments import PathLike
from balcore.catalogue.measurement import Measurement
from balcore.catalogue.pipeline import measure_batch
from balcore.continuum.components import Components
from balcore.continuum.user_continuum import UserContinuum
from balcore.errors import UsageError
from balcore.io.read import read
from balcore.io.readers import memory
from balcore.io.refitting import lacks_frame
from balcore.recipe import Recipe
from balcore.run.settings import make_method
from balcore.run.steering import at_redshift, marked_pixels, pixels_in_range
from balcore.spectra.spectrum import Spectrum, cut_to, note_tiny_flux, with_redshift

log = logging.getLogger(__name__)


def measure(
    spectrum: Any,
    *,
    recipe: str | Recipe = "default",
    components: Components | PathLike | None = None,
    continuum: ArrayLike | None = None,
    smooth: int = 1,
    z: float | None = None,
    refit_redshift: bool = False,
    mask: ArrayLike | None = None,
    unabsorbed: ArrayLike | None = None,
    fit_range: ArrayLike | None = None,
    ions: Iterable[Ion | str] = (),
    indices: Iterable[Index] = (),
) -> Measurement:
    """Fit one spectrum's continuum and measure its troughs.

    Parameters
    ----------
    spectrum : balcore.Spectrum or specutils.Spectrum or astropy.io.fits.HDUList
        One spectrum. For a file, use ``next(balcore.read(path))``.
    recipe : {"default", "joint2026", "weighted2026", "allen2011"} or balcore.Recipe, optional
        The parameters of the method. ``"allen2011"`` follows the paper.
    components : balcore.Components or path-like or str, optional
        The continuum's components, their file, or the name of a shipped set. By default, those
        shipped for the recipe.
    continuum : array_like, optional
        Your own continuum, on the spectrum's pixels and in the unit of its flux, in place of the
        fit. It is taken as exact.
    smooth : int, optional
        The width of a boxcar over flux / continuum: an odd number of pixels, each 69 km/s wide.
        Gibson et al. 2009 used 3.
    z : float, optional
        A redshift in place of the spectrum's. The spectrum that you pass is not changed.
    refit_redshift : bool, optional
        Measure at the redshift that fits best, ``Z_FIT``, so that none is needed. ``z``, or else
        the spectrum's own, is kept as ``Z_INPUT``, and is used only if no redshift can be fitted,
        or if this is no quasar.
    mask : array_like of bool or list of tuple, optional
        Pixels to leave out of the fit, or ranges of observed wavelength in Å. They are still
        searched for troughs; a pixel that is bad should have an ``ivar`` of 0.
    unabsorbed : array_like of bool or list of tuple, optional
        Pixels or ranges, as for ``mask``, that you know to be continuum. The fit never takes them
        for broad absorption, which lowers a fit that is too high.
    fit_range : tuple of float, optional
        Two observed wavelengths in Å. The spectrum is measured as though it were cut to this range,
        so nothing outside it is fitted or searched. Any of these ranges may be given as Quantities.
    ions : list of balcore.Ion or list of str, optional
        Ions to give indices for as well as Si IV, C IV, Al III and Mg II, and to measure in each
        outflow. A name is enough for ``"NV"``, ``"OVI"``, ``"PV"`` and ``"LYA"``.
    indices : list of balcore.Index, optional
        Absorption indices to measure as well as the published ones.

    Returns
    -------
    balcore.Measurement
        The catalogue's columns for this spectrum, with its continuum and troughs. If it cannot be
        measured, its values are NaN, and ``STATUS`` and ``MESSAGE`` say why.

    Examples
    --------
    >>> import balcore
    >>> spectrum = next(balcore.read("mock/spectra/spec-0001-50000-0007.fits"))
    >>> m = balcore.measure(spectrum)
    >>> print(m["CLASS"], round(m["BI_CIV"], -2), "km/s")
    HiBAL 1600.0 km/s

    Fit the redshift too, and leave a range of wavelengths out of the continuum's fit:

    >>> m = balcore.measure(spectrum, refit_redshift=True, mask=[(5560, 5600)])
    >>> round(m["Z"], 2)
    2.12
    """
    spectrum = _one_spectrum(spectrum)
    if refit_redshift and lacks_frame(spectrum):
        raise UsageError(
            "the spectrum is in the rest frame, so its redshift cannot be fitted; "
            "give balcore.read the one that it was shifted by, as redshifts="
        )
    spectrum = at_redshift(spectrum, z)
    inside = None if fit_range is None else pixels_in_range(spectrum, fit_range)
    cut = spectrum if inside is None else cut_to(spectrum, inside)
    method = make_method(recipe, components, smooth, ions, indices, refit_redshift)
    if continuum is not None:
        if mask is not None or unabsorbed is not None:
            name = "unabsorbed" if mask is None else "mask"
            raise UsageError(
                f"{name}= applies to the fit, so it cannot be combined with continuum="
            )
        own = UserContinuum(spectrum, continuum)
        own = own if inside is None else UserContinuum(cut, own.values[inside])
        method = replace(method, model=own)
    decisions = marked_pixels(spectrum, mask, unabsorbed)
    measured = measure_batch([cut], method, decisions)
    if refit_redshift:
        spectrum = with_redshift(spectrum, float(measured.columns["Z"][0]))
    return Measurement(spectrum, measured, method, inside)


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
