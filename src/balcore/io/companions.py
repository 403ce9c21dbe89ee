"""Files that go with a file of spectra: its redshifts or its errors."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from string import ascii_lowercase

import numpy as np

from balcore.arrays import Columns
from balcore.errors import ReadError
from balcore.io.content import Refusal, blaming, load
from balcore.io.fits_file import open_fits, table_columns
from balcore.io.options import Noise
from balcore.spectra.file_names import PACKED, unpacked_name

# The redshifts and the other results that the surveys keep beside their spectra.
_BY_PRODUCTS = (
    *("redrock-", "zbest-", "rrdetails-", "rrmodel-", "qso_qn-", "qso_mgii-", "emline-"),
    *("hpixexp-", "zmtl-", "truth-", "tile-qa-", "spZbest-", "spZall-", "spZline-"),
)
# Flux file, error file: the pairs that linetools and XIDL write, and those that people do.
_KINDS: dict[str, Noise] = {"ivar": "ivar", "var": "variance"}
_NOISE_WORDS = ("e", "err", "error", "sig", "sigma", *_KINDS)
_ERROR_ENDINGS = [
    *((f"_{tag}f.fits", f"_{tag}e.fits") for tag in "nx"),
    *((f"_{tag}F.fits", f"_{tag}E.fits") for tag in ("", *ascii_lowercase)),
    *(("flx.fits", "err.fits"), ("flux.fits", "err.fits"), ("flux.fits", "error.fits")),
    *(
        (f"{flux}.fits", f"{dot}{word}.fits")
        for dot in "_."
        for flux in (f"{dot}f", f"{dot}flux", "")
        for word in _NOISE_WORDS
    ),
]
_ANY_ERROR_ENDING = tuple({error for _, error in _ERROR_ENDINGS})


def is_companion(path: str) -> bool:
    return path.startswith(_BY_PRODUCTS, path.rfind(os.sep) + 1) or flux_file(path) is not None


def flux_file(path: str) -> str | None:
    """The file whose errors this one holds, if any."""
    if not unpacked_name(path).endswith(_ANY_ERROR_ENDING):
        return None
    return _partner(path, [pair[::-1] for pair in _ERROR_ENDINGS])


def error_file(path: str) -> str | None:
    return _partner(path, _ERROR_ENDINGS)


def noise_in(error_file: str) -> Noise:
    return _KINDS.get(re.split(r"[_.]", error_file.rpartition(".fits")[0])[-1], "error")


def _partner(path: str, endings: Iterable[tuple[str, str]]) -> str | None:
    stem = unpacked_name(path)
    return _first_existing(stem.removesuffix(a) + b for a, b in endings if stem.endswith(a))


def beside_coadd(path: str, *kinds: str) -> str | None:
    folder, name = os.path.split(unpacked_name(path))
    if not (parts := re.fullmatch(r"(?:coadd|spectra)(-.*)", name)):
        return None
    return _first_existing(os.path.join(folder, kind + parts[1]) for kind in kinds)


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
    try:
        table = columns_in(path, (key, "Z"))
    except ReadError as error:
        return {}, why_no_redshift(error)
    redshifts = dict(zip(table[key].tolist(), table["Z"].tolist(), strict=True))
    return redshifts, f"{os.path.basename(path)} has none for it"


def why_no_redshift(error: ReadError) -> str:
    """As a clause, such as "redrock-1.fits is empty", for a message that names another file."""
    return str(error).replace(": ", " ", 1)


def columns_in(path: str, needed: Sequence[str], optional: Sequence[str] = ()) -> Columns:
    """From the first table that has all those needed."""
    with blaming(os.path.basename(path)), open_fits(load(path)) as hdus:
        for hdu in hdus:
            if (names := table_columns(hdu)).keys() >= set(needed):
                return {n: np.array(hdu.data[names[n]]) for n in (*needed, *optional) if n in names}
        raise Refusal(f"has no table with {' and '.join(needed)}")


def _first_existing(paths: Iterable[str]) -> str | None:
    return next((p + end for p in paths for end in ("", *PACKED) if os.path.isfile(p + end)), None)
