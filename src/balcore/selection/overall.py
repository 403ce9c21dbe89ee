"""The overall completeness of each bin of redshift and luminosity (§8.6).

It is the number targeted with an observed luminosity in the bin, over the number with an intrinsic
luminosity there. So it takes in the quasars that dust has dimmed out of the survey.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from balcore.arrays import Booleans, Floats
from balcore.detection.design import DEPTHS
from balcore.recipe import Flux1700Rule
from balcore.selection.assumptions import EBV, Assumptions
from balcore.selection.design import MODEL_DEPTHS, REDDENINGS
from balcore.selection.maps import FULL, Completeness

_PIVOT = 46.0  # log luminosity; counts are relative to those above it
_STEPS_IN_A_BIN = 40  # of redshift


class ClassCompleteness(NamedTuple):
    non_bal: Floats  # (cells,)
    bal: Floats  # (cells, depths, profiles)


def well_sampled(completeness: Completeness, z: Floats, i: Floats, least: float) -> Booleans:
    """True where unreddened quasars, with troughs and without, are complete enough."""
    with_troughs = np.mean([completeness.probability(z=z, i=i, depth=d) for d in DEPTHS], axis=0)
    return np.asarray(np.minimum(completeness.probability(z=z, i=i), with_troughs) >= least)


def by_reddening(completeness: Completeness, z_edges: Floats, assumed: Assumptions) -> Floats:
    """(realisations, troughs, EBV, z bins, luminosity bins); NaN for a bin beyond the maps."""
    alpha, magnitudes = assumed.slope, completeness.magnitudes
    fine = np.unique(np.linspace(magnitudes[:-1], magnitudes[1:], 3).round(6))
    kept = well_sampled(
        completeness, completeness.redshifts[:, None], fine, assumed.least_completeness
    )
    probability = completeness.maps @ (_hats(fine, magnitudes).T / FULL).astype(np.float32) * kept

    # These go as the number of quasars brighter than i, and the number of those targeted.
    brighter = 10 ** (0.4 * alpha * (fine - fine[-1]))
    steps = (
        (probability[..., 1:] + probability[..., :-1]) / 2 * np.diff(brighter).astype(np.float32)
    )
    targeted = np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)
    # The realisations lie together, since all are wanted at the same places.
    by_row = np.ascontiguousarray(targeted.reshape(len(targeted), -1).T)
    starts = np.arange(0, len(by_row), fine.size).reshape(*targeted.shape[1:-1], 1)

    edges = np.array([*assumed.luminosity_edges, np.inf]) - _PIVOT
    dimming = 0.4 * np.interp(Flux1700Rule().wavelength, *completeness.extinction)
    colours = np.array([1 - assumed.blue_share, assumed.blue_share])
    result = []
    for ebv, weights in zip(EBV, _hats(EBV, REDDENINGS), strict=True):
        # The luminosity seen at the faintest magnitude, for each colour, trough and redshift.
        faintest = (
            np.einsum("ctez,e->ctz", completeness.zero_points, weights) - fine[-1]
        ) / 2.5 - _PIVOT
        place = np.interp(
            10 ** (alpha * (faintest[..., None] - edges)), brighter, np.arange(fine.size)
        )
        below = np.minimum(place.astype(np.int64), fine.size - 2)
        counts = sum(
            (weights[node] * part)[..., None] * by_row[starts[:, :, node] + below + side]
            for node in np.flatnonzero(weights)
            for side, part in enumerate((1 - (place - below), place - below))
        )
        scale = 10 ** (-alpha * (faintest + dimming * ebv))
        result.append(
            np.einsum("ctzlr,ctz->rtzl", np.diff(counts, axis=-2), scale * colours[:, None, None])
        )
    in_bins = np.array(
        [
            _hats(np.linspace(a, b, _STEPS_IN_A_BIN), completeness.redshifts).mean(axis=0)
            for a, b in pairwise(z_edges)
        ]
    )
    return np.asarray(in_bins @ np.stack(result, axis=2) / np.diff(10 ** (-alpha * edges)))


def completeness_by_class(
    reddened: Floats, centres: Floats, assumed: Assumptions
) -> ClassCompleteness:
    """A cell is a z bin and a luminosity bin.

    `reddened` is a mean over the realisations of `by_reddening`, and `centres` are those of BAL
    quasars' E(B-V) in each z bin.
    """
    non_bal = np.tensordot(assumed.non_bal_dust(), reddened[0], 1).ravel()
    troughs = np.einsum("tezl,ze->zlt", reddened[1:], assumed.bal_dust_about(centres))
    by_depth = troughs.reshape(non_bal.size, -1, MODEL_DEPTHS.size) @ _hats(DEPTHS, MODEL_DEPTHS).T
    return ClassCompleteness(non_bal, by_depth.swapaxes(-1, -2))


def _hats(points: Floats, nodes: Floats) -> Floats:
    """(points, nodes) the weights of linear interpolation."""
    points = np.round(points, 9)
    return np.transpose(
        [np.interp(points, nodes, hat, np.nan, np.nan) for hat in np.eye(nodes.size)]
    )
