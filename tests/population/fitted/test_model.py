"""The model quasars and the likelihood, against closed forms and plain sums."""

import numpy as np
import pytest
from speclite.filters import load_filters

from balcore.population.fitted import model
from balcore.population.fitted.census import Census
from balcore.population.fitted.fit import Family, Fitter
from balcore.population.fitted.prior import Prior
from balcore.population.fitted.sky import FOR_FITTING, FOR_SIMULATING, Sky
from balcore.population.fitted.spectra import SpectraAt
from balcore.population.fitted.troughs import Boxes
from balcore.population.slices import Label
from balcore.run.workers import Workers
from balcore.selection import Survey, sed
from balcore.selection.survey import model_of

FILTERS = ["hsc2017-g", "hsc2017-r", "hsc2017-i", "hsc2017-z"]
PLAIN = Survey(filters=FILTERS, band="i", limit=19, depths=25)


@pytest.fixture(scope="module")
def fitter(listed, read):
    return Fitter(Sky(read(listed, PLAIN), None), 0, Workers(1))


def values_with(fitter, **held):
    prior = Prior(fitter.parameters, fitter.sky.targets.centres, held)
    return prior.values(np.zeros(prior.basis.shape[-1]))


@pytest.mark.parametrize("z", [1.8, 3.1, 4.4])
def test_photometry_is_speclites_of_the_same_spectrum(z):
    wavelength = np.arange(3500.0, 10_500, 0.5)
    rest, traits = wavelength / (1 + z), {"slope": 0.3, "dust": 0.1, "curve": 1, "flattening": 0.5}
    traits |= {"iron": 0, "lyman_limit": 880, "siiv": 0.5, "lya": 3, "far_uv": 0.25}
    curve = (sed.smc_extinction(rest) + sed.smc_extinction(np.maximum(rest, 1500))) / 2
    f_nu = sed.model_quasar(rest) * sed.forest(rest, z) * (rest / 1700) ** 0.3 * (rest > 880)
    f_nu *= 10 ** (-0.04 * curve) * np.where(rest < 1050, 0.9, 1)
    for line, depth in ((1550.77, 0.4), (1402.77, 0.2), (1242.8, 1), (1215.67, 1)):
        f_nu *= 1 - depth * (np.abs(3e5 * np.log(rest / line) + 7000) < 3000)
    f_lambda = f_nu * 3631e-23 * 2.99792458e18 / wavelength**2
    expected = list(load_filters(*FILTERS).get_ab_maggies(f_lambda, wavelength)[0])

    trough = Boxes(*np.array([[0.4], [-4000], [-10_000]]))
    found = SpectraAt(model_of(PLAIN).camera, z).fluxes(
        {k: np.array([v]) for k, v in traits.items()}, trough
    )
    assert np.allclose(found[0], expected, rtol=0.01)


@pytest.mark.parametrize("proposal", [FOR_FITTING, FOR_SIMULATING])
def test_dust_hides_as_many_as_a_power_law_says(fitter, proposal):
    """Of those with E(B-V) = E, a share 10^(-0.4 × slope × A) stays within the limit."""
    narrow = {p.name: -9 for p in fitter.parameters if "scatter" in p.name} | {"blue_odds": -30}
    dust = {"dusty_odds": 30, "dust_mean": np.log(0.05), "dust_shape": 0, "dust_tail": 0}
    values = values_with(fitter, **narrow, **dust, number=0, luminosity_slope=2, bal_odds=-30)
    sky, tables = fitter.sky, fitter.tables(values)[1]
    drawn = sky.draw(1, tables, 100_000, np.random.default_rng(0), proposal)

    rest = 7700 / 2.85
    dimming = 0.4 * np.log(10) * (sed.quasar_extinction(rest) + sed.smc_extinction(rest))
    shares = np.exp(-model.EBV[1:] / 0.05)
    expected = shares @ np.exp(-dimming * model.EBV[1:]) / shares[:60].sum()
    assert sky.numbers(drawn, tables) @ drawn.targeting == pytest.approx(expected, rel=0.02)


def test_the_fraction_is_that_of_the_odds(fitter):
    found = Census(fitter.sky).of(values_with(fitter, bal_odds=np.log(1 / 3), bal_trend=0))
    assert found[Label("F_INT")] == pytest.approx(0.25)
    deep = np.mean(fitter.sky.targets.troughs.depth >= 0.35)
    assert found[Label("F_INT_DEEP")] == pytest.approx(0.25 * deep)


def test_the_gradient_is_the_slope_of_the_deviance(fitter):
    fit, random = fitter.fit(Family("any"), [4]), np.random.default_rng(0)
    away, step = random.normal(0, [[0.02], [1e-5]], (2, fit.coordinates.size))
    low, middle, high = (fit.likelihood.at(fit.coordinates + away + n * step) for n in (-1, 0, 1))
    assert (high.deviance - low.deviance) / 4 == pytest.approx(middle.gradient @ step, rel=1e-3)


def test_the_error_of_a_count_is_poissons_though_each_target_is_in_six_histograms(fitter):
    fit = fitter.fit(Family("any"), [10, 10])
    held = {name: each for name, each in fit.values.items() if name != "number"}
    alone = fitter.fit(Family("numbers alone", held=held), [20], fit.values)
    scatter = np.std([each["number"] for each in alone.draws(2000, np.random.default_rng(0))], 0)
    assert np.allclose(scatter, np.bincount(fitter.sky.targets.slice_of) ** -0.5, rtol=0.06)
