"""One set of rules for pixels, however they arrive."""

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from hypothesis import given, strategies as st
from scipy.ndimage import gaussian_filter1d

import balcore
from tests import files
from tests.mocks import BOSS, assert_measures_as, batch_of, between, boxes, cut, quasar

CLEAN = quasar(snr=10, trough=None)
GAP, ERROR = between(CLEAN, -15_000, -8000), CLEAN.ivar**-0.5
COARSE = np.arange(3600.0, 10_000, 12)


@pytest.fixture(params=["Spectrum", "arrays", "specutils", "text", "spec", "HDUList"])
def measure(request, tmp_path):
    def by_this_way(wavelength, flux, error):
        given = balcore.Spectrum(wavelength, flux, error**-2, 2.2)
        raw = type("Raw", (), {"wavelength": wavelength, "flux": flux, "ivar": error**-2, "z": 2.2})
        if request.param == "arrays":
            given = (wavelength, flux, error**-2)
        elif request.param == "specutils":
            order, unit = np.argsort(wavelength), u.Unit("1e-17 erg/(s cm2 AA)")
            noise = StdDevUncertainty(error[order])
            given = specutils.Spectrum(
                flux[order] * unit, wavelength[order] * u.AA, uncertainty=noise
            )
        elif request.param != "Spectrum":
            given = (files.text if request.param == "text" else files.spec)(tmp_path / "q", raw)
        if request.param == "HDUList":
            given = fits.HDUList.fromstring(given.read_bytes())
        return balcore.find(given, redshifts=2.2)[0]

    return by_this_way


@pytest.mark.parametrize("filler", [0, -1, -9.99, 3.5])
def test_a_filled_gap_is_no_trough(measure, filler):
    found = measure(BOSS, np.where(GAP, filler, CLEAN.flux), ERROR)
    assert (found["BI_CIV"], found["N_BR_CIV"]) == (0, GAP.sum())


def test_a_null_error_marks_a_bad_pixel(measure):
    found = measure(BOSS, np.where(GAP, CLEAN.flux / 9, CLEAN.flux), np.where(GAP, 9999, ERROR))
    assert (found["BI_CIV"], found["N_BR_CIV"]) == (0, GAP.sum())


def test_a_gap_is_found_before_the_unit_is_converted_or_the_noise_estimated():
    flux = np.where(GAP, -1, CLEAN.flux)
    for ivar in (CLEAN.ivar, None):
        found = balcore.Spectrum(BOSS, flux * u.uJy, ivar, 2.2)
        np.testing.assert_array_equal(found.ivar == 0, GAP)
    estimated = balcore.Spectrum(BOSS, flux, None, 2.2).ivar
    np.testing.assert_allclose(estimated[~GAP] ** -0.5, ERROR[~GAP], rtol=0.5)
    assert CLEAN.ivar.all()


@given(st.integers(0, 10**6), st.floats(0.01, 5), st.integers(1, 4))
def test_rounded_or_repeated_flux_is_no_gap_even_in_a_black_trough(seed, step, repeats):
    error = np.where(GAP, 0.05, 1.0)
    flux = np.random.default_rng(seed).normal(np.where(GAP, 0, 10), error)
    flux, error = (np.repeat(each, repeats) for each in (np.round(flux / step) * step, error))
    assert balcore.Spectrum(np.arange(flux.size) + 4e3, flux, error**-2, 2).ivar.all()


def test_a_gap_is_found_among_repeated_pixels():
    flux, ivar = (np.repeat(each, 3) for each in (np.where(GAP, 0, CLEAN.flux), CLEAN.ivar))
    found = balcore.Spectrum(np.arange(flux.size) + 4e3, flux, ivar, 2)
    np.testing.assert_array_equal(found.ivar == 0, np.repeat(GAP, 3))


