"""The troughs that lead outflows: C IV's, or another ion's where C IV shows none."""

from dataclasses import replace

import numpy as np

from balcore import _kernels
from balcore.absorption.hidden_markov import chain_and_error
from balcore.absorption.integrals import are_detected, integrate
from balcore.absorption.multiplets import ALIII, CIV, LOW_IONS_NEAR_SIIV, MGII, NV, SIIV, Multiplet
from balcore.absorption.narrow_lines import are_narrow_lines
from balcore.absorption.normalisation import Normalised
from balcore.absorption.stretches import Stretches
from balcore.absorption.troughs import search_between
from balcore.arrays import Booleans
from balcore.recipe import Recipe

Leaders = dict[Multiplet, Stretches]  # in order of precedence


def leading_troughs(unsmoothed: Normalised, recipe: Recipe) -> Leaders:
    rule = recipe.absorbers

    def lacks_civ(troughs: Stretches, ion: Multiplet) -> Booleans:
        sums = integrate(unsmoothed, at_velocities_of(troughs, ion, CIV), recipe)
        return np.asarray(np.isnan(sums["covered"]))

    civ, broad = _troughs(unsmoothed, CIV, -rule.fastest, rule.redmost, recipe)
    civ = civ[broad | (civ.velocities(CIV.ion.wavelength)[0] < rule.usual_redmost)]
    # Gas that falls inwards has its Si IV in C IV's range.
    civ = civ[civ.middles().overlaps(at_velocities_of(civ, CIV, SIIV)) == 0]

    # There is no Si IV without C IV, so a trough in its range that has none is very fast C IV.
    rest = _without(unsmoothed, _partners(unsmoothed, civ, recipe))
    bluer, broad = _troughs(rest, CIV, -rule.extreme, -rule.fastest, recipe, as_rare_as=SIIV)
    is_siiv = lacks_civ(bluer, SIIV)
    found = {CIV: Stretches.joined(civ, bluer[broad & ~is_siiv]), SIIV: bluer[is_siiv]}

    mgii, broad = _troughs(unsmoothed, MGII, -rule.fastest, rule.usual_redmost, recipe)
    found[MGII] = mgii[broad | lacks_civ(mgii, MGII)]
    aliii, broad = _troughs(unsmoothed, ALIII, -rule.fastest, rule.usual_redmost, recipe)
    found[ALIII] = aliii[broad]
    return distinct({ion: _significant(unsmoothed, each, recipe) for ion, each in found.items()})


def distinct(found: Leaders) -> Leaders:
    """With the parts of one trough merged, and no trough at the velocities of an earlier ion's."""
    leaders: Leaders = {}
    for ion, parts in found.items():
        troughs = parts.merged(ion.span)
        for earlier, others in leaders.items() if len(troughs) else ():
            troughs = troughs[troughs.overlaps(at_velocities_of(others, earlier, ion)) == 0]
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


def _troughs(
    spectra: Normalised,
    ion: Multiplet,
    fast: float,
    slow: float,
    recipe: Recipe,
    as_rare_as: Multiplet | None = None,
) -> tuple[Stretches, Booleans]:
    """Those that the posterior believes in, with their wings; and which are broad without them."""
    batch, rule = spectra.batch, recipe.absorbers
    search = search_between(ion.ion, fast, slow, rule.narrowest)
    chain, error = chain_and_error(spectra, (as_rare_as or ion).ion, recipe.prior)
    everywhere = np.ones(len(batch), np.uint8)
    each = _kernels.believed_troughs(
        batch, spectra, search, error, everywhere, chain, recipe.significance
    )
    cores = Stretches.between(each["spectrum"], each["fast"], each["slow"], ion.ion.wavelength)
    real = ~are_narrow_lines(spectra, cores, rule.narrow_lines)
    cores, error = cores[real], spectra.continua.total_error(recipe.prior)
    edges = _kernels.widen_troughs(batch, spectra, error, cores, each["depth"][real], rule)
    return Stretches(cores.spectrum, edges["blue"], edges["red"]), cores.widths > rule.broad


def _significant(unsmoothed: Normalised, troughs: Stretches, recipe: Recipe) -> Stretches:
    return troughs[are_detected(integrate(unsmoothed, troughs, recipe), recipe)]


def _partners(unsmoothed: Normalised, civ: Stretches, recipe: Recipe) -> Stretches:
    """The absorption that these C IV troughs bring into Si IV's range."""
    aliii = integrate(unsmoothed, at_velocities_of(civ, CIV, ALIII), recipe)
    lobals = civ[are_detected(aliii, recipe)]
    low_ions = (at_velocities_of(lobals, CIV, ion) for ion in LOW_IONS_NEAR_SIIV)
    return Stretches.joined(*(at_velocities_of(civ, CIV, ion) for ion in (SIIV, NV)), *low_ions)


def _without(spectra: Normalised, stretches: Stretches) -> Normalised:
    """With no weight in those stretches."""
    weight = _kernels.copy(spectra.weight)
    weight[stretches.pixels_in(spectra.batch)] = 0
    return replace(spectra, weight=weight)
