"""LAMOST's spectra, as an image or as a table."""

from typing import Any

import numpy as np

from balcore.io.assembly import Raw
from balcore.io.bad_pixels import telescope_in
from balcore.io.content import Refusal
from balcore.io.fits_file import doubles, image_rows, number, object_identity, table_columns
from balcore.io.options import ReadOptions
from balcore.io.readers.sdss import log_wavelengths


def is_lamost(hdus: Any) -> bool:
    return telescope_in(hdus[0].header) == "LAMOST"


def read_lamost(hdus: Any, options: ReadOptions) -> list[Raw]:
    header = hdus[0].header
    if len(hdus[0].shape) == 2 and hdus[0].shape[0] >= 2:
        # Row 2 is the wavelength only in some releases, so the header is used.
        flux, ivar = image_rows(hdus[0], slice(0, 2))
        wavelength = log_wavelengths(header, flux.size)
    else:
        names = table_columns(hdus[1]) if len(hdus) > 1 else {}
        if not {"WAVELENGTH", "FLUX", "IVAR"} <= set(names):
            raise Refusal("is a LAMOST file with neither the image nor the table of a spectrum")
        wavelength, flux, ivar = (
            doubles(hdus[1].data[names[name]]).ravel() for name in ("WAVELENGTH", "FLUX", "IVAR")
        )
    raw = Raw(
        wavelength=wavelength,
        wavelength_unit="angstrom",
        air=False,
        rest_frame=False,
        flux=flux,
        flux_unit="relative",
        noise=np.where(flux == 0, 0, ivar),  # the pipeline leaves such pixels unmasked
        noise_kind="ivar",
        z=number(header, "Z"),
        meta=object_identity(header),
        hdus=[hdus[0] if hdus[0].shape else hdus[1]],
    )
    return [raw]
