from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.ndimage import median_filter

import balcore
from balcore import _kernels
from balcore.continuum import masked_fit
from balcore.continuum.emission import log_luminosity
from balcore.io.components_file import load_components
from balcore.recipe import Flux1700Rule
from tests.mocks import BOSS, TROUGH, altered, batch_of, between, boxes, mock_quasar, quasar
from tests.reference import continuum as twin

either_fit = pytest.mark.parametrize("recipe", ["weighted2026", "default"])


def fitted(spectrum, components, rule, unabsorbed=False):
    """What the kernel gives, and what the twins need, where both have pixels."""
    batch = batch_of(spectrum)
    batch.flags[unabsorbed] = _kernels.UNABSORBED
    prepared = [masked_fit.prepare(components, rule)]
    fits = masked_fit.fit_sets(batch, prepared, np.zeros(1, int), rule, keep_normalisation=True)
    inside = np.isfinite(fits.normalisation)
    pixel = np.rint(batch.rest_positions()[inside]).astype(int) - components.first_pixel
    arrays = {"flux": batch.flux, "ivar": batch.ivar} | fits._asdict()
    row = arrays.pop("by_spectrum")[0]
    return SimpleNamespace(
        **{name: values[inside].astype(float) for name, values in arrays.items()},
        row=row,
        pixel=pixel,
        wavelength=components.wavelength[pixel],
        composite=components.composite[pixel],
        H=components.components[:, pixel].astype(float),
    )


@pytest.mark.parametrize(
    ("name", "block"), [("weighted2026", 16), ("weighted2026", 23), ("allen2011", 16)]
)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("steered", [False, True])
def test_the_fit_and_its_error_match_the_twins(level, name, block, seed, steered):
    recipe = balcore.Recipe.named(name)
    rule = replace(recipe.continuum, dip_depth=1, excess_block=block)
    components = load_components(recipe.components).sets[-1]
    spectrum = quasar(2 + 0.3 * seed, 12, seed=seed)
    spectrum.flux *= 1 + np.exp(-0.5 * ((BOSS / (1 + spectrum.z) - 1909) / 6) ** 2)  # an excess
    unabsorbed = between(spectrum, -16_000, -14_000) & steered
    found, mean = fitted(spectrum, components, rule, unabsorbed), components.weight_mean

    flux, ivar = found.flux / found.normalisation, found.ivar * found.normalisation**2
    covariance = (
        components.weight_covariance + 0.01 * np.outer(mean, mean) + 1e-6 * np.eye(mean.size)
    )
    precision = rule.prior_strength * np.linalg.inv(covariance)
    weight = twin.weights(found.pixel, flux, ivar, found.wavelength, found.composite, rule)
    marked = found.mask == _kernels.UNABSORBED
    assert marked.sum() == unabsorbed.sum()
    model, mask = twin.masked_fit(
        flux, ivar, weight, found.wavelength, found.H, mean, precision, rule, marked
    )
    np.testing.assert_array_equal(found.mask == _kernels.BROAD, mask)
    np.testing.assert_allclose(found.continuum, model * found.normalisation, rtol=2e-3)
    assert found.row["masked"] == mask.sum() > 100

    error = twin.continuum_error(
        found.H, weight * ~mask, precision, model, (flux - model)[~mask], rule
    )
    np.testing.assert_allclose(found.error, error, rtol=5e-3)


@pytest.mark.parametrize(("block", "alignment"), [(64, 16), (64, 1), (50, 7), (128, 100)])
@pytest.mark.parametrize(("z", "snr", "tilt"), [(1.6, 20, 0), (1.83, 1, 2), (3.2, 5, -1)])
def test_the_power_law_matches_the_twin(level, block, alignment, z, snr, tilt):
    rule = balcore.Recipe.named("weighted2026").continuum
    rule = replace(rule, slope=replace(rule.slope, block=block, alignment=alignment))
    spectrum = quasar(z, snr)
    spectrum.flux *= (BOSS / 6000) ** tilt
    found = fitted(spectrum, load_components("sdss2026-weighted").sets[-1], rule)
    off_lines = ~twin.in_bands(found.wavelength, rule.initial_mask + rule.slope.emission_lines)
    slope, law = twin.power_law(
        found.pixel, found.flux, found.ivar * off_lines, found.composite, rule.slope
    )
    assert found.row["slope"] == pytest.approx(slope, abs=1e-4)
    np.testing.assert_allclose(found.normalisation, law, rtol=1e-4)


def with_one_component(usual, shape):
    """A spectrum of that shape, and a set that can fit nothing else."""
    one = {"weight_mean": np.ones(1), "weight_covariance": np.eye(1), "mixings": ()}
    spectrum = balcore.Spectrum(3 * usual.wavelength, shape, 0 * shape + 9, 2)
    return spectrum, replace(usual, components=np.float32([shape]), **one)


