import numpy as np
import pytest

import balcore
from balcore.selection import target_flags
from balcore.selection.sdss.locus import locus
from balcore.selection.sdss.target_flags import probability_of_targeting, raw_flags
from validation import selection

# ugriz, errors, A_u, right ascension and flags. The first eight are real DR7 quasars and flags.
EXAMPLES = np.loadtxt(
    """
    19.244 18.943 18.794 18.553 18.331 0.028 0.015 0.023 0.017 0.027 0.146 329.189 3
    19.367 18.678 18.399 18.327 18.115 0.038 0.012 0.017 0.016 0.041 0.372 334.659 2
    21.280 20.409 19.608 19.127 18.754 0.087 0.023 0.017 0.018 0.028 0.113 176.165 0
    20.040 18.888 18.711 18.633 18.618 0.044 0.028 0.017 0.020 0.034 0.092 229.793 2
    21.642 19.926 19.674 19.500 19.389 0.160 0.016 0.021 0.019 0.056 0.058 196.274 1
    24.169 19.476 18.890 18.756 18.630 0.811 0.014 0.016 0.020 0.033 0.213 359.727 3
    24.838 21.031 19.311 19.136 18.966 1.113 0.035 0.031 0.017 0.055 0.097 183.912 1
    24.903 24.355 21.713 19.999 19.988 1.144 0.498 0.094 0.035 0.133 0.078 190.700 1
    19.900 18.600 18.120 17.950 17.890 0.040 0.020 0.020 0.020 0.025 0.000  10.000 0
    18.300 18.000 18.250 18.470 18.700 0.020 0.020 0.020 0.020 0.040 0.000  10.000 0
    """.splitlines()
)
MAGNITUDES, ERRORS, (A_U, RA, FLAGS) = EXAMPLES[:, :5], EXAMPLES[:, 5:10], EXAMPLES[:, 10:].T


def test_the_worked_examples():
    assert target_flags(MAGNITUDES, ERRORS, a_u=A_U, ra=RA).tolist() == FLAGS.tolist()
    assert target_flags(MAGNITUDES[3], ERRORS[3], a_u=A_U[3]) == 0  # mid-z, which needs its RA


def test_threads_and_layout_change_nothing():
    rows = np.tile(np.arange(10), 20_000)
    magnitudes = np.asfortranarray(MAGNITUDES[rows].astype(">f4"))
    found = target_flags(magnitudes, ERRORS[rows], a_u=A_U[rows], ra=RA[rows], threads=3)
    np.testing.assert_array_equal(found, FLAGS[rows])


@pytest.mark.parametrize("missing", [np.nan, np.inf, 0, -9999])
def test_missing_photometry_gets_no_flag_and_a_warning(missing, caplog):
    magnitudes = MAGNITUDES[:2].copy()
    magnitudes[0, 4] = missing
    assert target_flags(magnitudes, ERRORS[:2], a_u=A_U[:2]).tolist() == [0, 2]
    assert "1 of 2 objects" in caplog.text


def test_a_placeholder_for_the_extinction_is_counted_as_missing(caplog):
    assert target_flags(MAGNITUDES[:2], ERRORS[:2], a_u=[-1e-3, A_U[1]]).tolist() == [0, 2]
    assert "1 of 2 objects" in caplog.text


def test_a_wrong_shape_is_refused():
    with pytest.raises(balcore.BalcoreError, match="five magnitudes"):
        target_flags(MAGNITUDES.T, ERRORS.T)


def test_real_flags_quasars_and_stars(data):
    assert np.all(np.array(selection.agreement_with_real_flags()) > [0.985, 0.975])
    assert selection.share_of_quasars_selected() > 0.98
    assert selection.share_of_stars_selected() < 0.015


def of_any_colour(count):
    random = np.random.default_rng(0)
    colours = random.normal([1.5, 0.8, 0.3, 0.15, 0], [1.2, 0.8, 0.4, 0.3, 0], (count, 5))
    magnitudes = np.cumsum(colours[:, ::-1], axis=1)[:, ::-1] + random.uniform(17, 20, (count, 1))
    return magnitudes, 10 ** random.uniform(-2, 0, (count, 5))


def test_searching_the_whole_locus_changes_no_flag(monkeypatch):
    def whole(name):
        rows, cells = locus(name)
        return rows, np.full_like(cells, [0, len(rows)])

    photometry = *of_any_colour(200_000), np.zeros(200_000)
    expected = raw_flags(*photometry)
    monkeypatch.setitem(raw_flags.__globals__, "locus", whole)
    np.testing.assert_array_equal(raw_flags(*photometry), expected)


def test_the_probability_of_a_model_agrees_with_its_flags():
    photometry = of_any_colour(200_000)
    never, always = (target_flags(*photometry, ra=ra) > 0 for ra in (0.0, 0.7))
    assert (always & ~never).any()
    expected = np.where(never, 1, 0.1 * always)
    np.testing.assert_array_equal(probability_of_targeting(*photometry), expected)
