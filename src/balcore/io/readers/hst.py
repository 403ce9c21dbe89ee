"""The `x1d` files of HST's COS and STIS. Rows are segments or orders, and extensions exposures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.arrays import Booleans, Floats, ratio
from balcore.io.assembly import Raw
from balcore.io.bad_pixels import telescope_in
from balcore.io.extensions import title_of
from balcore.io.fits_file import cards_of, number, table_columns
from balcore.io.options import ReadOptions
from balcore.io.readers.table import read_table, stretches_in
from balcore.io.sheet import Sheet, from_hdu
from balcore.io.table_rows import pixels_in
from balcore.spectra import grid

_COLUMNS = ("WAVELENGTH", "FLUX", "ERROR")


def is_hst(hdus: Any) -> bool:
    return telescope_in(hdus[0].header) == "HST" and bool(_tables(hdus))


def _tables(hdus: Any) -> list[Any]:
    named = (hdu for hdu in hdus if hdu.name == "SCI")
    return [hdu for hdu in named if table_columns(hdu).keys() >= set(_COLUMNS)]


def read_hst(hdus: Any, options: ReadOptions) -> Iterator[Raw]:
    header = hdus[0].header
    target = {
        "NAME": str(header.get("TARGNAME", "")).strip(),
        "RA": number(header, "RA_TARG", "TARG_RA"),
        "DEC": number(header, "DEC_TARG", "TARG_DEC"),
    }
    chosen = options.or_columns(_COLUMNS, "error")
    for hdu in _tables(hdus):
        whole = from_hdu(hdu, cards_of(hdu, hdus, own_first=True))
        for row, sheet in enumerate(stretches_in(whole, chosen), 1):
            raw = read_table(sheet, chosen)  # which obeys DQ by SDQFLAGS
            if (weight := sheet.find("dqwgt")) is not None:
                raw.flux = np.where(pixels_in(sheet, weight) > 0, raw.flux, np.nan)
            if raw.noise is not None and raw.noise_kind == "error":
                error = np.fmax(raw.noise, _one_count(sheet, raw.flux))
                raw.noise = _evened(error, raw.wavelength, np.isfinite(raw.flux))
            yield replace(
                raw,
                wavelength_unit=raw.wavelength_unit or "angstrom",
                air=False,
                rest_frame=False,
                meta=target,
                source="the target",
                on_one_scale=True,
                title=f"{title_of(hdu, hdus)}, row {row}",
                hdus=[hdu],
            )


def _one_count(sheet: Sheet, flux: Floats) -> Floats | float:
    """The flux of one photon, or NaN. The pipelines give a pixel that caught none no error."""
    rate, exposure = sheet.find("net"), sheet.find("exptime")
    seconds = number(sheet.meta, "EXPTIME") if exposure is None else pixels_in(sheet, exposure)[0]
    if rate is None or not seconds > 0:
        return np.nan
    each = ratio(np.abs(flux), np.abs(pixels_in(sheet, rate)) * seconds)
    known = np.flatnonzero(each > 0)
    return np.interp(np.arange(flux.size), known, each[known], 0, 0) if known.size else np.nan


def _evened(error: Floats, wavelength: Floats, good: Booleans) -> Floats:
    """The variance is averaged over the pixels that will share one of the grid.

    These detectors count photons, so a pixel that is low by chance also has a small error.
    Weighted by such errors, the mean of a few counts a pixel is too low by about one count.
    """
    good = good & (error >= 0) & np.isfinite(error) & (wavelength > 0)
    step = np.median(np.abs(np.diff(np.log(wavelength[good])))) if good.sum() > 1 else 0
    if step == 0 or (pixels := min(int(grid.PIXEL_WIDTH / step), error.size)) < 2:
        return error
    variance, count = (
        np.convolve(np.where(good, each, 0), np.ones(pixels), "same") for each in (error**2, 1)
    )
    return np.where(good, np.sqrt(variance / np.maximum(count, 1)), 0)