@pytest.mark.parametrize("window", [1, 11])
def test_dips_are_found_where_the_twin_finds_them(level, window):
    """With one component, the model has the same shape whatever is masked."""
    rule = replace(balcore.Recipe.named("allen2011").continuum, dip_window=window)
    usual = load_components("sdss2026-allen2011").sets[-1]
    random = np.random.default_rng(0)
    dips = 0
    for centre, depth in random.uniform([1470, 0.05], [1590, 0.35], (40, 2)):
        shape = usual.composite * (
            1 - depth * np.exp(-0.5 * ((usual.wavelength - centre) / 2) ** 2)
        )
        found = fitted(*with_one_component(usual, shape), rule)
        dip = twin.dip(found.H[0], twin.in_bands(found.wavelength, [rule.dip_band]), rule)
        grown = range(dip[0] - rule.mask.grow, dip[-1] + 1 + rule.mask.grow) if dip.size else []
        assert np.flatnonzero(found.mask == _kernels.DIP).tolist() == list(grown)
        assert found.row["dip_masked"] == found.row["dip_remains"] == bool(dip.size)
        dips += bool(dip.size)
    assert 5 < dips < 35


def test_the_mask_over_a_dip_spares_unabsorbed_pixels(level):
    rule = balcore.Recipe.named("allen2011").continuum
    usual = load_components("sdss2026-allen2011").sets[-1]
    shape = usual.composite * (1 - 0.5 * np.exp(-0.5 * ((usual.wavelength - 1530) / 4) ** 2))
    spectrum, components = with_one_component(usual, shape)
    marked = np.abs(usual.wavelength - 1530) < 2
    free, steered = (fitted(spectrum, components, rule, each) for each in (False, marked))
    assert np.sum(steered.mask == _kernels.UNABSORBED) == marked.sum()
    assert free.row["masked"] - steered.row["masked"] == marked.sum()


@pytest.mark.parametrize("z", [1.6, 2.5, 3.5, 4.9])
@either_fit
def test_the_continuum_bridges_a_trough(z, recipe):
    truth = mock_quasar(z, 20, np.random.default_rng(2), TROUGH, wavelength=BOSS)
    found = balcore.measure(truth.spectrum, recipe=recipe)
    inside = between(truth.spectrum, -14_500, -8500)
    assert found.mask[inside].all()
    assert np.mean(found.continuum[inside] / truth.continuum[inside]) == pytest.approx(1, abs=0.03)
    assert found["BI_CIV"] == pytest.approx(TROUGH.balnicity(), rel=0.12)


@pytest.mark.parametrize("z", [0.41, 0.9, 1.49])
@either_fit
def test_low_redshifts_have_mg_ii_and_no_c_iv(z, recipe):
    found = balcore.measure(
        quasar(z, trough=None, wavelength=BOSS[1560 * (1 + z) < BOSS]), recipe=recipe
    )
    assert found["BI_MGII"] == 0
    assert np.isnan(found["BI_CIV"])


@pytest.mark.parametrize(("slope", "corrected"), [(0.5, False), (3, True)])
def test_the_papers_recipe_divides_out_only_red_slopes(level, slope, corrected):
    usual = load_components("sdss2026-allen2011").sets[-1]
    flux = usual.composite * (usual.wavelength / 2000) ** slope
    spectrum = balcore.Spectrum(usual.wavelength * 3, flux, 900 / flux**2, 2)
    found = balcore.measure(spectrum, recipe="allen2011")
    assert found["SLOPE"] == pytest.approx(slope, abs=0.05)
    assert found["SL_COR"] == corrected


def test_redshifts_just_over_one_and_a_half_use_the_next_bin():
    shipped = load_components("sdss2026-weighted")
    edges = [(1.4, 1.5), (1.5, 1.6), (1.6, 1.7), (1.7, 1.8), (2.5, np.inf)]
    sets = tuple(replace(shipped.sets[0], min_z=low, max_z=high) for low, high in edges)
    z = np.array([1.3, 1.45, 1.5, 1.65, 1.7, 2.0, 4.0, np.nan])
    chosen = masked_fit.choose_sets(
        z, replace(shipped, sets=sets), balcore.Recipe.named("weighted2026")
    )
    assert chosen.tolist() == [-1, 0, 2, 3, 3, -1, 4, -1]


@pytest.mark.parametrize("width", [2.5, 15])
def test_a_dip_in_c_iv_is_masked_and_then_fitted_with_fewer_components(level, width):
    """The second component has a hollow. It also has a bump elsewhere, which the data may share."""
    shipped = load_components("sdss2026-weighted")
    usual, recipe = shipped.sets[-1], balcore.Recipe.named("allen2011")
    hollow = 1 - 0.5 * np.exp(-0.5 * ((usual.wavelength - 1535) / 2.5) ** 2)
    bump = 1 + (width > 10) * np.exp(-0.5 * ((usual.wavelength - 2200) / 100) ** 2)
    pair = np.float32([usual.composite, usual.composite * hollow * bump])
    two = replace(usual, components=pair, weight_mean=np.ones(2), weight_covariance=np.eye(2))
    components = replace(shipped, sets=(replace(two, mixings=(np.array([[1.0, 0]]),)),))
    spectrum = balcore.Spectrum(usual.wavelength * 3, pair[1], np.full(hollow.size, 4.0), 2)

    stuck = replace(shipped, sets=(replace(two, components=pair[[1, 1]], mixings=()),))
    assert balcore.measure(spectrum, recipe=recipe, components=stuck)["REVIEW_DIP"]
    found = balcore.measure(spectrum, recipe=recipe, components=components)
    assert found["DIP_MASK"]
    assert not found["REVIEW_DIP"]
    assert found["RED_COMP"] or width < 10
    assert found["N_COMP"] == 2 - found["RED_COMP"]
    assert np.ptp((found.continuum / usual.composite)[np.abs(usual.wavelength - 1535) < 10]) < 0.15


