"""``balcore.download``"""

import logging
import random
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from tqdm.auto import tqdm

from balcore.arguments import PathLike, require_whole
from balcore.columns import to_table
from balcore.errors import UsageError
from balcore.io import storage
from balcore.io.download import desi, listing, sdss
from balcore.io.download.entries import Entry, Outcome
from balcore.io.download.lookup import looked_up
from balcore.io.download.soundness import already_in
from balcore.io.download.wanted import wanted
from balcore.run.workers import Workers

if TYPE_CHECKING:
    from astropy.table import Table

log = logging.getLogger(__name__)


def download(
    quasars: Any,
    folder: PathLike,
    *,
    z_column: str | None = None,
    archive: str | None = None,
    threads: int = 4,
    progress: bool = False,
) -> "Table":
    """Fetch quasars' spectra from the archives of the SDSS and DESI.

    A transfer that fails is tried again, a file appears only when it is whole, and one that the
    folder already has is not fetched. So to finish a download that was stopped, run it again.

    Parameters
    ----------
    quasars : path, table, str or list
        A table with the columns ``plate``, ``mjd`` and ``fiber``; or DESI's ``targetid``; or
        ``ra`` and ``dec``; or ``name``. Or a list of such quasars, as in
        ``["4000-55555-12", (4000, 55555, 31), (147.4212, 29.922), "PG 0946+301"]``.
        A name or a position gives every SDSS spectrum there, and needs astroquery.
        A TARGETID needs SPARCL's client.
    folder : path
        For the spectra, and for ``downloads.csv``, which lists them. It is made if need be.
    z_column : str, optional
        The table's column of redshifts, if it is not ``z`` or ``redshift``. With none, a spectrum
        keeps the redshift that it was listed with before, or else gets the archive's.
    archive : str, optional
        A mirror of https://data.sdss.org/sas, from which DR17 is fetched. For another release, end
        it in one of ``/dr12`` to ``/dr16``. If only TARGETIDs are asked for, it is a SPARCL server.
    threads : int
        How many SDSS files are fetched at a time.
    progress : bool
        Show a progress bar.

    Returns
    -------
    astropy.table.Table
        A row for each spectrum that was asked for, in order. Its ``STATUS`` is "downloaded",
        "present", "not_found" or "failed", and for the last two its ``MESSAGE`` says why. The table
        serves as the `redshifts` of `find`.

    Examples
    --------
    >>> import balcore
    >>> listed = balcore.download(["1947-53431-408", "1947-53431-999"], "spectra")
    >>> listed["STATUS"].tolist()
    ['downloaded', 'not_found']
    >>> catalogue = balcore.find("spectra", redshifts=listed)
    >>> catalogue["FILE"].tolist()
    ['spectra/spec-1947-53431-0408.fits']
    """
    entries = download_entries(wanted(quasars, z_column), Path(folder), archive, threads, progress)
    return to_table([listing.as_records(entries)], listing.DOWNLOADS, listing.HEADER)


def download_entries(
    entries: list[Entry], folder: Path, archive: str | None, threads: int, progress: bool
) -> list[Entry]:
    require_whole("threads", threads, 1)
    if archive is not None and urlsplit(str(archive)).scheme not in ("http", "https"):
        raise UsageError(f"{archive}: the archive's address must start with https:// or http://")
    sdss_archive = sdss.SdssArchive(archive or sdss.ARCHIVE, threads)
    is_all_desi = all(each.is_desi or each.status for each in entries)
    sparcl_url = archive if archive and is_all_desi else desi.ARCHIVE
    storage.make_folder(folder)
    earlier = listing.earlier_entries(folder)

    entries = listing.completed(looked_up(entries, sdss_archive.release), earlier)
    spectra = [*{each.file_name: each for each in entries if each.file_name}.values()]
    fetched = chain(
        _from_sparcl(sparcl_url, folder, [each for each in spectra if each.is_desi]),
        _from_sdss(sdss_archive, folder, [each for each in spectra if each.is_sdss], threads),
    )
    outcomes = dict(
        tqdm(fetched, total=len(spectra), unit=" spectra", disable=not progress, leave=False)
    )
    if count := sum(each.z is None and bool(outcomes[each.file_name].file) for each in spectra):
        log.info("%d of the spectra were given no redshift, so their Z is the archive's", count)
    entries = [each if each.status else each.after(outcomes[each.file_name]) for each in entries]
    listing.write(folder, earlier, entries)
    return entries


def _from_sdss(
    archive: sdss.SdssArchive, folder: Path, entries: Sequence[Entry], threads: int
) -> Iterator[tuple[str, Outcome]]:
    with archive.session, ThreadPoolExecutor(threads) as pool:
        # Shuffled, so that one plate that is out of order does not pass for the whole archive.
        tasks = ((each.file_name, each) for each in random.sample(entries, len(entries)))
        try:
            yield from Workers(threads, pool).run(partial(archive.fetch, folder), tasks)
        finally:
            archive.retries.stop()  # after Ctrl-C or a full disk, no thread waits to try again


def _from_sparcl(url: str, folder: Path, entries: Sequence[Entry]) -> Iterator[tuple[str, Outcome]]:
    missing = []
    for entry in entries:
        if present := already_in(folder, entry.file_name):
            yield entry.file_name, present
        else:
            missing.append(entry)
    if missing:
        yield from desi.Sparcl(url).fetch(folder, missing)
