"""The prior of the joint fit's hidden Markov model. See cpp/continuum/absorption_chain.hpp."""

from dataclasses import dataclass

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.recipe import AbsorptionPrior
from balcore.spectra import grid

CLEAR, TROUGH, NARROW = 0, slice(1, -1), -1  # the states


@dataclass(frozen=True)
class AbsorptionChain:
    """The probabilities are for one bin, and those of reaching a trough are for each depth."""

    transmission: Floats  # (states,)
    trough_width: float  # the scatter of the transmission
    narrow_width: float
    start: Floats  # (states,) probabilities in the first bin
    enter: Floats  # (bins,) a trough, from the clear state or a narrow line
    leave: Floats  # (bins,) a trough, for the clear state
    redraw: float  # a trough's depth
    enter_narrow: float
    leave_narrow: float
    leading: Integers  # (2,) the start and stop of the bins of C IV's troughs
    companions: Integers  # how many bins to the blue of those each other ion absorbs


def absorption_chain(wavelength: Floats, prior: AbsorptionPrior) -> AbsorptionChain:
    """`wavelength` is that of each bin, in the rest frame."""
    zone = np.zeros(wavelength.size, dtype=np.uint8)
    for number, (_, _, bands) in enumerate(prior.zones):
        zone[grid.in_bands(wavelength, bands)] = number
    bin_width = grid.LIGHT_SPEED * np.log(wavelength[1] / wavelength[0])
    by_zone = np.array([_transition(prior, *each[:2], bin_width) for each in prior.zones])
    usual = by_zone[0]
    apart = grid.LIGHT_SPEED * np.log(prior.leading_line / np.array(prior.companions))
    return AbsorptionChain(
        transmission=np.array([1, *prior.troughs, prior.narrow]),
        trough_width=prior.trough_scatter,
        narrow_width=prior.narrow_scatter,
        start=np.linalg.matrix_power(usual, 1 << 10)[CLEAR],
        enter=by_zone[zone, CLEAR, TROUGH][:, 0],
        leave=by_zone[zone, TROUGH, CLEAR][:, 0],
        redraw=usual[TROUGH, TROUGH][0, 1],
        enter_narrow=usual[CLEAR, NARROW],
        leave_narrow=usual[NARROW, CLEAR],
        leading=np.searchsorted(wavelength, prior.leading_band),
        companions=np.rint(apart / bin_width).astype(np.int64),
    )


def _transition(prior: AbsorptionPrior, spacing: float, length: float, bin_width: float) -> Floats:
    depths = len(prior.troughs)
    rate = np.zeros((depths + 2, depths + 2))  # per km/s
    rate[[CLEAR, NARROW], TROUGH] = 1 / spacing / depths
    rate[TROUGH, TROUGH] = 1 / prior.level_length / depths
    rate[TROUGH, CLEAR] = 1 / length
    rate[CLEAR, NARROW] = 1 / prior.narrow_spacing
    rate[NARROW, CLEAR] = 1 / prior.narrow_length
    transition = rate * bin_width
    np.fill_diagonal(transition, 0)
    np.fill_diagonal(transition, 1 - transition.sum(axis=1))
    return transition
