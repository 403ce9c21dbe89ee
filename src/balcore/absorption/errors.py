"""ERR_BI and ERR_AI: the scatter between repeat observations. See cpp/absorption/errors.hpp."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from balcore import _kernels
from balcore.absorption.definitions import AI, BI, Ion
from balcore.absorption.hidden_markov import normal_quantiles, seeds_of
from balcore.absorption.normalisation import Normalised
from balcore.absorption.troughs import search_for
from balcore.arrays import Columns, Floats
from balcore.columns import REAL, SPEED, Column
from balcore.recipe import ErrorRule

_NOISE_ROWS = 1021  # of normal deviates, one row to a pixel; a spectrum cycles through them

# For each ion.
ERR_BI = Column("ERR_BI", REAL, "scatter of BI between repeat observations", SPEED)
ERR_AI = Column("ERR_AI", REAL, "scatter of AI between repeat observations", SPEED)


@dataclass(frozen=True)
class Realisations:
    noise: Floats  # (rows, realisations); each spectrum's seed picks the row that it starts at
    shifts: Floats  # (realisations,)
    rule: ErrorRule


@lru_cache(maxsize=8)
def realisations(rule: ErrorRule, smooth: int) -> Realisations:
    # RandomState, because NumPy promises that its stream will never change.
    noise = np.random.RandomState(0).standard_normal((_NOISE_ROWS, _kernels.REALISATIONS))
    wrapped = np.pad(noise, ((0, smooth - 1), (0, 0)), mode="wrap")
    smoothed = sliding_window_view(wrapped, smooth, axis=0).mean(axis=-1).astype(np.float32)
    return Realisations(smoothed, normal_quantiles(_kernels.REALISATIONS).astype(np.float32), rule)


def index_errors(
    unsmoothed: Normalised, ion: Ion, rule: ErrorRule, smooth: int = 1, ai_sigmas: float = 0.0
) -> Columns:
    """`smooth` and `ai_sigmas` are those that the indices were scanned with."""
    batch, error = unsmoothed.batch, unsmoothed.continua.error
    searches = (search_for(ion, AI, ai_sigmas), search_for(ion, BI))
    draws = realisations(rule, smooth)
    of_ai, of_bi = _kernels.index_errors(
        batch, unsmoothed, *searches, error, seeds_of(batch), draws
    )
    return {"ERR_BI": of_bi, "ERR_AI": of_ai}


def never_zero(columns: Columns) -> Columns:
    """If no realisation has a trough, noise made the index, and its error is its whole value."""
    errors = {name: columns[f"ERR_{name}"] for name in ("BI", "AI")}
    return {
        f"ERR_{name}": np.where(each == 0, columns[name], each) for name, each in errors.items()
    }
