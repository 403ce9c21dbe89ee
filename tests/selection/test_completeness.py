from dataclasses import replace

import numpy as np
import pytest

import balcore
from balcore.population import Assumptions
from balcore.selection import completeness, overall, sed
from balcore.selection.assumptions import EBV
from balcore.selection.maps import FULL
from balcore.selection.sdss import photometry
from validation import selection

SMALL = {"redshifts": [2.0, 2.4, 3.4], "magnitudes": [18.0, 19.0, 19.6], "realisations": 4}


@pytest.mark.parametrize(
    ("z", "changes", "expected"),
    [
        (1.8, {}, [0.091, 0.064, 0.210, 0.054]),
        (2.6, {"factor": sed.bluer}, [0.554, -0.005, -0.077, 0.090]),
        (3.5, {"limit": 700}, [0.416, 0.779, 0.183, 0.071]),
        (4.2, {}, [3.450, 1.657, 0.410, 0.111]),
    ],
)
def test_model_colours_match_an_independent_calculation(z, changes, expected):
    np.testing.assert_allclose(selection.model_colours(z, **changes), expected, atol=0.01)


def test_asinh_magnitudes_and_their_errors():
    np.testing.assert_allclose(
        photometry.magnitudes_of(np.zeros(5)), [24.63, 25.11, 24.80, 24.36, 22.83], atol=0.006
    )
    found = photometry.errors_of(np.full(5, 21.0), photometry.GOOD)
    np.testing.assert_allclose(found, [0.077, 0.034, 0.040, 0.057, 0.204], rtol=0.04)  # DR5's


def test_lyman_limits_match_a_monte_carlo():
    random, z = np.random.default_rng(0), np.linspace(3, 2.5, 501)[1:] + 0.0005
    rate = (0.27 * (1 + z) ** 1.55 + 0.04 * (1 + z) ** 1.3) * 0.001
    clear = np.mean(~np.any(random.random((20_000, 500)) < rate, axis=1))
    assert sed.probability_of_limit_below(np.array(912 * 3.5 / 4), 3) == pytest.approx(
        clear / 2, abs=0.006
    )


def test_the_maps_match_published_ones_and_real_colours(maps, data):
    assert max(selection.difference_from_richards(maps)) < 0.12
    assert selection.colour_misfit().max() < 0.06


@pytest.mark.parametrize("level", [0.9, 0.5])
def test_bal_quasars_of_every_depth_enter_the_dip_first(maps, level):
    clear, *troughs = selection.entry_to_the_dip(maps, level)
    assert 2 < min(troughs) <= max(troughs) < clear
    assert np.mean(troughs) < clear - 0.1


def test_the_probability_broadcasts_and_is_nan_beyond_the_grid(maps):
    assert maps.probability(z=[[1.8], [2.0]], i=[18, 19.6, 22]).round(1).tolist() == [[1, 0, 0]] * 2
    for outside in ({"z": 5}, {"i": 14}, {"ebv": 0.3}, {"depth": 0.95}, {"z": np.nan}):
        assert np.isnan(maps.probability(**{"z": 2, "i": 18} | outside))


def test_single_precision_stays_on_the_grid_and_a_masked_value_is_nan(maps):
    z, ebv = np.ma.array([1.8, 1.8], mask=[False, True]), np.float32(0.2)
    expected = maps.probability(z=1.8, i=18, ebv=0.2)
    np.testing.assert_array_equal(maps.probability(z=z, i=18, ebv=ebv), [expected, np.nan])


@pytest.mark.parametrize(
    "wrong",
    [
        {"spectrum": lambda rest: np.where(rest < 900, np.nan, 1)},
        {"extinction": lambda rest: 3.1},
        {"selection": 3},
        {"redshifts": "low"},
    ],
)
def test_a_model_that_cannot_be_used_is_refused_by_name(wrong):
    with pytest.raises(balcore.BalcoreError, match=next(iter(wrong))):
        completeness(**SMALL | wrong)


@pytest.mark.parametrize(
    "wrong",
    [{"slope": "steep"}, {"luminosity_edges": (1e45, 1e46)}, {"evolving_dust": ((4, 0), (2, 0.1))}],
)
def test_an_assumption_that_cannot_be_used_is_refused_by_name(wrong):
    with pytest.raises(balcore.BalcoreError, match=next(iter(wrong))):
        Assumptions(**wrong)


def test_k_corrections_match_table_1(maps):
    rows = np.array([[1.8240, 20.041, 45.574], [2.2400, 18.172, 46.525], [1.8520, 18.700, 46.080]])
    i = np.interp(rows[:, 0], maps.redshifts, maps.zero_points[0, 0, 0]) - 2.5 * rows[:, 2]
    np.testing.assert_allclose(i, rows[:, 1], atol=0.15)


def test_with_everything_targeted_only_dust_dims_the_counts(maps):
    """A power law dimmed by a factor keeps its slope, and loses that factor to the power of it."""
    everything = replace(maps, maps=np.full_like(maps.maps, FULL))
    found = overall.by_reddening(
        everything, np.array([1.7, 1.9]), Assumptions(luminosity_edges=(46.0, 46.3))
    )
    expected = 10 ** (-2.2 * 0.4 * sed.quasar_extinction(1700) * EBV)
    np.testing.assert_allclose(found[0, 7, :, 0, 0], expected, rtol=0.005)


def test_the_default_dust_is_the_papers():
    assumed = Assumptions()
    assert assumed.non_bal_dust().sum() == pytest.approx(1)
    assert 0.81 < assumed.non_bal_dust()[0] < 0.84
    assert assumed.bal_dust_about(np.array([0.08]))[0] @ EBV == pytest.approx(0.08, abs=0.001)


def test_threads_and_a_file_change_nothing(tmp_path):
    completeness(threads=3, **SMALL).write(tmp_path / "c.fits")
    again, expected = (
        balcore.Completeness.read(tmp_path / "c.fits"),
        completeness(threads=1, **SMALL),
    )
    np.testing.assert_array_equal(again.maps, expected.maps)
    assert again.probability(z=2.3, i=18.5) == expected.probability(z=2.3, i=18.5)


def test_the_papers_lookup_gives_nearly_the_same_maps():
    direct, looked_up = (completeness(lookup=each, **SMALL).maps / FULL for each in (False, True))
    assert 0 < np.abs((direct - looked_up).mean(axis=0)).mean() < 0.02


def test_another_survey_brings_its_own_selection_and_models():
    own = completeness(
        selection=lambda magnitudes, errors: magnitudes[:, 2] - magnitudes[:, 3] < 0.15,
        spectrum=np.ones_like,
        extinction=lambda rest: 3e4 / rest,
        **SMALL,
    )
    assert own.probability(z=2.4, i=19, ebv=[0, 0.2]).round(1).tolist() == [1, 0]


def test_the_size_of_the_blocks_changes_nothing(monkeypatch):
    expected = completeness(**SMALL).maps
    monkeypatch.setattr("balcore.selection.model_grid._AT_ONCE", 777)
    np.testing.assert_array_equal(completeness(**SMALL).maps, expected)
