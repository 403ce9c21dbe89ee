from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings, strategies as st

import balcore
from balcore.redshift.fit import moved, speed_between
from balcore.spectra.grid import LIGHT_SPEED
from balcore.spectra.spectrum import with_redshift
from tests.mocks import BOSS, altered, behind_forest, quasar
from validation.redshifts import from_a_wrong_line
from validation.troughs import FlatTrough, observe_again

DEEP = FlatTrough(-14_000, -4000, 0.9)


def misses(truth, rows):
    return np.abs(speed_between(np.asarray(truth), np.asarray(rows["Z_FIT"])))


def composite(data, z, wavelength, snr=10):
    """Vanden Berk's, which has no part in the template or the components, with a mean forest."""
    lines = (data / "formats/composites/VandenBerk2001.dat").read_text().splitlines()
    rest, flux, _ = np.loadtxt(lines).T
    flux = np.interp(wavelength / (1 + z), rest, flux)
    sigma = np.median(flux) / snr
    depth = 0.0018 * (wavelength / 1215.67) ** 3.92 * (wavelength < 1215.67 * (1 + z))
    noisy = np.random.default_rng(0).normal(flux * np.exp(-depth), sigma)
    return balcore.Spectrum(wavelength, noisy, np.full(flux.size, sigma**-2), np.nan)


@settings(max_examples=25)
@given(st.floats(1.7, 4.5), st.integers(0, 99), st.floats(0.2, 6))
def test_a_deep_trough_does_not_hide_the_redshift(z, seed, guess):
    found = balcore.measure(
        with_redshift(behind_forest(quasar(z, 3, DEEP, seed)), guess), refit_redshift=True
    )
    assert misses(z, found) < 1500
    assert (found["Z"], found["Z_INPUT"]) == (found["Z_FIT"], guess)


def test_a_published_composite_is_found_at_every_redshift(data):
    z = np.array([0.02, 0.1, 0.3, 0.6, 1.0, 1.4, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 7.4])
    infrared = 10 ** (np.arange(38_500, 43_800) / 1e4)
    spectra = [composite(data, each, BOSS if each < 5.5 else infrared) for each in z]
    rows = balcore.find(spectra, refit_redshift=True)
    assert misses(z, rows).max() < 500
    assert rows["P_QUASAR"].min() > 0.99
    assert not rows["WARN_REDSHIFT"].any()


def test_the_redshift_does_not_follow_a_wind():
    plain = [quasar(2.2, 15, None, seed) for seed in range(12)]
    rest = BOSS / 3.2
    stretched = BOSS * np.exp(np.interp(rest, [1700, 1780], [1500 / LIGHT_SPEED, 0]))
    windy = [altered(each, flux=np.interp(stretched, BOSS, each.flux)) for each in plain]
    before, after = (balcore.find(each, refit_redshift=True) for each in (plain, windy))
    assert np.median(misses(before["Z_FIT"], after)) < 400


def test_the_given_redshift_stands_and_is_warned_of_only_if_well_out():
    offsets = np.array([-6000, -3000, -500, 0, 500, 3000, 6000])
    spectra = [with_redshift(quasar(2.2, 8, None), moved(2.2, offset)) for offset in offsets]
    rows = balcore.find(spectra)
    assert rows["Z"].tolist() == rows["Z_INPUT"].tolist() == [each.z for each in spectra]
    assert misses(2.2, rows).max() < 600
    assert rows["WARN_REDSHIFT"].tolist() == (np.abs(offsets) > 1000).tolist()


def test_a_redshift_that_rests_on_one_faint_line_is_warned_of():
    narrow = BOSS[(BOSS > 4750) & (BOSS < 5200)]
    spectra = [with_redshift(quasar(2.2, 1, None, seed, narrow), np.nan) for seed in range(20)]
    rows = balcore.find(spectra, refit_redshift=True)
    wrong = misses(2.2, rows) > 3000
    assert wrong.sum() >= 3
    assert (rows["WARN_REDSHIFT"] | rows["WARN_NOT_QUASAR"])[wrong].all()
    assert np.isnan(rows["Z_LINES"][wrong]).all()


