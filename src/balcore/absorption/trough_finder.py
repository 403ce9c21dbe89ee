"""The leading troughs, which set an outflow's edges: C IV's, or another ion's if it has none."""

from dataclasses import replace

import numpy as np

from balcore import _kernels
from balcore.absorption.hidden_markov import chain_and_error
from balcore.absorption.integrals import are_detected, integrate
from balcore.absorption.multiplets import ALIII, CIV, COMPANIONS, MGII, NV, SIIV, Multiplet
from balcore.absorption.narrow_lines import are_narrow_lines
from balcore.absorption.normalisation import Normalised
from balcore.absorption.stretches import Stretches
from balcore.absorption.troughs import search_between
from balcore.arrays import Booleans
from balcore.recipe import Recipe

Leaders = dict[Multiplet, Stretches]  # in order of precedence


def leading_troughs(unsmoothed: Normalised, recipe: Recipe) -> Leaders:
    civ = _usual_civ(unsmoothed, recipe)
    fast_civ, siiv = _in_range_of_siiv(unsmoothed, civ, recipe)
    found = {
        CIV: Stretches.joined(civ, fast_civ),
        SIIV: siiv,
        MGII: _mgii(unsmoothed, recipe),
        ALIII: _aliii(unsmoothed, recipe),
    }
    significant = {ion: each[_detected(unsmoothed, each, recipe)] for ion, each in found.items()}
    return distinct(significant)


def _usual_civ(unsmoothed: Normalised, recipe: Recipe) -> Stretches:
    rule = recipe.absorbers
    civ, broad = _troughs(unsmoothed, CIV, -rule.fastest, rule.redmost, recipe)
    fast, slow = civ.velocities(CIV.zero)
    is_siiv = ((fast + slow) / 2 < -rule.fastest) & _civ_uncovered(unsmoothed, civ, SIIV, recipe)
    civ = civ[(broad | (fast < rule.usual_redmost)) & ~is_siiv]
    # Gas that falls inwards has its Si IV in C IV's range.
    return civ[~civ.mostly_within(at_velocities_of(civ, CIV, SIIV))]


def _in_range_of_siiv(
    unsmoothed: Normalised, civ: Stretches, recipe: Recipe
) -> tuple[Stretches, Stretches]:
    """Very fast C IV, and Si IV: there is no Si IV without C IV, unless C IV is not covered."""
    rule, aliii = recipe.absorbers, at_velocities_of(civ, CIV, ALIII)
    explained = Stretches.joined(
        *(at_velocities_of(civ, CIV, ion) for ion in (SIIV, NV)),
        companions_of(aliii[_detected(unsmoothed, aliii, recipe)], ALIII),
    )
    rest = _without(unsmoothed, explained)
    troughs, broad = _troughs(rest, CIV, -rule.extreme, -rule.fastest, recipe, as_rare_as=SIIV)
    is_siiv = _civ_uncovered(unsmoothed, troughs, SIIV, recipe)
    return troughs[broad & ~is_siiv], troughs[is_siiv]


def _mgii(unsmoothed: Normalised, recipe: Recipe) -> Stretches:
    rule = recipe.absorbers
    mgii, broad = _troughs(unsmoothed, MGII, -rule.fastest, rule.usual_redmost, recipe)
    is_iron = mgii.mostly_within(companions_of(mgii, MGII))
    return mgii[(broad | _civ_uncovered(unsmoothed, mgii, MGII, recipe)) & ~is_iron]


def _aliii(unsmoothed: Normalised, recipe: Recipe) -> Stretches:
    rule = recipe.absorbers
    aliii, broad = _troughs(unsmoothed, ALIII, -rule.fastest, rule.usual_redmost, recipe)
    return aliii[broad]


def distinct(found: Leaders) -> Leaders:
    """With the parts of one trough merged, and none at an earlier ion's velocities or pixels."""
    leaders: Leaders = {}
    for ion, parts in found.items():
        troughs = parts.merged(ion.span)
        for earlier, others in leaders.items() if len(troughs) else ():
            taken = Stretches.joined(others, at_velocities_of(others, earlier, ion))
            troughs = troughs[troughs.overlaps(taken) == 0]
        leaders[ion] = troughs
    return leaders


def at_velocities_of(troughs: Stretches, leader: Multiplet, ion: Multiplet) -> Stretches:
    """Where `ion` absorbs in the gas that made the leader's troughs.

    A trough's slow edge comes from the reddest line of its multiplet, and its fast edge from the
    bluest. So a wider multiplet needs a wider window.
    """
    fast, slow = troughs.velocities(leader.zero)
    wider = max(ion.span - leader.span, 0)
    return Stretches.between(troughs.spectrum, fast - wider, slow, ion.zero)


def companions_of(troughs: Stretches, ion: Multiplet) -> Stretches:
    """Where the lines that are not measured may absorb, given these troughs of Al III or Mg II."""
    return Stretches.joined(
        *(at_velocities_of(troughs, ion, each) for each in COMPANIONS[ion.ion.name])
    )


def _troughs(
    spectra: Normalised,
    ion: Multiplet,
    fast: float,
    slow: float,
    recipe: Recipe,
    as_rare_as: Multiplet | None = None,
) -> tuple[Stretches, Booleans]:
    """Those with a high posterior probability, with their wings; and which are broad without."""
    batch, rule = spectra.batch, recipe.absorbers
    search = search_between(ion.ion, fast, slow, rule.narrowest)
    chain, error = chain_and_error(spectra, (as_rare_as or ion).ion, recipe.prior)
    everywhere = np.ones(len(batch), np.uint8)
    each = _kernels.believed_troughs(
        batch, spectra, search, error, everywhere, chain, recipe.significance
    )
    cores = Stretches.between(each["spectrum"], each["fast"], each["slow"], ion.ion.wavelength)
    real = ~are_narrow_lines(spectra, cores, rule.narrow_lines)
    error = spectra.continua.total_error(recipe.prior)
    edges = _kernels.widen_troughs(batch, spectra, error, cores, each["depth"], rule)
    widened = Stretches(cores.spectrum, edges["blue"], edges["red"])
    return widened[real], cores.widths[real] > rule.broad


def _detected(unsmoothed: Normalised, windows: Stretches, recipe: Recipe) -> Booleans:
    return are_detected(integrate(unsmoothed, windows, recipe), recipe)


def _civ_uncovered(
    unsmoothed: Normalised, troughs: Stretches, ion: Multiplet, recipe: Recipe
) -> Booleans:
    """True where too little of C IV is covered, at the velocities of these troughs of `ion`."""
    sums = integrate(unsmoothed, at_velocities_of(troughs, ion, CIV), recipe)
    return np.asarray(np.isnan(sums["covered"]))


def _without(spectra: Normalised, stretches: Stretches) -> Normalised:
    """With no weight in those stretches."""
    weight = _kernels.copy(spectra.weight)
    weight[stretches.pixels_in(spectra.batch)] = 0
    return replace(spectra, weight=weight)
