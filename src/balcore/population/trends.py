"""How f_int changes with redshift and luminosity (§10)."""

import math
from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np

from balcore.population.estimators import DEPTH_RANGES
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.slices import LOW_REDSHIFT, Label, Results, Slice

# The luminosity slopes, each with its highest redshift.
SLOPES = {"per dex of L": np.inf, f"per dex of L, at z < {LOW_REDSHIFT:g}": LOW_REDSHIFT}
_ROUNDING = 1e-9  # a smaller fraction is what is left of no trough at all


def with_trends(intrinsic: IntrinsicFraction, fractions: Results) -> Results:
    """Adds LOG_RATIO and SLOPE to what `intrinsic.evaluate` gave."""
    results = dict(fractions)
    for scheme, ending in product(intrinsic.schemes, DEPTH_RANGES):
        f_int = {s: fractions[Label(f"F_INT{ending}", s, scheme)] for s in intrinsic.slices}
        results |= _trends(intrinsic, scheme, ending, f_int)
    return results


def least_trend_errors(intrinsic: IntrinsicFraction, fractions: Results) -> Results:
    """What follows from each slice's being uncertain by one BAL quasar."""
    errors: Results = {}
    for scheme, ending in product(intrinsic.schemes, DEPTH_RANGES):
        f_int = {s: fractions[Label(f"F_INT{ending}", s, scheme)] for s in intrinsic.slices}
        adopted = _trends(intrinsic, scheme, ending, f_int)
        moved = [
            _trends(intrinsic, scheme, ending, f_int | {where: f_int[where] + np.nan_to_num(step)})
            for where, step in intrinsic.least_errors(scheme).items()
        ]
        errors |= {k: math.hypot(*(each[k] - v for each in moved)) for k, v in adopted.items()}
    return errors


def _trends(
    intrinsic: IntrinsicFraction, scheme: str, ending: str, f_int: Mapping[Slice, float]
) -> Results:
    trends = {}
    for name, sides in intrinsic.compared.items():
        above, below = (np.log(f_int[s]) if f_int[s] > _ROUNDING else np.nan for s in sides)
        trends[Label(f"LOG_RATIO{ending}", name, scheme)] = above - below
    for name, z_max in SLOPES.items():
        slope = luminosity_slope(intrinsic, scheme, z_max, f_int)
        trends[Label(f"SLOPE{ending}", name, scheme)] = slope
    return trends


def luminosity_slope(
    intrinsic: IntrinsicFraction, scheme: str, z_max: float, f_int: Mapping[Slice, float]
) -> float:
    """Each bin stands at its mean intrinsic luminosity, and weighs as its number of quasars."""
    edges, decay = intrinsic.sample.luminosity_edges, intrinsic.assumed.slope * np.log(10)
    widths = np.minimum(np.diff(edges), 10)
    means = edges[:-1] + 1 / decay - widths / np.expm1(decay * widths)
    bins = [Slice(0.0, z_max, *each) for each in pairwise(edges)]
    values = np.array([f_int[where] for where in bins])
    count = [intrinsic.members[scheme][where] for where in bins] @ intrinsic.sample.count()
    if (known := np.isfinite(values)).sum() < 2:
        return np.nan
    return float(np.polyfit(means[known], values[known], 1, w=np.sqrt(count[known]))[0])
