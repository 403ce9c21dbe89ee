"""A mock survey, written as the SDSS's `spec` files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from balcore.errors import WriteError
from balcore.io import storage
from balcore.simulation.survey import MOST_EPOCHS, Mock
from balcore.spectra.spectrum import Spectrum

FORMAT_VERSION = 1
# Dates before the SDSS began, by which a mock's spectra are known. The latest is first.
MOCK_MJDS = range(50_000, 50_000 - 365 * MOST_EPOCHS, -365)
_FIBRES = 640
_PIXELS = np.dtype([(name, ">f4") for name in ("flux", "loglam", "ivar")])
_OBJECT = np.dtype(
    [(name, ">i4") for name in ("PLATE", "MJD", "FIBERID", "THING_ID")]
    + [(name, ">f8") for name in ("Z", "PLUG_RA", "PLUG_DEC")]
)
_TARGET = np.dtype(
    [*_OBJECT.descr, ("PRIMTARGET", ">i4"), ("PSFMAG", ">f4", 5), ("EXTINCTION", ">f4", 5)]
)


def write_survey(
    mocks: Iterable[Mock], folder: Path, about: dict[str, Any], overwrite: bool
) -> Path:
    """Into spectra/ and truth.ecsv. Returns the folder of spectra."""
    from astropy.table import Table

    spectra, truth = folder / "spectra", []
    storage.make_folder(spectra)
    storage.check_writable(folder / "truth.ecsv", overwrite)
    earlier = [path for mjd in MOCK_MJDS for path in spectra.glob(f"spec-????-{mjd}-????.fits")]
    if earlier and not overwrite:
        raise WriteError(f"{spectra}: already holds mock spectra; use --overwrite to replace them")
    headers: list[bytes] = []
    try:
        for path in earlier:
            path.unlink()
        number = -1  # of the quasar
        for mock in mocks:
            number += mock.years_earlier == 0
            plate, fiber = 1 + number // _FIBRES, 1 + number % _FIBRES
            mjd = MOCK_MJDS[mock.years_earlier]
            name = f"spec-{plate:04d}-{mjd}-{fiber:04d}.fits"
            tables = _tables(mock.spectrum, (plate, mjd, fiber, number + 1))
            headers = headers or _headers(tables)
            data = (each.tobytes() + bytes(-each.nbytes % storage.FITS_BLOCK) for each in tables)
            (spectra / name).write_bytes(
                b"".join(h + d for h, d in zip(headers, data, strict=True))
            )
            truth.append({"FILE": name, "PLATE": plate, "MJD": mjd, "FIBER": fiber, **mock.truth})
    except OSError as error:
        raise WriteError(f"{spectra}: cannot be written: {error.strerror or error}") from error
    with storage.atomically(folder / "truth.ecsv", overwrite) as temporary:
        Table(truth, meta=storage.stamp("truth", FORMAT_VERSION) | about).write(temporary)
    return spectra


def _tables(spectrum: Spectrum, identifiers: tuple[int, ...]) -> list[Any]:
    pixels, meta = np.empty(spectrum.flux.size, _PIXELS), spectrum.meta
    pixels["flux"], pixels["ivar"] = spectrum.flux, spectrum.ivar
    pixels["loglam"] = np.log10(spectrum.wavelength)
    row = (*identifiers, spectrum.z, meta["RA"], meta["DEC"])
    if "IMAG" not in meta:
        return [pixels, np.array([row], _OBJECT)]
    return [pixels, np.array([(*row, meta["HIZ"] + 2 * meta["LOWZ"], meta["PSFMAG"], 0)], _TARGET)]


def _headers(tables: list[Any]) -> list[bytes]:
    """Made once: every file has the same, and they take far longer than the data."""
    from astropy.io import fits

    primary = fits.PrimaryHDU(
        header=fits.Header({"EXTEND": True, "VACUUM": True, "ORIGIN": "simulated by balcore"})
    )
    hdus = [
        fits.BinTableHDU(table.copy(), name=name)
        for table, name in zip(tables, ("COADD", "SPECOBJ"), strict=True)
    ]
    first, second = (each.header.tostring().encode() for each in hdus)
    return [primary.header.tostring().encode() + first, second]
