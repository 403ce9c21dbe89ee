from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, strategies as st

import balcore
from balcore.simulation.survey import plain_survey
from tests.mocks import BOSS, altered, assert_same_rows, between, quasar


def spoiled(spectrum, name, value):
    values = getattr(spectrum, name).copy()
    values[np.flatnonzero(between(spectrum, -12_000, 0))[:2]] = value
    return altered(spectrum, **{name: values})


def with_arrays(change):
    return lambda s: altered(
        s, **{n: change(getattr(s, n)) for n in ("wavelength", "flux", "ivar")}
    )


CHANGES = {
    "cgs": lambda s: altered(s, flux=s.flux * 1e-17, ivar=s.ivar * 1e34),
    "thousandfold": lambda s: altered(s, flux=s.flux * 1e3, ivar=s.ivar * 1e-6),
    "NaN flux": lambda s: spoiled(s, "flux", np.nan),
    "infinite flux": lambda s: spoiled(s, "flux", np.inf),
    "flux of -999": lambda s: spoiled(s, "flux", -999),
    "NaN wavelength": lambda s: spoiled(s, "wavelength", np.nan),
    "infinite ivar": lambda s: spoiled(s, "ivar", np.inf),
    "negative ivar": lambda s: spoiled(s, "ivar", -1),
    "masked": lambda s: altered(s, flux=np.ma.masked_equal(spoiled(s, "flux", 99).flux, 99)),
    "big-endian float32": with_arrays(lambda values: values.astype(">f4")),
    "descending": with_arrays(lambda values: values[::-1]),
    "strided": with_arrays(lambda values: np.repeat(values, 2)[::2]),
}


@pytest.mark.parametrize("recipe", ["default", "allen2011"])
@pytest.mark.parametrize("change", CHANGES)
def test_bi_does_not_depend_on_how_the_arrays_come(recipe, change):
    spectrum = quasar(snr=12)
    expected = balcore.measure(spectrum, recipe=recipe)["BI_CIV"]
    found = balcore.measure(CHANGES[change](spectrum), recipe=recipe)
    assert expected > 1000
    assert found["BI_CIV"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"z": np.nan}, "no_redshift"),
        ({"z": -1}, "no_redshift"),
        ({"z": 0.1}, "no_coverage"),
        ({"z": 9}, "no_coverage"),
        ({"ebv": -1}, "bad_ebv"),
        ({"ivar": BOSS * 0}, "no_data"),
        ({"flux": BOSS * np.nan}, "no_data"),
        ({"flux": BOSS * 0}, "no_signal"),
        ({"flux": BOSS * 0 - 0.1}, "no_signal"),
        ({"wavelength": BOSS / 10_000}, "no_data"),
        ({"wavelength": [], "flux": [], "ivar": []}, "no_data"),
    ],
)
def test_what_cannot_be_measured_is_nan_with_a_reason(changes, status):
    found = balcore.measure(altered(quasar(), **changes))
    assert (found["STATUS"], found["CLASS"]) == (status, "unknown")
    assert found["MESSAGE"]
    assert np.isnan([found[name] for name in found if name.startswith(("BI", "AI", "P_B"))]).all()
    assert not found.troughs


def bounded_balnicity(data):
    spectrum = altered(quasar(), wavelength=BOSS.copy())
    spectrum.z = data.draw(st.floats(0.3, 6))
    for _ in range(3):
        start, length = data.draw(st.integers(0, 4500)), data.draw(st.integers(1, 2500))
        name = data.draw(st.sampled_from(["wavelength", "flux", "ivar"]))
        getattr(spectrum, name)[start : start + length] = data.draw(st.floats())
    found = balcore.measure(spectrum)
    assert not found["BI_CIV"] < 0
    assert not abs(found["P_BAL_CIV"] - 0.5) > 0.5
    assert not np.isinf([value for value in found.values() if isinstance(value, float)]).any()
    assert found.continuum.shape == found.mask.shape == BOSS.shape
    return found["BI_CIV"]


