from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

import balcore
from balcore.absorption.definitions import CIV, SIIV
from balcore.detection import efficiency
from balcore.detection.binned import Binned
from balcore.detection.design import DEPTHS, PROFILE_BALNICITIES
from balcore.detection.experiment import measure_trials
from balcore.detection.profiles import load_profiles, shipped_profiles
from balcore.detection.skies import Noise, skies_for
from balcore.run.settings import make_method
from balcore.simulation.profiles import VELOCITY, Profile, random_profile
from balcore.simulation.survey import plain_survey
from tests.mocks import BOSS, altered, quasar
from tests.reference import absorption as twin
from validation.troughs import FlatTrough

BOX = [(VELOCITY, 1 - 0.5 * (np.abs(VELOCITY + 12_000) < 3000))]


def unabsorbed(count=16, redshifts=(2.0, 2.14), snr=(9, 20)):
    return [each.spectrum for each in plain_survey(count, 0, 0, snr=snr, redshifts=redshifts)]


@pytest.fixture(scope="module")
def measured():
    return efficiency(unabsorbed(40), profiles=BOX)


def test_a_profiles_balnicity_and_depth_are_those_of_equation_1():
    random = np.random.default_rng(0)
    for profile in (random_profile(random, (3000, 12_000), (0.3, 0.6)) for _ in range(10)):
        velocity = np.arange(-30_000, 0, twin.PIXEL)
        ratio = 1 - np.interp(velocity, VELOCITY, profile.absorbed)
        expected = twin.index_of(velocity, ratio, balcore.Index("BI"))
        assert profile.balnicity == pytest.approx(expected, abs=50)
        assert 0.28 < profile.depth < 0.62
    box = Profile.like_civ(1 - BOX[0][1])
    assert (box.balnicity, box.depth) == pytest.approx((4000 * 0.4 / 0.9, 0.5))


def test_the_shipped_profiles_are_near_the_papers_and_reach_each_depth():
    profiles = shipped_profiles()
    np.testing.assert_allclose([each.balnicity for each in profiles], PROFILE_BALNICITIES, rtol=0.2)
    for profile in profiles:
        np.testing.assert_allclose([profile.scaled(d).depth for d in DEPTHS], DEPTHS, atol=0.015)


def test_the_probability_is_what_find_achieves_on_other_spectra(measured):
    mocks = [quasar(2.07, 2.4, FlatTrough(-15_000, -9000, 0.5, 1), seed) for seed in range(400)]
    found = balcore.find(mocks)
    for detector, hit in (("BI", found["BI_CIV"] > 0), ("P_BAL", found["P_BAL_CIV"] > 0.5)):
        expected = measured.probability(depth=0.5, snr=found["SN1700"], z=2.07, detector=detector)
        assert np.nanmean(expected) == pytest.approx(hit.mean(), abs=0.1)
    assert 0.15 < np.mean(found["BI_CIV"] > 0) < 0.85


def test_nothing_is_extrapolated(measured):
    inside = {"depth": 0.4, "snr": 5, "z": 2.05}
    assert 0 < measured.probability(**inside) <= 1
    assert 0 < measured.error(**inside) < 0.2
    for outside in (
        {"depth": 0.1},
        {"depth": 1},
        {"snr": 0.5},
        {"snr": 99},
        {"z": 1.9},
        {"z": 2.2},
        {"snr": np.nan},
    ):
        assert np.isnan(measured.probability(**inside | outside))
    assert measured.probability(depth=DEPTHS, snr=[[3], [6]], z=2.05).shape == (2, 8)


def test_the_probability_reaches_the_brightest_quasar_and_is_nan_where_masked(measured):
    brightest = measured.trials["SNR"].max() - 1e-3
    depth = np.ma.array([0.9, 0.9], "f4", mask=[False, True])
    found = measured.probability(depth=depth, snr=brightest, z=2.05)
    np.testing.assert_allclose(found, [1, np.nan])
    with pytest.raises(balcore.BalcoreError, match="depth, snr, z must be numbers that broadcast"):
        measured.probability(depth=[0.2, 0.3], snr=[3, 4, 5], z=2.05)


