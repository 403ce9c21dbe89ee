import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import balcore
from balcore.detection import efficiency
from balcore.population import fractions
from balcore.population.statistics import agreement
from balcore.simulation.spec_files import write_survey
from balcore.simulation.survey import Troughs, plain_survey
from balcore.simulation.universe import Universe
from validation.closure import DEEP_SHARE


@pytest.fixture(scope="module")
def faint():
    mocks = list(plain_survey(2500, 0.3, 1, Troughs((0.2, 0.6)), (1.5, 12), (2.0, 2.3)))
    spectra = [mock.spectrum for mock in mocks]
    return (
        balcore.find(spectra),
        efficiency(spectra, per_bin=15),
        np.mean([m.truth["BAL"] for m in mocks]),
    )


@pytest.mark.parametrize(("detector", "largest_error"), [("P_BAL", 0.03), ("BI", 0.12)])
def test_a_faint_survey_gives_back_its_fraction(faint, detector, largest_error):
    catalogue, measured, truth = faint
    found = fractions(catalogue, measured, detector=detector)
    tried = (
        catalogue["SN1700"] >= measured._trials.lowest_snr[measured._trials.bin_of(catalogue["Z"])]
    )
    assert found.f_obs == np.mean(catalogue["BI_CIV"][tried] > 0) < 0.7 * truth
    assert abs(found.f_sdss - truth) < 2 * found.f_sdss_err < 2 * largest_error
    assert np.isnan(found.f_int)
    assert any("needs a completeness" in note for note in found.notes)


@pytest.mark.slow
def test_troughs_near_the_limit_of_deep_are_counted_on_the_right_side():
    """They crowd the limit, so a shift of 0.01 in depth would move the deep fraction by a tenth."""
    mocks = list(plain_survey(1500, 0.6, 0, Troughs((0.25, 0.45)), (8, 20), (2.0, 2.14)))
    spectra = [each.spectrum for each in mocks]
    result = fractions(balcore.find(spectra), efficiency(spectra[:200], per_bin=20))
    truth = np.mean([each.truth["DEPTH"] >= 0.35 for each in mocks])
    assert result["f_sdss_deep"] == pytest.approx(truth, rel=0.06)


def test_the_papers_estimator_divides_by_the_binned_probability(faint):
    catalogue, measured, _ = faint
    trials = measured.trials.copy()
    trials["BI"] = (trials["DEPTH_IN"] > 0) * (trials["PROFILE"] < 2)  # two in five are found
    found = fractions(catalogue, replace(measured, trials=trials), estimator="allen2011")
    assert found.f_sdss == pytest.approx(found.f_obs / 0.4, rel=0.1)


@pytest.mark.parametrize("estimator", ["unfolding", "allen2011"])
def test_nothing_detected_or_nothing_left_is_nan_with_a_note(faint, estimator):
    catalogue, measured, _ = faint
    blind = measured.trials.copy()
    blind["BI"] = blind["P_BAL"] = 0
    for found in (
        fractions(catalogue[:300], replace(measured, trials=blind), estimator=estimator),
        fractions(catalogue[:0], measured, estimator=estimator),
    ):
        assert np.isnan([found.f_sdss, found.f_sdss_err]).all()
        assert "f_sdss cannot be computed" in found.notes[0]


def test_every_spectrum_is_used_or_left_out_with_a_reason(faint, maps):
    catalogue = faint[0][:400].copy()
    catalogue["PRIMARY"][:5], catalogue["BBP_CIV"][5:8], catalogue["Z"][8:10] = False, True, 3
    found = fractions(catalogue, faint[1], maps)
    left_out = found.tables["left_out"]
    first = left_out[left_out["FRACTION"] == "f_obs and after"]
    assert first["N"][:3].tolist() == [5, 3, 2]
    assert first["N"].sum() + found["quasars"] == 400
    assert f"no target flags (HIZ, LOWZ), {found['quasars']}" in " ".join(found.notes)


def test_repeats_and_a_published_catalogue_are_compared(faint):
    catalogue = faint[0][:300].copy()
    for name in ("RA", "DEC"):
        catalogue[name][1] = catalogue[name][0]
    catalogue["BI_CIV"][:6] = [500, 0, 0, 7, 9, 0]
    published = {"name": catalogue["NAME"][2:6], "BI_CIV": [3, 4, -1, 0]}
    tables = fractions(catalogue, faint[1], compare=published).tables
    assert tables["repeats"]["BI_CIV_1", "BI_CIV_2"].as_array().tolist() == [(500, 0)]
    assert agreement(tables["comparison"]["BI_CIV"], tables["comparison"]["PUBLISHED"]) == [
        1,
        0,
        1,
        1,
    ]


