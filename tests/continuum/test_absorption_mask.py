import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import nnls

from balcore import _kernels
from balcore.recipe import MaskRule, NarrowRule
from tests.mocks import batch_of, quasar
from tests.reference import continuum as twin


@pytest.mark.parametrize("by_majority", [True, False])
@pytest.mark.parametrize(("pixels", "window"), [(1, 31), (20, 31), (997, 1), (997, 31), (997, 201)])
def test_the_mask_matches_the_twin(level, by_majority, pixels, window):
    random = np.random.default_rng(pixels + window)
    model = random.uniform(1, 2, pixels).astype("f4")
    flux = model * (1 - 0.4 * (np.arange(pixels) % 400 < 150)) + random.normal(0, 0.2, pixels)
    ivar = np.float32(25 * (random.random(pixels) > 0.1))
    rule = MaskRule(window=window, by_majority=by_majority, depth=0.1)
    expected = twin.mask(flux, model, ivar, rule)
    np.testing.assert_array_equal(_kernels.mask_absorption(flux, model, ivar, rule), expected)
    assert expected.any() or pixels == 1


@pytest.mark.parametrize("rule", [NarrowRule(), NarrowRule(window=9, spike_factor=2)])
def test_narrow_lines_match_the_twin(level, rule):
    spectrum, random = quasar(snr=8), np.random.default_rng(0)
    spectrum.flux[random.integers(0, 4000, 80)] *= random.choice([0.1, 8], 80)
    spectrum.ivar[random.integers(0, 4000, 400)] = 0
    batch = batch_of(spectrum)
    expected = twin.narrow(batch.flux, batch.ivar, rule)
    np.testing.assert_array_equal(_kernels.flag_narrow(batch, rule, 1) != 0, expected)
    assert expected.sum() > 20


@given(st.integers(0, 10**6), st.integers(1, _kernels.MAX_COMPONENTS), st.booleans())
def test_least_squares_match_scipy(seed, count, repeated):
    random = np.random.default_rng(seed)
    design, target = random.random((60, count)), random.normal(0.5, 1, 60)
    if repeated:
        design[:, -1] = design[:, 0]
    found = _kernels.nnls(design.T @ design, design.T @ target)
    assert found.min() >= 0
    assert np.linalg.norm(design @ found - target) == pytest.approx(nnls(design, target)[1])


@pytest.mark.parametrize("window", [1, 9, 41])
@pytest.mark.parametrize("band", [(-50, 70), (1000, 1254), (2000, 2002), (4550, 4700)])
def test_a_bands_flux_is_a_median_of_running_medians(level, window, band):
    batch, random = batch_of(quasar(snr=8)), np.random.default_rng(window)
    continuum = np.where(random.random(batch.flux.size) < 0.1, np.nan, batch.flux)
    padded = np.pad(continuum, window // 2, constant_values=np.nan)
    pixel = np.arange(continuum.size)
    in_band = pixel[(pixel >= band[0]) & (pixel <= band[1]) & np.isfinite(continuum)]
    expected = np.median([np.nanmedian(padded[i : i + window]) for i in in_band])
    edges = batch.origin[0] + np.add(band, [-0.5, 0.5])
    (found,) = _kernels.measure_band_flux(batch, continuum, edges, window, 1, 1)
    assert found["flux"] == pytest.approx(expected)
