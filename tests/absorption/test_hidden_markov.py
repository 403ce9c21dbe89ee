from dataclasses import replace

import numpy as np
import pytest

import balcore
from balcore.absorption.definitions import AI, BI
from balcore.absorption.hidden_markov import chain_of
from tests.mocks import BOSS, altered, between, boxes, quasar, velocity
from tests.reference import absorption as twin
from validation.troughs import FlatTrough


def noisy(spectrum, seed):
    noise = np.random.default_rng(seed).normal(0, spectrum.ivar**-0.5)
    return altered(spectrum, flux=spectrum.flux + noise)


@pytest.mark.parametrize(("width", "depth"), [(1900, 0.5), (2200, 0.35), (4000, 0.17), (0, 0)])
def test_the_probability_matches_the_exact_posterior(level, width, depth):
    recipe = balcore.Recipe.named("default")
    prior = replace(recipe.prior, bin=1, negligible=0, precision=0.008, paths=3200)
    spectrum = noisy(boxes((-14_000, -14_000 + width, depth), snr=3), seed=3)
    found = balcore.measure(spectrum, continuum=1, recipe=replace(recipe, prior=prior))
    inside = between(spectrum, -25_000 - twin.PIXEL / 2, -3000 + twin.PIXEL / 2)
    needed = int(2000 / twin.PIXEL) + 1
    exact = twin.probability_of_trough(
        spectrum.flux[inside], spectrum.ivar[inside], chain_of(prior), needed
    )
    assert found["P_BAL_CIV"] == pytest.approx(exact, abs=0.03)
    assert 0 < exact < 0.99


@pytest.mark.parametrize(("snr", "smooth"), [(6, 1), (12, 1), (4, 3), (2.5, 1)])
def test_errors_match_the_twins_scatter(level, snr, smooth):
    clean = boxes((-18_000, -9000, 0.5), snr=snr)
    repeats = [noisy(clean, seed) for seed in range(200)]
    found = [balcore.measure(each, continuum=1, smooth=smooth) for each in repeats[:9]]
    fluxes = [np.convolve(each.flux, np.ones(smooth) / smooth, "same") for each in repeats]
    ai_sigmas = balcore.Recipe.named("default").significance.ai_sigmas
    for index, least in ((BI, 0), (AI, ai_sigmas / snr)):
        scatter = np.std([twin.index_of(velocity(clean), flux, index, least) for flux in fluxes])
        assert 0.7 < np.median([each[f"ERR_{index.name}_CIV"] for each in found]) / scatter < 1.5


def test_troughs_that_equation_1_misses_are_found_and_sized():
    trough = FlatTrough(-17_000, -10_000, 0.4)
    found = balcore.find([quasar(snr=2, trough=trough, seed=seed) for seed in range(100)])
    assert np.mean(found["BI_CIV"] > 0) < 0.2
    assert np.mean(found["P_BAL_CIV"] > 0.5) > 0.95
    assert np.median(found["BI_FIT_CIV"]) == pytest.approx(trough.balnicity(), rel=0.12)
    assert np.nanmedian(found["VMAX_FIT_CIV"]) == pytest.approx(-17_000, abs=300)
    assert np.nanmedian(found["DEPTH_FIT_CIV"]) == pytest.approx(0.4, abs=0.04)


@pytest.mark.parametrize("snr", [3, 10, 50])
@pytest.mark.parametrize(
    "lines",
    [
        [(-12_000, -11_750, 0.9), (-11_500, -11_250, 0.7)],
        [(-12_000, -11_600, 1.0), (-11_230, -10_830, 1.0)],
        [(-12_000, -10_600, 0.8)],
    ],
    ids=["C IV doublet", "Mg II doublet", "blend"],
)
def test_narrow_absorption_does_not_raise_the_probability(snr, lines):
    def spectrum(seed):
        each = quasar(snr=1000, trough=None, seed=seed)
        flux = each.flux * boxes(*lines, z=each.z).flux
        noise = np.random.default_rng(seed).normal(0, 12 / snr, BOSS.size)
        return altered(each, flux=flux + noise, ivar=np.full(BOSS.size, (snr / 12) ** 2))

    assert np.mean(balcore.find(map(spectrum, range(60)))["P_BAL_CIV"] > 0.5) <= 0.1


def test_a_doubtful_continuum_makes_a_shallow_trough_doubtful():
    spectrum = quasar(snr=100, trough=None)
    continuum = balcore.measure(spectrum).continuum
    shallow = altered(spectrum, flux=spectrum.flux * boxes((-16_000, -9000, 0.125), z=2.2).flux)
    assert balcore.measure(shallow, continuum=continuum)["P_BAL_CIV"] == 1
    assert balcore.measure(shallow)["P_BAL_CIV"] < 0.95


def test_drawing_only_where_a_trough_is_plausible_hardly_changes_the_probability(sample):
    recipe = balcore.Recipe.named("default")
    many = replace(recipe.prior, negligible=0, precision=0.004, paths=4096)
    thorough = replace(recipe, prior=many)
    hasty = replace(thorough, prior=replace(thorough.prior, negligible=recipe.prior.negligible))
    full, quick = (
        np.array([found[f"P_BAL_{ion}"] for ion in ("SIIV", "CIV", "ALIII", "MGII")])
        for found in (balcore.find(sample.spectra[::3], recipe=each) for each in (thorough, hasty))
    )
    assert 0 < full[quick == 0].max() < 0.03
    assert np.nanstd(quick - full) < 0.01
    assert np.nanmax(np.abs(quick - full)) < 0.08


def test_a_shallow_dip_counts_for_less_at_the_end_of_the_data():
    def probability(recipe, depth):
        unabsorbed = [quasar(snr=6, trough=None, z=1.55, seed=seed) for seed in range(40)]
        passed = boxes((-24_500, -21_000, depth), z=1.55).flux
        dipped = [altered(each, flux=each.flux * passed) for each in unabsorbed]
        return np.mean(balcore.find(dipped, recipe=recipe)["P_BAL_CIV"])

    wary = balcore.Recipe.named("weighted2026")
    trusting = replace(wary, prior=replace(wary.prior, end_flaw=0))
    assert probability(wary, 0.16) < 0.8 * probability(trusting, 0.16)
    assert probability(wary, 0.4) > 0.95
