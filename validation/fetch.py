"""Fetches the SDSS spectra of sdss_spectra.csv, with their labels. `make data` runs it."""

import sys
from argparse import ArgumentParser
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table

import balcore
from balcore.io.download.entries import FAILED, NOT_FOUND
from balcore.io.download.sdss import ARCHIVE, LATEST_RELEASE

MANIFEST = Path(__file__).with_name("sdss_spectra.csv")
_FIBRE = ["plate", "mjd", "fiber"]
_NOT_FETCHED = """\
The spectra of HST and X-shooter, SQuAD's outliers, the templates and the photometry are not in the
SDSS's archive. docs/accuracy.md says where they are published."""


def read_manifest() -> Table:
    return Table.read(MANIFEST, format="ascii.csv", comment="#")


def fetch(manifest: Table, folder: Path, archive: str) -> Counter[str]:
    """Returns the number of spectra with each status."""
    counts: Counter[str] = Counter()
    for name in ("quasars", "more_quasars", "skies"):
        rows = manifest[manifest["set"] == name]
        listed = _download(rows, folder / name, archive)
        counts.update(listed["STATUS"].tolist())
        has_file = listed["FILE"] != ""
        print(f"{name}: {has_file.sum()} of {len(rows)}")
        for status in (NOT_FOUND, FAILED):
            if causes := listed["MESSAGE"][listed["STATUS"] == status].tolist():
                print(f"  {len(causes)} {status}, such as: {causes[0]}")
        if name != "skies" and has_file.any():
            rows["file"] = [f"{name}/{file}" for file in listed["FILE"]]
            _with_measurements(rows[has_file], folder).write(folder / f"{name}.csv", overwrite=True)
    better = manifest[~manifest["better_z"].mask][*_FIBRE, "better_z"]
    better.rename_column("better_z", "z")
    better.write(folder / "published_redshifts.csv", overwrite=True)
    return counts


def _download(rows: Table, folder: Path, archive: str) -> Table:
    """Each from its own release; from the latest only if the archive says that it is not there."""
    download = partial(balcore.download, folder=folder, progress=sys.stderr.isatty())
    listed = Table({key: np.full(len(rows), "", object) for key in ("FILE", "STATUS", "MESSAGE")})
    for release in sorted({*rows["release"], LATEST_RELEASE}):
        is_lacking = (listed["STATUS"] == NOT_FOUND) & (release == LATEST_RELEASE)
        if (asked := (rows["release"] == release) | is_lacking).any():
            fetched = download(rows[asked][*_FIBRE, "z"], archive=f"{archive}/dr{release}")
            for key in listed.colnames:
                listed[key][asked] = fetched[key].tolist()
    return listed


def _with_measurements(rows: Table, folder: Path) -> Table:
    """The position, and the median S/N of the good pixels over 1650-1750 Å."""
    measured = []
    spectra = balcore.read([folder / file for file in rows["file"]])
    for spectrum, z in zip(spectra, rows["z"], strict=True):
        near = (np.abs(spectrum.wavelength / (1 + z) - 1700) < 50) & (spectrum.ivar > 0)
        snr = np.median(spectrum.flux[near] * np.sqrt(spectrum.ivar[near])) if near.any() else 0
        measured.append((spectrum.meta["RA"], spectrum.meta["DEC"], round(snr, 2)))
    rows.add_columns(list(np.transpose(measured)), names=["ra", "dec", "snr_1700"])
    rows.remove_columns(["set", "release", "better_z"])
    return rows


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--archive", default=ARCHIVE, help=f"a mirror of {ARCHIVE}")
    options = parser.parse_args()
    counts = fetch(read_manifest(), options.folder, options.archive.rstrip("/"))
    if counts[FAILED]:
        sys.exit(f"{counts[FAILED]} failed; run this again for those")
    if counts[NOT_FOUND] == counts.total():
        sys.exit(f"{options.archive} has none of them; it should be a mirror of {ARCHIVE}")
    print(_NOT_FETCHED)


if __name__ == "__main__":
    main()
