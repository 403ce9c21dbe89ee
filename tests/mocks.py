"""Spectra whose truth is known."""

from dataclasses import dataclass

import numpy as np

import balcore
from balcore.absorption.definitions import CIV
from balcore.continuum import forest
from balcore.recipe import ForestRule, PixelRule
from balcore.simulation.quasars import emission
from balcore.spectra.batch import to_rest_frame
from validation.troughs import FlatTrough, observe_again

BOSS = 10 ** (np.arange(35_560, 40_150) / 1e4)
BOSS.flags.writeable = False
TROUGH = FlatTrough(-15_000, -8000, 0.5)
TARGET = 39627000000000001  # a DESI TARGETID, which a float would round
TYPICAL_FLUX = 8.0  # of a quasar of i = 19, in 1e-17 erg/s/cm²/Å


@dataclass(frozen=True)
class MockQuasar:
    spectrum: balcore.Spectrum
    continuum: np.ndarray  # the truth, on the spectrum's pixels


def mock_quasar(z, snr, random, trough=None, wavelength=BOSS):
    """One quasar with white noise. `snr` is that of a pixel at the median of the continuum."""
    rest = wavelength / (1 + z)
    continuum = emission(z, rest, random)
    continuum *= TYPICAL_FLUX / np.median(continuum)
    sigma = np.full(rest.size, TYPICAL_FLUX / snr)
    flux = continuum * (trough.transmission(rest) if trough else 1) + random.normal(0, sigma)
    return MockQuasar(balcore.Spectrum(wavelength, flux, sigma**-2, z), continuum)


def quasar(z=2.2, snr=30, trough=TROUGH, seed=0, wavelength=BOSS, **meta):
    random = np.random.default_rng(seed)
    spectrum = mock_quasar(z, snr, random, trough, wavelength=wavelength).spectrum
    spectrum.meta |= meta
    return spectrum


def behind_forest(spectrum):
    passed = forest.transmission(spectrum.wavelength / (1 + spectrum.z), spectrum.z, ForestRule())
    return observe_again(spectrum, passed, 1, np.random.default_rng(0))


def velocity(spectrum, ion=CIV):
    return 3e5 * np.log(spectrum.wavelength / (1 + spectrum.z) / ion.wavelength)


def boxes(*troughs, ion=CIV, z=2.0, snr=1000, wavelength=BOSS):
    """A continuum of 1 with no noise, and a box for each (fast, slow, depth)."""
    ones = np.ones(wavelength.size)
    spectrum = balcore.Spectrum(wavelength, ones.copy(), snr**2 * ones, z)
    for fast, slow, depth in troughs:
        spectrum.flux[between(spectrum, fast, slow, ion)] = 1 - depth
    return spectrum


def between(spectrum, fast, slow, ion=CIV):
    return (velocity(spectrum, ion) > fast) & (velocity(spectrum, ion) < slow)


def altered(spectrum, **changes):
    parts = {name: getattr(spectrum, name) for name in ("wavelength", "flux", "ivar", "z", "meta")}
    return balcore.Spectrum(**parts | changes)


def batch_of(*spectra):
    return to_rest_frame(spectra, PixelRule(sky_lines=()))


def assert_same_rows(one, other, ignore=()):
    assert one.colnames == other.colnames
    for name in set(one.colnames) - set(ignore):
        np.testing.assert_array_equal(np.asarray(one[name]), np.asarray(other[name]), err_msg=name)


def assert_same_pixels(found, expected, rtol):
    for name in ("wavelength", "flux", "ivar"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=rtol)


def cut(spectrum, pixels, scale=1.0, **meta):
    """Those pixels, as an arm whose calibration is out by `scale`."""
    arrays = spectrum.wavelength[pixels], spectrum.flux[pixels] * scale, spectrum.ivar[pixels]
    return balcore.Spectrum(*arrays[:2], arrays[2] / scale**2, spectrum.z, meta=meta)


def assert_measures_as(row, spectrum, rel=1e-3):
    expected = balcore.measure(spectrum)
    np.testing.assert_allclose(row["BI_CIV"], expected["BI_CIV"], rel)
    np.testing.assert_allclose(row["LOG_F1700"], expected["LOG_F1700"], atol=rel)