def test_the_line_of_depth_is_the_regression_of_the_trials_that_are_counted(measured):
    trials = measured.trials
    chosen, seen = trials["HOST"] % 2 == 0, (trials["BI"] > 0) & (trials["DEPTH_IN"] > 0)
    binned = Binned(measured._trials, "BI", np.array([-np.inf, np.inf]))
    expected = np.polyfit(trials["DEPTH"][chosen & seen], trials["DEPTH_IN"][chosen & seen], 1)
    np.testing.assert_allclose(binned.depth_lines(chosen).ravel(), expected, atol=1e-4)
    assert binned.depth_lines(0.0).ravel().tolist() == [1, 0]


def test_a_trough_with_no_wings_keeps_its_depth(measured):
    assert np.nanmedian(measured.table()["DEPTH_OFFSET"]) == pytest.approx(0, abs=0.02)


def test_the_binned_table_counts_the_trials(measured):
    table, trials = measured.table(), measured.trials
    own = table[(table["DEPTH"] == 0.3) & (table["TRIALS"] > 0)]
    expected = np.mean(trials["BI"][np.isclose(trials["DEPTH_IN"], 0.3)] > 0)
    assert np.average(own["P_DET"], weights=own["TRIALS"]) == pytest.approx(expected)
    assert np.isnan(table["P_DET"][table["TRIALS"] == 0]).all()
    assert measured.bins["SLOPE"][0] == pytest.approx(1, abs=0.1)  # as the mocks were made


def test_an_executor_and_a_file_change_nothing(measured, tmp_path):
    with ThreadPoolExecutor(3) as executor:
        efficiency(unabsorbed(40), profiles=BOX, executor=executor).write(tmp_path / "e.fits")
    again = balcore.Efficiency.read(tmp_path / "e.fits")
    assert again.trials.tobytes() == measured.trials.tobytes()
    assert again.probability(depth=0.3, snr=4, z=2.1) == measured.probability(
        depth=0.3, snr=4, z=2.1
    )
    content = bytearray((tmp_path / "e.fits").read_bytes())
    content[-5000] ^= 1
    (tmp_path / "e.fits").write_bytes(content)
    with pytest.raises(balcore.BalcoreError, match=r"e\.fits.*checksum"):
        balcore.Efficiency.read(tmp_path / "e.fits")


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"smooth": 3}, "smoothing"), ({"recipe": "allen2011"}, "recipe.*components")],
)
def test_a_catalogue_made_otherwise_is_refused(measured, settings, named):
    with pytest.raises(balcore.BalcoreError, match=f"differ in the {named}"):
        balcore.population.fractions(balcore.find(unabsorbed(), **settings), measured)


def test_few_quasars_widen_the_bins_and_too_few_are_refused(caplog):
    assert len(efficiency(unabsorbed(10, (1.8, 3.0)), profiles=BOX).bins) == 1
    assert "widened" in caplog.text
    with pytest.raises(balcore.BalcoreError, match="only 2 quasars"):
        efficiency([*unabsorbed(2), *(quasar(seed=seed) for seed in range(6))])


def test_an_input_that_is_missing_is_named():
    with pytest.raises(balcore.BalcoreError, match="nowhere: No such file"):
        efficiency("nowhere")


def test_another_ion_is_measured_at_its_own_redshifts():
    found = efficiency(
        [quasar(0.8, 12, None, seed) for seed in range(6)], ion="Mg II", profiles=BOX
    )
    assert found.probability(depth=0.7, snr=10, z=0.8) > 0.95


def test_skies_come_from_the_plate_then_the_spectrograph_and_add_their_noise():
    random, each = np.random.default_rng(0), quasar(PLATE=4000, MJD=1)
    skies = [
        balcore.Spectrum(
            BOSS[99:], BOSS[99:] * 0 + level, BOSS[99:] * 0 + 4, 0, meta={"PLATE": plate, "MJD": 1}
        )
        for plate, level in ((500, 100), (5000, 10), (4000, 1), (4000, 1))
    ]
    noise = Noise.for_quasar(each, skies_for(each, skies, random))
    assert [noise.draw(count, random)[0][200] for count in (1, 2, 3)] == [1, 2, 12]
    flux, variance = noise.draw(7, random)
    np.testing.assert_allclose(variance[[0, 200]], [7 / each.ivar[0], 0.75 + 4 / each.ivar[0]])
    assert np.std(flux[99:]) == pytest.approx(2 / each.ivar[0] ** 0.5, rel=0.05)
    assert not skies_for(altered(each, meta={}), skies, random)
    unknown = [altered(each, meta={}) for each in (each, *skies)]
    assert len(skies_for(unknown[0], unknown[1:], random)) == 4


