from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import balcore
from balcore.absorption.definitions import AI, ALIII, BI, BI0, CIV, IONS, MGII, SIIV, wavelength_of
from tests.mocks import BOSS, altered, between, boxes, velocity
from tests.reference import absorption as twin

PIXEL = 70  # km/s, which is how well a box's width is known


def measured(spectrum, **arguments):
    return balcore.measure(spectrum, continuum=1, **arguments)


def test_velocities_give_the_papers_wavelengths():
    found = [wavelength_of(-25_000, ion.wavelength) for ion in IONS]
    np.testing.assert_allclose(found, [1290.61, 1426.78, 1713.85, 2579.37], atol=0.006)


@pytest.mark.parametrize("ion", IONS, ids=lambda ion: ion.name)
@pytest.mark.parametrize(("width", "depth"), [(2500, 1.0), (6000, 0.55), (15_000, 0.15)])
def test_a_box_has_its_closed_form(level, ion, width, depth):
    found = measured(boxes((-5000 - width, -5000, depth), ion=ion))
    height = (depth - 0.1) / 0.9
    for index, uncounted in (("BI", 2000), ("BI0", 2000), ("AI", 450), ("BI_FIT", 2000)):
        tolerance = PIXEL * height * (3 if index == "BI_FIT" else 1)
        assert found[f"{index}_{ion.name}"] == pytest.approx(
            (width - uncounted) * height, abs=tolerance
        )
    assert found[f"AI_TRUMP_{ion.name}"] == pytest.approx(width * depth, abs=PIXEL * depth)
    assert found[f"DEPTH_{ion.name}"] == pytest.approx(depth)
    assert found[f"VMIN_{ion.name}"] == pytest.approx(-5000, abs=PIXEL / 2)
    assert found[f"VMAX_{ion.name}"] == pytest.approx(-5000 - width, abs=PIXEL / 2)


@pytest.mark.parametrize("ion", IONS, ids=lambda ion: ion.name)
@pytest.mark.parametrize(("fast", "slow", "expected"), [(1.0, 0.19, 300), (0.19, 1.0, 3000)])
def test_counting_starts_at_the_fast_edge(level, ion, fast, slow, expected):
    found = measured(boxes((-12_000, -10_000, fast), (-10_000, -7000, slow), ion=ion))
    assert found[f"BI_{ion.name}"] == pytest.approx(expected, abs=PIXEL)


@pytest.mark.parametrize("index", [BI, AI, BI0, replace(BI, whole_trough=True, width=100)])
@pytest.mark.parametrize("seed", range(4))
def test_noisy_troughs_match_the_twin(level, index, seed):
    spectrum = boxes((-27_000, -17_000, 0.4), (-9000, 500, 0.45), z=1.8 + 0.123 * seed)
    spectrum.flux += np.random.default_rng(seed).normal(0, 0.14, BOSS.size)
    found = measured(spectrum, indices=[replace(index, name="OWN")])
    rows = found.troughs[(found.troughs["INDEX"] == "OWN") & (found.troughs["ION"] == "CIV")]
    expected = np.array(twin.troughs(velocity(spectrum), spectrum.flux, index))
    table = np.transpose([rows[name] for name in ("VALUE", "VMAX", "VMIN", "DEPTH")])
    np.testing.assert_allclose(table, expected, rtol=1e-4, atol=0.01)
    assert found["OWN_CIV"] == pytest.approx(expected[:, 0].sum(), rel=1e-4)


@pytest.mark.parametrize(("recipe", "sigmas"), [("default", 4), ("weighted2026", 0)])
def test_only_the_default_ai_leaves_out_what_noise_could_make(level, recipe, sigmas):
    spectrum = boxes((-22_000, -14_000, 0.3), (-9000, -2000, 0.55), snr=3)
    spectrum.flux += np.random.default_rng(0).normal(0, 1 / 3, BOSS.size)
    found = measured(spectrum, recipe=recipe)
    expected = twin.troughs(velocity(spectrum), spectrum.flux, AI, sigmas / 3)
    rows = found.troughs[(found.troughs["INDEX"] == "AI") & (found.troughs["ION"] == "CIV")]
    np.testing.assert_allclose(rows["VALUE"], [each[0] for each in expected], rtol=1e-3)
    assert found["AI_CIV"] == pytest.approx(rows["VALUE"].sum())
    every_run = twin.troughs(velocity(spectrum), spectrum.flux, AI)
    assert (0 < len(rows) < len(every_run)) == (sigmas > 0)


