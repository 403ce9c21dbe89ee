from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import balcore
from balcore import _kernels
from balcore.continuum import forest, joint_fit
from balcore.continuum.absorption_chain import absorption_chain
from balcore.io.components_file import load_components
from balcore.recipe import JOINT2026
from balcore.spectra import grid
from tests.mocks import BOSS, TROUGH, altered, batch_of, between, mock_quasar, quasar
from tests.reference import joint_fit as twin
from validation import perturbations
from validation.troughs import FlatTrough

RULE = JOINT2026.joint
EMISSION = joint_fit.emission_of(load_components("default").sets[0])


def problem_of(batch):
    """For the twin. Also returns the bin of each pixel."""
    bins = (np.rint(batch.rest_positions()).astype(int) - EMISSION.first_pixel) // twin.BIN
    first = bins[0] // twin.SEGMENT * twin.SEGMENT
    stop = -(-(bins[-1] + 1) // twin.SEGMENT) * twin.SEGMENT
    part, bins = slice(first, stop), bins - first

    def summed(values):
        return np.bincount(bins, values, stop - first)

    wavelength, ivar = EMISSION.wavelength[part], summed(batch.ivar)
    passed = np.exp(
        -forest.strength(batch.z, RULE.forest) * forest.profile(wavelength, RULE.forest)
    )
    modes = np.vstack([EMISSION.modes, EMISSION.fixed_modes(RULE)])
    stiffness = np.ones(len(modes))
    stiffness[-len(RULE.cores) - len(RULE.bumps) : -len(RULE.bumps)] = RULE.weaker_core**-2
    chain = absorption_chain(EMISSION.wavelength, RULE.absorption)
    return bins, twin.Problem(
        flux=summed(batch.ivar * batch.flux) / np.maximum(ivar, 1e-30) / passed,
        ivar=ivar * passed**2,
        forest_variance=RULE.forest.variance * (1 / passed - 1) * (ivar > 0),
        unabsorbed=summed(batch.flags == _kernels.UNABSORBED) > 0,
        mean=EMISSION.mean[part],
        modes=modes[:, part],
        stiffness=stiffness,
        shifts=joint_fit.shifts(wavelength, RULE),
        residual=EMISSION.residual[part],
        suspect=grid.in_bands(wavelength, RULE.suspect),
        leading=grid.in_bands(wavelength, [RULE.absorption.leading_band]),
        transitions=twin.transitions_of(chain)[part],
        chain=chain,
        rule=RULE,
    )


def assert_matches_the_twin(batch):
    found = joint_fit.fit_jointly(batch, joint_fit.prepare(EMISSION, RULE), RULE)
    bins, problem = problem_of(batch)
    expected = problem.fit()
    centres = twin.BIN * np.arange(problem.flux.size) + (twin.BIN - 1) / 2
    pixels = np.arange(bins.size) + twin.BIN * (bins[0] + 1) - np.sum(bins == bins[0])
    np.testing.assert_allclose(found.continuum, np.interp(pixels, centres, expected.model), 1e-3)
    np.testing.assert_allclose(found.total_error, np.sqrt(expected.total_variance[bins]), 3e-3)
    assert found.by_spectrum["evidence"][0] == pytest.approx(expected.evidence, abs=0.2)
    assert (found.mask[expected.absorbed[bins] > 0.6] & _kernels.BROAD).all()
    shift = problem.line_shift(expected, len(EMISSION.modes))
    np.testing.assert_allclose(
        found.by_spectrum[["shift", "shift_error"]][0].tolist(), shift, 0.01, 5e-4
    )


@pytest.mark.parametrize(
    ("z", "snr", "trough"), [(1.7, 3, TROUGH), (2.2, 20, None), (2.7, 10, TROUGH)]
)
@pytest.mark.parametrize("steered", [False, True])
def test_the_fit_and_its_error_match_the_twin(level, z, snr, trough, steered):
    spectrum = quasar(z, snr, trough)
    spectrum.ivar[2000:2300] = 0
    batch = batch_of(spectrum)
    batch.flags[between(spectrum, -17_000, -14_000) & steered] = _kernels.UNABSORBED
    assert_matches_the_twin(batch)


def test_real_bal_quasars_match_the_twin(sample):
    chosen = sample.screened("trough") & (sample.labels["z"] < 2.7)
    assert chosen.sum() >= 8
    for i in np.flatnonzero(chosen):
        assert_matches_the_twin(batch_of(sample.spectra[i]))


def test_the_twins_posterior_is_the_sum_over_all_paths():
    random = np.random.default_rng(0)
    start, transitions = random.dirichlet(np.ones(3)), random.dirichlet(np.ones(3), (4, 3))
    likelihood = random.random((4, 3))
    paths = np.einsum("a,a,ab,b,bc,c,cd,d->abcd", start, *(
        each for pair in zip(likelihood[:3], transitions[:3], strict=True) for each in pair
    ), likelihood[3])  # fmt: skip
    posterior, total = twin.forward_backward(likelihood, start, transitions)
    assert total == pytest.approx(np.log(paths.sum()))
    np.testing.assert_allclose(posterior[1], paths.sum(axis=(0, 2, 3)) / paths.sum())


@given(st.floats(-3, 3), st.floats(-0.6, 0.6), st.integers(0, 5))
def test_the_continuum_follows_dust_and_calibration(tilt, curvature, seed):
    truth = mock_quasar(2.2, 25, np.random.default_rng(seed), TROUGH)
    place = np.log(BOSS / 6000)
    factor = np.exp(tilt * place + curvature * place**2)
    spectrum = truth.spectrum
    found = balcore.measure(
        altered(spectrum, flux=spectrum.flux * factor, ivar=spectrum.ivar / factor**2)
    )
    inside = between(spectrum, TROUGH.fast, TROUGH.slow)
    assert np.mean((found.continuum / truth.continuum / factor)[inside]) == pytest.approx(
        1, abs=0.04
    )
    assert found["SLOPE"] - balcore.measure(spectrum)["SLOPE"] == pytest.approx(tilt, abs=0.1)


@pytest.mark.parametrize(
    "flaw", [perturbations.red_end_faded, perturbations.blue_end_faded, perturbations.stepped]
)
def test_flaws_of_calibration_make_no_bal_quasars(flaw):
    flawed = [flaw(quasar(1.7 + seed / 25, 10, None, seed)) for seed in range(30)]
    assert np.sum(balcore.find(flawed)["CLASS"] != "non-BAL") <= 1


def test_a_wide_shallow_trough_does_not_drag_the_continuum_down():
    wide, random = FlatTrough(-22_000, -4000, 0.25), np.random.default_rng(0)
    mocks = [mock_quasar(2.3, 10, random, wide) for _ in range(20)]
    inside = between(mocks[0].spectrum, wide.fast, wide.slow)
    ratios = [(balcore.measure(m.spectrum).continuum / m.continuum)[inside].mean() for m in mocks]
    assert np.median(ratios) == pytest.approx(1, abs=0.015)


def test_the_error_from_noise_is_the_scatter_between_observations():
    truth = mock_quasar(2.3, 3, np.random.default_rng(0))
    noise = np.random.default_rng(1).normal(0, truth.spectrum.ivar**-0.5, (100, BOSS.size))
    batch = batch_of(*(altered(truth.spectrum, flux=truth.continuum + each) for each in noise))
    found = joint_fit.fit_jointly(batch, joint_fit.prepare(EMISSION, RULE), RULE, threads=2)
    at = batch.offsets[:-1] + np.searchsorted(BOSS, 1480 * 3.3)
    continuum = found.continuum[at] * batch.scale
    assert 0.7 < found.noise_error[at].mean() / (continuum.std() / continuum.mean()) < 1.5
    assert (found.total_error[at] > found.noise_error[at]).all()


def test_the_forest_has_the_published_optical_depth():
    """Faucher-Giguère et al. 2008 give about 0.41 at z = 3."""
    wavelength = np.array([1215.67 * 4 / 4.3, 1216])
    depth = forest.strength(3.3, RULE.forest) * forest.profile(wavelength, RULE.forest)
    np.testing.assert_allclose(depth, [0.41, 0], atol=0.01)


def test_the_mean_forest_is_neither_continuum_nor_a_trough():
    truth = mock_quasar(4.0, 20, np.random.default_rng(0))
    spectrum, rest = truth.spectrum, BOSS / 5
    # The mock has the forest of the SDSS's quasars near z = 2.5 already, of optical depth 0.2.
    passed = np.where(rest < 1215.67, np.exp(0.2 - 0.0018 * (BOSS / 1215.67) ** 3.92), 1)
    flux = spectrum.flux - (1 - passed) * truth.continuum
    dimmed = altered(spectrum, flux=flux, ivar=spectrum.ivar * (rest > 1150))
    found = balcore.measure(dimmed, ions=[balcore.Ion("NV", 1242.8)])
    inside = (rest > 1175) & (rest < 1205)
    assert passed[inside].max() < 0.55
    ratio = np.mean((found.continuum / truth.continuum)[inside])
    assert ratio == pytest.approx(np.exp(0.2), rel=0.1)
    assert found["BI_NV"] < 500


@pytest.mark.parametrize(("z", "ion"), [(0.0, "SIIV"), (0.05, "MGII"), (0.5, "CIV"), (7.0, "CIV")])
def test_any_redshift_is_measured_where_an_ion_is_covered(z, ion):
    distant = quasar(2.2, trough=None)
    line = {each.name: each for each in balcore.absorption.definitions.IONS}[ion]
    flux = distant.flux * TROUGH.transmission(BOSS / 3.2, [(line, 1.0)])
    wavelength = BOSS / 3.2 * (1 + z)
    moved = altered(
        distant, wavelength=wavelength, flux=flux, ivar=distant.ivar * (BOSS > 3950), z=z
    )
    assert balcore.measure(moved)[f"BI_FIT_{ion}"] == pytest.approx(TROUGH.balnicity(), rel=0.1)


def test_the_masked_fits_special_rules_are_not_used():
    rule = replace(
        JOINT2026.continuum, excess_floor=0, focus_strength=0, never_masked=(), dip_depth=1
    )
    batch, components = batch_of(quasar()), load_components("default")
    plain, usual = (
        joint_fit.JointFit(components, recipe).fit(batch).continuum
        for recipe in (replace(JOINT2026, continuum=rule), JOINT2026)
    )
    assert np.isfinite(usual).all()
    np.testing.assert_array_equal(plain, usual)


def test_a_mask_that_reaches_an_end_is_still_searched():
    found = balcore.measure(quasar(), mask=[(3000, 1520 * 3.2)])
    assert found["BI_CIV"] == pytest.approx(TROUGH.balnicity(), rel=0.25)


def test_pixels_of_the_forest_that_are_called_continuum_are_that():
    spectrum, inside = quasar(4.0, trough=None), np.abs(BOSS / 5 - 1120) < 50
    found = balcore.measure(spectrum, unabsorbed=inside)
    assert np.median((found.continuum / spectrum.flux)[inside]) == pytest.approx(1, abs=0.03)


def test_a_fit_that_diverges_measures_nothing():
    shipped = load_components("default")
    wild = replace(shipped.sets[0], weight_covariance=1e60 * shipped.sets[0].weight_covariance)
    found = balcore.find([quasar()], components=replace(shipped, sets=(wild,)))[0]
    assert (found["STATUS"], found["CLASS"]) == ("no_fit", "unknown")
    assert np.isnan([found["BI_CIV"], found["P_BAL_CIV"]]).all()
