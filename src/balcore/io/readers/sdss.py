"""SDSS `spec` and `spSpec` files, from SDSS-I to SDSS-V.

Parsing these files' long headers is most of astropy's cost, so the usual layouts go through the
narrow reader of cpp/io/fits.hpp. Both ways end in the same two functions.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats
from balcore.io.assembly import to_ivar
from balcore.io.content import Refusal
from balcore.io.fits_file import (
    check_pixels,
    doubles,
    image_rows,
    integers,
    number,
    table_columns,
)
from balcore.spectra.spectrum import Spectrum

_LN10 = math.log(10)
I_BAND = 3
FIRST_BOSS_PLATE = 3510  # later plates were not chosen by the SDSS-I/II quasar selection
HIZ_BITS, LOWZ_BITS = 0x1, 0x2 | 0x4  # PRIMTARGET: QSO_HIZ; QSO_CAP and QSO_SKIRT
_SPECIAL_BIT = 1 << 31  # PRIMTARGET: a special program chose it, and gave the bits its own meanings

_PIXEL_COLUMNS = ("LOGLAM", "FLUX", "IVAR")
_OBJECT_COLUMNS = (
    *("Z", "PLATE", "MJD", "FIBERID", "THING_ID", "CATALOGID", "FIELD"),
    *("PRIMTARGET", "LEGACY_TARGET1"),
    *("PLUG_RA", "PLUG_DEC", "RACAT", "DECCAT", "PSFMAG", "EXTINCTION"),
)
_WHOLE, _REAL = re.compile(r"[-+]?\d+"), re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# The form that each value must have for the narrow reader. It does not apply scaling.
_SPSPEC_KEYWORDS = {
    **dict.fromkeys(("NAXIS1", "NAXIS2", "PLATEID", "MJD", "FIBERID", "PRIMTARG"), _WHOLE),
    **dict.fromkeys(("COEFF0", "COEFF1", "Z", "RAOBJ", "DECOBJ"), _REAL),
    **dict.fromkeys(("SPEC_CLN", "ARRAY3"), re.compile(".*")),
    **dict.fromkeys(("BSCALE", "BZERO"), re.compile("(?!)")),
}


def read_fast(head: bytes) -> Spectrum | None:
    """None unless the file is an ordinary, whole `spec` or `spSpec` file."""
    if tables := _kernels.read_tables(head, (_PIXEL_COLUMNS, _OBJECT_COLUMNS)):
        pixels, row = tables
        sizes = {getattr(pixels.get(name), "size", 0) for name in _PIXEL_COLUMNS}
        if len(sizes) == 1 and 0 not in sizes and isinstance(row.get("Z"), float) and "MJD" in row:
            return _from_spec(pixels, row)
    elif primary := _kernels.read_primary(head, tuple(_SPSPEC_KEYWORDS)):
        header, start = primary
        if is_spspec(header) and all(_SPSPEC_KEYWORDS[k].fullmatch(v) for k, v in header.items()):
            shape = int(header["NAXIS2"]), int(header["NAXIS1"])
            image = np.frombuffer(head, ">f4", shape[0] * shape[1], start).reshape(shape)
            return _from_spspec(header, image)
    return None


def is_spec(hdus: Any) -> bool:
    """The columns alone are not enough: a user's table has them too, in units of its own."""
    if len(hdus) < 2 or not set(_PIXEL_COLUMNS) <= set(table_columns(hdus[1])):
        return False
    return "PLATEID" in hdus[0].header or (len(hdus) > 2 and "Z" in table_columns(hdus[2]))


def is_spspec(header: Mapping[str, Any]) -> bool:
    return "SPEC_CLN" in header and "ARRAY3" in header and number(header, "NAXIS2") in (4, 5)


