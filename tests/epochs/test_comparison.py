from dataclasses import replace

import numpy as np
import pytest

import balcore
from balcore.absorption.definitions import MGII, PIXEL_SPEED
from balcore.epochs.shift import Profile, measure_shift, reach
from balcore.recipe import ShiftRule
from balcore.redshift.fit import moved
from balcore.simulation.troughs import HIGH_IONS
from tests.files import DESI_WAVELENGTH
from tests.mocks import BOSS, TROUGH, altered, between, mock_quasar
from validation import epochs as checks
from validation.absorbers import integrals
from validation.injection import Injection
from validation.troughs import FlatTrough

NONE = replace(TROUGH, depth=0.0)


def epoch(trough=TROUGH, mjd=55_000, snr=15, z=2.2, wavelength=BOSS, factor=1.0, ions=HIGH_IONS):
    """Of one quasar. `factor` is a function of rest wavelength, or a number."""
    continuum = mock_quasar(z, snr, np.random.default_rng(3)).continuum
    rest = wavelength / (1 + z)
    flux = np.interp(wavelength, BOSS, continuum) * trough.transmission(rest, ions)
    sigma = np.full(rest.size, np.median(continuum) / snr)
    flux *= factor(rest) if callable(factor) else factor
    flux += np.random.default_rng(mjd).normal(0, sigma)
    return balcore.Spectrum(wavelength, flux, sigma**-2, z, meta=checks.ONE_QUASAR | {"MJD": mjd})


def civ(*spectra, **options):
    table = balcore.variability(spectra, threads=1, **options)
    return table[table["ION"] == "CIV"]


def covering(spectrum, blue, red):
    rest = spectrum.wavelength / (1 + spectrum.z)
    return altered(spectrum, ivar=spectrum.ivar * ((rest > blue) & (rest < red)))


@pytest.mark.parametrize(
    ("first", "second", "change"),
    [
        (0.5, 0.5, "none"),
        (0.5, 0.3, "weaker"),
        (0.3, 0.5, "stronger"),
        (0.5, 0.0, "disappeared"),
        (0.0, 0.5, "emerged"),
        (0.8, 0.2, "weaker"),
    ],
)
def test_a_change_is_the_later_epoch_less_the_earlier(first, second, change):
    troughs = replace(TROUGH, depth=first), replace(TROUGH, depth=second)
    (row,) = civ(epoch(troughs[1], 55_640, factor=1.3), epoch(troughs[0], 55_000))
    assert (row["CHANGE"], row["MJD_1"], row["MJD_2"]) == (change, 55_000, 55_640)
    assert row["DT_REST"] == pytest.approx(200)
    true = (second - first) * integrals(replace(TROUGH, depth=0.5).absorbed)[0] / 0.5
    assert abs(row["DELTA_EW"] - true) < 3 * row["ERR_DELTA_EW"] < 2
    assert row["SIGMA"] == pytest.approx((row["EW_2"] - row["EW_1"]) / row["ERR_DELTA_EW"], 1e-3)
    assert np.isnan(row["SHIFT"]) == (0 in (first, second))


def test_a_trough_that_leaves_a_mini_bal_has_not_disappeared():
    (row,) = civ(epoch(), epoch(FlatTrough(-11_000, -9800, 0.6), 56_000))
    assert row["CHANGE"] == "weaker"


def test_calibration_redshift_grid_and_unit_fake_no_change():
    def calibration(rest):
        return 0.7 * (rest / 1700) ** -1.2 * (1 - 0.3 * np.exp(-(rest - 1100) / 250))

    later = epoch(mjd=56_000, snr=40, wavelength=DESI_WAVELENGTH, factor=calibration)
    later = altered(later, flux=later.flux * 1e-17, ivar=later.ivar * 1e34, z=moved(2.2, 900))
    table = balcore.variability([epoch(snr=40), later])
    assert set(table["CHANGE"]) == {"none"}
    assert 2.2 < table["Z"][0] < later.z
    assert abs(table["SHIFT"][0]) < 40
    assert not table["WARN_MISMATCH"].any()


def test_lines_that_lag_the_continuum_fake_no_change():
    def weaker_line(rest):
        return 1 - 0.2 * np.exp(-0.5 * ((rest - 1549) / 14) ** 2)

    slow = FlatTrough(-5000, -2000, 0.5)
    (row,) = civ(epoch(slow, snr=20), epoch(slow, 56_000, snr=20, factor=weaker_line))
    assert row["CHANGE"] == "none"


