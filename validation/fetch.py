"""Fetches the SDSS spectra of sdss_spectra.csv, with their labels. `make data` runs it."""

import sys
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table

import balcore
from balcore.io.download.sdss import ARCHIVE, LATEST_RELEASE

MANIFEST = Path(__file__).with_name("sdss_spectra.csv")
_FIBRE = ["plate", "mjd", "fiber"]
_NOT_FETCHED = """\
The spectra of HST and X-shooter, SQuAD's outliers, the templates and the photometry are not in the
SDSS's archive. docs/accuracy.md says where they are published."""


def read_manifest() -> Table:
    return Table.read(MANIFEST, format="ascii.csv", comment="#")


def fetch(manifest: Table, folder: Path, archive: str) -> int:
    """Returns the number of spectra that failed, and that another try may get."""
    failed = 0
    for name in ("quasars", "more_quasars", "skies"):
        rows = manifest[manifest["set"] == name]
        listed = _download(rows, folder / name, archive)
        has_file = listed["FILE"] != ""
        print(f"{name}: {has_file.sum()} of {len(rows)}; see {folder / name / 'downloads.csv'}")
        failed += np.sum(listed["STATUS"] == "failed")
        if name != "skies" and has_file.any():
            rows["file"] = [f"{name}/{file}" for file in listed["FILE"]]
            _with_measurements(rows[has_file], folder).write(folder / f"{name}.csv", overwrite=True)
    better = manifest[~manifest["better_z"].mask][*_FIBRE, "better_z"]
    better.rename_column("better_z", "z")
    better.write(folder / "published_redshifts.csv", overwrite=True)
    return failed


def _download(rows: Table, folder: Path, archive: str) -> Table:
    """Each from its own release, or else from the latest."""
    download = partial(balcore.download, folder=folder, progress=sys.stderr.isatty())
    for release in sorted(set(rows["release"]) - {LATEST_RELEASE}):
        download(rows[rows["release"] == release][_FIBRE], archive=f"{archive}/dr{release}")
    return download(rows[_FIBRE], archive=archive)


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


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--archive", default=ARCHIVE, help=f"a mirror of {ARCHIVE}")
    options = parser.parse_args()
    failed = fetch(read_manifest(), options.folder, options.archive.rstrip("/"))
    print(f"{failed} failed; run this again for those" if failed else _NOT_FETCHED)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
