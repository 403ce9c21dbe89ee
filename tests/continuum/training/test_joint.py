from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from balcore.continuum.joint_fit import emission_of
from balcore.continuum.training import candidates, expectation_maximisation
from balcore.io import components_file
from balcore.recipe import JOINT2026
from balcore.simulation.quasars import SDSS_WAVELENGTH
from tests.mocks import TROUGH, altered, quasar

SHIPPED = components_file.load_components("default")


def with_a_new_line(spectrum, strength):
    """At 2100 Å, where quasars have none."""
    rest = spectrum.wavelength / (1 + spectrum.z)
    return altered(
        spectrum, flux=spectrum.flux * (1 + strength * np.exp(-0.5 * ((rest - 2100) / 12) ** 2))
    )


@pytest.fixture(scope="module")
def mocks():
    strengths = np.random.default_rng(0).uniform(0, 1, 90)
    return [
        with_a_new_line(
            quasar(z, 14, TROUGH if n >= 80 else None, n, SDSS_WAVELENGTH, NAME=f"q{n}"),
            strengths[n],
        )
        for n, z in enumerate(np.linspace(1.8, 2.6, 90))
    ]


@pytest.fixture(scope="module")
def trained(mocks):
    return balcore.train(mocks, name="mine")


def test_the_size_of_the_batches_changes_only_the_rounding(mocks, trained, monkeypatch):
    monkeypatch.setattr(candidates, "AT_ONCE", 7)
    found, expected = (each.sets[0].components for each in (balcore.train(mocks), trained))
    np.testing.assert_allclose(found, expected, atol=1e-2 * expected.max())


@pytest.mark.parametrize("shape", [(20, 50), (50, 20)])
def test_the_first_modes_are_the_principal_components_for_few_spectra_or_many(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    overlap = expectation_maximisation._leading_vectors(matrix, 4).T @ np.linalg.svd(matrix)[0]
    np.testing.assert_allclose(np.abs(overlap), np.eye(4, shape[0]), atol=1e-9)


def test_one_set_of_non_negative_components_serves_all_redshifts(trained):
    for components in (trained, SHIPPED):
        assert (components.recipe, components.redshift_bins) == ("joint2026", [(0, np.inf)])
        assert components.sets[0].components.min() >= 0
    assert SHIPPED.sets[0].wavelength[[0, -1]] == pytest.approx([950, 5500], abs=5)


def test_bal_quasars_are_left_out(trained):
    numbers = [int(name[1:]) for name in trained.trained_on]
    assert len(numbers) > 70
    assert max(numbers) < 80


@pytest.mark.parametrize("strength", [0.1, 0.9])
def test_the_components_learn_what_varies(trained, strength):
    spectrum = with_a_new_line(quasar(2.2, 20, TROUGH, 999, SDSS_WAVELENGTH), strength)
    found = balcore.measure(spectrum, components=trained)
    at_line = np.abs(spectrum.wavelength / 3.2 - 2100) < 8
    assert np.mean((found.continuum / spectrum.flux)[at_line]) == pytest.approx(1, abs=0.04)
    assert found["BI_CIV"] == pytest.approx(TROUGH.balnicity(), rel=0.1)


def test_the_optical_says_nothing_of_the_ultraviolet():
    emission = emission_of(SHIPPED.sets[0])
    modes, wavelength = emission.modes / emission.mean, emission.wavelength
    ultraviolet, optical = modes[:, wavelength < 3000], modes[:, wavelength > 3100]
    assert np.abs(ultraviolet.T @ optical).max() < 1e-4 * np.abs(optical.T @ optical).max()


@pytest.mark.parametrize("reddest", [3052, 3070])
def test_spectra_that_barely_reach_the_optical_give_sound_components(reddest):
    wavelength = SDSS_WAVELENGTH[3 * reddest > SDSS_WAVELENGTH]
    spectra = [quasar(2.0, 12, None, n, wavelength) for n in range(90)]
    recipe = replace(JOINT2026, joint_training=replace(JOINT2026.joint_training, rounds=6))
    components = balcore.train(spectra, recipe=recipe)
    made = components.sets[0]
    np.testing.assert_allclose(made.weight_mean @ made.components, made.composite, rtol=1e-3)
    found = balcore.measure(quasar(2.0, 20, TROUGH, 500, wavelength), components=components)
    assert found["CLASS"] == "HiBAL"
    assert found["BI_CIV"] == pytest.approx(TROUGH.balnicity(), rel=0.1)


def test_they_survive_a_file(trained, tmp_path):
    trained.write(tmp_path / "c.fits")
    assert fits.getval(tmp_path / "c.fits", "FORMATV") == 2
    assert balcore.Components.read(tmp_path / "c.fits") == trained


def test_the_same_spectra_give_the_same_components_on_any_threads():
    spectra = [quasar(2.2, 9, None, n, SDSS_WAVELENGTH) for n in range(24)]
    recipe = replace(JOINT2026, joint_training=replace(JOINT2026.joint_training, rounds=4))
    one, other = (balcore.train(spectra, recipe=recipe, threads=n) for n in (1, 2))
    assert one == other


def test_a_sample_of_bal_quasars_is_refused():
    troughs = [replace(TROUGH, fast=-24_000 + 500 * n, slow=-17_000 + 500 * n) for n in range(26)]
    with pytest.raises(balcore.BalcoreError, match="free of broad absorption"):
        balcore.train([quasar(2.2, 9, each, n) for n, each in enumerate(troughs)])


def test_the_manifest_lists_what_the_shipped_set_was_trained_on():
    manifest = Table.read(components_file._SHIPPED / f"{SHIPPED.name}.csv")
    used = manifest[manifest["used"] == "True"]
    assert set(used["spectrum"]) == SHIPPED.trained_on
    assert set(used["set"]) == set(manifest["set"])