@pytest.mark.parametrize(("finer", "sigma"), [(4, 0.1), (30, 0.1), (1, 2), (1, 3)])
def test_a_gap_is_found_in_flux_that_was_interpolated_or_smoothed(finer, sigma):
    wavelength = np.geomspace(BOSS[0], BOSS[-1], BOSS.size * finer)
    flux, gap, ivar = (np.interp(wavelength, BOSS, each) for each in (CLEAN.flux, GAP, CLEAN.ivar))
    flux = np.where(gap > 0, 0, gaussian_filter1d(flux, sigma))
    np.testing.assert_array_equal(balcore.Spectrum(wavelength, flux, ivar, 2).ivar == 0, gap > 0)


@pytest.mark.parametrize("filler", [-1, 999])
def test_a_gap_in_one_of_two_exposures_is_found_in_any_order(filler):
    other = quasar(snr=10, trough=None, seed=1)
    flux = np.r_[np.where(GAP, filler, CLEAN.flux), other.flux]
    order = np.random.default_rng(0).permutation(flux.size)
    found = balcore.Spectrum(np.tile(BOSS, 2)[order], flux[order], np.ones(flux.size), 2)
    np.testing.assert_array_equal(found.ivar == 0, flux[order] == filler)


def test_a_smooth_models_black_trough_is_no_gap():
    model = boxes((-15_000, -8000, 1))
    assert balcore.Spectrum(BOSS, model.flux * (BOSS / 5e3) ** -1.5, model.ivar, 2).ivar.all()


def test_two_exposures_on_one_coarse_grid_are_averaged(measure):
    one = quasar(snr=40, wavelength=COARSE)
    noise = np.random.default_rng(1).normal(0, one.ivar**-0.5)
    flux = np.column_stack([one.flux + noise, one.flux - noise]).ravel()
    found = measure(np.repeat(COARSE, 2), flux, np.repeat((one.ivar / 2) ** -0.5, 2))
    assert_measures_as(found, one)
    assert found["BI_CIV"] > 2000


@pytest.mark.parametrize("offsets", [(0, 0.01), (0, 3), (0, 1, 2.5, 4, 11)])
def test_interleaved_exposures_leave_no_holes(offsets):
    wavelength = np.sort(np.concatenate([COARSE + each for each in offsets]))
    batch = batch_of(spectrum := quasar(snr=100, wavelength=wavelength))
    assert np.all((batch.ivar[1:] > 0) | (batch.ivar[:-1] > 0))  # one pixel is interpolated
    assert batch.ivar.sum() / batch.scale**2 == pytest.approx(spectrum.ivar.sum(), rel=0.005)
    expected = balcore.measure(quasar(snr=100, wavelength=COARSE))["BI_CIV"]
    assert balcore.measure(spectrum)["BI_CIV"] == pytest.approx(expected, rel=0.1)


def test_rows_that_are_missing_stay_a_gap():
    coarse = quasar(wavelength=COARSE)
    kept = np.arange(COARSE.size) % 20 != 10
    lost = np.mean(batch_of(cut(coarse, kept)).ivar == 0)
    assert lost == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(("size", "is_known"), [(1e-17, True), (1e-5, False), (1e-28, False)])
def test_a_tiny_flux_in_arrays_is_taken_as_a_files_is(size, is_known, caplog):
    tiny, usual = cut(CLEAN, slice(None), size), balcore.measure(CLEAN)
    found = balcore.measure(tiny)
    expected = usual["LOG_F1700"] if is_known else np.nan
    assert found["LOG_F1700"] == pytest.approx(expected, abs=1e-4, nan_ok=True)
    np.testing.assert_allclose(found.continuum, usual.continuum * size, rtol=1e-3)
    assert "flux has no unit" in caplog.text


def test_a_tiny_flux_with_a_unit_is_believed():
    faint = balcore.Spectrum(BOSS, CLEAN.flux * u.Unit("1e-22 erg/(s cm2 AA)"), CLEAN.ivar, 2.2)
    expected = balcore.measure(CLEAN)["LOG_F1700"] - 5
    assert balcore.measure(faint)["LOG_F1700"] == pytest.approx(expected, abs=1e-4)
