"""Files that go with a file of spectra: its redshifts or its errors."""

import glob
import os
import re
from collections.abc import Iterable

from balcore.errors import ReadError
from balcore.io.content import blaming, load
from balcore.io.fits_file import open_fits, table_columns

# The redshifts and the other results that the surveys keep beside their spectra.
_BY_PRODUCTS = (
    *("redrock-", "zbest-", "rrdetails-", "rrmodel-", "qso_qn-", "qso_mgii-", "emline-"),
    *("hpixexp-", "zmtl-", "tile-qa-", "spZbest-", "spZall-", "spZline-"),
)
# Flux file, error file: the pairs that linetools and XIDL write.
_ERROR_ENDINGS = (("_f.fits", "_e.fits"), ("_F.fits", "_E.fits"), (".fits", "_err.fits"))


def is_companion(path: str) -> bool:
    if os.path.basename(path).startswith(_BY_PRODUCTS):
        return True
    stem = path.removesuffix(".gz")
    return any(
        stem.endswith(error) and _first_existing([stem.removesuffix(error) + flux])
        for flux, error in _ERROR_ENDINGS
    )


def error_file(path: str) -> str | None:
    stem = path.removesuffix(".gz")
    return _first_existing(
        stem.removesuffix(flux) + error for flux, error in _ERROR_ENDINGS if stem.endswith(flux)
    )


def redrock_file(path: str) -> str | None:
    folder, name = os.path.split(path.removesuffix(".gz"))
    if not (parts := re.fullmatch(r"(?:coadd|spectra)(-.*)", name)):
        return None
    return _first_existing(os.path.join(folder, kind + parts[1]) for kind in ("redrock", "zbest"))


def zbest_file(path: str, plate: int, mjd: int) -> str | None:
    """Beside the spPlate file, or in the RUN1D folder below it."""
    folder, name = os.path.dirname(path), f"spZbest-{plate:04d}-{mjd}.fits"
    below = sorted(glob.glob(os.path.join(glob.escape(folder), "*", name + "*")))
    return _first_existing([os.path.join(folder, name), *below[-1:]])


def redshifts_by(key: str, path: str | None, kind: str) -> tuple[dict[int, float], str]:
    """From the first table that has the key and Z; and why a spectrum may have none.

    A fault in the file is no error, since the user may have given redshifts of their own.
    """
    if path is None:
        return {}, f"no {kind} file lies beside it"
    name = os.path.basename(path)
    try:
        with blaming(name), open_fits(load(path)) as hdus:
            for hdu in hdus:
                names = table_columns(hdu)
                if key in names and "Z" in names:
                    keys, z = hdu.data[names[key]].tolist(), hdu.data[names["Z"]].tolist()
                    return dict(zip(keys, z, strict=True)), f"{name} has none for it"
    except ReadError as error:
        return {}, str(error).replace(": ", " ", 1)
    return {}, f"{name} has no table with {key} and Z"


def _first_existing(paths: Iterable[str]) -> str | None:
    return next((p + end for p in paths for end in ("", ".gz") if os.path.isfile(p + end)), None)