def read_spec(hdus: Any) -> Spectrum:
    names = table_columns(hdus[1])
    pixels = {name: doubles(hdus[1].data[names[name]]).ravel() for name in _PIXEL_COLUMNS}
    header = hdus[0].header
    row: dict[str, Any] = integers(header, PLATE="PLATEID", MJD="MJD", FIBERID="FIBERID")
    row |= {key: number(header, key) for key in ("PLUG_RA", "PLUG_DEC")}
    row["Z"] = number(header, "Z", "REDSHIFT")
    if len(hdus) > 2 and (names := table_columns(hdus[2])) and len(hdus[2].data) == 1:
        if "CATALOGID" in names:  # SDSS-V, whose header can name a plate that it was not on
            row.pop("PLATE", None)
        row |= {n: hdus[2].data[names[n]][0].tolist() for n in _OBJECT_COLUMNS if n in names}
    return _from_spec(pixels, row)


def read_spspec(hdus: Any) -> Spectrum:
    return _from_spspec(hdus[0].header, image_rows(hdus[0]))


def legacy_target_flags(bits: Any) -> dict[str, Any]:
    """HIZ and LOWZ as 1 or 0, from one PRIMTARGET or LEGACY_TARGET1, or from an int64 array."""
    legacy = bits * (bits & _SPECIAL_BIT == 0)
    return {"HIZ": 1 * (legacy & HIZ_BITS != 0), "LOWZ": 1 * (legacy & LOWZ_BITS != 0)}


def log_wavelengths(header: Mapping[str, Any], pixels: int) -> Floats:
    first, step = number(header, "COEFF0"), number(header, "COEFF1")
    if not (0 < first < 6 and 0 < step < 0.01):
        raise Refusal("has no usable COEFF0 and COEFF1, so its wavelengths are unknown")
    return np.asarray(10 ** np.minimum(first + step * np.arange(pixels), 30))


def _from_spec(pixels: Mapping[str, Any], row: Mapping[str, Any]) -> Spectrum:
    check_pixels(pixels["FLUX"].size)
    meta: dict[str, Any] = integers(
        row, PLATE="PLATE", MJD="MJD", FIBER="FIBERID", THING_ID="THING_ID", CATALOGID="CATALOGID"
    )
    if meta.get("CATALOGID", -1) > 0:  # before SDSS-V, FIELD is a field of the imaging
        meta |= integers(row, FIELD="FIELD")
    meta["RA"], meta["DEC"] = number(row, "PLUG_RA", "RACAT"), number(row, "PLUG_DEC", "DECCAT")
    magnitudes, extinction = row.get("PSFMAG"), row.get("EXTINCTION")
    if isinstance(magnitudes, list) and isinstance(extinction, list):
        complete = len(magnitudes) == len(extinction) == 5
        if complete and magnitudes[I_BAND] > 0:
            meta["IMAG"] = magnitudes[I_BAND] - extinction[I_BAND]
    # Some special plates set PRIMTARGET's quasar bits without its bit for a special program.
    bits = row.get("LEGACY_TARGET1", row.get("PRIMTARGET"))
    if 0 < meta.get("PLATE", 0) < FIRST_BOSS_PLATE and isinstance(bits, int):
        meta |= legacy_target_flags(bits)
    # COEFF0 need not be the first pixel, so only the column will do.
    with np.errstate(all="ignore"):
        wavelength = np.exp(_LN10 * pixels["LOGLAM"])
    return Spectrum(wavelength, pixels["FLUX"], pixels["IVAR"], number(row, "Z"), meta=meta)


def _from_spspec(header: Mapping[str, Any], image: Floats) -> Spectrum:
    meta: dict[str, Any] = integers(header, PLATE="PLATEID", MJD="MJD", FIBER="FIBERID")
    meta["RA"], meta["DEC"] = number(header, "RAOBJ"), number(header, "DECOBJ")
    if flags := integers(header, flags="PRIMTARG"):
        meta |= legacy_target_flags(flags["flags"])
    wavelength = log_wavelengths(header, image.shape[1])
    with np.errstate(invalid="ignore"):
        ivar = to_ivar(image[2], "error")
        return Spectrum(wavelength, image[0], ivar, number(header, "Z"), meta=meta)
