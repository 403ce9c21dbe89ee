"""The `spec` files of SDSS-I to IV, where the Science Archive Server keeps them."""

import re
from functools import partial
from pathlib import Path

import requests

from balcore.errors import UsageError
from balcore.io import storage
from balcore.io.content import blaming
from balcore.io.download.entries import DOWNLOADED, FAILED, NOT_FOUND, Entry, Outcome
from balcore.io.download.retries import TIMEOUT, Retries, Unavailable
from balcore.io.download.soundness import already_in, checked_redshift
from balcore.io.readers.sdss import FIRST_BOSS_PLATE
from balcore.version import __version__

ARCHIVE = "https://data.sdss.org/sas"
LATEST_RELEASE = 17  # later releases add SDSS-V, and have another layout
# Each survey's folder, and its reductions (RUN2D), of which a plate is in one.
_LEGACY = "sdss", ("26", "103", "104")
_BOSS_IN_RELEASE = {
    12: ("boss", ("v5_7_0", "v5_7_2")),
    13: ("eboss", ("v5_9_0",)),
    14: ("eboss", ("v5_10_0",)),
    15: ("eboss", ("v5_10_0",)),
    16: ("eboss", ("v5_13_0",)),
    17: ("eboss", ("v5_13_2",)),
}


class SdssArchive:
    """`url` holds the releases' folders, or is one of those folders."""

    def __init__(self, url: str, threads: int) -> None:
        named = re.search(r"/dr(\d+)$", url := url.rstrip("/"))
        self.release = int(named[1]) if named else LATEST_RELEASE
        if self.release not in _BOSS_IN_RELEASE:
            raise UsageError(f"{url}: the release must be from dr12 to dr{LATEST_RELEASE}")
        self._root = url if named else f"{url}/dr{self.release}"
        self.retries, self.session = Retries(), requests.Session()
        self.session.headers["User-Agent"] = f"balcore/{__version__}"
        self.session.mount(self._root, requests.adapters.HTTPAdapter(pool_maxsize=threads))

    def addresses(self, entry: Entry) -> list[str]:
        is_boss = entry.plate >= FIRST_BOSS_PLATE
        survey, reductions = _BOSS_IN_RELEASE[self.release] if is_boss else _LEGACY
        file = f"spectra/lite/{entry.plate:04d}/{entry.file_name}"
        return [f"{self._root}/{survey}/spectro/redux/{run2d}/{file}" for run2d in reductions]

    def fetch(self, folder: Path, entry: Entry) -> Outcome:
        if present := already_in(folder, entry.file_name):
            return present
        addresses = self.addresses(entry)
        for url in addresses:
            try:
                if saved := self.retries.attempt(
                    partial(self._save, url, folder / entry.file_name)
                ):
                    return saved
            except Unavailable as cause:
                return Outcome(FAILED, f"{cause} ({url})")
        return Outcome(NOT_FOUND, f"the archive has no {addresses[0]}")

    def _save(self, url: str, path: Path) -> Outcome | None:
        """None if there is no such file."""
        response = self.session.get(url, timeout=TIMEOUT)
        if response.status_code in (requests.codes.not_found, requests.codes.gone):
            return None
        response.raise_for_status()
        with storage.atomically(path, overwrite=True) as temporary:
            temporary.write_bytes(response.content)
            with blaming("the reply"):
                return Outcome(DOWNLOADED, file=path.name, z=checked_redshift(temporary, path.name))
