"""IRAF's images, whose wavelengths are in the header."""

import re
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.io import bad_pixels, companions
from balcore.io.assembly import Raw
from balcore.io.content import Refusal, blaming, load
from balcore.io.fits_file import check_pixels, image_rows, number, object_identity, open_fits
from balcore.io.options import Noise, ReadOptions
from balcore.io.text.units import angstroms_in

_NOISE_EXTENSIONS: dict[str, Noise] = {
    **dict.fromkeys(("ERR", "ERRS", "ERROR", "SIGMA", "NOISE"), "error"),
    **dict.fromkeys(("VAR", "VARIANCE", "STAT"), "variance"),
    "IVAR": "ivar",
}


def spectral_image(hdus: Any) -> Any:
    """The first image with a wavelength axis, or None."""
    images = (hdu for hdu in hdus if hdu.is_image and hdu.shape)
    return next((h for h in images if "CRVAL1" in h.header or _is_multispec(h.header)), None)


def _is_multispec(header: Any) -> bool:
    kind = str(header.get("CTYPE1", "")).upper()
    return kind.startswith("MULTISPE") or header.get("DC-FLAG") == 2


def read_iraf(hdus: Any, path: str, options: ReadOptions) -> Raw:
    hdu = spectral_image(hdus)
    header = hdu.header
    wavelength = _wavelengths(header, hdu.shape[-1])
    # The axes are (band, aperture, pixel), and the first two may be left out.
    bands = {
        n - 1: str(header[key]).lower() for n in range(1, 9) if (key := f"BANDID{n}") in header
    }
    planes = int(np.prod(hdu.shape[:-1]))
    if planes > 1 and not (bands and planes == hdu.shape[0] <= 8):
        raise Refusal(f"is an image of shape {hdu.shape}, not one extracted spectrum")
    values = image_rows(hdu).reshape(planes, -1)

    sigma = [n for n, text in bands.items() if n < planes and text.startswith(("sigma", "err"))]
    kind: Noise
    noise, kind = (values[sigma[0]], "error") if sigma else _noise_elsewhere(hdus, hdu, path)
    if noise is not None and noise.shape != values[0].shape:
        raise Refusal(f"has {values[0].size} pixels of flux but {noise.size} of noise")
    stated_air = str(header.get("CTYPE1", "")).startswith("AWAV") or header.get("VACUUM") is False
    stated_vacuum = (
        str(header.get("CTYPE1", "")).strip() in ("WAVE", "WAVE-LOG")
        or header.get("VACUUM") is True
    )
    notes: list[str] = []
    for each in (
        h for h in hdus if h.is_image and h.shape and h.name.lower() in bad_pixels.FLAG_NAMES
    ):
        flags = image_rows(each).ravel() != 0
        values[0, bad_pixels.flagged(each.name.lower(), flags, wavelength.size, notes)] = np.nan
    if not stated_air and not stated_vacuum and options.air is None:
        notes.append("wavelengths are taken to be in air, as is usual for IRAF; else use --vacuum")
    return Raw(
        wavelength=wavelength,
        wavelength_unit=_wavelength_unit(header),
        air=stated_air or (not stated_vacuum and options.air is not False),
        flux=values[0],
        flux_unit=str(header.get("BUNIT", "")).strip(),
        noise=noise,
        noise_kind=kind if sigma else options.noise or kind,
        z=number(hdus[0].header, "Z", "REDSHIFT"),
        meta=object_identity(hdus[0].header),
        notes=notes,
    )


def _noise_elsewhere(hdus: Any, flux: Any, path: str) -> tuple[Floats | None, Noise]:
    for hdu in hdus:
        if hdu is not flux and hdu.is_image and hdu.name in _NOISE_EXTENSIONS:
            return image_rows(hdu).ravel(), _NOISE_EXTENSIONS[hdu.name]
    if (other := companions.error_file(path)) is None:
        return None, "none"
    with blaming(other), open_fits(load(other)) as errors:
        return image_rows(errors[0]).ravel(), "error"


def _wavelengths(header: Any, pixels: int) -> Floats:
    kind = str(header.get("CTYPE1", "")).upper()
    check_pixels(pixels)
    if _is_multispec(header):
        raise Refusal("has a non-linear MULTISPEC dispersion; linearise it with IRAF's dispcor")
    first, step = number(header, "CRVAL1"), number(header, "CD1_1")
    if np.isnan(step):
        step = number(header, "CDELT1") * np.nan_to_num(number(header, "PC1_1"), nan=1)
    if not np.isfinite(first * step) or step == 0 or header.get("DC-FLAG") == -1:
        raise Refusal("has no wavelength calibration (CRVAL1 with CD1_1 or CDELT1)")
    offset = (np.arange(1, pixels + 1) - np.nan_to_num(number(header, "CRPIX1"), nan=1)) * step
    with np.errstate(over="ignore"):
        if header.get("DC-FLAG") == 1:  # even though CTYPE1 reads LINEAR
            return np.asarray(10 ** (first + offset))
        return np.asarray(
            first * np.exp(offset / first) if kind.endswith("-LOG") else first + offset
        )


def _wavelength_unit(header: Any) -> str:
    """IRAF's own card comes first, since CUNIT1 is often left over from the 2-D image."""
    iraf = re.search(r"units=(\S+)", str(header.get("WAT1_001", "")))
    stated = [iraf[1] if iraf else "", str(header.get("CUNIT1", ""))]
    return next((unit for unit in stated if angstroms_in(unit)), "")
