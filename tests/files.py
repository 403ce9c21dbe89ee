"""A spectrum, written as each survey would write it."""

import numpy as np
from astropy.io import fits
from astropy.table import Table

DESI_ARMS = {"B": (3600, 5800), "R": (5760, 7620), "Z": (7520, 9824)}
DESI_WAVELENGTH = 3600 + 0.8 * np.arange(7781)


def primary_hdu(data=None, **cards):
    return fits.PrimaryHDU(data, fits.Header(list(cards.items())))


def table_hdu(name=None, **columns):
    return fits.BinTableHDU(Table(columns), name=name)


def _log_axis(s):
    return {"COEFF0": round(np.log10(s.wavelength[0]), 4), "COEFF1": 1e-4}


def write_hdus(path, *hdus):
    fits.HDUList(list(hdus)).writeto(path)
    return path


def spec(path, s, fiber=1, **row):
    pixels = {"flux": s.flux, "loglam": np.log10(s.wavelength), "ivar": s.ivar}
    row = {"PLATE": 4000, "MJD": 55555, "FIBERID": fiber, "Z": np.float32(s.z)} | row
    return write_hdus(
        path,
        primary_hdu(),
        table_hdu(**{name: values.astype("f4") for name, values in pixels.items()}),
        table_hdu(**{name: [value] for name, value in row.items() if value is not None}),
    )


def sdss_v(path, s):
    return spec(path, s, PLATE=None, FIBERID=None, FIELD=15000, CATALOGID=27021597765612345)


def spspec(path, s):
    image = np.array([s.flux, s.flux * 0, s.ivar**-0.5, s.flux * 0], dtype="f4")
    cards = {"SPEC_CLN": 3, "ARRAY3": "ERROR", "PLATEID": 400, "MJD": 51820, "FIBERID": 7}
    return write_hdus(path, primary_hdu(image, Z=s.z, **cards, **_log_axis(s)))


def plate(path, *spectra):
    flux, ivar = (np.array([getattr(s, name) for s in spectra], "f4") for name in ("flux", "ivar"))
    zbest = table_hdu(FIBERID=np.arange(len(spectra), 0, -1), Z=[s.z for s in spectra[::-1]])
    write_hdus(path.with_name("spZbest-4000-55555.fits"), primary_hdu(), zbest)
    header = {"PLATEID": 4000, "MJD": 55555, **_log_axis(spectra[0])}
    return write_hdus(path, primary_hdu(flux, **header), fits.ImageHDU(ivar))


def desi(path, *spectra, targets=None):
    """The spectra must be on DESI_WAVELENGTH. Where two arms overlap, each has half the weight."""
    targets = targets or [39627000000000001 + i for i in range(len(spectra))]
    inside = {
        arm: np.abs(DESI_WAVELENGTH - (blue + red) / 2) < (red - blue) / 2 + 0.1
        for arm, (blue, red) in DESI_ARMS.items()
    }
    arms = np.sum(list(inside.values()), axis=0)
    hdus = [primary_hdu(), table_hdu("FIBERMAP", TARGETID=targets)]
    for arm, own in inside.items():
        hdus += [
            fits.ImageHDU(DESI_WAVELENGTH[own], name=f"{arm}_WAVELENGTH"),
            fits.ImageHDU(np.float32([s.flux[own] for s in spectra]), name=f"{arm}_FLUX"),
            fits.ImageHDU(np.float32([(s.ivar / arms)[own] for s in spectra]), name=f"{arm}_IVAR"),
        ]
    redshifts = table_hdu("REDSHIFTS", TARGETID=targets, Z=[s.z for s in spectra])
    write_hdus(path.with_name("redrock-" + path.name.split("-", 1)[1]), primary_hdu(), redshifts)
    return write_hdus(path, *hdus)


def lamost(path, s):
    image = np.array([s.flux, s.ivar, s.wavelength, s.flux * 0, s.flux * 0], dtype="f4")
    return write_hdus(path, primary_hdu(image, TELESCOP="LAMOST", Z=s.z, **_log_axis(s)))


def lamost_table(path, s):
    arrays = table_hdu(FLUX=[s.flux], IVAR=[s.ivar], WAVELENGTH=[s.wavelength])
    return write_hdus(path, primary_hdu(TELESCOP="LAMOST", Z=s.z), arrays)


def eso(path, s):
    table = table_hdu(WAVE=[s.wavelength / 10], FLUX=[s.flux * 1e-16], ERR=[s.ivar**-0.5 * 1e-16])
    for number, unit in enumerate(["nm"] + 2 * ["erg cm**(-2) s**(-1) nm**(-1)"], 1):
        table.header[f"TUNIT{number}"] = unit
    table.header["TUCD1"] = "em.wl"
    return write_hdus(path, primary_hdu(PRODCATG="SCIENCE.SPECTRUM"), table)


def iraf(path, s):
    image = np.array([s.flux, s.flux, s.flux * 0, s.ivar**-0.5], dtype="f4")[:, None]
    bands = {f"BANDID{n}": name for n, name in enumerate(["spectrum", "raw", "sky", "sigma"], 1)}
    axis = {"CRVAL1": np.log10(s.wavelength[0]), "CD1_1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1}
    return write_hdus(path, primary_hdu(image, CTYPE1="LINEAR", VACUUM=True, **axis, **bands))


def table(path, s):
    Table({"wavelength": s.wavelength, "flux": s.flux, "ivar": s.ivar}).write(path)
    return path


def text(path, s):
    np.savetxt(path, np.column_stack([s.wavelength, s.flux, s.ivar**-0.5]))
    return path
