"""The flags by which a file marks pixels that hold no data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from balcore.arrays import Booleans, Floats
from balcore.io.fits_file import integers

_MOST_FLAGGED = 0.25  # of the pixels; a "mask" that is set for more may mean "good", or a warning
_PLAINLY_BAD = ("qual", "dq", "bad", "badpix")
FLAG_NAMES = (*_PLAINLY_BAD, "quality", "mask", "flag", "flags")

# The bits that mean bad. HST's are the defaults of its card SDQFLAGS, by detector.
_DO_NOT_USE = 1  # JWST
_STIS, _COS = 31743, {"FUV": 8346, "NUV": 152}
SDSS_BITS = sum(1 << bit for bit in (0, 18, 22, 24))  # NOPLUG, FULLREJECT, NOSKY and NODATA
_FIRST_SDSS_PIXEL_BIT = 1 << 16


def telescope_in(header: Mapping[str, Any]) -> str:
    is_hsts = str(header.get("INSTRUME", "")).strip() in ("COS", "STIS")
    return str(header.get("TELESCOP", "HST" * is_hsts)).strip().upper()


def flagged(
    name: str, flags: Floats, pixels: int, header: Mapping[str, Any], notes: list[str]
) -> Booleans:
    """The bad pixels, by a column or an extension whose `name` is one of FLAG_NAMES."""
    flags = np.nan_to_num(flags)
    ignored = f"'{name}' is ignored; mark a bad pixel with an error of 0"
    if flags.size != pixels:
        notes.append(ignored)
        return np.zeros(pixels, dtype=bool)
    if (bits := _serious_bits(name, flags, header)) is not None:
        if flags.any():
            notes.append(f"a pixel is taken to be bad where '{name}' has a bit of {bits} set")
        return np.asarray(np.clip(flags, -(2**62), 2**62).astype(np.int64) & bits != 0)
    bad = np.asarray(flags != 0)
    if bad.mean() > _MOST_FLAGGED and name not in _PLAINLY_BAD:
        notes.append(ignored)
        return np.zeros(pixels, dtype=bool)
    if bad.any():
        notes.append(f"a pixel is taken to be bad where '{name}' is set")
    return bad


def _serious_bits(name: str, flags: Floats, header: Mapping[str, Any]) -> int | None:
    """None unless the flags are the bits of a known instrument."""
    telescope, largest = telescope_in(header), np.abs(flags).max(initial=0)
    if largest <= 1 and name != "dq":
        return None
    if telescope == "HST":
        is_cos = str(header.get("INSTRUME", "")).strip() == "COS"
        default = _COS.get(str(header.get("DETECTOR")), _COS["FUV"]) if is_cos else _STIS
        return integers(header, bits="SDQFLAGS").get("bits", default)
    if telescope == "JWST":
        return _DO_NOT_USE
    unnamed = not telescope and name == "mask" and largest >= _FIRST_SDSS_PIXEL_BIT
    return SDSS_BITS if telescope.startswith("SDSS") or unnamed else None