def test_every_pair_shares_one_complex():
    troughs = FlatTrough(-15e3, -10e3, 0.5), FlatTrough(-12e3, -7e3, 0.5), NONE
    rows = civ(*(epoch(trough, 55_000 + n) for n, trough in enumerate(troughs)))
    assert (rows["MJD_2"] - rows["MJD_1"]).tolist() == [1, 2, 1]
    assert rows["CHANGE"].tolist() == ["none", "disappeared", "disappeared"]
    np.testing.assert_allclose(
        rows["VMAX", "VMIN"].as_array().tolist(), [[-15e3, -7e3]] * 3, atol=800
    )


def test_a_trough_that_speeds_up_has_a_negative_shift():
    faster = FlatTrough(TROUGH.fast - 400, TROUGH.slow - 400, 0.35)
    offset_grid = BOSS * 10**0.00004
    (row,) = civ(epoch(snr=200), epoch(faster, 56_000, 200, wavelength=offset_grid))
    assert row["SHIFT"] == pytest.approx(-400, abs=15)


def test_a_trough_that_changes_its_shape_says_so():
    shifted, shrunk = FlatTrough(-15_500, -8500, 0.5), FlatTrough(-15_000, -9000, 0.5)
    rigid, reshaped = (civ(epoch(), epoch(trough, 56_000))[0] for trough in (shifted, shrunk))
    assert rigid["CHI2_SHIFT"] < 1.7 < 3 < reshaped["CHI2_SHIFT"]


@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_a_shifts_error_is_its_scatter(noise):
    rule, random = replace(ShiftRule(), least_error=0), np.random.default_rng(0)
    speeds = PIXEL_SPEED * np.arange(-60 - reach(rule), 60 + reach(rule))

    def profile(centre, depth):
        absorbed = depth * np.exp(-0.5 * ((speeds - centre) / 900) ** 2)
        return Profile(random.normal(absorbed, noise), np.full(speeds.size, noise**2))

    shifts = [measure_shift(profile(0, 0.7), profile(300, 0.5), rule) for _ in range(150)]
    pulls = [(each.speed - 300) / each.error for each in shifts]
    assert abs(np.mean(pulls)) < 0.3
    assert 0.8 < np.std(pulls) < 1.25


def test_mg_ii_is_followed_at_low_redshift():
    depths = {55_000: 0.5, 56_000: 0.25}
    spectra = [
        epoch(replace(TROUGH, depth=d), mjd, z=1.0, ions=[(MGII, 1)]) for mjd, d in depths.items()
    ]
    assert balcore.variability(spectra)["ION", "CHANGE"].as_array().tolist() == [("MGII", "weaker")]


def test_epochs_are_compared_where_both_have_data():
    gapped = epoch(mjd=56_000)
    gapped.ivar[between(gapped, -11_000, -9000)] = 0
    (row,), (whole,) = civ(epoch(), gapped), civ(epoch(), epoch(mjd=56_000))
    assert (row["CHANGE"], row["INC"]) == ("none", True)
    assert row["EW_1"] == pytest.approx(whole["EW_1"] * 5 / 7, rel=0.05)


def test_what_cannot_be_compared_has_a_row_that_says_why():
    def only(*spectra):
        (row,) = balcore.variability(spectra)
        assert np.isnan([row["EW_1"], row["DELTA_EW"], row["SIGMA"], row["SHIFT"]]).all()
        return row["CHANGE"], row["NOTE"]

    later = epoch(mjd=56_000)
    assert only(later) == ("", "the quasar has only one epoch")
    clear = only(epoch(NONE), covering(epoch(NONE, 56_000), 1600, 9999))
    assert clear == ("none", "no epoch has a trough; both cover Al III, Mg II")
    assert only(covering(epoch(NONE), 0, 2400), covering(later, 2000, 9999))[0] == ""
    assert "share no coverage" in only(covering(epoch(), 0, 1750), covering(later, 1800, 9999))[1]
    assert only(epoch(), covering(later, 0, 0))[1].startswith("no_data")
    (row,) = civ(epoch(), covering(later, 1560, 9999))
    assert row["CHANGE"] == ""
    assert "no coverage of this trough" in row["NOTE"]


def test_an_epoch_that_fails_costs_only_its_own_pairs():
    good = epoch(), epoch(NONE, 57_000)
    table = balcore.variability([*good, covering(epoch(mjd=56_000), 0, 0)])
    assert table[table["ION"] == ""]["MJD_1"].tolist() == [55_000, 56_000]
    assert table["SIGMA"][0] == pytest.approx(civ(*good)["SIGMA"][0], rel=1e-3)


def test_epochs_without_a_date_keep_their_order():
    undated = altered(epoch(NONE, 56_000), meta=checks.ONE_QUASAR)
    (row,), (reverse,) = civ(epoch(), undated), civ(undated, epoch())
    assert (row["CHANGE"], reverse["CHANGE"]) == ("disappeared", "emerged")
    assert np.isnan([row["MJD_2"], row["DT_REST"]]).all()
    assert "no date for spectrum 2" in row["NOTE"]


