import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import balcore
from balcore.selection import FlagLookup


@pytest.mark.parametrize(
    ("count", "bands"), [(2, 1), (193, 3), (5000, 5), (30_000, 8), (30_000, 2)]
)
def test_neighbours_match_brute_force(level, count, bands):
    random = np.random.default_rng(count)
    known, new = random.normal(19, 1, (count, bands)), random.normal(19, 1.5, (200, bands))
    first, second = np.argsort(cdist(new, known), axis=1)[:, :2].T
    assert FlagLookup(known, np.arange(count)).query(new)[0].tolist() == first.tolist()
    flags = random.integers(0, 3, count)
    np.testing.assert_array_equal(
        FlagLookup(known, flags).query(new)[1], flags[first] == flags[second]
    )


@pytest.mark.parametrize("values", [1, 2, 6])
def test_with_ties_and_duplicates_a_nearest_point_is_found_whatever_the_threads(level, values):
    random = np.random.default_rng(0)
    known, new = random.integers(0, values, (20_000, 3)), random.integers(-2, 14, (300, 3)) / 2
    one, three = (FlagLookup(known, np.arange(20_000), threads=n).query(new) for n in (1, 3))
    distance = cdist(new, known)
    np.testing.assert_array_equal(distance[np.arange(300), one[0]], distance.min(axis=1))
    np.testing.assert_array_equal(one[0], three[0])
    assert not one[1].any()  # so the two neighbours are different points


def test_the_fallback_answers_where_neighbours_disagree_or_are_missing():
    lookup = FlagLookup([[0.0], [1], [np.nan], [3], [4]], ["a", "a", "c", "b", "b"])
    flags, agreed = lookup.query(
        [[0.4], [2.1], [np.nan], [9]], fallback=lambda rows: [f"row {r}" for r in rows]
    )
    assert flags.tolist() == ["a", "row 1", "row 2", "b"]
    assert agreed.tolist() == [True, False, False, True]
    assert lookup.query([[2.1]])[0].tolist() == ["b"]


@pytest.mark.parametrize(
    ("known", "flags", "cause"),
    [
        (np.ones((5, 9)), np.ones(5), "most is 8"),
        (np.ones((5, 2)), np.ones(4), "shape"),
        ([[1.0]], [1], "two known"),
    ],
)
def test_bad_arguments_name_the_cause(known, flags, cause):
    with pytest.raises(balcore.BalcoreError, match=cause):
        FlagLookup(known, flags)


@pytest.mark.parametrize("placeholder", [-9999, -99, -1, 0, 99, 9999])
def test_a_placeholder_is_a_missing_magnitude(placeholder):
    known = [[18, 18], [18.1, 18], [20, 20], [20.1, 20], [placeholder, 18], [placeholder, 18]]
    lookup = FlagLookup(known, [1, 1, 2, 2, 3, 3])
    flags, agreed = lookup.query([[placeholder, 18], [20, 20]])
    assert (flags.tolist(), agreed.tolist()) == ([0, 2], [False, True])
    assert lookup.query([[placeholder, 18]], fallback=lambda rows: [7])[0].tolist() == [7]


def test_a_colour_may_be_negative():
    assert FlagLookup([[0.1], [0.2], [2], [3]], [1, 1, 2, 2]).query([[-0.3]])[0].tolist() == [1]


def test_masked_flags_are_not_used():
    labels = np.ma.array([1, 1, 9, 9, 2], mask=[0, 0, 1, 1, 0])
    lookup = FlagLookup([[17], [18], [19], [19.1], [22]], labels)
    assert lookup.query([[19]])[0].tolist() == [1]
    assert lookup.query([[22]], fallback=lambda rows: labels[2:3])[0].tolist() == [0]


@pytest.mark.parametrize(
    "labels",
    [[1, 1, np.nan, np.nan], ["a", "a", None, None], pd.Series([1, 1, None, None], dtype="Int8")],
)
def test_flags_that_are_nan_or_none_are_not_used(labels):
    assert FlagLookup([[17], [18], [19], [19.1]], labels).query([[19]])[0].tolist() == [labels[0]]


@pytest.mark.parametrize("kind", ["f8", ">f4"])
def test_a_pickled_lookup_gives_the_same_answers(kind):
    known, new = np.random.default_rng(0).normal(19, 1, (2, 300, 5)).astype(kind)
    lookup = FlagLookup(known[:, ::2], np.arange(300))
    sent_twice = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(lookup))))
    nearest = cdist(new[:, ::2], known[:, ::2]).argmin(axis=1)
    np.testing.assert_array_equal(sent_twice.query(new[:, ::2])[0], nearest)
    known += 1
    with pytest.raises(balcore.BalcoreError, match="have changed"):
        pickle.dumps(lookup)
