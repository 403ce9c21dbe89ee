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
    paths : path-like or list
        A file, folder or glob pattern, or a list of them. Folders are searched to any depth, in
        name order.
    redshifts : path-like or astropy.table.Table or float or list of float, optional
        A table or its file, one redshift for all, or one for each spectrum. A table is matched on
        plate-MJD-fibre, ``TARGETID``, file name or position, and a spectrum that is not in it has
        z = NaN. By default each file's own redshift is used.
    **reading
        What a file may not say, as listed under Other Parameters. Every function that reads
        spectra takes these.

    Yields
    ------
    balcore.Spectrum
        Each spectrum of each file.

    Other Parameters
    ----------------
    ebv : float or str, optional
        Galactic E(B-V) to correct for, in mag, or the column of the redshift table that holds it.
    z_column : str, optional
        The redshift table's column of redshifts.
    name_column : str, optional
        Its column of names or files, if that has an unusual title.
    listed_only : bool, optional
        In folders, open only the files that the redshift table lists.
    air : bool, optional
        Whether wavelengths are in air, for files other than the SDSS's and DESI's.
    rest_frame : bool, optional
        Whether wavelengths are already in the quasar's rest frame.
    columns : tuple of str or tuple of int, optional
        A table's columns of wavelength, flux and, if any, noise: by name, or by number from 1.
    noise : {"error", "variance", "ivar", "none"}, optional
        What the noise column holds. With ``"none"`` the noise is estimated from the flux.
    wavelength_unit : {"angstrom", "nm", "um", "m", "log10"}, optional
        The unit of the wavelengths; ``"log10"`` is log10(λ / Å).
    flux_unit : str, optional
        Such as ``"1e-16 erg/s/cm2/A"``, ``"mJy"`` or ``"relative"``. A unit in the file comes
        first.

    Raises
    ------
    balcore.BalcoreError
        At the first file that cannot be read. `balcore.find` gives such a file a row and goes on.

    Examples
    --------
    >>> import balcore
    >>> spectrum = next(balcore.read("mock/spectra"))
    >>> print(spectrum.meta["FIBER"], spectrum.flux.size, f"{spectrum.z:.2f}")
    1 3841 2.19

    A text file of wavelength in nm, flux and error:

    >>> import numpy as np
    >>> pixels = [spectrum.wavelength / 10, spectrum.flux, spectrum.ivar**-0.5]
    >>> np.savetxt("quasar.txt", np.transpose(pixels))
    >>> next(balcore.read("quasar.txt", redshifts=2.19, wavelength_unit="nm", noise="error"))
    <Spectrum quasar.txt: 3841 pixels, z = 2.1900>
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
