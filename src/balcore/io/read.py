"""``balcore.read``, and spectra for the commands that write no row for a failure."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

from balcore.errors import ReadError, UsageError
from balcore.io.options import ReadingArguments, ReadOptions
from balcore.io.reader import LARGEST_BATCH, Item, Reader, carrying
from balcore.spectra.notes import log_new_notes
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)


def readable(
    reader: Reader, items: Iterable[Item], size: int = LARGEST_BATCH
) -> Iterator[list[Spectrum]]:
    """Batches of the spectra that could be read. The rest are counted in one warning."""
    logged: set[str] = set()
    causes: list[str] = []
    for batch in reader.batches(items, size):
        log_new_notes(batch.notes.items(), logged)
        causes += [batch.failures[i].message for i in sorted(batch.failures)]
        if spectra := [each for i, each in enumerate(batch.spectra) if i not in batch.failures]:
            yield spectra
    if causes:
        log.warning("%d inputs were left out; the first because %s", len(causes), causes[0])


def read(
    paths: Any, *, redshifts: Any = None, **reading: Unpack[ReadingArguments]
) -> Iterator[Spectrum]:
    """Read spectra, one at a time, in any format that balcore knows.

    Parameters
    ----------
    paths : path, folder, glob pattern, or a list of them
        Folders are searched to any depth, in name order.
    redshifts : path, table, number or list of numbers, optional
        A table is matched on plate-MJD-fibre, TARGETID, file name or position, and a spectrum
        that is not in it has z = NaN. By default each file's own redshift is used.
    ebv : float or str, optional
        Galactic E(B-V) to correct for, or the column of the redshift table that holds it.
    z_column : str, optional
        The column of the redshift table to use.
    name_column : str, optional
        Its column of names or files, if that has an unusual title.
    listed_only : bool
        In folders, open only the files that the redshift table lists.
    air : bool, optional
        Whether wavelengths are in air, for files other than the SDSS's and DESI's.
    rest_frame : bool
        Wavelengths are already in the quasar's rest frame.
    columns : (wavelength, flux) or (wavelength, flux, noise), optional
        A table's columns, by name or by number from 1.
    noise : "error", "variance", "ivar" or "none", optional
        What the noise column holds. With "none" the noise is estimated from the flux.
    wavelength_unit : "angstrom", "nm", "um", "m" or "log10", optional
    flux_unit : str, optional
        Such as "1e-16 erg/s/cm2/A", "mJy" or "relative". A unit in the file comes first.

    Yields
    ------
    Spectrum

    Raises
    ------
    BalcoreError
        At the first file that cannot be read. `find` gives such a file a row and goes on.
    """
    reader = Reader.create(redshifts, ReadOptions(**reading))
    if reader.options.join:
        raise UsageError("read does not join spectra; pass those of one quasar to balcore.join")
    return _read_all(reader, paths)


def _read_all(reader: Reader, sources: Any) -> Iterator[Spectrum]:
    logged: set[str] = set()
    for batch in (batch for item in reader.items(sources) for batch in reader.batches([item])):
        log_new_notes(batch.notes.items(), logged)
        for i, spectrum in enumerate(batch.spectra):
            if (failure := batch.failures.get(i)) is None:
                yield spectrum
            elif failure.status == "unreadable":
                raise ReadError(failure.message)
            elif failure.status in ("no_redshift", "ambiguous_redshift"):
                log.warning("%s: %s", spectrum.meta.get("FILE"), failure.message)
                if spectrum.flux.size:  # the user may yet set z
                    yield spectrum
            else:
                yield carrying(spectrum, failure)
