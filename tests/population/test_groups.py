import numpy as np
import pytest
from scipy.stats import chi2_contingency

from balcore import BalcoreError
from balcore.io.kept_columns import values_of
from balcore.io.sheet import from_memory
from balcore.population.groups import groups_by


def confounded(seed, count=4000, effect=0.0):
    """Loud quasars are brighter, and troughs are found more often in bright ones."""
    random = np.random.default_rng(seed)
    z, luminosity, noise = random.normal(size=(3, count))
    matched_in = {"Z": z, "L": luminosity, "SNR": luminosity + noise}
    loud = random.random(count) < 1 / (1 + np.exp(1 - luminosity))
    bal = random.random(count) < 0.3 + 0.15 * np.tanh(matched_in["SNR"]) + effect * loud
    return groups_by("loud", loud, matched_in).tables(bal, {}, {})


def test_matching_removes_a_difference_that_luminosity_makes():
    runs = [confounded(seed) for seed in range(60)]
    assert np.mean([np.diff(each["groups"]["F_OBS"]) for each in runs]) > 0.04
    sigmas = [each["differences"]["SIGMA"][0] for each in runs]
    assert abs(np.mean(sigmas)) < 0.4
    assert np.std(sigmas) == pytest.approx(1, abs=0.25)


def test_a_true_difference_is_kept():
    (row,) = confounded(0, 40_000, effect=-0.1)["differences"]
    assert (row["GROUP"], row["OTHER"]) == ("loud = False", "loud = True")
    assert row["DIFFERENCE"] == pytest.approx(0.1, abs=0.015)


def test_a_masked_flag_is_in_no_group():
    flags = np.ma.masked_array(np.arange(300) % 2 > 0, np.arange(300) < 100)
    values = values_of(from_memory({"loud": flags}), "loud")
    groups = groups_by("loud", values, {"Z": np.zeros(300)})
    assert groups.counts.sum(axis=1).tolist() == [100, 100]


def test_with_nothing_to_match_it_is_the_chi_squared_test():
    group, bal = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [900, 100, 170, 30], axis=1)
    groups = groups_by("g", group, {"Z": np.ones(1200)})
    expected = chi2_contingency([[900, 100], [170, 30]], correction=False).pvalue
    assert groups.tables(bal > 0, {}, {})["differences"]["P"][0] == pytest.approx(expected, 0.01)


@pytest.mark.parametrize(
    ("values", "names"),
    [
        ([b"a", b"b ", b"b", b"B", b""], ["x = a", "x = b"]),
        ([0.0, 1.0, np.nan], ["x = 0", "x = 1"]),
        ([0] * 20 + list(range(10, 20)), ["x <= 0", "x > 0"]),
        ([b"none", b"radio", b"nan"], ["x = none", "x = radio"]),
        ([-1] * 20 + list(range(10)), ["x <= 4", "x > 4"]),
        (list(range(100)), ["x <= 49", "x > 49"]),
    ],
)
def test_groups_are_named_for_their_values(values, names):
    assert groups_by("x", np.resize(values, 600), {"Z": np.zeros(600)}).names == names


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.zeros(600), "1 of its 1 values"),
        (np.arange(600).astype(str), "0 of its 600 values"),
        (np.zeros((600, 2)), "one number or word"),
        (-np.arange(600), "since they are matched in Z"),
        (np.arange(600) < 300, "too few quasars with x = False have others like them in Z"),
    ],
)
def test_groups_that_cannot_be_compared_are_refused(values, words):
    with pytest.raises(BalcoreError, match=words):
        groups_by("x", values, {"Z": np.arange(600.0)})
