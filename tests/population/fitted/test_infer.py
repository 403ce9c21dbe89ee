import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import balcore
from balcore.detection import Efficiency, efficiency
from balcore.population import infer
from balcore.population.fitted import likelihood
from balcore.population.fitted.agreement import PASSING, verdict
from balcore.selection import Survey
from balcore.simulation.survey import plain_survey
from validation import inference

together = pytest.mark.xdist_group("fitted")


@pytest.fixture(scope="module")
def result(listed):
    return infer(listed)


@together
def test_a_universe_outside_the_model_gives_back_its_fraction(result):
    assert result.f_obs < 0.2
    assert abs(result.f_int - 0.3) < 2.5 * result["f_int_stat"] < 0.08
    assert result.f_int_err == pytest.approx(np.hypot(result["f_int_stat"], result["f_int_model"]))
    assert result["disagreements"] <= 2
    assert "i = 19.1 at 1.7 <= z < 2, and whose E(B-V) is 0.3 or less" in result["population"]
    assert any("have not been allowed for" in note for note in result.notes)


@together
def test_more_dust_for_the_same_colours_means_more_bal_quasars(result):
    f_int = dict(result.tables["families"].iterrows("FAMILY", "F_INT"))
    assert f_int["BAL quasars bluer by 0.1 in index"] > result.f_int + 0.01
    assert f_int["BAL quasars redder by 0.1 in index"] < result.f_int - 0.01
    assert f_int["greyer dust"] > f_int["less grey dust"]


@together
def test_simulated_targets_are_like_the_real_ones_and_can_be_read(result, listed, read):
    mock = result.simulate(20_000, seed=3)
    assert len(mock) == len(read(mock)) == 20_000
    assert np.unique(mock["u"]).size > 19_000
    assert mock["bal"].mean() == pytest.approx(result.f_obs, abs=0.015)
    for name in ("redshift", "u", "i"):
        assert np.median(mock[name]) == pytest.approx(np.median(listed[name]), abs=0.04)
    again = pickle.loads(pickle.dumps(result)).simulate(5, seed=3)
    assert np.array_equal(again["u"], result.simulate(5, seed=3)["u"])


@together
def test_the_folder_has_the_figures_the_tables_and_the_verdict(result, tmp_path):
    result.write(tmp_path)
    summary, page = (
        json.loads((tmp_path / "summary.json").read_text()),
        (tmp_path / "report.html").read_text(),
    )
    assert summary["f_int"] == Table.read(tmp_path / "intrinsic.ecsv")["F_INT"][0] == result.f_int
    assert page.count("<img") == sum(name.endswith(".pdf") for name in summary["files"]) == 5
    assert result.quoted("f_int") in page
    with pytest.raises(balcore.BalcoreError, match="exists"):
        result.write(tmp_path)


@together
def test_the_verdict_names_the_worst_and_distrusts_many(result):
    table = result.tables["agreement"].copy()
    table["AGREES"], table["PREDICTED"][0] = np.arange(len(table)) > 0, 0.9
    assert "BAL share (all, 1.7 <= z < 2) is" in verdict(table)
    assert "trust" not in verdict(table)
    table["AGREES"][::2] = False
    assert "do not trust f_int" in verdict(table)


def test_a_fit_that_does_not_converge_gives_no_number(listed, monkeypatch):
    monkeypatch.setattr(likelihood, "_SCORING_STEPS", 0)
    monkeypatch.setattr(likelihood, "_MOST_STEPS", 0)
    with pytest.raises(balcore.BalcoreError, match="does not converge"):
        infer(listed)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"survey": Survey(filters="sdss2010-i", band="i", limit=19)}, "needs 3 bands"),
        ({"survey": "sdss"}, "must be a selection.Survey"),
        ({"by": ["u", "g"]}, "name of one column"),
        ({"by": "loud"}, "has no column loud"),
        ({"paper_schemes": 1}, "True or a completeness"),
    ],
)
def test_wrong_options_are_named(listed, options, words):
    with pytest.raises(balcore.BalcoreError, match=words):
        infer(listed, **options)


