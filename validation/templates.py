"""Published composites as spectra with little noise, to train on where real spectra are few."""

import numpy as np
from astropy.io import fits

import balcore
from balcore.spectra import grid
from validation.sample import DATA

_SNR = 100  # per pixel


def template_spectra() -> list[balcore.Spectrum]:
    """At z = 0, where no Lyα forest is expected."""
    folder = DATA / "templates"
    telfer = np.loadtxt(folder / "Telfer2002.dat.gz", usecols=(0, 1), unpack=True)
    lusso = np.loadtxt(folder / "Lusso2015.dat.gz", usecols=(0, 1), unpack=True)
    # Temple et al. 2021: each column of lines is complete, and adds to the continuum.
    wavelength, median, continuum, high_ew, high_blueshift, _ = np.loadtxt(
        folder / "qsosed_emlines_20210625.dat.gz", unpack=True
    )
    basis, header = fits.getdata(folder / "rrtemplate-QSO-LOZ-v1.1.fits.gz", header=True)
    redrock = 10 ** (header["CRVAL1"] + header["CDELT1"] * np.arange(basis.shape[1])), basis[0]
    templates = {
        "Telfer 2002": (*telfer, 950, 3000),
        "Lusso 2015": (*lusso, 950, 1550),
        "qsogen median": (wavelength, continuum + median, 980, 7000),
        "qsogen high EW": (wavelength, continuum + high_ew, 980, 7000),
        "qsogen high blueshift": (wavelength, continuum + high_blueshift, 980, 7000),
        "redrock LOZ": (*redrock, 1350, 7000),
    }
    random = np.random.default_rng(0)
    return [_on_grid(name, *template, random) for name, template in templates.items()]


def _on_grid(name, wavelength, flux, blue, red, random) -> balcore.Spectrum:
    """The noise is really added, so that the errors agree with the scatter."""
    pixels = grid.wavelength_at(np.arange(*np.ceil(grid.position_of([blue, red]))))
    flux = np.interp(pixels, wavelength, flux)
    sigma = flux / _SNR
    meta = {"NAME": name, "CALIBRATED": False}
    return balcore.Spectrum(pixels, random.normal(flux, sigma), sigma**-2, 0.0, meta=meta)
