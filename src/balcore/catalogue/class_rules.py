"""The class of a quasar in allen2011 and weighted2026, which judge each ion separately."""

import numpy as np
from numpy.typing import NDArray

from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.arrays import Booleans, Columns
from balcore.recipe import ReviewRule


def wholly_seen(columns: Columns, ion: str) -> Booleans:
    covered = ~columns[f"INC_{ion}"] & ~columns[f"BBP_{ion}"]
    return np.asarray(covered & np.isfinite(columns[f"P_BAL_{ion}"]))


def first_that_holds(conditions: dict[str, Booleans], otherwise: str) -> NDArray[np.str_]:
    """(spectra,) the name of the first condition that is true of each."""
    held = np.array(list(conditions.values()))
    return np.array([*conditions, otherwise])[np.where(held.any(axis=0), held.argmax(axis=0), -1)]


def class_by_rules(columns: Columns, exact_continua: bool, rule: ReviewRule) -> NDArray[np.str_]:
    """A C IV trough counts if P_BAL is over the threshold. Other ions need further evidence.

    Their troughs are so rare that a shallow one is more often a flaw of the flux calibration, the
    sky subtraction or the continuum.
    """
    seen = wholly_seen(columns, "CIV")
    # The fit takes the spectrum for a quasar at its redshift. A user's own continuum does not.
    misfit = (columns["WARN_REDSHIFT"] | columns["WARN_NOT_QUASAR"]) & (not exact_continua)

    def likely(ion: str) -> Booleans:
        probable = columns[f"P_BAL_{ion}"] > P_BAL_THRESHOLD
        return np.asarray(probable & (~misfit | (columns[f"BI_{ion}"] > 0)))

    def deep(ion: str) -> Booleans:
        return np.asarray(columns[f"DEPTH_FIT_{ion}"] > rule.deep)

    def with_civ(ion: str) -> Booleans:
        slow, fast = columns[f"VMIN_FIT_{ion}"], columns[f"VMAX_FIT_{ion}"]
        civ_slow, civ_fast = columns["VMIN_FIT_CIV"], columns["VMAX_FIT_CIV"]
        shared = np.minimum(slow, civ_slow) - np.maximum(fast, civ_fast)
        within = shared > rule.within_civ * (slow - fast)
        return np.asarray(likely(ion) & likely("CIV") & deep("CIV") & within)

    def alone(ion: str) -> Booleans:
        sure = (columns[f"P_BAL_{ion}"] > rule.sure) & ~misfit
        hidden_by_noise = ~seen & deep(ion) & ~columns["WARN_END"]
        return np.asarray(sure & ((columns[f"BI_{ion}"] > 0) | hidden_by_noise))

    iron = columns["VMIN_FIT_MGII"] < -rule.iron
    classes = {
        "LoBAL": with_civ("ALIII") | with_civ("MGII") | alone("ALIII") | (alone("MGII") & ~iron),
        # A lone trough in Si IV's range may be extremely fast C IV, which is as highly ionised.
        "HiBAL": likely("CIV") | alone("SIIV"),
        "non-BAL": seen & ~misfit & (columns["SNR_CIV"] >= rule.least_snr),
    }
    return first_that_holds(classes, "unknown")