def test_wild_pixels_give_a_bounded_index_or_nan():
    """NaN passes every one of the bounds, so many of the spectra must be measured."""
    balnicities = []

    @given(st.data())
    def spoil_and_measure(data):
        balnicities.append(bounded_balnicity(data))

    spoil_and_measure()
    assert np.isfinite(balnicities).sum() >= 10


def test_arrays_come_back_on_the_spectrums_own_pixels():
    spectrum = quasar(z=3.2, wavelength=np.arange(9800, 3600, -0.8))
    found, rest = balcore.measure(spectrum), spectrum.wavelength / 4.2
    assert np.isnan(found.continuum[rest < 949]).all()
    assert found.mask[rest < 949].all()
    clear = ~found.mask & (rest > 1216)
    assert np.median((spectrum.flux / found.continuum)[clear]) == pytest.approx(1, abs=0.01)


@pytest.fixture(scope="module")
def survey():
    spectra = [each.spectrum for each in plain_survey(300, 0.3, seed=0)]
    catalogue = balcore.find(spectra, threads=1)
    # The comparisons with it take NaN as equal to NaN, so it must have numbers to compare.
    assert np.isfinite(catalogue["BI_CIV"]).all()
    assert 30 < np.sum(catalogue["BI_CIV"] > 0) < 150
    return spectra, catalogue


def test_a_row_depends_on_neither_threads_nor_neighbours(survey):
    spectra, expected = survey
    assert_same_rows(balcore.find(spectra[::-1], threads=3)[::-1], expected)
    for row in (0, 299):
        np.testing.assert_equal(
            tuple(balcore.measure(spectra[row]).values()), expected[row].as_void().item()
        )


def test_any_executor_gives_the_same_catalogue(survey):
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert_same_rows(balcore.find(survey[0], executor=executor), survey[1])


def test_every_instruction_level_gives_nearly_the_same_catalogue(survey, level):
    found = balcore.find(survey[0])
    for name in ("BI_CIV", "LOG_F1700", "ERR_BI_CIV", "Z_LINES", "EW_CIV"):
        assert np.mean(np.isfinite(survey[1][name])) > 0.8
        assert np.mean(np.isclose(found[name], survey[1][name], rtol=0.01, equal_nan=True)) > 0.97


def test_troughs_point_at_their_rows(survey):
    catalogue, troughs = balcore.find(survey[0], troughs=True)
    civ = troughs[(troughs["ION"] == "CIV") & (troughs["INDEX"] == "BI")]
    np.testing.assert_allclose(
        np.bincount(civ["ROW"], civ["VALUE"], 300), catalogue["BI_CIV"], 1e-5
    )


def test_plain_arrays_are_a_batch(survey):
    spectra = survey[0][:5]
    flux, ivar, z = (
        np.array([getattr(s, name) for s in spectra]) for name in ("flux", "ivar", "z")
    )
    found = balcore.find((spectra[0].wavelength, flux, ivar, z))
    assert_same_rows(found, survey[1][:5], ignore=["NAME", "OBJECT_ID", "RA", "DEC"])


def test_no_spectra_give_an_empty_catalogue(survey):
    assert_same_rows(balcore.find([]), survey[1][:0])


def test_the_primary_is_the_best_spectrum_at_its_position():
    places = [(10, 5, 5), (10, 5.0003, 20), (10, 5.002, 3), (359.9999, 0, 9), (0.0001, 0, 4)]
    found = balcore.find([quasar(snr=snr, RA=ra, DEC=dec) for ra, dec, snr in places])
    assert found["PRIMARY"].tolist() == [False, True, True, True, False]


def test_the_header_names_the_recipe_permanently(survey):
    assert (survey[1].meta["RECIPE"], survey[1].meta["COMPNAME"]) == (
        "joint2026",
        "quasars2026-joint",
    )
    recipe = balcore.Recipe.named("default")
    varied = replace(recipe, joint=replace(recipe.joint, bend=0.1))
    assert balcore.find([], recipe=varied).meta["RECIPE"] == "joint2026-modified"


