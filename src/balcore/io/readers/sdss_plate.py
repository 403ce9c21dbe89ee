"""SDSS `spPlate` files: all the fibres of one plate, with redshifts in `spZbest`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from balcore.arrays import Integers
from balcore.io import companions
from balcore.io.content import Refusal
from balcore.io.fits_file import image_rows, integers, table_columns
from balcore.io.readers.sdss import FIRST_BOSS_PLATE, legacy_target_flags, log_wavelengths
from balcore.spectra.spectrum import Spectrum

# Given what is known of each spectrum in a file, the ones to read.
Chooser = Callable[[Sequence[dict[str, Any]]], Integers]

_PLUG_MAP = 5


def is_plate(hdus: Any) -> bool:
    header = hdus[0].header
    return "PLATEID" in header and "FIBERID" not in header and len(hdus[0].shape) == 2


def read_plate(hdus: Any, path: str, choose: Chooser) -> Iterator[Spectrum]:
    if len(hdus) < 2 or not hdus[1].is_image or hdus[1].shape != hdus[0].shape:
        raise Refusal("is an spPlate file with flux but no errors: HDU 1 should hold the ivar")
    fibres, pixels = hdus[0].shape
    wavelength = log_wavelengths(hdus[0].header, pixels)
    plate = integers(hdus[0].header, PLATE="PLATEID", MJD="MJD")
    metas: list[dict[str, Any]] = [{**plate, "FIBER": row + 1} for row in range(fibres)]

    names = table_columns(hdus[_PLUG_MAP]) if len(hdus) > _PLUG_MAP else {}
    if names and len(hdus[_PLUG_MAP].data) == fibres:
        for key in {"RA", "DEC"} & set(names):
            for meta, value in zip(metas, hdus[_PLUG_MAP].data[names[key]].tolist(), strict=True):
                meta[key] = value
        flags = names.get("LEGACY_TARGET1", names.get("PRIMTARGET"))
        if flags and 0 < plate.get("PLATE", 0) < FIRST_BOSS_PLATE:
            for meta, bits in zip(metas, hdus[_PLUG_MAP].data[flags].tolist(), strict=True):
                meta |= legacy_target_flags(int(bits))

    zbest = companions.zbest_file(path, plate.get("PLATE", 0), plate.get("MJD", 0))
    redshifts, why = companions.redshifts_by("FIBERID", zbest, "spZbest")
    for row in choose(metas).tolist():
        flux, ivar = (image_rows(hdu, slice(row, row + 1))[0] for hdu in hdus[:2])
        z = redshifts.get(row + 1, np.nan)
        yield Spectrum(wavelength, flux, ivar, z, meta=metas[row] | {"WHY_NO_Z": why})
