"""The intrinsic fractions of groups of the targets."""

from dataclasses import replace

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from balcore.population.fitted.census import Census
from balcore.population.fitted.errors import DRAWS
from balcore.population.fitted.fit import Fit, Fitter
from balcore.population.fitted.prior import Prior
from balcore.population.fitted.targets import Targets
from balcore.population.groups import Groups, groups_by
from balcore.population.slices import Label

# What a group has of its own. In all else it is like the whole.
_OWN = (
    *("number", "luminosity_slope", "luminosity_bend", "bal_odds"),
    *("dusty_odds", "dust_mean", "bal_dusty_odds", "bal_dust_mean", "kind_"),
)
_NEARLY_ALL = 0.9


def groups_of(targets: Targets, column: str, values: NDArray[np.generic]) -> Groups:
    """At one redshift, a magnitude is a luminosity. It stands for an S/N that is not given."""
    matched_in = {"Z": targets.z, targets.survey.band: targets.magnitude}
    snr = targets.table.snr[targets.rows]
    if all(np.isfinite(snr[kind]).mean() > _NEARLY_ALL for kind in (targets.bal, ~targets.bal)):
        matched_in["SN1700"] = snr
    return groups_by(column, values[targets.rows], matched_in)


def compare_groups(groups: Groups, fitter: Fitter, whole: Fit, census: Census) -> dict[str, Table]:
    """The errors are statistical: a change of family moves all the groups together."""
    values, targets = whole.values, fitter.sky.targets
    parameters = [replace(each, mean=values[each.name]) for each in fitter.parameters]
    held = {name: each for name, each in values.items() if not name.startswith(_OWN)}
    prior, found = Prior(parameters, targets.centres, held), []
    for group in range(len(groups.names)):
        weights = groups.weights(group)
        likelihood = replace(whole.likelihood, prior=prior, weights=weights)
        share = np.bincount(targets.slice_of, weights + 1e-3) / np.bincount(targets.slice_of)
        fit = whole.again(likelihood, {"number": values["number"] + np.log(share)})
        fit.require_convergence(f"the fit for {groups.names[group]}")
        draws = fit.draws(DRAWS, np.random.default_rng([fitter.seed, group]))
        f_int, *scattered = (census.of(each)[Label("F_INT")] for each in (fit.values, *draws))
        found.append((f_int, float(np.std(scattered, ddof=1))))
    differences = [
        (found[a][0] - found[b][0], float(np.hypot(found[a][1], found[b][1])))
        for a, b in groups.pairs
    ]
    return groups.tables(targets.bal, {"F_INT": found}, {"F_INT": differences})