def warnings_of(spectrum):
    found = balcore.measure(spectrum)
    return {name for name in found if name.startswith("WARN") and found[name]}


def test_a_wrong_redshift_is_warned_of_with_the_right_one(level):
    wrong = altered(quasar(z=1.7, trough=None), z=2.33)
    assert "WARN_REDSHIFT" in warnings_of(wrong)
    assert balcore.measure(wrong)["Z_LINES"] == pytest.approx(1.7, abs=0.015)


def test_the_line_match_puts_lines_at_a_high_redshift_only_with_a_forest():
    distant = altered(quasar(z=4.6, trough=None), z=2.2)
    rest = BOSS / 5.6
    past_forest = np.median(distant.flux[(rest > 1270) & (rest < 1380)])
    found = []
    for level in (0.4, 1.3):
        forest = np.random.default_rng(0).normal(level * past_forest, 1, np.sum(rest < 1180))
        distant.flux[rest < 1180], distant.ivar[rest < 1180] = forest, 1
        found.append(balcore.measure(distant, recipe="weighted2026")["Z_LINES"])
    np.testing.assert_allclose(found, [4.6, np.nan], atol=0.03)


def test_what_is_no_quasar_at_its_redshift_is_of_unknown_class():
    star = altered(quasar(), flux=10 + np.random.default_rng(0).normal(0, 0.4, BOSS.size))
    misplaced = altered(quasar(z=1.7, trough=None), z=2.33)
    assert balcore.find([star, misplaced])["CLASS"].tolist() == ["unknown", "unknown"]


def test_a_star_is_warned_of():
    star = 10 + np.random.default_rng(0).normal(0, quasar().ivar ** -0.5)
    assert warnings_of(altered(quasar(), flux=star)) == {"WARN_NOT_QUASAR"}


def test_flux_that_falls_away_is_warned_of():
    spectrum = quasar(z=1.6, trough=None)
    falling = altered(
        spectrum, flux=spectrum.flux * np.minimum(0.3 + np.arange(BOSS.size) / 250, 1)
    )
    assert warnings_of(spectrum) == set()
    assert warnings_of(falling) == {"WARN_END"}


def test_a_trough_on_bad_pixels_is_warned_of_and_ranked_higher():
    spectrum = quasar()
    flawed = altered(spectrum, ivar=spectrum.ivar * (np.arange(BOSS.size) % 3 > 0))
    assert warnings_of(spectrum) == set()
    assert warnings_of(flawed) == {"WARN_BAD_PIXELS"}
    assert np.diff(balcore.find([spectrum, flawed])["REVIEW_SCORE"]) > 1


@pytest.mark.parametrize(
    ("recipe", "flag"), [("default", "WARN_NOISE"), ("weighted2026", "REVIEW_CHI2")]
)
def test_the_papers_review_criteria_are_flags(recipe, flag):
    spectrum = quasar(snr=10, trough=None)
    wiped = spectrum.flux * np.where(np.abs(BOSS / 3.2 - 1400) < 110, 0.3, 1)
    found = balcore.find(
        [spectrum, altered(spectrum, ivar=spectrum.ivar * 3), altered(spectrum, flux=wiped)],
        recipe=recipe,
    )
    assert found[flag].tolist()[:2] == [False, True]
    assert found["REVIEW_MASK"].tolist() == [False, False, True]


def test_a_continuum_in_another_unit_is_refused():
    spectrum = quasar()
    with pytest.raises(balcore.BalcoreError, match="nowhere near"):
        balcore.measure(spectrum, continuum=balcore.measure(spectrum).continuum * 1e-17)


def test_a_spectrum_too_noisy_to_say_is_of_unknown_class():
    assert balcore.measure(quasar(snr=0.2, trough=None, seed=1))["CLASS"] == "unknown"