def test_a_poor_fit_is_warned_of_unless_a_given_redshift_agrees():
    spectrum = quasar(2.2, 20, None)
    spectrum.flux *= 1 + 0.05 * np.sin(np.arange(BOSS.size) / 40)
    default = balcore.Recipe.named("default")
    strict = replace(default, redshift=replace(default.redshift, least_explained=100.0))
    spectra = [with_redshift(spectrum, z) for z in (np.nan, 1.0, 2.2)]
    assert not balcore.find(spectra, refit_redshift=True)["WARN_REDSHIFT"].any()
    rows = balcore.find(spectra, refit_redshift=True, recipe=strict)
    assert misses(2.2, rows).max() < 3000
    assert rows["WARN_REDSHIFT"].tolist() == [True, True, False]


def test_noise_has_no_redshift():
    sky = altered(quasar(), flux=np.random.default_rng(0).normal(0, quasar().ivar ** -0.5))
    (row,) = balcore.find([sky], refit_redshift=True)
    assert (row["STATUS"], row["Z"]) == ("no_signal", 2.2)
    assert np.isnan([row[name] for name in ("Z_FIT", "ERR_Z_FIT", "P_QUASAR", "Z_LINES")]).all()


@pytest.mark.parametrize("recipe", ["weighted2026", "allen2011"])
def test_an_older_recipe_fits_redshifts_only_when_asked(recipe):
    plain = balcore.measure(quasar(), recipe=recipe)
    assert np.isnan([plain["Z_FIT"], plain["ERR_Z_FIT"], plain["P_QUASAR"]]).all()
    refitted = balcore.measure(with_redshift(quasar(), 0.8), recipe=recipe, refit_redshift=True)
    assert misses(2.2, refitted) < 600
    assert refitted["BI_CIV"] == pytest.approx(plain["BI_CIV"], rel=0.1)


def test_a_real_star_is_no_quasar(data):
    star = data / "formats/lamost/spec-55859-F5902_sp03-232.fits.gz"
    rows = balcore.find([star, star], redshifts=[0.6, 2.2])
    assert rows["P_QUASAR"].max() < 0.01
    assert rows["WARN_NOT_QUASAR"].all()
    refitted = balcore.find([star, star], redshifts=[0.6, 2.2], refit_redshift=True)
    assert refitted["Z"].tolist() == [0.6, 2.2]


def test_heavily_absorbed_quasars_are_quasars(data):
    names = ["spec-6713-56402-0294", "spec-5324-55947-0886"]
    rows = balcore.find([next(data.glob(f"*quasars/{name}*")) for name in names])
    assert rows["P_QUASAR"].min() > 0.99
    assert not rows["WARN_NOT_QUASAR"].any()


def test_real_quasars_with_deep_troughs_are_found_from_a_wrong_line(sample):
    random, labels = np.random.default_rng(0), sample.labels
    chosen = np.flatnonzero(sample.screened("clean") & (labels["z"] > 1.75))
    spectra = []
    for i in chosen:
        real = sample.spectra[i]
        passed = DEEP.transmission(real.wavelength / (1 + real.z))
        faint = observe_again(real, passed, max(1, labels["snr_1700"][i] / 3), random)
        spectra.append(from_a_wrong_line(faint, random))
    rows = balcore.find(spectra)
    assert np.mean(misses(labels["z"][chosen], rows) < 3000) >= 0.97
    assert np.mean(rows["WARN_REDSHIFT"]) >= 0.97


def test_published_redshifts_are_met_within_honest_errors(data, sample):
    published = {tuple(row)[:3]: row["z"] for row in Table.read(data / "published_redshifts.csv")}
    keys = [tuple(s.meta[key] for key in ("PLATE", "MJD", "FIBER")) for s in sample.spectra]
    known = [(s, published[k]) for s, k in zip(sample.spectra, keys, strict=True) if k in published]
    rows = balcore.find(
        [with_redshift(spectrum, np.nan) for spectrum, _ in known], refit_redshift=True
    )
    truth = np.array([z for _, z in known])
    assert len(known) > 150
    assert np.median(misses(truth, rows)) < 300
    assert 0.55 < np.mean(np.abs(rows["Z"] - truth) < rows["ERR_Z_FIT"]) < 0.8


def test_quasars_at_redshift_6_are_seldom_warned_of(data):
    rows = balcore.find(data / "high_z", redshifts=data / "high_z.csv", join=True)
    assert len(rows) == 15
    assert rows["WARN_REDSHIFT"].sum() <= 1
    assert not rows["WARN_NOT_QUASAR"].any()