@pytest.mark.slow
def test_threads_do_not_change_the_result(listed):
    assert infer(listed, threads=1).f_int_err == infer(listed, threads=3).f_int_err


@pytest.mark.slow
def test_the_command_compares_groups_of_a_plain_survey(nearby, command):
    filters = "decam2014-g,decam2014-r,decam2014-i,decam2014-z"
    survey = Survey(filters=filters.split(","), band="r", limit=21)
    table = nearby.table(0.4, 8000, seed=2, survey=survey)
    # Of the loud ones, two troughs in three are gone, with their quasars: odds of 2/9, not 2/3.
    table["radio"] = np.where(np.arange(len(table)) % 2, "<loud>", "quiet")
    table = table[~((table["bi_civ"] > 0) & np.isin(np.arange(len(table)) % 6, (1, 3)))]
    table.write("t.csv")
    options = "--filters", filters, "--band", "r", "--limit", 21, "--by", "radio"
    assert "errors, and significant" in command("infer", "t.csv", "-o", "out", *options)
    loud, quiet = Table.read("out/groups.ecsv")
    assert abs(loud["F_INT"] - 2 / 11) < 3 * loud["F_INT_ERR"] < 0.07
    assert abs(quiet["F_INT"] - 0.4) < 3 * quiet["F_INT_ERR"] < 0.07
    assert "&lt;loud&gt;" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_an_efficiency_restores_missed_troughs_and_removes_false_ones(nearby):
    quasars = [m.spectrum for m in plain_survey(40, 0, 0, snr=(9, 20), redshifts=(1.8, 1.89))]
    measured, random = efficiency(quasars), np.random.default_rng(0)
    trials, bins = measured.trials.copy(), measured.bins.copy()
    bins["Z_MIN"], bins["Z_MAX"] = 1.7, 2.0

    def is_found(depth):
        return random.random(depth.size) < np.select([depth == 0, depth < 0.35], [0.03, 0.3], 0.6)

    trials["BI"] = is_found(trials["DEPTH_IN"])
    trials["DEPTH"] = np.maximum(trials["DEPTH_IN"], 0.15)
    table = nearby.table(0.4, 8000, seed=3)
    found = is_found(table["true_depth"])
    for name, value in {
        "bi_civ": 100,
        "ew_civ": -2.3,
        "vmin_civ": -6000,
        "vmax_civ": -9000,
    }.items():
        table[name] = np.where(found, np.nan_to_num(table[name], nan=value), np.nan)
    table["sn1700"] = 8 * 10 ** (-0.3 * (table["i"] - 19))

    poor = Efficiency(header=measured.header, bins=bins, hosts=measured.hosts, trials=trials)
    corrected = infer(table, poor)
    assert infer(table).f_int < 0.3
    assert corrected.f_int == pytest.approx(0.4, abs=0.04)
    assert 0 < corrected["f_int_efficiency"] < 0.04


@pytest.mark.slow
def test_real_quasars_are_fitted_and_the_papers_schemes_give_their_figures(data):
    result = infer(inference.REAL, paper_schemes=True)
    # The pass rates of 19 BAL quasars have errors of 0.1, and the model's own noise can take one
    # across its tolerance. `make inference` holds them to that, and this test to their errors.
    unmet = [words for words, met in inference.requirements_on_real(result) if not met]
    assert [words for words in unmet if f"{PASSING}', 'BAL'" not in words] == []
    for z in ((2.3, 2.6), inference.HIGH):
        row = inference.comparison(result, PASSING, "BAL", z)
        assert abs(row["OBSERVED"] - row["PREDICTED"]) < 2 * row["OBSERVED_ERR"]
    assert 0.18 < result.f_int < 0.24


@pytest.mark.slow
def test_real_quasars_that_are_falsely_labelled_need_no_correction(data):
    assert 0.085 < infer(inference.falsely_labelled(0)).f_int < 0.125
