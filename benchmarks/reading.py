"""The ways in other than plain `spec` files, on one thread."""

import gzip
import logging
from pathlib import Path

import numpy as np
from astropy.io import fits

import balcore

from .inputs import DATA, errors_of, in_yardsticks, ratio, unpacked_spec_files

QUASARS = 500  # in the coadd


def text_spectra(paths):
    """Each file, and the arguments with which numpy.loadtxt reads it. The layouts take turns."""
    layouts = [
        ({}, {}),
        ({"fmt": "%.4f", "header": "z = 2.1\nwavelength flux error"}, {}),
        (
            {"fmt": "%.7g", "delimiter": ",", "header": "wavelength,flux,error", "comments": ""},
            {"delimiter": ",", "skiprows": 1},
        ),
    ]
    files = {}
    for n, spectrum in enumerate(balcore.read(paths)):
        (writing, reading), path = layouts[n % len(layouts)], str(Path(f"{n}.txt").resolve())
        columns = [spectrum.wavelength, spectrum.flux, errors_of(spectrum)]
        np.savetxt(path, np.column_stack(columns), **writing)
        files[path] = reading
    return files


def desi_coadd():
    """Five real quasars, again and again, with the tables of a whole coadd and its redrock file."""
    folder, path = DATA / "formats" / "desi", Path("coadd-main-dark-1.fits").resolve()
    quasars, rows = folder / "coadd-1-80693-thru20210204.fits", np.arange(QUASARS) % 5
    listed = fits.getdata(folder.parent / "quasar_catalogues" / "QSO_cat_fuji_dark_tile.fits.gz")
    z_of = dict(zip(listed["TARGETID"], listed["Z"], strict=True))
    z = np.array([z_of[target] for target in fits.getdata(quasars, "FIBERMAP")["TARGETID"]])
    for kind in ("coadd", "redrock"):
        with fits.open(folder / f"{kind}-special-dark-27247.fits") as hdus:
            for hdu in hdus[1:]:
                if not hdu.is_image:
                    hdu.data = hdu.data[np.zeros(QUASARS, dtype=int)]
                    hdu.data["TARGETID"] += np.arange(QUASARS)
                elif hdu.name.endswith(("_FLUX", "_IVAR", "_MASK")):
                    hdu.data = fits.getdata(quasars, hdu.name)[rows]
            if kind == "redrock":
                hdus["REDSHIFTS"].data["Z"] = z[rows]
            hdus.writeto(path.with_name(path.name.replace("coadd", kind)))
    return str(path)


def read_each(paths, **options):
    for path in paths:
        list(balcore.read(path, **options))


class Reading:
    timeout = 600

    def setup_cache(self):
        plain = unpacked_spec_files("spec")
        return {"plain": plain, "text": text_spectra(plain[::20]), "coadd": desi_coadd()}

    def setup(self, _=None):
        logging.disable(logging.WARNING)  # of what a text file leaves to be assumed

    def track_gzip_cost_over_gzip_decompress(self, files):
        """The cost is the time for gzipped files, less that for the same ones unpacked."""
        plain = files["plain"][::4]
        packed = [DATA / "quasars" / f"{Path(path).name}.gz" for path in plain]
        streams = [path.read_bytes() for path in packed]

        def decompress():
            for stream in streams:
                gzip.decompress(stream)

        gzipped, unpacked = (
            ratio(lambda paths=paths: read_each(paths), decompress) for paths in (packed, plain)
        )
        return gzipped - unpacked

    def track_text_spectrum_over_loadtxt(self, files):
        return ratio(
            lambda: read_each(files["text"], redshifts=2.1),
            lambda: [np.loadtxt(path, **how) for path, how in files["text"].items()],
        )

    def track_yardsticks_for_a_quasar_of_a_desi_coadd(self, files):
        """From the file to a catalogue."""
        return in_yardsticks(
            lambda: balcore.find(files["coadd"], output="coadd.fits", overwrite=True, threads=1),
            QUASARS,
        )
