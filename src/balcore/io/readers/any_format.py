"""Reading a file of spectra, whose format is known by its content."""

from collections.abc import Iterable, Iterator
from typing import Any

from balcore.io.assembly import Raw, assemble
from balcore.io.content import Refusal, load
from balcore.io.fits_file import open_fits
from balcore.io.options import ReadOptions
from balcore.io.readers import desi, iraf, lamost, sdss, sdss_plate, table
from balcore.io.sheet import from_text, split_name
from balcore.spectra.failure import Failure
from balcore.spectra.spectrum import Spectrum


def read_file(
    path: str, options: ReadOptions, choose: sdss_plate.Chooser
) -> Iterator[Spectrum | Failure]:
    """`choose` picks among the spectra of a file that has many."""
    content = load(path)
    if not content.is_fits:
        known = table.KNOWN | {split_name(str(name))[0] for name in options.columns or ()}
        sheet = from_text(content, known, only_numbers=True)
        yield assemble(table.read_table(sheet, options), options)
    elif (spectrum := sdss.read_fast(content.head)) is not None:
        yield _observed(spectrum)
    else:
        with open_fits(content) as hdus:
            if (spectra := _read_survey(hdus, path, choose)) is not None:
                yield from map(_observed, spectra)
            else:
                yield assemble(_read_other(hdus, path, options), options)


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


def _read_other(hdus: Any, path: str, options: ReadOptions) -> Raw:
    if lamost.is_lamost(hdus):
        return lamost.read_lamost(hdus)
    if (sheet := table.spectral_table(hdus, options)) is not None:
        return table.read_table(sheet, options)
    if iraf.spectral_image(hdus) is not None:
        return iraf.read_iraf(hdus, path, options)
    if hdus[0].header.get("EXTEND") and len(hdus) == 1 and not hdus[0].shape:
        raise Refusal("is truncated: it ends after its first header")
    raise Refusal(
        "is FITS, but holds no spectrum: no table with a flux column (see --columns), and no "
        "image with a wavelength axis"
    )
