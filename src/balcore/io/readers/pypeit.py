"""PypeIt's `spec1d` files, with a table for each object or order, and its coadded spectra."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.io.assembly import Raw
from balcore.io.extensions import title_of
from balcore.io.fits_file import cards_of, doubles, number, object_identity, table_columns
from balcore.io.options import ReadOptions
from balcore.io.readers.table import read_table
from balcore.io.sheet import from_hdu

# Wavelength, flux, noise and mask, best first: fluxed before counts, optimal before boxcar.
_CHOICES = [
    *(
        (f"{kind}_WAVE", f"{kind}_{flux}", f"{kind}_{flux}_{noise}", f"{kind}_MASK")
        for flux in ("FLAM", "COUNTS")
        for kind in ("OPT", "BOX")
        for noise in ("IVAR", "SIG")
    ),
    ("WAVE", "FLUX", "IVAR", "MASK"),
]
_UNFLUXED = (
    "its flux is in counts, so the instrument's response may pass for a trough; flux it first"
)


def is_pypeit(hdus: Any) -> bool:
    signed = any("PYP_SPEC" in hdu.header for hdu in hdus[:2])
    choices = _CHOICES if signed else _CHOICES[:-1]
    return any(_columns(hdu, choices) for hdu in hdus)


def _columns(hdu: Any, choices: list[tuple[str, str, str, str]]) -> tuple[str, ...] | None:
    names = table_columns(hdu)
    return next((each for each in choices if names.keys() >= set(each[:3])), None)


def read_pypeit(hdus: Any, options: ReadOptions) -> Iterator[Raw]:
    target = object_identity(hdus[0].header)
    target["NAME"] = str(hdus[0].header.get("TARGET") or target["NAME"]).strip()
    for hdu in hdus:
        if (columns := _columns(hdu, _CHOICES)) is None:
            continue
        names, header = table_columns(hdu), cards_of(hdu, hdus)
        chosen = options.or_columns(columns[:3], "ivar" if "IVAR" in columns[2] else "error")
        raw = read_table(from_hdu(hdu, header), chosen, use_flags=False)
        if (mask := names.get(columns[3])) is not None:  # True, or 1, is good
            raw.flux = np.where(doubles(hdu.data[mask]).ravel() > 0, raw.flux, np.nan)
        flux = str(chosen.columns and chosen.columns[1]).upper()
        in_counts = "COUNTS" in flux or header.get("FLUXED") is False
        raw.notes += [_UNFLUXED] * in_counts
        # An echelle's orders are called OBJ0001-DET01-ORDER0009 or OBJ0001-ORDER0009-DET01.
        source = re.sub(r"(-(DET|MSC)\d+)?-ORDER\d+(-DET\d+)?$", "", hdu.name)
        designed = str(hdu.header.get("MASKDEF_OBJNAME", "")).strip().removeprefix("SERENDIP")
        yield replace(
            raw,
            wavelength_unit="angstrom",
            air=False,
            rest_frame=False,
            flux_unit="counts" if in_counts else "1e-17 flam",
            meta={"NAME": designed, **{key: number(hdu.header, key) for key in ("RA", "DEC")}},
            target=target,
            source=designed or source,  # which may have a piece on each detector
            title=title_of(hdu, hdus),
            hdus=[hdu],
        )
