import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

import balcore
from balcore.recipe import JOINT2026
from balcore.spectra.true_noise import with_true_noise
from tests.mocks import BOSS, TROUGH, altered, batch_of, between, mock_quasar, quasar
from validation.troughs import FlatTrough


def corrected(*spectra):
    return with_true_noise(batch_of(*spectra), JOINT2026.noise)


def test_true_errors_are_left_alone(level):
    spectra = [quasar(1.7 + seed / 50, 1.5 + seed % 40, seed=seed) for seed in range(100)]
    batch = corrected(*spectra)
    assert np.sum(batch.noise_scale != 1) <= 1
    assert np.all(batch.ivar > 0)


@given(st.sampled_from([0.01, 0.1, 0.5, 2, 10, 1000]), st.floats(1, 15), st.integers(0, 99))
def test_wrong_errors_are_rescaled_to_the_scatter(factor, snr, seed):
    spectrum = quasar(snr=snr, seed=seed)
    batch = corrected(altered(spectrum, ivar=spectrum.ivar / factor**2))
    assert batch.noise_scale[0] * factor == pytest.approx(1, rel=0.25)


def test_smoothed_noise_counts_as_it_does_over_a_trough():
    """The errors are right for each smoothed pixel, and so too small for their mean."""
    spectrum, sigma = quasar(snr=2), 1.5
    narrower = (2 * np.sqrt(np.pi) * sigma) ** 0.5
    smoothed = gaussian_filter1d(spectrum.flux, sigma)
    batch = corrected(altered(spectrum, flux=smoothed, ivar=spectrum.ivar * narrower**2))
    assert batch.noise_scale[0] == pytest.approx(narrower, rel=0.2)


@pytest.mark.parametrize("width", [2, 3, 5, 9])
def test_a_boxcar_does_not_lower_the_noise_of_a_trough(width):
    spectrum = quasar(snr=2)
    smoothed = uniform_filter1d(spectrum.flux, width)
    batch = corrected(altered(spectrum, flux=smoothed, ivar=spectrum.ivar * 2 * width))
    assert batch.noise_scale[0] == pytest.approx((2 * width) ** 0.5, rel=0.2)


def test_a_model_without_noise_keeps_its_errors():
    truth = mock_quasar(2.2, 10, np.random.default_rng(0))
    power_law = altered(truth.spectrum, flux=(BOSS / 5000) ** -1.5)
    np.testing.assert_array_equal(corrected(power_law).ivar, batch_of(power_law).ivar)


@pytest.mark.parametrize("pixels", [[1400], [1400, 1401], [0], [BOSS.size - 1]])
@pytest.mark.parametrize("height", [40, -40])
def test_a_spike_is_a_bad_pixel(level, pixels, height):
    spectrum = quasar(snr=5)
    spectrum.flux[pixels] += height * spectrum.ivar[pixels] ** -0.5
    assert np.flatnonzero(corrected(spectrum).ivar == 0).tolist() == pixels


def test_good_pixels_between_bad_ones_are_no_spikes():
    spectrum = quasar()
    spectrum.ivar[::3] = 0
    np.testing.assert_array_equal(corrected(spectrum).ivar > 0, batch_of(spectrum).ivar > 0)


def test_a_gap_filled_with_a_line_is_no_trough():
    spectrum = quasar(snr=8, trough=None)
    gap = between(spectrum, TROUGH.fast, TROUGH.slow)
    spectrum.flux[gap] = np.linspace(0.4, 0.6, gap.sum()) * np.median(spectrum.flux[gap])
    np.testing.assert_array_equal(corrected(spectrum).ivar == 0, gap)
    found = balcore.measure(spectrum)
    assert (found["CLASS"], found["BBP_CIV"]) == ("unknown", True)


def test_a_trough_multiplied_into_the_noise_is_no_gap():
    spectrum = quasar(snr=8, trough=None)
    spectrum.flux *= FlatTrough(-15_000, -8000, 0.97).transmission(BOSS / 3.2)
    assert np.all(corrected(spectrum).ivar > 0)


def test_the_released_recipes_trust_the_errors():
    spectrum = quasar(snr=5)
    found = balcore.measure(altered(spectrum, ivar=spectrum.ivar * 9), recipe="weighted2026")
    assert (found["NOISE_SCALE"], found["WARN_NOISE"]) == (1, False)
