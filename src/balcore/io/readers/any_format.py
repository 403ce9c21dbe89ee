"""Reading a file of spectra, whose format is known by its content."""

from collections.abc import Iterable, Iterator
from typing import Any

from balcore.io.assembly import Raw
from balcore.io.content import Content, Refusal
from balcore.io.dates import date_in_headers
from balcore.io.extensions import role_of, spectral_images, title_of
from balcore.io.fits_file import open_fits
from balcore.io.options import ReadOptions
from balcore.io.parts import meta_of, spectra_of
from balcore.io.readers import (
    desi,
    hst,
    image,
    jwst,
    lamost,
    linetools,
    pypeit,
    sdss,
    sdss_plate,
    table,
    uves_popler,
)
from balcore.io.sheet import from_text, split_name
from balcore.spectra.failure import Failure
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum

# The first that knows a file reads it. One may carry the header of another that it was made from.
_READERS = (
    (linetools.is_linetools, linetools.read_linetools),
    (lamost.is_lamost, lamost.read_lamost),
    (pypeit.is_pypeit, pypeit.read_pypeit),
    (hst.is_hst, hst.read_hst),
    (jwst.is_jwst, jwst.read_jwst),
    (uves_popler.is_popler, uves_popler.read_popler),
)


def read_content(
    content: Content, options: ReadOptions, choose: sdss_plate.Chooser
) -> Iterator[Spectrum | Failure]:
    """`choose` picks among the spectra of a file that has many."""
    if not content.is_fits:
        known = table.KNOWN | {split_name(str(name))[0] for name in options.columns or ()}
        sheet = from_text(content, known, only_numbers=True)
        yield from _chosen(table.read_stretches(sheet, options), options, choose)
    elif (spectrum := sdss.read_fast(content.head)) is not None:
        yield _observed(spectrum)
    else:
        with open_fits(content) as hdus:
            if (spectra := _read_survey(hdus, content.path, choose)) is not None:
                yield from map(_observed, spectra)
            else:
                raws = list(_read_other(hdus, content.path, options))
                found = _chosen(raws, options, choose, _passed_over(hdus, raws))
                for each in found if (date := date_in_headers(hdus)) > 0 else ():
                    meta_of(each)["DATE_OBS"] = date
                yield from found


def _chosen(
    raws: list[Raw], options: ReadOptions, choose: sdss_plate.Chooser, note: str = ""
) -> list[Spectrum | Failure]:
    found = spectra_of(raws, options)
    for each in found if note else ():
        add_note(meta_of(each), note)
    return found if len(found) == 1 else [found[i] for i in choose([*map(meta_of, found)])]


def _passed_over(hdus: Any, raws: list[Raw]) -> str:
    used = {id(hdu) for raw in raws for hdu in raw.hdus}
    rest = [title_of(hdu, hdus) for hdu in hdus if id(hdu) not in used and hdu.size]
    listing = ", ".join(rest[:6]) + f" and {len(rest) - 6} more" * (len(rest) > 6)
    return listing and f"passed over, as no further spectrum of a source, nor its noise: {listing}"


def _observed(spectrum: Spectrum | Failure) -> Spectrum | Failure:
    """A survey's layout fixes the frame, whatever the user says of other files."""
    if isinstance(spectrum, Spectrum):
        spectrum.meta["REST_FRAME"] = False
    return spectrum


def _read_survey(
    hdus: Any, path: str, choose: sdss_plate.Chooser
) -> Iterable[Spectrum | Failure] | None:
    if lamost.is_lamost(hdus):  # which can look like an spSpec file
        return None
    if sdss.is_spspec(hdus[0].header):
        return [sdss.read_spspec(hdus)]
    if sdss.is_spec(hdus):
        return [sdss.read_spec(hdus)]
    if sdss_plate.is_plate(hdus):
        return sdss_plate.read_plate(hdus, path, choose)
    return desi.read_desi(hdus, path, choose) if desi.is_desi(hdus) else None


def _read_other(hdus: Any, path: str, options: ReadOptions) -> Iterable[Raw]:
    for knows, read in _READERS:
        if knows(hdus):
            return read(hdus, options)
    images = spectral_images(hdus, options)
    if tables := table.spectral_tables(hdus, options):
        # Beside a table, an image of two dimensions is what it was extracted from.
        images = [e for e in images if len(e.flux.shape) == 1 and role_of(e.flux) != "other"]
        others = image.read_images(hdus, images, path, options) if images else ()
        return [*table.read_tables(hdus, tables, options), *others]
    if images:
        return image.read_images(hdus, images, path, options)
    if hdus[0].header.get("EXTEND") and len(hdus) == 1 and not hdus[0].shape:
        raise Refusal("is truncated: it ends after its first header")
    raise Refusal(
        "is FITS, but holds no spectrum: no table with a flux column (see --columns), and no "
        "image with a wavelength axis. Save an image's rows as the columns of a table"
    )