def test_the_error_of_ai_is_that_of_its_significant_troughs(level):
    default, earlier = (
        measured(boxes(snr=2), recipe=recipe)["ERR_AI_CIV"]
        for recipe in ("default", "weighted2026")
    )
    assert default < 0.7 * earlier


def test_smoothing_is_a_boxcar(level):
    spectrum = boxes((-20_000, -6000, 0.3))
    spectrum.flux += np.random.default_rng(0).normal(0, 0.13, BOSS.size)
    smooth = np.convolve(spectrum.flux, np.ones(3) / 3, "same")
    expected = twin.index_of(velocity(spectrum), smooth, BI)
    assert measured(spectrum, smooth=3)["BI_CIV"] == pytest.approx(expected, rel=1e-4)
    assert measured(spectrum)["BI_CIV"] < 0.7 * expected


def test_no_trough_is_zero_and_no_coverage_is_nan():
    found = measured(boxes(z=3.3))
    assert (found["BI_CIV"], found["INC_CIV"], found["CLASS"]) == (0, False, "non-BAL")
    assert np.isnan([found["DEPTH_CIV"], found["VMIN_CIV"]]).all()
    assert np.isnan([found[f"{name}_MGII"] for name in ("BI", "AI", "ERR_BI", "P_BAL")]).all()


def test_part_of_the_range_is_measured_and_flagged():
    z = BOSS[0] / wavelength_of(-12_000, CIV.wavelength) - 1
    found = measured(boxes((-30_000, -5000, 0.55), z=z))
    assert found["INC_CIV"]
    assert found["VCOV_MAX_CIV"] == pytest.approx(-12_000, abs=PIXEL)
    assert found["BI_CIV"] == pytest.approx(2500, abs=PIXEL)


@pytest.mark.parametrize("pixels", [3, 10, 60])
def test_bad_pixels_are_never_a_trough(level, pixels):
    spectrum = boxes()
    bad = np.flatnonzero(between(spectrum, -15_000, 0))[:pixels]
    spectrum.flux[bad] = spectrum.ivar[bad] = 0
    found = measured(spectrum)
    assert (found["BI_CIV"], found["AI_CIV"], found["N_BR_CIV"]) == (0, 0, pixels)
    assert found["BBP_CIV"] == (pixels == 60)
    assert found["P_BAL_CIV"] < 0.2


def test_a_gap_between_two_narrow_lines_is_not_a_trough(level):
    spectrum = boxes((-15_000, -10_000, 0.6))
    spectrum.ivar[between(spectrum, -14_600, -10_400)] = 0
    assert measured(spectrum)["BI_CIV"] == 0


def test_a_sky_line_does_not_end_a_trough(level):
    spectrum = boxes((-15_000, -7000, 0.55), z=2.73)
    spectrum.flux[np.abs(BOSS - 5578.5) < 4] = 5
    found = measured(spectrum)
    assert found["BI_CIV"] == pytest.approx(3000, abs=PIXEL)
    assert found["N_ST_CIV"] == found["N_SR_CIV"] == np.sum(np.abs(BOSS - 5578.5) < 6)


def test_a_users_own_ion_gets_columns():
    ion = balcore.Ion("NV", 1242.8)
    found = measured(boxes((-12_000, -6000, 0.55), ion=ion, z=2.4), ions=[ion])
    assert found["BI_NV"] == pytest.approx(2000, abs=PIXEL)
    with pytest.raises(balcore.BalcoreError, match="two columns"):
        measured(boxes(), indices=[balcore.Index("BI")])


@pytest.mark.parametrize("value", ["1240", None, np.nan, np.inf, 1240 * u.AA])
def test_a_definition_takes_only_plain_numbers(value):
    with pytest.raises(balcore.BalcoreError, match="NV: wavelength"):
        balcore.Ion("NV", value)
    with pytest.raises(balcore.BalcoreError, match="MINI: min_chi2"):
        balcore.Index("MINI", min_chi2=value)


