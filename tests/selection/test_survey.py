import numpy as np
import pytest
from scipy.special import ndtr

from balcore import BalcoreError, Completeness
from balcore.selection import Survey, completeness
from balcore.selection.survey import model_of

FILTERS = ["decam2014-z", "decam2014-g", "decam2014-r"]
PLAIN = {"filters": FILTERS, "band": "r", "limit": 22}


def test_bands_run_from_blue_to_red_and_keep_their_depths():
    survey = Survey(**PLAIN, depths=[22.5, 24, 23.4])
    assert survey.bands == ("g", "r", "z")
    flux = np.tile(10 ** (-0.4 * np.array([22, 21.4, 30])), (20_000, 1))
    magnitudes, errors = model_of(survey).observe(flux, np.random.default_rng(0))
    expected = np.hypot(0.02, 1.0857 / 5 * 10**-0.8)  # two magnitudes above 5σ
    assert np.allclose(magnitudes[:, :2].std(axis=0), expected, rtol=0.02)
    assert np.allclose(errors[:, :2].mean(axis=0), expected, rtol=0.02)
    assert np.all(magnitudes[:, 2] == 22.5)


def test_a_further_cut_applies_within_the_limit():
    survey = Survey(**PLAIN, selection=lambda m, errors: m[:, 0] - m[:, 1] < 1)
    magnitudes = np.array([[21.0, 21, 21], [23, 21, 21], [23, 23, 21]])
    assert model_of(survey).probability(magnitudes, 0 * magnitudes).tolist() == [1, 0, 0]


def test_a_plain_limits_completeness_is_the_error_function_and_names_its_survey(tmp_path):
    survey = Survey(**PLAIN)
    completeness(survey=survey, redshifts=[2, 2.1]).write(tmp_path / "c.fits")
    maps, magnitudes = Completeness.read(tmp_path / "c.fits"), np.array([20, 21.93, 22, 22.07, 23])
    found = [maps.probability(z=2, i=magnitudes, ebv=e, depth=0.5) for e in (0, 0.05, 0.1, 0.2)]
    assert np.allclose(np.mean(found, axis=0), ndtr((22 - magnitudes) / 0.04), atol=0.06)
    model_of(survey).require_same_survey(maps.header)
    with pytest.raises(BalcoreError, match="for another survey: decam2014-z"):
        model_of(Survey()).require_same_survey(maps.header)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"filters": ["decam2014-q"]}, "speclite's"),
        ({"filters": ["decam2014-r", "sdss2010-r"]}, "two filters have one name"),
        ({"filters": None}, "needs filters"),
        ({"limit": np.nan}, "its limit"),
        ({"band": "i"}, "one of g, r, z"),
        ({"depths": [24, 24]}, "one for each filter"),
        ({"depths": 21}, "brighter than the limit"),
        ({"selection": 3}, "must be a function"),
        ({"unreliable": (3, 2)}, "two redshifts"),
    ],
)
def test_a_survey_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(BalcoreError, match=words):
        Survey(**PLAIN | changes)
