"""The wavelengths of an image's pixels, from its header."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from balcore.arrays import Floats
from balcore.io.content import Refusal
from balcore.io.fits_file import check_pixels, number
from balcore.io.text.units import angstroms_in, to_angstroms

# The types and algorithms of Greisen et al. 2006 (A&A 446, 747), less the plain ones.
_FOR_WCSLIB = re.compile(
    r"(WAVE|AWAV)-([FWVA]2[FWVA]|GRI|GRA|TAB)"
    r"|(FREQ|ENER|WAVN|VRAD|VOPT|ZOPT|VELO|BETA)(-[A-Z2]{3})?"
)
_VELOCITIES = ("VRAD", "VOPT", "ZOPT", "VELO", "BETA")
_FITS_LENGTHS = {1.0: "Angstrom", 10.0: "nm", 1e4: "um", 1e8: "cm", 1e10: "m"}
_CARD_TEXT = 68  # characters in each of IRAF's WAT cards


class Axis(NamedTuple):
    wavelength: Floats  # (pixels,), or (apertures, pixels) if each has its own
    unit: str  # empty if it is not stated
    air: bool | None


def has_axis(hdu: Any) -> bool:
    return f"CRVAL{_axis_number(hdu)}" in hdu.header or is_multispec(hdu.header)


def is_multispec(header: Any) -> bool:
    kind = str(header.get("CTYPE1", "")).upper()
    return kind.startswith("MULTISPE") or header.get("DC-FLAG") == 2


def _axis_number(hdu: Any) -> int:
    """The first, except in one column of an image or one spaxel of a cube."""
    return next((n for n, size in enumerate(hdu.shape[::-1], 1) if size > 1), 1)


def axis_of(hdu: Any, hdus: Any) -> Axis:
    header, n = hdu.header, _axis_number(hdu)
    check_pixels(hdu.shape[-n])
    pixels = np.arange(1, hdu.shape[-n] + 1)
    kind = str(header.get(f"CTYPE{n}", "")).strip().upper()
    # IRAF's own card comes first, since CUNIT is often left over from the 2-D image.
    iraf = re.search(r"units=(\S+)", str(header.get(f"WAT{n}_001", "")))
    stated = [iraf[1] if iraf else "", str(header.get(f"CUNIT{n}", ""))]
    unit = next((unit for unit in stated if angstroms_in(unit)), "")
    if _FOR_WCSLIB.fullmatch(kind):
        return Axis(_by_wcslib(header, hdus, n, unit, pixels), "angstrom", kind.startswith("AWAV"))
    if re.fullmatch(r"(WAVE|AWAV)-(?!LOG|LIN|WAV$).+", kind):
        raise Refusal(f"has a wavelength axis of the type {kind}, which is not a FITS standard")

    vacuum = header.get("VACUUM")
    air = False if kind in ("WAVE", "WAVE-LOG") or vacuum is True else None
    air = True if kind.startswith("AWAV") or vacuum is False else air
    if is_multispec(header):
        return Axis(_multispec(header, pixels), unit, air)
    values = _plain(header, n, kind, pixels)
    if not unit and (converted := to_angstroms(values, stated[1])) is not None:
        return Axis(converted, "angstrom", False)  # from a frequency or the like
    return Axis(values, unit, air)


def _plain(header: Any, n: int, kind: str, pixels: Any) -> Floats:
    first, step = number(header, f"CRVAL{n}"), number(header, f"CD{n}_{n}")
    if np.isnan(step):
        step = number(header, f"CDELT{n}") * np.nan_to_num(number(header, f"PC{n}_{n}"), nan=1)
    if not np.isfinite(first * step) or step == 0 or header.get("DC-FLAG") == -1:
        raise Refusal(f"has no wavelength calibration (CRVAL{n} with CD{n}_{n} or CDELT{n})")
    offset = (pixels - np.nan_to_num(number(header, f"CRPIX{n}"))) * step  # 0, by the standard
    with np.errstate(over="ignore"):
        if header.get("DC-FLAG") == 1:  # even though CTYPE1 reads LINEAR
            return np.asarray(10 ** (first + offset))
        return np.asarray(
            first * np.exp(offset / first) if kind.endswith("-LOG") else first + offset
        )


def _by_wcslib(header: Any, hdus: Any, n: int, unit: str, pixels: Any) -> Floats:
    """In Å: in air for AWAV, and otherwise in vacuum."""
    from astropy.wcs import WCS, FITSFixedWarning

    from balcore.spectra.units import to_angstrom

    header = header.copy()
    if (step := header.pop(f"CD{n}_{n}", None)) is not None:  # `sptr` rescales only CDELT
        header[f"CDELT{n}"], header[f"PC{n}_{n}"] = step, 1.0
    kind = header[f"CTYPE{n}"] = str(header[f"CTYPE{n}"]).strip().upper()
    is_length = kind.startswith(("WAVE", "AWAV"))
    if is_length and not kind.endswith("TAB"):
        # The standard's default is metres, but a file that leaves the unit out may mean Å.
        size = angstroms_in(unit) or (1.0 if number(header, f"CRVAL{n}") > 1 else 1e10)
        header[f"CUNIT{n}"] = _FITS_LENGTHS[size]
    warnings.filterwarnings("ignore", category=FITSFixedWarning)  # as in `open_fits`
    try:
        wcs = WCS(header, hdus, naxis=None if header["NAXIS"] == 1 else [n])
        if kind.startswith(_VELOCITIES):
            wcs.wcs.sptr("WAVE-???")
        return to_angstrom(wcs.wcs_pix2world(pixels[:, None], 1)[:, 0], wcs.wcs.cunit[0])
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise Refusal(f"has a {kind} axis that astropy.wcs cannot follow: {cause}") from None


def _multispec(header: Any, pixels: Any) -> Floats:
    """Each aperture has `specN = "aperture beam type first step pixels z ..."`."""
    text = "".join(str(value).ljust(_CARD_TEXT) for value in header["WAT2_*"].values())
    apertures = [
        each.replace("D", "E").split() for each in re.findall(r'spec\d+ *= *"(.*?)"', text)
    ]
    if not apertures or any(each[2] not in ("0", "1") for each in apertures):
        raise Refusal("has a non-linear MULTISPEC dispersion; linearise it with IRAF's dispcor")
    physical = (pixels - header.get("LTV1", 0)) / header.get("LTM1_1", 1)
    is_log, first, step, count, z = np.array([each[2:7] for each in apertures], float).T[..., None]
    values = (first + step * (physical - 1)) / (1 + z)
    values = np.where(is_log, 10 ** np.minimum(values, 30), values)
    return np.where(physical <= count, values, np.nan)