@pytest.mark.parametrize(
    ("ions", "z", "expected"),
    [
        ([CIV], 2, "HiBAL"),
        ([CIV, MGII], 2, "LoBAL"),
        ([MGII], 0.8, "LoBAL"),
        ([SIIV], 2, "HiBAL"),
        ([], 2, "non-BAL"),
        ([], 0.8, "unknown"),
        ([], 1.4, "unknown"),
    ],
)
def test_the_older_recipes_class_follows_the_ions(ions, z, expected):
    spectrum = boxes(z=z)
    for ion in ions:
        spectrum.flux[between(spectrum, -12_000, -6000, ion)] = 0.5
    assert measured(spectrum, recipe="weighted2026")["CLASS"] == expected


@pytest.mark.parametrize(
    ("z", "ion", "trough", "civ", "expected"),
    [
        (2, ALIII, (-13_000, -7000, 0.25), (-15_000, -6000, 0.6), "LoBAL"),
        (2, ALIII, (-13_000, -7000, 0.25), (-15_000, -6000, 0.2), "HiBAL"),
        (2, ALIII, (-13_000, -7000, 0.25), (-20_000, -12_000, 0.6), "HiBAL"),
        (0.8, MGII, (-13_000, -7000, 0.5), None, "LoBAL"),
        (0.8, MGII, (-13_000, -7000, 0.25), None, "unknown"),
        (0.8, MGII, (-25_000, -21_500, 0.5), None, "unknown"),
    ],
)
def test_by_the_older_rules_a_hidden_low_ion_needs_depth_or_c_iv(z, ion, trough, civ, expected):
    spectrum = boxes(trough, ion=ion, z=z, snr=10)
    spectrum.flux[np.flatnonzero(spectrum.flux < 1)[::15]] = 0.91
    if civ:
        spectrum.flux[between(spectrum, *civ[:2])] = 1 - civ[2]
    found = measured(spectrum, recipe="weighted2026")
    assert (found[f"BI_{ion.name}"], found[f"P_BAL_{ion.name}"] > 0.95) == (0, True)
    assert found["CLASS"] == expected


def with_ehvo(spectrum, fast, slow, depth):
    squared = (spectrum.wavelength / (1 + spectrum.z) / 1549.06) ** 2
    speed = 299_792.458 * (1 - squared) / (1 + squared)
    return altered(spectrum, flux=spectrum.flux * (1 - depth * ((speed > slow) & (speed < fast))))


def test_an_extremely_fast_box_has_its_closed_form(level):
    found = measured(with_ehvo(boxes(), 52_000, 45_000, 0.55))
    assert found["BI_EHVO"] == pytest.approx(3000, abs=PIXEL / 2)


def test_the_si_iv_partner_of_a_trough_is_not_extremely_fast():
    spectrum = boxes((-14_000, -8000, 0.5), ion=SIIV)
    assert measured(spectrum)["BI_EHVO"] > 1500
    spectrum.flux[between(spectrum, -14_000, -8000)] = 0.3
    assert measured(spectrum)["BI_EHVO"] == 0


def test_a_trough_too_weak_for_ai_still_takes_out_its_partner():
    spectrum = boxes((-12_000, -10_500, 0.12), snr=10)
    spectrum.flux[between(spectrum, -12_000, -10_500, SIIV)] = 0.5
    found = measured(spectrum)
    assert (found["AI_CIV"], found["BI_FIT_CIV"], found["BI_EHVO"]) == (0, 0, 0)


def test_a_narrow_partner_neither_splits_nor_deepens_an_extremely_fast_trough():
    spectrum = with_ehvo(boxes((-12_500, -11_700, 0.8)), 49_000, 36_000, 0.4)
    spectrum.flux[between(spectrum, -12_500, -11_700, SIIV)] = 0.1
    assert measured(spectrum)["BI_EHVO"] == pytest.approx(4000, abs=PIXEL / 2)


def test_a_lone_high_pixel_does_not_end_an_extremely_fast_trough():
    spectrum = with_ehvo(boxes(), 52_000, 45_000, 0.3)
    expected = measured(spectrum)["BI_EHVO"]
    spectrum.flux[np.flatnonzero(spectrum.flux < 1)[10:-5:12]] = 0.95
    assert measured(spectrum)["BI_EHVO"] == pytest.approx(expected, rel=0.05)


def test_an_intervening_doublet_is_not_extremely_fast():
    solid = boxes((-42_000, -40_700, 0.7))
    assert measured(solid)["BI_EHVO"] > 100
    solid.flux[between(solid, -41_500, -41_200)] = 0.8
    assert measured(solid)["BI_EHVO"] == 0