@pytest.mark.slow
def test_a_mock_universe_gives_back_its_intrinsic_fraction_and_dust(command, maps):
    write_survey(Universe(fraction=0.4).survey(4000, seed=0), Path(), {}, overwrite=False)
    maps.write("completeness.fits")
    command("find", "spectra", "-o", "c.fits")
    command("efficiency", "spectra/spec-0001-*", "--per-bin", 6, "-o", "e.fits")
    command(
        "fraction",
        "c.fits",
        "--efficiency",
        "e.fits",
        "--completeness",
        "completeness.fits",
        "-o",
        "out",
    )

    found = json.loads(Path("out/summary.json").read_text())
    assert found["f_obs"] < found["f_sdss"] < 0.2
    for name, truth in (("f_int", 0.4), ("f_int_deep", 0.4 * DEEP_SHARE)):
        assert abs(found[name] - truth) < 2.5 * found[f"{name}_err"] < 0.4 * truth
    dust = Table.read("out/dust.ecsv")
    assert np.all(np.abs(dust["CALIBRATED"] - 0.08) < 3 * dust["CALIBRATED_ERR"])
    assert dust["CALIBRATED_ERR"].max() < 0.015
    against = Table.read("out/dust_check.ecsv")  # the mock's dust is the fixed scheme's
    assert not against["REJECTS_FIXED"].any()
    assert against["REJECTS_EVOLVING"].any()
    checks = dict(Table.read("out/checks.ecsv").iterrows("CHECK", "F_INT"))
    per_dust = (checks["BAL E(B-V) 0.1"] - checks["BAL E(B-V) 0.06"]) / 0.04
    counting = found["f_int_stat"] * found["f_int_calibrated"] / found["f_int"]
    expected = np.hypot(counting, per_dust * dust["CALIBRATED_ERR"].min())
    assert counting < 0.8 * expected
    assert found["f_int_calibrated_stat"] == pytest.approx(expected, rel=0.15)
    assert found["simulated"]
    page = Path("out/report.html").read_text()
    assert page.count("<img") == sum(name.endswith(".pdf") for name in found["files"]) >= 10
    assert f"{100 * found['f_int']:.1f} ±" in page
    assert "of a simulated survey" in page


def test_a_handful_of_quasars_or_none_with_a_trough_gives_notes_and_no_negative(faint):
    catalogue, measured, _ = faint
    assert "errors are rough" in fractions(catalogue[:3], measured).notes[0]
    assert fractions(catalogue[catalogue["P_BAL_CIV"] < 0.5], measured).f_sdss == 0


def test_no_fraction_is_over_1(faint):
    catalogue, measured, _ = faint
    found = fractions(catalogue[catalogue["P_BAL_CIV"] > 0.5], measured)
    assert found.f_sdss == found.tables["checks"]["F_SDSS"].max() == 1


def test_the_notes_say_what_rests_on_warnings_and_what_is_unknown(faint):
    catalogue, measured = faint[0][:500].copy(), faint[1]
    catalogue["WARN_END"], catalogue["LOG_L1700"][:7] = True, np.nan
    notes = " ".join(fractions(catalogue, measured, compare={"name": ["x"], "BI": [1]}).notes)
    catalogue["P_BAL_CIV"][catalogue["BI_CIV"] == 0] = 0
    assert f"are false, f_sdss is {100 * fractions(catalogue, measured).f_sdss:.1f} %" in notes
    assert "7 quasars have no luminosity" in notes
    assert "The catalogues cannot be compared" in notes


def test_troughs_that_bi_does_not_bear_out_get_a_note(faint):
    catalogue, measured = faint[0][:500].copy(), faint[1]
    assert "may be false" not in " ".join(fractions(catalogue, measured).notes)
    catalogue["BI_CIV"] = 0
    assert "f_sdss is 0.0 %. That is so much less" in " ".join(fractions(catalogue, measured).notes)


@pytest.mark.slow
def test_a_users_file_in_the_folder_is_not_replaced(faint, tmp_path):
    (tmp_path / "survey.ecsv").write_text("mine")
    with pytest.raises(balcore.BalcoreError, match=r"survey\.ecsv: already exists"):
        fractions(faint[0][:50], faint[1]).write(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_catalogue_through_astropys_csv_gives_the_same(faint, tmp_path):
    catalogue, measured, _ = faint
    catalogue[:200].write(tmp_path / "c.csv")
    again = fractions(Table.read(tmp_path / "c.csv"), measured)
    assert again.f_sdss == pytest.approx(fractions(catalogue[:200], measured).f_sdss)