@either_fit
def test_a_users_mask_keeps_pixels_out_of_the_fit(recipe):
    spectrum = quasar(trough=None)
    bump = np.abs(spectrum.wavelength - 5400) < 150
    raised = altered(spectrum, flux=spectrum.flux * (1 + 0.17 * bump))
    expected = balcore.measure(spectrum, recipe=recipe).continuum[bump]
    for mask in (bump, [(5250, 5550)]):
        found = balcore.measure(raised, mask=mask, recipe=recipe)
        assert found["MAN_MASK"]
        assert found.mask[bump].all()
        np.testing.assert_allclose(found.continuum[bump], expected, rtol=0.02)
    assert np.mean(balcore.measure(raised, recipe=recipe).continuum[bump] / expected) > 1.03


def test_the_continuums_error_is_the_scatter_between_observations():
    truth = mock_quasar(2.3, 3, np.random.default_rng(0), wavelength=BOSS)
    random, pixel = np.random.default_rng(1), np.searchsorted(BOSS, 1480 * 3.3)
    noise = random.normal(0, truth.spectrum.ivar**-0.5, (60, BOSS.size))
    found = [
        balcore.measure(altered(truth.spectrum, flux=truth.continuum + n), recipe="weighted2026")
        for n in noise
    ]
    floor = balcore.Recipe.named("weighted2026").prior.continuum_floor * truth.continuum[pixel]
    quoted = np.sqrt(np.mean([each.continuum_error[pixel] for each in found]) ** 2 - floor**2)
    assert 0.7 < quoted / np.std([each.continuum[pixel] for each in found]) < 1.5


def test_f1700_is_the_flux_per_rest_angstrom(level):
    spectrum = quasar(z=2.0, snr=50, trough=None)
    found = balcore.measure(spectrum)
    band = np.abs(spectrum.wavelength / 3 - 1700) < 50
    smooth = median_filter(found.continuum, 41)[band]
    assert 10 ** found["LOG_F1700"] == pytest.approx(3e-17 * np.median(smooth), rel=1e-3, abs=0)
    assert found["SN1700"] == pytest.approx(
        np.median(smooth * spectrum.ivar[band] ** 0.5), rel=1e-3
    )
    assert found["LOG_F1700"] == pytest.approx(
        np.log10(3e-17 * np.median(spectrum.flux[band])), abs=0.01
    )


def test_luminosities_match_table_1_and_astropy():
    z, flux = np.array([[1.8240, 1.8366, 2.2400, 1.8520], [-16.019, -15.952, -15.287, -15.530]])
    found = log_luminosity(flux, z, Flux1700Rule())
    np.testing.assert_allclose(found, [45.574, 45.648, 46.525, 46.080], atol=0.0015)
    distance = FlatLambdaCDM(70, 0.3).luminosity_distance(z).cgs.value
    np.testing.assert_allclose(found, flux + np.log10(4 * np.pi * 1700 * distance**2), atol=1e-6)


def test_the_emission_line_has_its_closed_form(level):
    spectrum = boxes()
    rest = spectrum.wavelength / 3
    continuum = 1 + 2 * np.exp(-0.5 * ((rest - 1549.48 * (1 - 900 / 299_792)) / 8) ** 2)
    found = balcore.measure(altered(spectrum, flux=continuum), continuum=continuum)
    assert found["EW_CIV"] == pytest.approx(2 * 8 * np.sqrt(2 * np.pi), rel=1e-3)
    assert found["BLUESHIFT_CIV"] == pytest.approx(900, abs=3)


@either_fit
def test_lines_stronger_than_any_trained_on_do_not_lift_the_continuum(recipe):
    usual = load_components("sdss2026-weighted").sets[-1]
    rest, random = usual.wavelength, np.random.default_rng(0)
    lines = sum(
        np.exp(-0.5 * ((rest / centre - 1) / 0.005) ** 2)
        for centre in (1216, 1400, 1549, 1909, 2800)
    )
    truth = usual.composite * (1 + 3 * lines)
    sigma = np.full(rest.size, truth[np.searchsorted(rest, 1700)] / 3)
    between_lines = np.abs(rest - 1465) < 25
    found = [
        balcore.measure(
            balcore.Spectrum(rest * 3.1, random.normal(truth, sigma), sigma**-2, 2.1), recipe=recipe
        )
        for _ in range(20)
    ]
    assert np.mean([(each.continuum / truth)[between_lines] for each in found]) == pytest.approx(
        1, abs=0.06
    )
