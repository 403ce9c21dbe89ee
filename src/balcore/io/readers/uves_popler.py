"""UVES_popler's combined spectra, such as those of the UVES SQUAD (Murphy et al. 2019)."""

from typing import Any

import numpy as np

from balcore.io.assembly import Raw
from balcore.io.fits_file import image_rows, number, object_identity
from balcore.io.options import ReadOptions
from balcore.io.wavelength_axis import axis_of

# The rows of the image. Flux and error have been divided by the continuum.
_FLUX, _ERROR, _CONTINUUM, _STATUS = 0, 1, 3, 4


def is_popler(hdus: Any) -> bool:
    header, shape = hdus[0].header, hdus[0].shape
    first_row = str(header.get("ARRAY1", header.get("UP_ARR01", "")))
    signed = "UVES POst Pipeline Echelle Reduction" in str(header.get("HISTORY", ""))
    has_rows = len(shape) == 2 and shape[0] > _CONTINUUM
    return has_rows and (signed or first_row.startswith("Normalized flux"))


def read_popler(hdus: Any, options: ReadOptions) -> list[Raw]:
    header, rows = hdus[0].header, image_rows(hdus[0], slice(_STATUS + 1))
    good = (rows[_CONTINUUM] > 0) & np.all(rows[_STATUS:] >= 0, axis=0)  # or else it was clipped
    continuum = np.where(good, rows[_CONTINUUM], np.nan)
    is_relative = any("Arbitrary units" in card.comment for card in header.cards)
    raw = Raw(
        wavelength=axis_of(hdus[0], hdus).wavelength,
        wavelength_unit="angstrom",
        air=False,
        rest_frame=False,
        flux=rows[_FLUX] * continuum,
        flux_unit="arbitrary units" * is_relative,
        noise=rows[_ERROR] * continuum,
        noise_kind="error",
        z=number(header, "UP_ZEM") or np.nan,  # 0 unless its user gave one
        meta=object_identity(header),
        hdus=[hdus[0]],
    )
    return [raw]
