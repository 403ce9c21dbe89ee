from dataclasses import replace

import numpy as np
import pytest

import balcore
from balcore.absorption.hidden_markov import chain_of
from balcore.absorption.masks import believed_troughs
from balcore.absorption.normalisation import normalise
from balcore.continuum.model import Continua
from tests.mocks import BOSS, batch_of, between, boxes, velocity
from tests.reference import absorption as twin

RECIPE = balcore.Recipe.named("default")


def civ_masks(*spectra, prior=RECIPE.prior, rule=RECIPE.significance):
    """For a continuum of exactly 1."""
    batch = batch_of(*spectra)
    ones = np.repeat(1 / batch.scale, batch.lengths).astype(np.float32)
    normalised = normalise(batch, Continua(ones, 0 * ones, batch.flags, exact=True), RECIPE.pixels)
    return believed_troughs(normalised, prior, rule)[1].each


def test_masks_are_the_runs_of_the_exact_posterior(level):
    prior, rule = replace(RECIPE.prior, bin=1), replace(RECIPE.significance, clear_sigmas=np.inf)
    troughs = (-21_000, -16_000, 0.25), (-11_000, -10_200, 0.6), (-1500, 500, 0.4)
    counts = set()
    for seed in range(10):
        spectrum = boxes(*troughs, snr=3)
        spectrum.flux += np.random.default_rng(seed).normal(0, 1 / 3, BOSS.size)
        searched = between(spectrum, -25_000 - twin.PIXEL / 2, twin.PIXEL / 2)
        edges = np.append(velocity(spectrum)[searched] - twin.PIXEL / 2, 0).clip(-25_000, 0)
        runs = twin.believed_runs(
            spectrum.flux[searched], spectrum.ivar[searched], chain_of(prior), rule
        )
        expected = [edges[run] for run in runs if np.diff(edges[run]) > 450]
        found = civ_masks(spectrum, prior=prior, rule=replace(rule, mask_margin=32))
        np.testing.assert_allclose(np.c_[found["fast"], found["slow"]], expected, atol=70)
        counts.add(found.size)
    assert len(counts) > 1  # some of these troughs are too weak to be masked


@pytest.mark.parametrize("shift", [0, 70])
def test_a_sharp_edge_is_good_to_a_pixel(level, shift):
    spectrum = boxes((-9000 + shift, -8310 + shift, 0.6), snr=50)
    (found,) = civ_masks(spectrum)
    inside = between(spectrum, found["fast"], found["slow"])
    np.testing.assert_array_equal(inside, spectrum.flux < 1)


def test_a_gap_makes_no_mask_and_splits_none():
    line, trough = boxes((-12_300, -12_000, 0.9), snr=20), boxes((-14_000, -6000, 0.5), snr=20)
    for spectrum in (line, trough):
        spectrum.ivar[between(spectrum, -12_000, -9000)] = 0
    (found,) = civ_masks(line, trough)
    assert found["spectrum"] == 1
    assert (found["fast"], found["slow"]) == pytest.approx((-14_000, -6000), abs=70)
