"""The order in which spectra are shown for review."""

import numpy as np

from balcore.catalogue.layout import catalogue_layout
from balcore.catalogue.warnings import REASONS, review_priority, review_score
from balcore.columns import unmeasured
from balcore.recipe import ReviewRule

EVERY_REASON = dict.fromkeys(REASONS, True)


def scored(**values):
    """REVIEW_SCORE, and the priority on the page."""
    columns = unmeasured(catalogue_layout(), 1) | {"STATUS": np.array(["ok"])}
    columns |= {name: np.array([value]) for name, value in values.items()}
    columns |= review_score(columns, ReviewRule())
    return columns["REVIEW_SCORE"][0], review_priority(columns)[0]


def test_doubtful_troughs_rank_above_what_is_no_quasar_and_that_above_a_sound_spectrum():
    doubtful = [
        scored(P_QUASAR=1.0, P_BAL_CIV=0.5),
        scored(P_QUASAR=1.0, P_BAL_MGII=0.9),
        scored(P_QUASAR=1.0, P_BAL_CIV=1.0, BI_CIV=900.0, WARN_NOISE=True),
    ]
    junk = [
        scored(P_QUASAR=0.0, WARN_NOT_QUASAR=True),
        scored(P_QUASAR=0.9, SNR=0.2, P_BAL_CIV=0.2, WARN_END=True),
        scored(P_QUASAR=0.03, P_BAL_CIV=0.5, BI_CIV=9000.0, **EVERY_REASON),
    ]
    assert np.min(doubtful) > np.max(junk)
    assert np.min(junk) > np.max(scored(P_QUASAR=1.0, P_BAL_CIV=1.0, BI_CIV=900.0))


def test_a_spectrum_that_may_be_a_quasar_keeps_its_score():
    assert scored(P_QUASAR=0.4, WARN_NOT_QUASAR=True) == (4, 4)


def test_with_no_p_quasar_only_the_pages_order_changes_and_only_with_no_trough():
    score, priority = scored(WARN_NOT_QUASAR=True)
    assert score == 4
    assert priority < scored(P_BAL_CIV=0.9)[1]
    assert scored(WARN_NOT_QUASAR=True, BI_CIV=900.0) == (12, 12)
    assert scored(WARN_NOT_QUASAR=True, P_BAL_CIV=0.5) == (9, 9)
