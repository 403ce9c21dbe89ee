"""A continuum model is plugged in by a recipe, and nothing else need know of it."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import balcore
from balcore.columns import REAL, Column
from balcore.continuum.model import Continua
from balcore.io.catalogue_file import read_catalogue
from balcore.spectra import grid
from balcore.spectra.failure import Failure
from tests import files
from tests.mocks import BOSS, TROUGH, altered


class PowerLaw:
    """A straight line in the logarithms, through windows that have no emission line."""

    name = "power law"
    columns = (Column("ALPHA", REAL, "index of the power law in wavelength"),)
    windows = ((1270, 1290), (1680, 1720), (1970, 2020), (2150, 2250))

    def fit(self, batch):
        rest = grid.wavelength_at(batch.rest_positions())
        used = grid.in_bands(rest, self.windows) & (batch.ivar > 0) & (batch.flux > 0)
        continuum, alpha, failures = np.full(rest.size, np.nan), np.full(len(batch), np.nan), {}
        for i in range(len(batch)):
            pixels = batch.pixels_of(i)
            x, flux, inside = np.log(rest[pixels]), batch.flux[pixels], used[pixels]
            if inside.sum() < 20:
                failures[i] = Failure("no_coverage", "it misses the power law's windows")
                continue
            alpha[i], offset = np.polyfit(x[inside], np.log(flux[inside]), 1)
            continuum[pixels] = np.exp(offset + alpha[i] * x)
        mask = batch.flags | np.uint8(4) * ~used
        return Continua(continuum, np.zeros(rest.size), mask, {"ALPHA": alpha}, failures)


RECIPE = replace(balcore.Recipe.named("weighted2026"), name="mine", model=PowerLaw())


def plain_quasar(seed, trough=None, alpha=-1.5):
    """A power law, with lines too narrow to reach its windows or a trough."""
    random = np.random.default_rng(seed)
    z = random.uniform(2.0, 2.14)
    rest = BOSS / (1 + z)
    lines = sum(np.exp(-0.5 * ((rest - centre) / 6) ** 2) for centre in (1216, 1400, 1549, 1909))
    flux = 10 * (rest / 1700) ** alpha * (1 + lines) * (trough.transmission(rest) if trough else 1)
    return balcore.Spectrum(BOSS, random.normal(flux, 0.5), np.full(BOSS.size, 4.0), z)


def test_the_model_is_short():
    assert len(inspect.getsourcelines(PowerLaw)[0]) < 40


def test_it_gives_a_catalogue_with_its_own_column(tmp_path):
    spectra = [plain_quasar(0, TROUGH), plain_quasar(1, alpha=-0.5)]
    spectra += [
        altered(spectra[0], z=0.3),
        altered(spectra[0], z=np.nan),
        altered(spectra[0], ebv=-1),
    ]
    found = balcore.find(spectra, recipe=RECIPE, output=tmp_path / "c.fits")
    assert found["STATUS"].tolist() == ["ok", "ok", "no_coverage", "no_redshift", "bad_ebv"]
    assert "power law's windows" in found["MESSAGE"][2]
    np.testing.assert_allclose(found["ALPHA"][:2], [-1.5, -0.5], atol=0.03)
    np.testing.assert_allclose(found["BI_CIV"], [TROUGH.balnicity(), 0, *[np.nan] * 3], rtol=0.04)
    assert found.colnames == [*balcore.find([]).colnames, "ALPHA"]
    assert (found["N_COMP"][0], np.isnan(found["CHI2"][0])) == (-1, True)
    np.testing.assert_array_equal(read_catalogue(tmp_path / "c.fits").rows["ALPHA"], found["ALPHA"])

    one = balcore.measure(spectra[0], recipe=RECIPE)
    np.testing.assert_allclose(
        one.continuum, 10 * (BOSS / (1 + one["Z"]) / 1700) ** -1.5, rtol=0.03
    )


def test_it_gives_an_efficiency_that_pairs_only_with_its_own_catalogue(tmp_path):
    spectra = [plain_quasar(seed, TROUGH if seed % 4 == 0 else None) for seed in range(40)]
    balcore.detection.efficiency(spectra, recipe=RECIPE, per_bin=3).write(tmp_path / "e.fits")
    efficiency = balcore.Efficiency.read(tmp_path / "e.fits")
    shallow, deep = efficiency.probability(depth=[0.15, 0.7], snr=[5, 10], z=2.07)
    assert shallow < 0.2 < 0.95 < deep
    result = balcore.population.fractions(balcore.find(spectra, recipe=RECIPE), efficiency)
    assert result.f_sdss == pytest.approx(0.25, abs=0.03)

    by_nmf = balcore.find(spectra, recipe=replace(RECIPE, model="masked_fit"))
    with pytest.raises(balcore.BalcoreError, match="differ in the recipe's model"):
        balcore.population.fractions(by_nmf, efficiency)


def test_review_does_not_show_another_models_fit_for_it(command, tmp_path):
    balcore.find(files.spec(tmp_path / "one.fits", plain_quasar(0)), recipe=RECIPE, output="c.fits")
    error = command("review", "c.fits", "-o", "page.html", code=1)
    assert "c.fits: balcore has no continuum model 'power law'" in error
