"""DESI's spectra, from NOIRLab's SPARCL. Each is saved as a coadd of one target."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from balcore.errors import UsageError
from balcore.io import storage
from balcore.io.content import Refusal, excerpt
from balcore.io.dates import from_calendar
from balcore.io.download.entries import DOWNLOADED, FAILED, NOT_FOUND, Entry, Outcome
from balcore.io.download.retries import TIMEOUT, Retries, Unavailable

ARCHIVE = "https://astrosparcl.datalab.noirlab.edu"
RELEASE = "DESI-DR1"
_AT_ONCE = 100  # targets, of 200 kB each
_MOST_COADDS = 20  # of a target: one for each survey and program
_IMAGES = {"wavelength": "f8", "flux": "f4", "ivar": "f4", "mask": "i4"}
_FIELDS = ("targetid", "ra", "dec", "redshift", "dateobs_center", *_IMAGES)

Record = Mapping[str, Any]


class Sparcl:
    def __init__(self, url: str) -> None:
        try:
            from sparcl.client import SparclClient
        except (ImportError, ValueError) as error:  # the second, from a pandas for NumPy 1
            raise UsageError(
                "DESI's spectra need the extra `desi`, and before Python 3.13 also "
                f"pip install --no-deps sparclclient ({excerpt(str(error), 80)})"
            ) from None
        timeouts = {"connect_timeout": TIMEOUT, "read_timeout": 10 * TIMEOUT}
        self._connect = partial(SparclClient, url=url, announcement=False, **timeouts)
        self._retries = Retries()

    @cached_property
    def _client(self) -> Any:
        return self._connect()

    def fetch(self, folder: Path, entries: Sequence[Entry]) -> Iterator[tuple[str, Outcome]]:
        """Each file's name, with its outcome."""
        for start in range(0, len(entries), _AT_ONCE):
            batch = {each.targetid: each.file_name for each in entries[start : start + _AT_ONCE]}
            lacking = Outcome(NOT_FOUND, f"{RELEASE} has no such target")
            try:
                records = self._retries.attempt(partial(self._primary_spectra, [*batch]))
            except Unavailable as cause:
                records, lacking = {}, Outcome(FAILED, f"SPARCL: {cause}")
            for target, name in batch.items():
                yield name, _save(records[target], folder / name) if target in records else lacking

    def _primary_spectra(self, targets: list[int]) -> dict[int, Record]:
        """Of a target's coadds, the one that DESI ranks best."""
        coadds = self._client.find(
            outfields=["sparcl_id", "targetid", "specprimary"],
            constraints={"targetid": targets, "data_release": [RELEASE]},
            limit=_MOST_COADDS * len(targets),
        ).records
        primary_last = sorted(coadds, key=lambda coadd: bool(coadd["specprimary"]))
        ids = [*{coadd["targetid"]: coadd["sparcl_id"] for coadd in primary_last}.values()]
        if not ids:
            return {}
        found = self._client.retrieve(ids, include=[*_FIELDS], dataset_list=[RELEASE]).records
        if len(found) != len(ids):
            raise Refusal(f"the reply has {len(found)} of {len(ids)} spectra")
        return {int(record["targetid"]): record for record in found}


def _save(record: Record, path: Path) -> Outcome:
    """In the layout of desispec's coadds, with the three arms as one, and the redshift inside."""
    from astropy.io import fits
    from astropy.table import Table

    target = {"TARGETID": [int(record["targetid"])]}
    ra, dec, z = np.array([record["ra"], record["dec"], record["redshift"]], dtype=float)
    fibre = {"TARGET_RA": [ra], "TARGET_DEC": [dec]}
    fibre["MEAN_MJD"] = [from_calendar(record["dateobs_center"])]
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"ORIGIN": f"SPARCL, {RELEASE}"})),
        fits.BinTableHDU(Table(target | fibre), name="FIBERMAP"),
    ]
    for name, kind in _IMAGES.items():
        image = np.array(record[name], kind, ndmin=1 if name == "wavelength" else 2)
        hdus.append(fits.ImageHDU(image, name=f"BRZ_{name.upper()}"))
    hdus.append(fits.BinTableHDU(Table(target | {"Z": [z]}), name="REDSHIFTS"))
    with storage.atomically(path, overwrite=True) as temporary:
        fits.HDUList(hdus).writeto(temporary)
    return Outcome(DOWNLOADED, file=path.name, z=z)
