"""JWST's `x1d` and `c1d` files: an extension for each source, or in slitless modes a row."""

from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from balcore.io.assembly import Raw
from balcore.io.extensions import title_of
from balcore.io.fits_file import number, table_columns
from balcore.io.options import ReadOptions
from balcore.io.readers.table import read_table, stretches_in
from balcore.io.sheet import from_hdu
from balcore.io.table_rows import first_values

_NAMING = (("source", "SOURCEID"), ("slit", "SLTNAME"))
_MANY_SOURCES = ("NRS_MSASPEC", "NIS_WFSS", "NRC_WFSS", "MIR_WFSS")  # whose target is a field
# Where each source has a row, these cards are columns.
_COLUMNS = {"SOURCEID": ("sourceid",), "SRCRA": ("sourcera",), "SRCDEC": ("sourcedec",)}


def is_jwst(hdus: Any) -> bool:
    return bool(_tables(hdus))


def _tables(hdus: Any) -> list[Any]:
    named = (hdu for hdu in hdus if hdu.name in ("EXTRACT1D", "COMBINE1D"))
    return [hdu for hdu in named if table_columns(hdu).keys() >= {"WAVELENGTH", "FLUX"}]


def read_jwst(hdus: Any, options: ReadOptions) -> Iterator[Raw]:
    header, target = hdus[0].header, {}
    if header.get("EXP_TYPE") not in _MANY_SOURCES:
        target = {
            "NAME": str(header.get("TARGPROP") or header.get("TARGNAME") or "").strip(),
            "RA": number(header, "TARG_RA"),
            "DEC": number(header, "TARG_DEC"),
        }
    for hdu in _tables(hdus):
        noise = [name for name in ("FLUX_ERROR", "ERROR") if name in table_columns(hdu)]
        chosen = options.or_columns(("WAVELENGTH", "FLUX", *noise[:1]), "error")
        whole = from_hdu(hdu, {"TELESCOP": "JWST"})
        for row, sheet in enumerate(sheets := stretches_in(whole, chosen), 1):
            raw = read_table(sheet, chosen)  # which obeys DO_NOT_USE in DQ
            cards = ChainMap(first_values(sheet, **_COLUMNS), hdu.header)
            yield replace(
                raw,
                wavelength_unit=raw.wavelength_unit or "um",
                flux_unit=raw.flux_unit or options.flux_unit or "Jy",
                air=False,
                rest_frame=False,
                meta={
                    "NAME": str(cards.get("SRCNAME") or "").strip(),
                    "RA": number(cards, "SRCRA"),
                    "DEC": number(cards, "SRCDEC"),
                },
                target=target,
                z=number(header, "Z", "REDSHIFT"),
                source=" in ".join(f"{what} {cards[key]}" for what, key in _NAMING if key in cards),
                on_one_scale=True,
                title=title_of(hdu, hdus) + f", row {row}" * (len(sheets) > 1),
                hdus=[hdu],
            )
