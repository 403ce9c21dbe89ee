import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from dust_extinction.parameter_averages import CCM89

import balcore
from balcore.spectra.identity import coordinate_names
from tests.mocks import altered, assert_same_pixels, batch_of, boxes, quasar
from tests.reference.spectra import rebin


def test_sdss_pixels_are_only_shifted(level):
    spectrum = quasar(z=2.34567)
    batch = batch_of(spectrum)
    np.testing.assert_allclose(batch.flux * batch.scale, spectrum.flux, rtol=1e-6)
    np.testing.assert_allclose(10 ** (batch.rest_positions() / 1e4), spectrum.wavelength / 3.34567)


def test_finer_pixels_are_averaged_with_their_variances(level):
    random = np.random.default_rng(0)
    wavelength = np.sort(random.uniform(4000, 4400, 6000))
    flux, ivar = random.normal(5, 1, 6000), random.random(6000) * (random.random(6000) > 0.1)
    order = random.permutation(6000)
    batch = batch_of(balcore.Spectrum(wavelength[order], flux[order], ivar[order], 0))
    origin, expected_flux, expected_ivar = rebin(wavelength, flux, ivar)
    assert batch.origin[0] == origin
    np.testing.assert_allclose(batch.flux * batch.scale, expected_flux, rtol=1e-5)
    np.testing.assert_allclose(batch.ivar / batch.scale**2, expected_ivar, rtol=1e-5)


def test_spectra_on_one_grid_are_rebinned_as_each_is_alone(level):
    """The kernel plans a rebinning once, for as long as the wavelengths stay the same."""
    random, wavelength = np.random.default_rng(0), np.arange(3600, 9800, 0.8)
    grids = [wavelength, wavelength, wavelength + 0.3, wavelength.copy(), wavelength]
    spectra = [
        balcore.Spectrum(
            grid, random.normal(5, 1, grid.size), random.integers(3, size=grid.size), 2
        )
        for grid in grids
    ]
    together = batch_of(*spectra)
    for i, alone in enumerate(map(batch_of, spectra)):
        np.testing.assert_array_equal(together.flux[together.pixels_of(i)], alone.flux)
        np.testing.assert_array_equal(together.ivar[together.pixels_of(i)], alone.ivar)


def test_coarser_pixels_keep_their_values_and_total_weight(level):
    spectrum = quasar(wavelength=np.arange(3800, 9000, 5.0))
    batch = batch_of(spectrum)
    assert set(batch.flux * batch.scale) == set(spectrum.flux.astype("f4"))
    assert np.sum(batch.ivar / batch.scale**2) == pytest.approx(spectrum.ivar.sum(), rel=2e-3)


def test_coarse_data_are_flagged_and_give_the_closed_form():
    found = balcore.measure(
        boxes((-15_000, -7000, 0.55), wavelength=np.arange(3800, 9000, 4.0)), continuum=1
    )
    assert found["COARSE"]
    assert found["BI_CIV"] == pytest.approx(3000, abs=130)


def test_galactic_dust_is_taken_out_by_ccm89():
    clear = quasar()
    passed = CCM89(Rv=3.1).extinguish(clear.wavelength * u.AA, Ebv=0.2)
    dusty = altered(clear, flux=clear.flux * passed, ivar=clear.ivar / passed**2, ebv=0.2)
    expected, found = balcore.measure(clear), balcore.measure(dusty)
    for name in ("LOG_F1700", "SLOPE", "BI_CIV"):
        assert found[name] == pytest.approx(expected[name], rel=1e-3, abs=1e-3)
    np.testing.assert_allclose(found.continuum, expected.continuum * passed, rtol=1e-3)


def test_quantities_are_converted():
    plain = quasar()
    wavelength = (plain.wavelength * u.AA).to(u.nm)
    per_unit = (1e-17 * u.Unit("erg/(s cm2 AA)")).to(u.uJy, u.spectral_density(wavelength))
    found = balcore.Spectrum(wavelength, plain.flux * per_unit, plain.ivar / per_unit**2, plain.z)
    assert_same_pixels(found, plain, rtol=1e-7)


def test_missing_noise_is_estimated_and_flagged():
    spectrum = quasar(snr=10)
    estimated = altered(spectrum, ivar=None)
    assert np.median(estimated.ivar / spectrum.ivar) == pytest.approx(1, abs=0.15)
    assert balcore.measure(estimated)["NOISE_ESTIMATED"]


def test_unequal_arrays_are_refused():
    with pytest.raises(balcore.BalcoreError, match="same length"):
        balcore.Spectrum([1, 2], [1, 2, 3], [1, 2], 2.0)


def test_names_match_astropy_and_table_1():
    random = np.random.default_rng(0)
    ra, dec = random.uniform(0, 360, 50), random.uniform(-90, 90, 50)
    texts = SkyCoord(ra, dec, unit="deg").to_string("hmsdms", sep="", precision=7)
    assert coordinate_names(ra, dec).tolist() == [t[:9] + t.split()[1][:9] for t in texts]
    assert coordinate_names(np.array([0.039264]), np.array([-10.46441]))[0].startswith(
        "000009.42-1027"
    )
