"""The tables of a fitted population."""

from collections.abc import Mapping, Sequence

import numpy as np
from astropy.table import Table

from balcore.population.estimators import DEPTH_RANGES
from balcore.population.fitted import model
from balcore.population.fitted.census import Census
from balcore.population.fitted.errors import DRAWS, Alternative, Estimate
from balcore.population.fitted.fit import Fit, Fitter
from balcore.population.fitted.targets import Targets
from balcore.population.slices import Label, Slice
from balcore.population.tables import Row, bounds_of

_PARTS = ("", "_ERR", "_STAT", "_MODEL", "_EFFICIENCY")  # a value, its error, and the parts of that


def _columns(name: str, estimate: Estimate) -> Row:
    figures = estimate.value, estimate.error, *estimate[1:]
    return {name + part: float(figure) for part, figure in zip(_PARTS, figures, strict=True)}


def of_fractions(
    estimates: Mapping[Label, Estimate], census: Census, targets: Targets
) -> dict[str, Table]:
    intrinsic, trends = [], []
    for where in census.reported:
        slices = census.within(where)
        row = bounds_of(where)
        row["UNRELIABLE"] = not targets.survey.is_reliable(targets.centres[slices]).any()
        bal = targets.bal[census.targets_in(where)]
        row["N"], row["N_BAL"] = bal.size, int(bal.sum())
        for name in (f"F_INT{ending}" for ending in DEPTH_RANGES):
            row |= _columns(name, estimates[Label(name, where)])
        intrinsic.append(row)
    for name in census.compared:
        row = {"TREND": name}
        for ending in DEPTH_RANGES:
            logarithm, *errors = estimates[Label(f"LOG_RATIO{ending}", name)]
            row |= _columns(f"RATIO{ending}", Estimate(*np.exp(logarithm) * np.array([1, *errors])))
        trends.append(row)
    return {"intrinsic": Table(intrinsic), "trends": Table(trends)}


def of_families(alternatives: Sequence[Alternative], census: Census) -> Table:
    trend = Label("LOG_RATIO", next(iter(census.compared)))
    return Table(
        [
            {"FAMILY": family.name, "QUESTION": family.question}
            | {f"F_INT{end}": results[Label(f"F_INT{end}")] for end in DEPTH_RANGES}
            | {"RATIO": np.exp(results[trend]), "DEVIANCE": deviance}
            for family, results, deviance in alternatives
        ]
    )


def of_parameters(fitter: Fitter, fit: Fit) -> Table:
    """One that varies with redshift has a row for each slice. The errors are statistical."""
    slices, values = fitter.sky.targets.slices, fit.values
    draws, rows = fit.draws(DRAWS, np.random.default_rng(fitter.seed)), []
    for each in fitter.parameters:
        errors = np.std([draw[each.name] for draw in draws], axis=0, ddof=1)
        ranges = slices if each.variation else [(slices[0, 0], slices[-1, 1])]
        rows += [
            (each.name, *ends, values[each.name][i], errors[i], each.meaning)
            for i, ends in enumerate(ranges if each.spread else ())
        ]
    return Table(rows=rows, names=("PARAMETER", "Z_MIN", "Z_MAX", "VALUE", "VALUE_ERR", "MEANING"))


def of_dust(fitter: Fitter, fit: Fit, census: Census) -> Table:
    """The population's mean E(B-V), and its share over 0.1."""
    luminosity, dust = (np.exp(trait.table(fit.values)) for trait in fitter.sky.traits[:2])
    numbers = luminosity @ (model.LUMINOSITIES > 0)  # (slices, kinds)
    rows = []
    for low, high in census.bins:
        inside = census.within(Slice(low, high))
        by_kind = np.einsum("sk,ske->ke", numbers[inside], dust[inside] * model.COUNTED)
        row = {"Z_MIN": low, "Z_MAX": high}
        for name, each in (("NON_BAL", by_kind[0]), ("BAL", by_kind[1:].sum(axis=0))):
            row[f"MEAN_{name}"] = each @ model.EBV / each.sum()
            row[f"REDDENED_{name}"] = each @ (model.EBV > 0.1 + 1e-9) / each.sum()
        rows.append(row)
    return Table(rows)


def of_left_out(targets: Targets) -> Table:
    return Table(rows=[*targets.left_out.items()] or None, names=("REASON", "N"), dtype=(str, int))
