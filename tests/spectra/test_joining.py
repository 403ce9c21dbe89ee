import doctest
import itertools

import astropy.units as u
import numpy as np
import pytest

import balcore
from balcore.run import join
from balcore.spectra.overlap import Overlap, Stretch
from tests.mocks import BOSS, assert_measures_as, batch_of, cut, quasar

QUASAR = quasar(snr=10)
BLUE, RED = slice(0, 2500), slice(2200, None)


def observed(wavelength, snr, seed, scale=1.0):
    """One quasar, with noise of its own each time."""
    truth = quasar(snr=1e6, wavelength=BOSS)
    flux, sigma = np.interp(wavelength, BOSS, truth.flux), np.full(wavelength.size, 8 / snr)
    flux = np.random.default_rng(seed).normal(flux, sigma)
    return balcore.Spectrum(wavelength, flux * scale, (sigma * scale) ** -2, 2.2)


def test_the_docstrings_example():
    assert doctest.testmod(join) == (0, 6)


def test_exposures_on_one_grid_give_the_weighted_mean(caplog):
    one, other = observed(BOSS, 10, 1), observed(BOSS, 20, 2, scale=1.5)
    joined = balcore.join([one, other])
    np.testing.assert_allclose(joined.flux, (one.flux + 4 * other.flux / 1.5) / 5, rtol=0.005)
    np.testing.assert_allclose(joined.ivar, 5 * one.ivar, rtol=0.01)
    assert "spectrum 1 is joined with spectrum 2 × 0.66" in caplog.text


def test_pixels_that_two_parts_have_from_one_measurement_count_once(caplog):
    joined = balcore.join([cut(QUASAR, BLUE), cut(QUASAR, RED, 3)])
    np.testing.assert_allclose([joined.flux, joined.ivar], [QUASAR.flux, QUASAR.ivar])
    assert "the very same noise" in caplog.text
    model = balcore.Spectrum(BOSS, 5e4 / BOSS, np.full(BOSS.size, 4), 2.2)
    np.testing.assert_allclose(balcore.join([model, model]).ivar, 8)


def test_only_the_level_depends_on_the_order():
    grids = np.arange(3600, 6000, 0.7), np.arange(5600, 8000, 3.1), np.arange(7500, 10_000, 1.3)
    parts = [observed(grid, 10, n, 2.0**n) for n, grid in enumerate(grids)]
    first = balcore.join(parts)
    for order in itertools.permutations(range(3)):
        joined = balcore.join([parts[n] for n in order])
        np.testing.assert_array_equal(joined.wavelength, first.wavelength)
        np.testing.assert_allclose(joined.flux / first.flux, joined.flux[0] / first.flux[0])
        assert joined.flux[0] / first.flux[0] == pytest.approx(2.0 ** order[0], rel=0.03)
    assert batch_of(first).ivar.all()
    assert_measures_as(balcore.measure(first), observed(BOSS, 10, 0), 0.06)


def test_the_joined_errors_are_true_and_the_noise_is_not_smoothed():
    grid = np.arange(7000, 9000, 1.0)
    joined = balcore.join([observed(grid + n / 3, 5, n) for n in range(3)])
    pulls = (joined.flux - observed(joined.wavelength, 1e6, 0).flux) * np.sqrt(joined.ivar)
    assert pulls.std() == pytest.approx(1, abs=0.05)
    assert abs(np.corrcoef(pulls[1:], pulls[:-1])[0, 1]) < 0.07
    assert np.median(joined.ivar) == pytest.approx(3 * (5 / 8) ** 2, rel=0.03)


@pytest.mark.parametrize("snrs", [(10, 10), (1, 1), (0.7, 8)])
def test_a_ratio_is_unbiased_and_its_error_true(snrs):
    random, pixels, pulls = np.random.default_rng(0), 5000.0 + np.arange(400), []
    for _ in range(100):
        one, other = (
            Stretch(pixels, level * random.normal(1, 1 / snr, 400), np.full(400, snr / level) ** 2)
            for level, snr in zip((3, 1), snrs, strict=True)
        )
        ratio = Overlap(one, other).ratio()
        pulls.append(np.log(ratio.value / 3) / ratio.error)
    assert abs(np.mean(pulls)) < 0.3
    assert 0.8 < np.std(pulls) < 1.35


@pytest.mark.parametrize("fault", ["flare", "null", "black"])
def test_a_bad_stretch_does_not_set_the_scale(fault):
    blue, red = observed(BOSS[BLUE], 20, 1), observed(BOSS[RED], 20, 2, scale=3)
    if fault == "black":  # with tiny errors, as photon counters give
        for arm, pixels in ((blue, slice(2200, 2400)), (red, slice(200))):
            arm.flux[pixels], arm.ivar[pixels] = np.cos(np.arange(200)) / 50, 1e3
    else:
        red.flux[:40] = 3 * red.flux[:40] if fault == "flare" else -999
    joined = balcore.join([blue, red])
    assert joined.flux[-1] / red.flux[-1] == pytest.approx(1 / 3, rel=0.02)
    assert joined.flux.min() > -5


def test_parts_that_agree_within_the_noise_are_not_scaled():
    blue, red = observed(BOSS[:2210], 3, 1), observed(BOSS[RED], 3, 2)
    assert balcore.join([blue, red]).flux[-1] == red.flux[-1]


def test_parts_with_no_overlap_are_left_as_they_are_with_a_warning(caplog):
    joined = balcore.join([cut(QUASAR, slice(3000, None), 2), cut(QUASAR, BLUE)])
    np.testing.assert_allclose(joined.flux, np.r_[QUASAR.flux[BLUE], 2 * QUASAR.flux[3000:]])
    assert "overlap too little to be scaled near 67" in caplog.text


def test_two_quasars_are_warned_of(caplog):
    other = quasar(3.0, 10, seed=3)
    assert np.isnan(balcore.join([QUASAR, other]).z)
    assert "redshifts from 2.2 to 3" in caplog.text


def test_parts_in_different_units_take_that_of_the_first_that_has_one():
    blue, red = cut(QUASAR, BLUE, 1e3), cut(QUASAR, RED, 1e-17)
    counts = balcore.Spectrum(blue.wavelength, blue.flux * u.ct, blue.ivar, 2.2)
    assert_measures_as(balcore.measure(balcore.join([counts, red])), QUASAR, 0.01)
    apart = cut(QUASAR, slice(2500, None), 1e-17)
    np.testing.assert_allclose(balcore.join([cut(QUASAR, BLUE), apart]).flux, QUASAR.flux)
    with pytest.raises(balcore.BalcoreError, match="only one has a unit"):
        balcore.join([counts, apart])


def test_one_part_or_an_empty_one_changes_nothing(caplog):
    empty = balcore.Spectrum(BOSS, BOSS, 0 * BOSS, 2.2)
    for parts in ([QUASAR], [empty, QUASAR]):
        np.testing.assert_allclose(balcore.join(parts).flux, QUASAR.flux)
    assert "spectrum 1 has no good pixels" in caplog.text
    with pytest.raises(balcore.BalcoreError, match="no spectra"):
        balcore.join([])
