"""The tables of the fractions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from balcore.arrays import Booleans, ratio
from balcore.detection.design import DEPTH_EDGES, DEPTHS
from balcore.detection.response import depth_class
from balcore.population.analysis import Estimate
from balcore.population.estimators import DEPTH_RANGES, LEAST_PROBABILITY
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import Cells, Sample
from balcore.population.slices import WHOLE, Label, Slice, cell_edges, cells_inside
from balcore.population.statistics import binomial
from balcore.population.survey_fraction import SurveyFraction
from balcore.population.trends import SLOPES, least_trend_errors

_BOUNDS = [name.upper() for name in Slice._fields]
_PARTS = ("", "_ERR", "_STAT", "_PROFILES")  # a value, its error, and the two parts of that
_UNDETECTED = f"the mean chance of detection is unknown or under {LEAST_PROBABILITY:g}"
_INCOMPLETE = f"the overall completeness is unknown or under {LEAST_PROBABILITY:g}"
_SHOWN = " (shown, but not averaged)"

Row = dict[str, Any]
Estimates = Mapping[Label, Estimate]


def _columns(name: str, estimate: Estimate, least_error: Any = 0.0) -> Row:
    value, statistical, profiles = estimate
    statistical = np.nan if np.isnan(value) else float(np.fmax(statistical, least_error))
    error = np.hypot(statistical, np.nan_to_num(profiles))
    figures = value, error, statistical, profiles
    return {name + part: figure for part, figure in zip(_PARTS, figures, strict=True)}


def fraction_columns(estimates: Estimates, label: Label, least_error: Any) -> Row:
    """From 0 to 1, although false alarms may outnumber troughs, and corrected troughs quasars.

    Where there is a fraction of deep troughs too, that of all is no less.
    """
    name, columns = label.quantity, Row()
    for each in (name + ending for ending in DEPTH_RANGES):
        if estimate := estimates.get(label._replace(quantity=each)):
            columns |= _columns(each, estimate, least_error) | {each: np.clip(estimate.value, 0, 1)}
    return columns | {name: np.maximum(columns[name], columns.get(f"{name}_DEEP", 0))}


def bounds_of(where: Slice) -> Row:
    return dict(zip(_BOUNDS, where, strict=True))


def _observed(troughs: float, quasars: float) -> Row:
    return dict(zip(("F_OBS", "F_OBS_ERR"), map(float, binomial(troughs, quasars)), strict=True))


def of_survey(survey: SurveyFraction, estimates: Estimates) -> dict[str, Table]:
    sample, by_slice, by_depth = survey.sample, [], []
    troughs = sample.troughs("BI")
    for where, cells in zip(survey.slices, cells_inside(sample, survey.slices), strict=True):
        quasars, bal = cells @ sample.count(), cells @ sample.count(troughs.found)
        one_quasar = ratio(np.ones(()), (cells & survey.estimator.usable) @ sample.count())
        by_slice.append(
            bounds_of(where)
            | {"N": int(quasars), "N_BAL": int(bal), **_observed(bal, quasars)}
            | fraction_columns(estimates, Label("F_SDSS", where), one_quasar)
        )
    classes = depth_class(troughs.found, troughs.depth)
    one_quasar = ratio(np.ones(()), survey.estimator.usable @ sample.count())
    for i, depth in enumerate(DEPTHS):
        by_depth.append(
            {"DEPTH": depth, "DEPTH_MIN": DEPTH_EDGES[i], "DEPTH_MAX": DEPTH_EDGES[i + 1]}
            | _observed(np.sum(classes == i + 1), len(sample))
            | fraction_columns(estimates, Label("F_SDSS", depth), one_quasar)
        )
    return {"survey": Table(by_slice), "survey_by_depth": Table(by_depth)}


def of_intrinsic(intrinsic: IntrinsicFraction, estimates: Estimates) -> dict[str, Table]:
    tables: dict[str, list[Row]] = {"intrinsic": [], "trends": [], "slopes": []}
    least = least_trend_errors(intrinsic, {label: e.value for label, e in estimates.items()})

    def trend(quantity: str, name: str, scheme: str) -> Row:
        row = {"SCHEME": scheme, "TREND": name}
        for label in (Label(quantity + ending, name, scheme) for ending in DEPTH_RANGES):
            value, statistical, profiles = estimates[label]
            statistical = np.fmax(statistical, least[label])
            if quantity == "LOG_RATIO":
                value, statistical, profiles = np.exp(value) * np.array([1, statistical, profiles])
            column = label.quantity.removeprefix("LOG_")
            row |= _columns(column, Estimate(value, statistical, profiles))
        return row

    low, high = intrinsic.survey.unreliable or (np.inf, np.inf)
    for scheme, members in intrinsic.members.items():
        one_quasar = intrinsic.least_errors(scheme)
        tables["intrinsic"] += [
            {"SCHEME": scheme, **bounds_of(where)}
            | {"UNRELIABLE": low <= where.z_min and where.z_max <= high}
            | {"N": int(members[where] @ intrinsic.sample.count())}
            | fraction_columns(estimates, Label("F_INT", where, scheme), one_quasar[where])
            for where in intrinsic.reported
        ]
        tables["trends"] += [trend("LOG_RATIO", name, scheme) for name in intrinsic.compared]
        tables["slopes"] += [trend("SLOPE", name, scheme) for name in SLOPES]
    return {name: Table(rows) for name, rows in tables.items()}


def of_left_out(
    survey: SurveyFraction, targeted: Sample | None, intrinsic: IntrinsicFraction | None
) -> dict[str, Table]:
    """Every quasar and every bin that is left out, with its reason."""
    left_out = [("f_obs and after", *each) for each in survey.sample.left_out.items()]
    if targeted is not None:
        left_out += [("f_int", *each) for each in targeted.left_out.items()]
    bins = {"f_sdss": _bins(survey.sample, {_UNDETECTED: ~survey.estimator.usable})}
    if intrinsic is not None:
        for scheme in intrinsic.schemes:
            reasons = {
                _UNDETECTED: ~intrinsic.estimator.usable,
                _INCOMPLETE: ~intrinsic.complete(scheme),
                intrinsic.survey.why_unreliable + _SHOWN: intrinsic.unreliable,
            }
            completeness = intrinsic.mean_completeness(scheme)
            bins[f"f_int, {scheme}"] = _bins(intrinsic.sample, reasons, *completeness)
    for fraction, table in bins.items():
        table.add_column(np.full(len(table), fraction), 0, "FRACTION")
        for reason in sorted(set(table["LEFT_OUT"]) - {""}):
            count = table["N"][table["LEFT_OUT"] == reason].sum()
            left_out.append((fraction, f"in a bin where {reason}", count))
    quasars = Table(rows=left_out or None, names=("FRACTION", "REASON", "N"), dtype=(str, str, int))
    return {"left_out": quasars, "bins": vstack(list(bins.values()))}


def _bins(
    sample: Cells, reasons: Mapping[str, Booleans], non_bal: Any = np.nan, bal: Any = np.nan
) -> Table:
    table = Table(cell_edges(sample), names=_BOUNDS)
    table["N"] = sample.count().astype(int)
    table["COMPLETENESS"], table["COMPLETENESS_BAL"] = non_bal, bal
    table["LEFT_OUT"] = np.select(list(reasons.values()), list(reasons), "")
    return table[table["N"] > 0]


def of_checks(results: Mapping[str, Mapping[str, float]]) -> Table:
    return Table([{"CHECK": check, **fractions} for check, fractions in results.items()])


def summary(tables: Mapping[str, Table]) -> dict[str, Any]:
    """The figures for the whole sample."""

    def whole(table: Any) -> list[Any]:
        return [row for row in table if tuple(row[_BOUNDS]) == WHOLE]

    (survey,) = whole(tables["survey"])
    figures: dict[str, Any] = {"quasars": int(survey["N"]), "with_bi": int(survey["N_BAL"])}
    figures |= {name.lower(): float(survey[name]) for name in survey.colnames if name[:2] == "F_"}
    endings = [end + part for end in DEPTH_RANGES for part in _PARTS]
    by_scheme = {row["SCHEME"]: row for row in whole(tables.get("intrinsic", ()))}
    for scheme, row in ({"fixed": Row(), "evolving": Row()} | by_scheme).items():
        prefix = "f_int" if scheme == "fixed" else f"f_int_{scheme}"
        figures |= {prefix + end.lower(): float(row.get(f"F_INT{end}", np.nan)) for end in endings}
    return figures | {"targets": int(by_scheme["fixed"]["N"]) if by_scheme else 0}
