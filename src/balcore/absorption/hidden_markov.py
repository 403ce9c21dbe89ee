"""P_BAL and BI_FIT: the posterior of the noise-free BI, by a hidden Markov model of transmission.

The model is in cpp/absorption/hidden_markov.hpp, and its prior is the recipe's `TroughPrior`.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import BI, PAPER_LIGHT_SPEED, Ion
from balcore.absorption.normalisation import Normalised
from balcore.absorption.troughs import Troughs, search_for
from balcore.arrays import Floats, Integers
from balcore.columns import REAL, SPEED, Column, from_kernel
from balcore.recipe import TroughPrior
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

P_BAL_THRESHOLD = 0.5  # above this, a spectrum counts as having a trough
CLEAR, WEAK, TROUGH, NARROW = 0, 1, slice(2, -1), -1  # the states

COLUMNS = (  # for each ion
    Column("P_BAL", REAL, "probability that the noise-free BI is over 0", field="probability"),
    Column("BI_FIT", REAL, "median estimate of the noise-free BI", SPEED, "value"),
    Column("BI_FIT_LO", REAL, "lower end of its 68% interval", SPEED, "low"),
    Column("BI_FIT_HI", REAL, "upper end of its 68% interval", SPEED, "high"),
    Column("DEPTH_FIT", REAL, "mean depth of the BI_FIT troughs", field="depth"),
    Column("VMIN_FIT", REAL, "slowest edge of the BI_FIT troughs", SPEED, "slow"),
    Column("VMAX_FIT", REAL, "fastest edge of the BI_FIT troughs", SPEED, "fast"),
)


@dataclass(frozen=True)
class Chain:
    """The prior as the kernel takes it. The states are clear, weak, each depth, and narrow."""

    transmission: Floats  # of each state but the narrow one
    lowest: Floats  # the range of transmission that each state stands for
    highest: Floats
    start: Floats  # the stationary probability of each state
    transition: Floats  # [from, to] for one bin
    shifts: Floats  # of the trial continua, in σ
    prior: TroughPrior


def normal_quantiles(count: int) -> Floats:
    """Evenly spaced quantiles of a unit normal, which sample it better than random draws."""
    values = np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
    return np.asarray(values / values.std())


def seeds_of(batch: RestFrameBatch) -> Integers:
    """From the redshift alone, so that no change of unit, neighbour or thread changes a draw."""
    return np.abs(np.rint(batch.shift * 10)).astype(np.int64)


def chain_of(prior: TroughPrior) -> Chain:
    edges = np.array(prior.trough_edges)
    in_troughs = (edges[:-1] + edges[1:]) / 2
    of_each_depth = -np.diff(edges) / (edges[0] - edges[-1])

    rate = np.zeros((in_troughs.size + 3,) * 2)  # per km/s
    rate[CLEAR, WEAK] = 1 / prior.weak_spacing
    rate[WEAK, CLEAR] = 1 / prior.weak_length
    rate[[CLEAR, WEAK], TROUGH] = of_each_depth / prior.trough_spacing
    rate[[CLEAR, WEAK], NARROW] = 1 / prior.narrow_spacing
    rate[TROUGH, TROUGH] = of_each_depth / prior.level_length
    rate[TROUGH, NARROW] = 1 / prior.narrow_spacing
    rate[NARROW, TROUGH] = of_each_depth / prior.trough_spacing
    weak_fraction = prior.weak_length / (prior.weak_length + prior.weak_spacing)
    for outside, probability in ((CLEAR, 1 - weak_fraction), (WEAK, weak_fraction)):
        rate[TROUGH, outside] = probability / prior.trough_length
        rate[NARROW, outside] = probability / prior.narrow_length

    transition = rate * prior.bin * grid.PIXEL_WIDTH * PAPER_LIGHT_SPEED
    np.fill_diagonal(transition, 0)
    np.fill_diagonal(transition, 1 - transition.sum(axis=1))
    return Chain(
        transmission=np.array([1, prior.weak_level, *in_troughs]),
        lowest=np.array([1, edges[0], *edges[1:], edges[-1]]),
        highest=np.array([1, 1, *edges[:-1], edges[0]]),
        start=np.linalg.matrix_power(transition, 1 << 14)[CLEAR],
        transition=transition,
        shifts=normal_quantiles(prior.trial_continua),
        prior=prior,
    )


def chain_and_error(normalised: Normalised, ion: Ion, prior: TroughPrior) -> tuple[Chain, Floats]:
    """The prior for this ion and these continua, and their (pixels,) fractional error."""
    continua = normalised.continua
    has_systematics = continua.exact or continua.posterior_error is not None
    return _chain_for(ion.name, prior, has_systematics), continua.known_error


@lru_cache(maxsize=64)
def _chain_for(ion: str, prior: TroughPrior, has_systematics: bool) -> Chain:
    """If the continuum's error already `has_systematics`, the prior adds none."""
    prior = replace(prior, trough_spacing=prior.trough_spacing * dict(prior.rarity).get(ion, 1))
    return chain_of(replace(prior, continuum_floor=0.0, end_flaw=0.0) if has_systematics else prior)


def bal_probability(unsmoothed: Normalised, ion: Ion, prior: TroughPrior) -> Troughs:
    """The model takes the pixels to be independent, so they must not have been smoothed."""
    batch, search = unsmoothed.batch, search_for(ion, BI)
    chain, error = chain_and_error(unsmoothed, ion, prior)
    results, troughs = _kernels.bal_probability(
        batch, unsmoothed, search, error, seeds_of(batch), chain
    )
    return Troughs(search, "BI_FIT", from_kernel(results, COLUMNS), troughs)