def test_a_users_profiles_are_checked_and_may_have_either_sign(tmp_path):
    np.savetxt(tmp_path / "p.txt", np.transpose([-BOX[0][0], BOX[0][1]]))
    assert load_profiles(tmp_path / "p.txt")[0].balnicity == load_profiles(BOX)[0].balnicity
    for bad, cause in (
        ([(VELOCITY, VELOCITY * 0 + 1)], "no trough"),
        ([1, 2], "pairs"),
        ([], "no profile"),
        ([(VELOCITY, 100 * BOX[0][1])], "from 50 to 100"),
        ([(VELOCITY, 1 - BOX[0][1])], "1 outside the trough"),
    ):
        with pytest.raises(balcore.BalcoreError, match=cause):
            load_profiles(bad)


def test_a_table_of_profiles_is_read_by_its_names_and_units(tmp_path):
    (velocity, passed), path = BOX[0], tmp_path / "p.csv"
    table = {"flux": passed, "error": 0 * passed + 0.1, "Velocity (m/s)": 1000 * velocity}
    Table(table).write(path)
    expected = load_profiles(BOX)[0].absorbed
    for source in (path, [(1000 * velocity * units.m / units.s, passed)]):
        (profile,) = load_profiles(source)
        np.testing.assert_allclose(profile.absorbed, expected, atol=1e-9)


@pytest.mark.slow
def test_the_commands_simulate_and_measure_with_a_catalogues_profiles(command):
    command(
        "simulate", "-n", 40, "--fraction", 0.5, "--snr", 10, 20, "--z-range", 2, 2.1, "-o", "mock"
    )
    assert "--overwrite" in command("simulate", "-n", 4, "-o", "mock", code=1)
    assert "40 of 40" in command("find", "mock", "-o", "c.fits")
    assert "into 5 quasars" in command(
        "efficiency", "mock", "--profiles", "c.fits", "--per-bin", 5, "-o", "e.fits"
    )
    assert "is an input" in command(
        "efficiency", "mock", "--profiles", "c.fits", "-o", "c.fits", "--overwrite", code=2
    )
    assert Path("e.png").stat().st_size > 10_000


@pytest.mark.slow
def test_real_spectra_give_the_papers_shape(sample, data):
    chosen = sample.screened("clean") & (np.abs(sample.labels["z"] - 2.075) < 0.07)
    found = efficiency(sample.take(chosen), skies=data / "skies", per_bin=20)
    probability = found.probability(depth=[0.15, 0.25, 0.4, 0.9], snr=[[3], [5], [10]], z=2.05)
    assert probability[0, 0] < 0.05
    assert probability[-1, -1] > 0.98
    assert min(np.diff(probability, axis=0).min(), np.diff(probability, axis=1).min()) > -0.02


def test_a_depth_offset_peculiar_to_a_profile_does_not_move_deep_troughs(measured):
    trials = measured.trials.copy()
    trials["DEPTH_FIT"] += 0.06 * (trials["DEPTH_IN"] > 0.28)
    probabilities = [
        each._trials.response("P_BAL").probabilities()[:, 4:]
        for each in (measured, replace(measured, trials=trials))
    ]
    np.testing.assert_allclose(*probabilities, atol=0.02)


@pytest.mark.parametrize(("recipe", "smooth", "ion"), [("default", 1, CIV), ("allen2011", 3, SIIV)])
def test_the_experiments_columns_are_exactly_finds(recipe, smooth, ion):
    spectra = [each.spectrum for each in plain_survey(60, 0.5, 0)]
    expected = balcore.find(spectra, recipe=recipe, smooth=smooth)
    for name, values in measure_trials(spectra, make_method(recipe, smooth=smooth), ion).items():
        column = name if name in expected.colnames else f"{name}_{ion.name}"
        np.testing.assert_array_equal(values.astype(expected[column].dtype), expected[column])
    assert np.any(expected[f"BI_{ion.name}"] > 0)
