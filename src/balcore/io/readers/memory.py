"""Spectra that are already in memory: specutils' objects, plain arrays, and astropy's HDUList."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

from balcore.arguments import to_floats
from balcore.arrays import Booleans
from balcore.errors import UsageError
from balcore.io import bad_pixels
from balcore.io.assembly import to_ivar
from balcore.io.content import Content
from balcore.io.fits_file import integers, number
from balcore.io.options import Noise
from balcore.spectra import grid
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum

# Each of specutils' kinds, with the power of the flux's unit that it is in.
_UNCERTAINTIES: dict[str, tuple[Noise, int]] = {
    "std": ("error", 1),
    "var": ("variance", 2),
    "ivar": ("ivar", -2),
}
_SPARCL_FIELDS = ("redshift", "ra", "dec", "targetid", "plate", "mjd", "fiberid")
_SDSS_MASK_IGNORED = (
    "the mask of an SDSS spectrum is ignored, since specutils sets it for harmless bits too; "
    "mark a bad pixel of your own with a flux of NaN"
)


def is_hdu_list(value: Any) -> bool:
    return isinstance(value, list) and hasattr(value, "writeto")


def content_of(hdus: Any) -> Content:
    """As a file's bytes, so that it is read by the same rules whatever astropy has scaled."""
    from astropy.io import fits

    def renewed(hdu: Any) -> Any:
        """astropy reads integers that have a BLANK as floats, and would write those wrongly."""
        has_blank = type(hdu) in (fits.PrimaryHDU, fits.ImageHDU) and "BLANK" in hdu.header
        if not has_blank or hdu.data is None or hdu.data.dtype.kind != "f":
            return hdu
        header = fits.Header([card for card in hdu.header.cards if card.keyword != "BLANK"], True)
        return type(hdu)(hdu.data, header)

    file = BytesIO()
    fits.HDUList([*map(renewed, hdus)]).writeto(file, output_verify="ignore")
    return Content(hdus.filename() or "", file.getvalue(), len(file.getvalue()))


def is_specutils(value: Any) -> bool:
    return hasattr(value, "spectral_axis") and hasattr(value, "flux")


def from_specutils(source: Any) -> Iterator[Spectrum]:
    """A spectrum for each row. specutils says z = 0 when it has none, so that counts as unknown."""

    def rows(values: Any) -> Any:
        is_collection = source.spectral_axis.ndim > 1  # whose index is that of its members
        axis = None if is_collection else getattr(source, "spectral_axis_index", None)
        whole = np.broadcast_to(values, source.flux.shape, subok=True)
        return np.atleast_2d(np.moveaxis(whole, -1 if axis is None else axis, -1))

    meta = source.meta or {}
    if isinstance(meta, list):  # a collection's, with one for each member
        meta = {key: [each.get(key) for each in meta] for key in meta[0]}
    unit, flux, ivar = source.flux.unit, rows(to_floats(source.flux.value)), None
    if (noise := source.uncertainty) is not None:
        if noise.uncertainty_type not in _UNCERTAINTIES:
            raise UsageError(
                "the uncertainty must be a standard deviation, variance or its inverse"
            )
        kind, power = _UNCERTAINTIES[noise.uncertainty_type]
        values = noise.array if noise.unit is None else noise.quantity.to_value(unit**power)
        ivar = rows(to_ivar(values, kind))
    notes: list[str] = []
    if source.mask is not None:
        flux = np.where(_masked(rows(source.mask), source, meta, notes), np.nan, flux)
    fields = _fields(meta, len(flux))
    z = to_floats(getattr(source, "redshift", 0))
    z = z if z.any() else to_floats(fields.get("redshift", 0))
    spectra = from_arrays(source.spectral_axis.quantity, flux << unit, ivar, np.where(z, z, np.nan))
    for row, spectrum in enumerate(spectra):
        cells = {key: getattr(values[row], "value", values[row]) for key, values in fields.items()}
        spectrum.meta |= {key.upper(): number(cells, key) for key in ("ra", "dec") if key in cells}
        if "fiberid" in cells:
            spectrum.meta |= integers(cells, PLATE="plate", MJD="mjd", FIBER="fiberid")
        elif "DESI" in str(meta.get("data_release")):
            spectrum.meta |= integers(cells, TARGETID="targetid")
        for note in notes:
            add_note(spectrum.meta, note)
        yield spectrum


def _fields(meta: Any, count: int) -> dict[str, list[Any]]:
    """SPARCL's, which are lists if there are several spectra."""
    given = {key: meta[key] for key in _SPARCL_FIELDS if key in meta}
    listed = {k: list(v) if np.iterable(v) else [v] for k, v in given.items()}
    return {key: values for key, values in listed.items() if len(values) == count}


def _masked(mask: Any, source: Any, meta: Any, notes: list[str]) -> Booleans:
    """A mask may be an instrument's bits, or say only that one of them was set."""
    header = meta["header"] if hasattr(meta.get("header"), "get") else {}
    telescope = bad_pixels.telescope_in(header)
    if np.unique(mask[mask != 0]).tolist() in ([], [1], [255]):
        if not telescope.startswith("SDSS"):
            return np.asarray(mask != 0)
        notes += [_SDSS_MASK_IGNORED] * bool(mask.any())
        return np.zeros(mask.shape, dtype=bool)
    steps = np.diff(np.log10(source.spectral_axis.value))
    if not telescope and np.isclose(np.nanmedian(steps), grid.STEP, rtol=1e-2):  # as from SPARCL
        header = {"TELESCOP": "SDSS"}
    bad = bad_pixels.flagged("mask", to_floats(mask).ravel(), mask.size, header, notes)
    return bad.reshape(mask.shape)


def is_arrays(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) in (3, 4) and isinstance(value[1], np.ndarray)


def from_arrays(wavelength: Any, flux: Any, ivar: Any, z: Any = np.nan) -> Iterator[Spectrum]:
    """A spectrum for each row of flux. The other three may be shared or have a row for each."""
    flux = np.atleast_2d(flux)
    if flux.ndim != 2:
        raise UsageError(f"flux must be (spectra, pixels), not of shape {flux.shape}")
    if np.ndim(z) > 1 or np.size(z) not in (1, len(flux)):
        raise UsageError(f"there are {len(flux)} spectra but {np.size(z)} redshifts")
    for name, values in (("wavelength", wavelength), ("ivar", ivar)):
        if values is not None and np.shape(values) not in (flux.shape, flux.shape[1:]):
            raise UsageError(f"{name} has shape {np.shape(values)}, but flux has {flux.shape}")
    redshifts = np.broadcast_to(to_floats(z), len(flux))
    for i, row in enumerate(flux):
        its_wavelength, its_ivar = (v[i] if np.ndim(v) == 2 else v for v in (wavelength, ivar))
        yield Spectrum(its_wavelength, row, its_ivar, redshifts[i])
