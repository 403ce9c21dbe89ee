"""Spectra that are images, as IRAF and specutils write them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.io import bad_pixels, companions
from balcore.io.assembly import Raw
from balcore.io.content import Refusal, blaming, load
from balcore.io.extensions import Images, title_of, words_of
from balcore.io.fits_file import cards_of, image_rows, number, object_identity, open_fits, unit_of
from balcore.io.options import Noise, ReadOptions
from balcore.io.text.units import ratio_of_units
from balcore.io.wavelength_axis import Axis, axis_of, is_multispec

_MOST_BANDS = 8


def read_images(hdus: Any, found: list[Images], path: str, options: ReadOptions) -> Iterator[Raw]:
    if flux_file := companions.flux_file(path):
        raise Refusal(f"holds the errors of {flux_file}, and is read with that")
    for images in found:
        header, title = cards_of(images.flux, hdus, len(found) > 1), title_of(images.flux, hdus)
        axis, notes = _axis(images, hdus, options), images.notes
        flux, noise, kind = _flux_and_noise(images, axis, path, options)
        if (flags := images.others.get("flags")) is not None:
            name = next(word for word in words_of(flags) if word in bad_pixels.FLAG_NAMES)
            bad = bad_pixels.flagged(name, image_rows(flags).ravel(), flux.size, header, notes)
            flux[bad.reshape(flux.shape)] = np.nan
        wavelength, identity = np.broadcast_to(axis.wavelength, flux.shape), object_identity(header)
        for row in range(len(flux)):
            aperture = {"NAME": str(header.get(f"APID{row + 1}", "")).strip()}
            yield Raw(
                wavelength=wavelength[row],
                wavelength_unit=axis.unit,
                air=axis.air,
                flux=flux[row],
                flux_unit=unit_of(images.flux) or unit_of(hdus[0]),
                noise=None if noise is None else noise[row],
                noise_kind=kind,
                z=number(header, "Z", "REDSHIFT"),
                meta=identity if len(flux) == 1 else aperture,
                target=identity,
                notes=list(notes),
                title=title + f", row {row + 1}" * (len(flux) > 1),
                hdus=[images.flux, *images.others.values()],
            )


def _listed_wavelengths(images: Images) -> Any:
    return images.others.get("wavelength", images.others.get("common wavelength"))


def _axis(images: Images, hdus: Any, options: ReadOptions) -> Axis:
    """An extension of wavelengths comes before the header, which may be an older file's."""
    if (hdu := _listed_wavelengths(images)) is not None:
        if hdu.shape not in (images.flux.shape, images.flux.shape[-1:]):
            raise Refusal(f"has flux of shape {images.flux.shape} but wavelengths of {hdu.shape}")
        unit = "log10" if "loglam" in words_of(hdu) else unit_of(hdu)
        return Axis(image_rows(hdu).reshape(-1, hdu.shape[-1]), unit, None)
    axis = axis_of(images.flux, hdus)
    if axis.air is None and options.air is None:
        images.notes.append(
            "wavelengths are taken to be in air, as is usual for IRAF; else use --vacuum"
        )
    return axis._replace(air=options.air is not False) if axis.air is None else axis


def _flux_and_noise(
    images: Images, axis: Axis, path: str, options: ReadOptions
) -> tuple[Floats, Floats | None, Noise]:
    """Each is (apertures, pixels). IRAF's axes are (band, aperture, pixel), or fewer."""
    header, shape = images.flux.header, images.flux.shape
    rows = int(np.prod(shape)) // axis.wavelength.shape[-1]
    has_apertures = (
        "APNUM2" in header
        or (is_multispec(header) and len(axis.wavelength) > 1)
        or _listed_wavelengths(images) is not None
    )
    has_bands = "BANDID1" in header and shape[0] <= _MOST_BANDS and len(shape) > 1 + has_apertures
    bands = shape[0] if has_bands else 1
    if rows > bands and not has_apertures:
        raise Refusal(
            f"is an image of shape {shape}, not an extracted spectrum. If its rows are wavelength, "
            "flux and error, or several spectra, save them as the columns of tables"
        )
    values = image_rows(images.flux).reshape(bands, rows // bands, -1)
    for band in range(1, bands):
        if str(header.get(f"BANDID{band + 1}", "")).lower().startswith(("sigma", "err")):
            return values[0], values[band], "error"

    if "noise" in images.others:
        noise, kind = image_rows(images.others["noise"]), images.noise_kind
        if kind == "error":
            noise = noise * ratio_of_units(unit_of(images.others["noise"]), unit_of(images.flux))
    elif (other := companions.error_file(path)) is not None:
        with blaming(other), open_fits(load(other)) as errors:
            noise, kind = image_rows(errors[0]), companions.noise_in(other)
    else:
        return values[0], None, "none"
    if noise.size != values[0].size:
        raise Refusal(f"has {values[0].size} pixels of flux but {noise.size} of noise")
    return values[0], noise.reshape(values[0].shape), options.noise or kind
