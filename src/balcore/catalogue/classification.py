"""The class and the subclass of a quasar, read off the posterior of its outflow."""

import numpy as np

from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.absorption.normalisation import Normalised
from balcore.absorption.outflows import weigh_outflows
from balcore.arrays import Booleans, Columns, Floats
from balcore.catalogue.class_rules import class_by_rules, first_that_holds, wholly_seen
from balcore.columns import TEXT, Column, unmeasured
from balcore.recipe import Recipe

CLASS = Column("CLASS", TEXT, "non-BAL, HiBAL, LoBAL or unknown")
SUBCLASS = Column("SUBCLASS", TEXT, "FeLoBAL, EHVO, mini-BAL, no low-ion trough, or empty")
COLUMNS = (CLASS, SUBCLASS)


def classify(unsmoothed: Normalised, columns: Columns, misfit: Booleans, recipe: Recipe) -> Columns:
    """`misfit` is True for what is no quasar, or has its lines far from its redshift."""
    exact, least_snr = unsmoothed.continua.exact, recipe.review.least_snr
    if not recipe.outflows.enabled:
        by_rules = class_by_rules(columns, exact, recipe.review)
        return unmeasured(COLUMNS, by_rules.size) | {"CLASS": by_rules}

    posterior = weigh_outflows(unsmoothed, columns["P_BAL_CIV"], recipe.outflows)
    # The fit takes the spectrum for a quasar at its redshift. A user's own continuum does not.
    fitting = ~misfit | exact
    trusted = fitting | (_likely(columns["P_BAL_CIV"]) & (columns["BI_CIV"] > 0))
    civ_seen = wholly_seen(columns, "CIV")
    low_seen = wholly_seen(columns, "ALIII") | wholly_seen(columns, "MGII")

    bal = trusted & _likely(posterior.bal)
    lobal = bal & _likely(posterior.low, given=posterior.trough)
    non_bal = ~bal & fitting & civ_seen & (columns["SNR_CIV"] >= least_snr)
    only_low_seen = ~bal & fitting & ~civ_seen & low_seen & (columns["SNR"] >= least_snr)
    subclasses = {
        "FeLoBAL": lobal & _likely(posterior.iron, given=posterior.low),
        # A LoBAL's C II, O I and Si II absorb in the same range. Rejected C IV only seems clear.
        "EHVO": trusted & ~lobal & ~columns["CPF_CIV"] & _likely(posterior.fast),
        "mini-BAL": non_bal & _likely(posterior.trough),
        "no low-ion trough": only_low_seen & ~_likely(posterior.low),
    }
    return {
        "CLASS": first_that_holds({"LoBAL": lobal, "HiBAL": bal, "non-BAL": non_bal}, "unknown"),
        "SUBCLASS": first_that_holds(subclasses, ""),
    }


def _likely(probability: Floats, given: Floats | float = 1.0) -> Booleans:
    """`given` is the probability of a condition that the event implies."""
    return np.asarray(probability > P_BAL_THRESHOLD * given)
