"""Whether a file, in a reply or already in the folder, is all of the right spectrum."""

import logging
from pathlib import Path

import numpy as np

from balcore.errors import ReadError, WriteError
from balcore.io.content import Refusal, blaming, load
from balcore.io.download.entries import PRESENT, Outcome
from balcore.io.fits_file import open_fits
from balcore.io.options import ReadOptions
from balcore.io.readers.any_format import read_content
from balcore.io.storage import FITS_BLOCK
from balcore.spectra.file_names import PACKED, identity_in
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)

_FEWEST_HDUS = 3  # a `spec` file's third has its redshift


def checked_redshift(path: Path, name: str) -> float:
    """A Refusal unless `find` reads the file as the one spectrum that `name` stands for."""
    content = load(str(path))
    if not content.is_fits or content.size % FITS_BLOCK:
        raise Refusal("is not a whole FITS file")
    # A server need not state a file's length, and then only the file can show that it was cut.
    with open_fits(content) as hdus:
        if len(hdus) < _FEWEST_HDUS:
            raise Refusal("ends before its redshift")
    spectra = [*read_content(content, ReadOptions(), lambda metas: np.arange(len(metas)))]
    if len(spectra) != 1 or not isinstance(spectrum := spectra[0], Spectrum):
        raise Refusal("is not one spectrum")
    for key, wanted in identity_in(name).items():
        if (held := spectrum.meta.get(key, wanted)) != wanted:
            raise Refusal(f"is another spectrum, with {key} {held}")
    return float(spectrum.z)


def copies_in(folder: Path, name: str) -> list[Path]:
    """As it was fetched, or compressed since."""
    return [*filter(Path.exists, (folder / (name + ending) for ending in ("", *PACKED)))]


def already_in(folder: Path, name: str) -> Outcome | None:
    """An unsound copy, such as another program's failed download, is renamed, not lost."""
    for path in copies_in(folder, name):
        try:
            with blaming(str(path)):
                return Outcome(PRESENT, file=path.name, z=checked_redshift(path, name))
        except ReadError as cause:
            log.warning("%s; it is now %s", cause, _set_aside(path).name)
    return None


def _set_aside(path: Path) -> Path:
    """As an editor's backup, which `find` passes over."""
    aside = path
    while aside.exists():
        aside = aside.with_name(f"{aside.name}~")
    try:
        return path.rename(aside)
    except OSError as error:
        raise WriteError(f"{path}: cannot be renamed: {error.strerror}") from error
