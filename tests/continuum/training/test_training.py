import logging
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import balcore
from balcore.continuum.training.bins import plan_bins
from balcore.io.components_file import load_components
from balcore.recipe import TrainingRule
from balcore.simulation.quasars import SDSS_WAVELENGTH
from tests.mocks import TROUGH, quasar


def quick(name, **changes):
    recipe = balcore.Recipe.named(name)
    return replace(recipe, training=replace(recipe.training, iterations=25, **changes))


def survey(redshifts, trough=None, first=0):
    return [
        quasar(z, 14, trough, seed, SDSS_WAVELENGTH, NAME=f"q{seed}")
        for seed, z in enumerate(redshifts, first)
    ]


@pytest.fixture(scope="module")
def trained():
    spectra = survey(np.linspace(1.8, 2.6, 80)) + survey([2.2] * 10, TROUGH, first=100)
    return balcore.train(spectra, recipe=quick("weighted2026"), name="mine")


def test_a_full_survey_gets_the_papers_bins():
    bins = plan_bins(np.random.default_rng(0).uniform(0.4, 3.5, 20_000), TrainingRule())
    assert [each.min_z for each in bins] == [round(0.4 + 0.1 * i, 1) for i in range(22)]
    assert bins[-1].max_z == np.inf
    assert {each.members.size for each in bins} == {500}


def test_enough_spectra_train_bins_a_tenth_wide():
    spectra = survey(np.linspace(1.801, 1.999, 440))
    components = balcore.train(spectra, recipe=quick("allen2011", components=(8, 8)))
    assert components.redshift_bins == [(1.8, 1.9), (1.9, 2.0)]
    assert components.sets[0].wavelength[0] == pytest.approx(3808 / 2.8, abs=0.5)
    found = balcore.measure(quasar(1.85, seed=999), recipe="allen2011", components=components)
    assert found["BI_CIV"] == pytest.approx(TROUGH.balnicity(), rel=0.15)


def test_few_spectra_widen_the_bins_and_say_so(caplog):
    with caplog.at_level(logging.WARNING):
        components = balcore.train(survey(np.linspace(1.8, 3, 40)), recipe=quick("weighted2026"))
    assert components.redshift_bins == [(1.5, np.inf)]
    assert components.sets[0].wavelength[0] == pytest.approx(1175, abs=0.5)
    assert "widened" in caplog.text


def test_absorbed_spectra_are_left_out_of_training(trained):
    assert len(trained.trained_on) > 70
    assert not trained.trained_on & {f"q{seed}" for seed in range(100, 110)}


def test_a_spectrum_that_was_trained_on_is_flagged(trained):
    names = [min(trained.trained_on), "another"]
    found = balcore.find([quasar(NAME=name) for name in names], components=trained)
    assert found["GEN_COMP"].tolist() == [True, False]


def test_a_small_set_is_given_fewer_components_than_would_fit_its_noise():
    def count(spectra):
        recipe = quick("weighted2026", components=(2, 16), min_spectra=10)
        return len(balcore.train(survey([2.2] * spectra), recipe=recipe).sets[0].components)

    assert count(16) < count(150)


def test_the_seed_decides_and_the_threads_do_not():
    spectra, recipe = survey([2.1, 2.3] * 15), quick("weighted2026", components=(4, 4))
    one, two, other = (
        balcore.train(spectra, recipe=recipe, **arguments)
        for arguments in ({"threads": 1}, {"threads": 2}, {"seed": 1})
    )
    assert one == two != other


def test_too_few_spectra_are_refused():
    with pytest.raises(balcore.BalcoreError, match="only 3 of 3 spectra"):
        balcore.train(survey([2, 2, 2]))


def test_components_survive_a_file(trained, tmp_path):
    trained.write(tmp_path / "c.fits")
    again = balcore.Components.read(tmp_path / "c.fits")
    assert (again, again.trained_on) == (trained, trained.trained_on)
    with pytest.raises(balcore.BalcoreError, match="already exists"):
        trained.write(tmp_path / "c.fits")


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [("FORMATV", 3, "upgrade"), ("SHA256", "0", "damaged"), ("CONTENT", "x", "not a balcore")],
)
def test_a_file_that_cannot_be_trusted_is_refused(trained, tmp_path, keyword, value, cause):
    trained.write(tmp_path / "c.fits")
    fits.setval(tmp_path / "c.fits", keyword, value=value)
    with pytest.raises(balcore.BalcoreError, match=f"c.fits.*{cause}"):
        balcore.Components.read(tmp_path / "c.fits")


@pytest.mark.parametrize(
    ("name", "checksum"),
    [("sdss2026-weighted", "290a598ad4f0"), ("sdss2026-allen2011", "920bc9edcb3c")],
)
def test_released_components_never_change(name, checksum):
    components = load_components(name)
    assert components.checksum.startswith(checksum)
    assert components.redshift_bins == [(0.4, 1.5), (1.5, np.inf)]
