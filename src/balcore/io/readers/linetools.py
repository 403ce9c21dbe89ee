"""The files of linetools' XSpectrum1D: images of flux, error and wavelength, in that order."""

import re
from typing import Any

from balcore.io.assembly import Raw
from balcore.io.content import Refusal
from balcore.io.fits_file import image_rows, number, object_identity, unit_of
from balcore.io.noise_columns import refuse_unless_errors
from balcore.io.options import ReadOptions

_LAYOUTS = (["FLUX", "ERROR", "WAVELENGTH"], ["PRIMARY", "", ""])


def is_linetools(hdus: Any) -> bool:
    """Older files name none of the three, so the third must look like wavelengths."""
    images = hdus[:3]
    if [hdu.name for hdu in images] not in _LAYOUTS or not all(hdu.is_image for hdu in images):
        return False
    if len(images[0].shape) != 1 or any(hdu.shape != images[0].shape for hdu in images):
        return False
    if images[2].name:  # with any more, it is read like other images, by their names
        return all(hdu.name == "CONTINUUM" for hdu in hdus[3:])
    wavelength = image_rows(images[2])
    return bool((wavelength[1:] > wavelength[:-1]).all())


def read_linetools(hdus: Any, options: ReadOptions) -> list[Raw]:
    header = hdus[0].header
    flux, error, wavelength = map(image_rows, hdus[:3])
    if str(header.get("TELESCOP", "")).startswith("SDSS") and not hdus[2].name:
        raise Refusal("has SDSS images with no names; call them FLUX, IVAR and LOGLAM")
    if not hdus[1].name and not options.noise:
        refuse_unless_errors(flux, error, "a second image")
    medium = re.search(r'"airvac": *"(air|vac)"', str(header.get("METADATA", "")))
    raw = Raw(
        wavelength=wavelength,
        wavelength_unit=unit_of(hdus[2]),
        air=medium and medium[1] == "air",
        flux=flux,
        flux_unit=unit_of(hdus[0]),
        noise=error,
        noise_kind="error" if hdus[1].name else options.noise or "error",
        z=number(header, "Z", "REDSHIFT"),
        meta=object_identity(header),
        hdus=list(hdus[:3]),
    )
    return [raw]
