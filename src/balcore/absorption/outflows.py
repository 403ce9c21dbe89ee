"""One posterior over C IV, Si IV, Al III, Mg II and iron, which absorb at shared velocities.

The model is in cpp/absorption/outflow_chain.hpp, ion_evidence.hpp and iron.hpp, and its prior is
the recipe's `OutflowPrior`.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import BI, CIV, PIXEL_SPEED, velocity_of
from balcore.absorption.normalisation import Normalised
from balcore.arrays import Booleans, Floats, or_zero
from balcore.recipe import IronPrior, OutflowPrior
from balcore.spectra import grid

_CLEAR, _FLAWS, _NARROW = 0, [1, 2, 3], [4, 5, 6, 7]  # states of ion_evidence.hpp
_CERTAIN = 1e12  # odds are kept within this factor of even
_MOST_EVIDENCE = 300.0  # in ln, for iron


@dataclass(frozen=True)
class Outflows:
    """Posterior probabilities, each (spectra,)."""

    trough: Floats  # of C IV, a step wide or more, at any speed short of extreme
    bal: Floats  # that it has BI > 0, or that the low ions' trough is as wide as a BAL
    low: Floats  # that Al III or Mg II absorbs within it
    iron: Floats  # that Fe II or Fe III absorbs with them
    fast: Floats  # of a broad C IV trough in Si IV's range


@dataclass(frozen=True)
class IronModel:
    """The IronRule of cpp/absorption/iron.hpp."""

    first_position: float
    bins: int
    lines: Floats
    depths: Floats
    extents: Floats
    memory: float
    prior: IronPrior


@dataclass(frozen=True)
class OutflowModel:
    """The prior as the kernel takes it, with probabilities for a bin or a step."""

    first_position: Floats
    bins: int
    rival_start: Floats
    rival_transition: Floats
    enter: float
    enter_fast: float
    leave: float
    redraw: float
    stay_low: float
    turn_low: Floats
    counted: Booleans
    iron: IronModel
    prior: OutflowPrior


def weigh_outflows(unsmoothed: Normalised, p_bal_civ: Floats, prior: OutflowPrior) -> Outflows:
    """`p_bal_civ` is the probability of BI > 0 by C IV alone, which the other ions then update."""
    continua = unsmoothed.continua
    model = model_of(replace(prior, flaw_floor=0.0) if continua.exact else prior)
    results = _kernels.weigh_outflows(unsmoothed.batch, unsmoothed, continua.known_error, model)
    absent = results["absent"]

    # Iron multiplies the evidence for every outflow that has low ions.
    with_iron = prior.iron.share * np.exp(np.minimum(results["iron"], _MOST_EVIDENCE))
    gain, low = 1 - prior.iron.share + with_iron, 1 - absent["low"]
    total = absent["low"] + low * gain
    no_trough = absent["trough"] / total

    seen = _updated(or_zero(p_bal_civ), absent["leading"], no_trough)
    broad_low = (1 - absent["broad_low"]) * gain / total
    return Outflows(
        trough=1 - no_trough,
        # These overlap, so the likeliest stands for their union.
        bal=np.max([seen, 1 - absent["hidden"], broad_low], axis=0),
        low=low * gain / total,
        iron=low * with_iron / total,
        fast=1 - absent["broad_fast"],
    )


def _updated(p_bal: Floats, no_trough_by_civ: Floats, no_trough: Floats) -> Floats:
    """The other ions say whether there is a trough. Whether it meets equation 1 is for C IV."""
    odds, odds_by_civ = (
        (_CERTAIN * (1 - each) + 1) / (_CERTAIN * each + 1)
        for each in (no_trough, no_trough_by_civ)
    )
    factor = odds / odds_by_civ
    before = np.maximum(1 - no_trough_by_civ, p_bal)  # since a BAL is a trough
    return np.asarray(p_bal * factor / (before * factor + (1 - before)))


@lru_cache(maxsize=8)
def model_of(prior: OutflowPrior) -> OutflowModel:
    width = prior.bin * PIXEL_SPEED
    step, bins = prior.step * width, round((prior.fastest + prior.redmost) / width)
    edges = width * np.arange(bins) - prior.fastest  # the fast one of each bin
    speed = np.maximum(-(edges + step / 2), 0)
    by_equation_1 = edges + velocity_of(prior.lines[0], CIV.wavelength)
    transition = _rivals(prior, width)
    return OutflowModel(
        first_position=grid.position_of(prior.lines) - prior.fastest / PIXEL_SPEED + 0.5,
        bins=bins,
        rival_start=np.linalg.matrix_power(transition, 1 << 14)[_CLEAR],
        rival_transition=transition,
        enter=width / prior.trough_spacing,
        enter_fast=width / prior.fast_spacing,
        leave=step / prior.trough_length,
        redraw=step / prior.level_length,
        stay_low=1 - step / prior.low_length,
        turn_low=np.outer(1 / (1 + (speed / prior.low_speed) ** 2), prior.turn_low),
        counted=(by_equation_1 - step > -BI.fastest) & (by_equation_1 + step < -BI.slowest),
        iron=_iron_model(prior, edges + width / 2),
        prior=prior,
    )


def _rivals(prior: OutflowPrior, width: float) -> Floats:
    """[from, to] for one bin, among the causes of low flux other than an outflow."""
    transition = np.zeros((_NARROW[-1] + 1,) * 2)
    spacing, length = np.transpose(prior.flaws)
    transition[_CLEAR, _FLAWS], transition[_FLAWS, _CLEAR] = width / spacing, width / length
    transition[[_CLEAR, *_FLAWS], _NARROW[0]] = width / prior.narrow_spacing
    transition[_NARROW[:-1], _NARROW[1:]] = prior.narrow_goes_on
    transition[_NARROW[-1], _NARROW[0]] = prior.narrow_repeats
    transition[_NARROW, _CLEAR] = 1 - transition[_NARROW].sum(axis=1)
    return np.asarray(transition + np.diag(1 - transition.sum(axis=1)))


def _iron_model(outflow: OutflowPrior, velocities: Floats) -> IronModel:
    prior = outflow.iron
    first, last = grid.position_of(prior.rest_range)
    bins = int((last - first) / outflow.bin)
    centres = first + outflow.bin * (np.arange(bins + velocities.size - 1) + 0.5) - 0.5
    wavelength = grid.wavelength_at(centres - velocities[-1] / PIXEL_SPEED)
    ions = [
        sum(strength * grid.in_bands(wavelength, [(blue, red)]) for blue, red, strength in bands)
        for bands in (prior.feii, prior.feiii)
    ]
    offsets = [np.abs(velocity_of(wavelength, line)) for line in outflow.lines[2:]]
    return IronModel(
        first_position=float(first),
        bins=bins,
        lines=np.array([*ions, np.min(offsets, axis=0) < prior.margin], dtype=np.float32),
        depths=np.multiply.outer(prior.depths, prior.mixtures).reshape(-1, 2),
        extents=np.divide(prior.extents, outflow.bin * PIXEL_SPEED),
        memory=float(np.exp(-outflow.bin * PIXEL_SPEED / prior.red_length)),
        prior=prior,
    )