@pytest.mark.parametrize("wrong", [3.1, np.nan])
def test_one_epochs_wrong_redshift_is_outvoted_by_the_lines(wrong):
    (row,) = civ(altered(epoch(snr=30), z=wrong), epoch(mjd=56_000))
    assert (row["Z"], row["CHANGE"]) == (2.2, "none")
    assert ("from 2.2 to 3.1" in row["NOTE"]) == (wrong == 3.1)


def test_redshifts_can_be_fitted():
    spectra = (altered(epoch(mjd=mjd), z=np.nan) for mjd in (55_000, 56_000))
    assert civ(*spectra, refit_redshift=True)["Z"][0] == pytest.approx(2.2, abs=0.01)


def test_two_different_quasars_are_doubted():
    table = balcore.variability([epoch(), altered(epoch(mjd=56_000, z=1.6), z=2.2)])
    assert table["WARN_MISMATCH"].all()
    assert "is this one quasar?" in table["NOTE"][0]


def test_a_window_is_blended_with_other_ions_troughs_alone():
    windows = [("CIV", -14_000, -9000), ("CIV", -12_000, -7000), ("CIV", -44_000, -39_000)]
    assert civ(epoch(), epoch(mjd=56_000), windows=windows)["BLENDED"].tolist() == [0, 0, 1]


def test_a_trough_has_one_ion_even_if_an_epoch_cannot_tell_which():
    fast = FlatTrough(-43_000, -37_000, 0.5)
    table = balcore.variability([epoch(fast), covering(epoch(fast, 56_000), 0, 1440)])
    assert table["ION"][(table["VMAX"] < -5000) & ~table["BLENDED"]].tolist() == ["CIV"]
    assert set(table["ABSORBER"]) == {1}


def test_windows_take_the_place_of_the_troughs():
    windows = [("C IV", -9000, -14_000), ("ALIII", -14_000, -9000)]
    table = balcore.variability([epoch(), epoch(NONE, 56_000)], windows=windows)
    rows = table["ION", "VMIN", "VMAX", "CHANGE"].as_array().tolist()
    assert rows == [("CIV", -9000, -14_000, "disappeared"), ("ALIII", -9000, -14_000, "none")]
    with pytest.raises(balcore.BalcoreError, match="a list like"):
        balcore.variability([], windows=windows[0])


@pytest.mark.parametrize("recipe", ["weighted2026", "allen2011"])
def test_the_older_recipes_serve_too(recipe):
    (row,) = civ(altered(epoch(), z=1.1), epoch(NONE, 56_000, factor=0.8), recipe=recipe)
    assert (row["CHANGE"], row["Z"]) == ("disappeared", 2.2)


def test_a_real_pair_whose_redshifts_differ_shows_no_change(data):
    files = [data / f"quasars/spec-10000-{n}.fits.gz" for n in ("58462-0062", "58514-0066")]
    assert set(balcore.variability(files)["CHANGE"]) == {"none"}


def test_the_fast_trough_of_j0242_fades(data):
    files = [data / f"epochs/J0242-{n}.txt.gz" for n in ("51821-0", "59192-11", "59222-12")]
    table = balcore.variability(files, data / "epochs.csv")
    rows = table[(table["ION"] == "CIV") & (table["VMAX"] < -18_000) & (table["VMIN"] > -18_000)]
    assert np.all(rows["SIGMA"][:2] < -10)
    assert rows["CHANGE"][2] == "none"  # a month apart


@pytest.mark.slow
def test_clear_windows_of_real_repeats_scatter_as_their_errors_say(sample):
    sigma = checks.clear_windows(checks.repeats(sample), "CIV", 4000)["SIGMA"]
    assert len(sigma) > 100
    assert 0.8 < np.std(sigma) < 1.25


@pytest.mark.slow
def test_changes_are_found_in_pairs_made_from_real_quasars(sample):
    injection = Injection(sample, "default", [None] * 5)
    same, weaker, gone, shifted = (
        checks.trials(injection, c, each=1, seed=1) for c in checks.CHANGES
    )
    assert np.mean(np.abs(same["SIGMA"]) > 3) <= 0.02
    assert np.mean(weaker["CHANGE"] == "weaker") >= 0.85
    assert np.mean(gone["CHANGE"] == "disappeared") >= 0.9
    assert np.nanmedian(shifted["SHIFT"]) == pytest.approx(-400, rel=0.15)
    assert 0.8 < np.nanstd((shifted["SHIFT"] + 400) / shifted["ERR_SHIFT"]) < 1.3
