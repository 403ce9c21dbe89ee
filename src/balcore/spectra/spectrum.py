"""One spectrum, as users make it and readers return it."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balcore.arrays import Booleans, Floats
from balcore.errors import UsageError
from balcore.spectra.noise import estimate_ivar, usual_ivar
from balcore.spectra.notes import add_note
from balcore.spectra.pixels import FAINTEST_USUAL_FLUX, unit_by_size, without_fillers


class Spectrum:
    """A quasar's spectrum in the observed frame.

    Each parameter is also an attribute. The three arrays are kept in the order given, as plain
    double-precision values in the default units below.

    Parameters
    ----------
    wavelength : array_like or astropy.units.Quantity
        Vacuum wavelengths, in Å if they have no unit. Any spacing and order.
    flux : array_like or astropy.units.Quantity
        Flux density, in 1e-17 erg/s/cm²/Å if it has no unit. Numbers too small for that are left
        as they are, and measured as erg/s/cm²/Å if they can be that, or else as relative.
    ivar : array_like or astropy.units.Quantity or None
        Inverse variance, in the flux's unit to the power -2 if it has none. A pixel is bad if
        this is not positive, or if anything about it is masked, NaN or infinite; it is set to 0
        in a gap that was filled with one value, and for an error such as 9999. With None the
        noise is estimated from the flux, and the catalogue's ``NOISE_ESTIMATED`` is set.
    z : float or None
        Redshift; NaN or None if unknown.
    ebv : float, optional
        Galactic E(B-V) to correct for, in mag, by the curve of Cardelli, Clayton & Mathis 1989.
    meta : dict, optional
        Values for the columns that identify it in a catalogue, such as ``NAME``, ``PLATE``,
        ``TARGETID`` or ``RA``. The keys are made upper case.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import balcore
    >>> wavelength = np.linspace(380, 920, 4000) * u.nm
    >>> flux = np.full(4000, 0.1) * u.mJy
    >>> ivar = np.full(4000, 1e4) / u.mJy**2
    >>> spectrum = balcore.Spectrum(wavelength, flux, ivar, z=2.2, meta={"name": "J0001"})
    >>> spectrum
    <Spectrum J0001: 4000 pixels, z = 2.2000>
    >>> print(f"{spectrum.flux[0]:.1f} at {spectrum.wavelength[0]:.0f} Å")
    20.8 at 3800 Å
    """

    __slots__ = ("ebv", "flux", "ivar", "meta", "wavelength", "z")

    def __init__(
        self,
        wavelength: ArrayLike,
        flux: ArrayLike,
        ivar: ArrayLike | None,
        z: float,
        *,
        ebv: float = 0.0,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        self.meta = {key.upper(): value for key, value in meta.items()} if meta else {}
        self.wavelength = _float_array(wavelength, "wavelength")
        self.flux = _float_array(flux, "flux")
        self.ivar = np.ones_like(self.flux) if ivar is None else _float_array(ivar, "ivar")
        shapes = self.wavelength.shape, self.flux.shape, self.ivar.shape
        if self.flux.ndim != 1 or not shapes[0] == shapes[1] == shapes[2]:
            raise UsageError(
                "wavelength, flux and ivar must each have one dimension and the same length, "
                f"not the shapes {shapes[0]}, {shapes[1]} and {shapes[2]}"
            )
        wavelength_unit, flux_unit = getattr(wavelength, "unit", None), getattr(flux, "unit", None)
        if (ivar_unit := getattr(ivar, "unit", None)) is not None:
            from balcore.spectra.units import ivar_factor  # astropy is slow to import

            self.ivar = self.ivar * ivar_factor(ivar_unit, flux_unit)
        # A gap is filled with one value in the unit given, so it is found before any conversion.
        if ivar is None:
            self.ivar = usual_ivar(self.flux)
        self.ivar = without_fillers(self.wavelength, self.flux, self.ivar, self.meta)
        if wavelength_unit is not None or flux_unit is not None:
            self._convert(wavelength_unit, flux_unit)
        if ivar is None:
            self.ivar = estimate_ivar(np.where(self.ivar > 0, self.flux, np.nan))
            self.meta["NOISE_ESTIMATED"] = True
        self.z = _number(z, "z")
        self.ebv = _number(ebv, "ebv")

    def _convert(self, wavelength_unit: Any, flux_unit: Any) -> None:
        from balcore.spectra import units

        if wavelength_unit is not None:
            self.wavelength = units.to_angstrom(self.wavelength, wavelength_unit)
        if flux_unit is not None:
            factor = units.flux_factor(flux_unit, self.wavelength)
            self.meta["CALIBRATED"] = factor is not None and self.meta.get("CALIBRATED", True)
            if factor is not None:
                self.flux, self.ivar = self.flux * factor, self.ivar / factor**2

    def __copy__(self) -> "Spectrum":
        """A copy that shares the arrays, but not the `meta`."""
        duplicate = Spectrum.__new__(Spectrum)
        duplicate.wavelength, duplicate.flux, duplicate.ivar = self.wavelength, self.flux, self.ivar
        duplicate.z, duplicate.ebv, duplicate.meta = self.z, self.ebv, dict(self.meta)
        return duplicate

    def __repr__(self) -> str:
        name = self.meta.get("NAME") or self.meta.get("FILE")
        return f"<Spectrum{f' {name}' if name else ''}: {self.flux.size} pixels, z = {self.z:.4f}>"


def good_pixels(spectrum: Spectrum) -> Booleans:
    return np.asarray(np.isfinite(spectrum.flux) & np.isfinite(spectrum.ivar) & (spectrum.ivar > 0))


def cut_to(spectrum: Spectrum, pixels: Booleans) -> Spectrum:
    cut = copy.copy(spectrum)
    cut.wavelength, cut.flux, cut.ivar = cut.wavelength[pixels], cut.flux[pixels], cut.ivar[pixels]
    return cut


def with_redshift(spectrum: Spectrum, z: float) -> Spectrum:
    moved = copy.copy(spectrum)
    moved.z = z
    return moved


def flux_unit_of(spectrum: Spectrum) -> float:
    """In 1e-17 erg/s/cm²/Å; NaN if the flux is relative. It is 1 unless the flux had no unit."""
    if "CALIBRATED" not in spectrum.meta:
        return unit_by_size(spectrum.flux)[0]
    return 1.0 if spectrum.meta["CALIBRATED"] else np.nan


def note_tiny_flux(spectrum: Spectrum) -> None:
    """One pixel is enough to show that a flux is not tiny, and far quicker than the median."""
    flux = spectrum.flux
    if "CALIBRATED" in spectrum.meta or not flux.size:
        return
    if abs(flux[flux.size // 2]) > FAINTEST_USUAL_FLUX:
        return
    unit, note = unit_by_size(flux)
    if unit != 1:
        add_note(spectrum.meta, note)


def _float_array(values: ArrayLike, name: str) -> Floats:
    try:
        mask = getattr(values, "mask", None)
        array = np.asarray(getattr(values, "unmasked", values), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be an array of numbers: {error}") from None
    return array if mask is None or callable(mask) else np.where(mask, np.nan, array)


def _number(value: Any, name: str) -> float:
    if value is None or value is np.ma.masked:
        return np.nan
    try:
        return float(getattr(value, "value", value))
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be one number, not {value!r}") from None
