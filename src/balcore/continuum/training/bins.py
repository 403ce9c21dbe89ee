"""Redshift bins: the paper's where there are spectra enough, and wider ones where not."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.recipe import TrainingRule


@dataclass(frozen=True)
class RedshiftBin:
    min_z: float
    max_z: float  # infinite for the last
    widened: bool
    members: Integers  # the spectra to train on, by their place in the input


def bin_edges(rule: TrainingRule) -> Floats:
    count = round((rule.last_bin - rule.min_z) / rule.bin_width) + 1
    return np.append(np.round(rule.min_z + rule.bin_width * np.arange(count), 10), np.inf)


def bin_index(z: Floats, rule: TrainingRule) -> Integers:
    return np.searchsorted(bin_edges(rule), z, side="right") - 1


def plan_bins(z: Floats, rule: TrainingRule) -> list[RedshiftBin]:
    """Bins for spectra at these redshifts. Where a bin has too many, the first are taken.

    Thin bins are joined until they have `per_bin` spectra. One that still falls short borrows the
    spectra nearest in redshift, provided that it has some of its own.
    """
    edges, index = bin_edges(rule), bin_index(z, rule)
    counts = np.bincount(index, minlength=edges.size - 1)

    def kind(i: int) -> tuple[bool, bool]:
        return bool(counts[i] < rule.min_per_bin), bool(edges[i] < rule.never_join_at)

    bins = []
    for (thin, _), run in groupby(range(counts.size), kind):
        for group in _joined(list(run), counts, rule.per_bin) if thin else [[i] for i in run]:
            lower, upper = float(edges[group[0]]), float(edges[group[-1] + 1])
            in_bin = (z >= lower) & (z < upper)
            if not in_bin.any():
                continue
            if thin:
                distance = np.maximum(np.log1p(lower) - np.log1p(z), np.log1p(z) - np.log1p(upper))
                members = np.argsort(np.where(in_bin, -1, distance), kind="stable")
            else:
                members = np.flatnonzero(in_bin)
            bins.append(RedshiftBin(lower, upper, thin, members[: rule.per_bin]))
    return bins


def _joined(run: list[int], counts: Integers, enough: int) -> list[list[int]]:
    groups: list[list[int]] = [[]]
    for place, i in enumerate(run):
        if counts[groups[-1]].sum() >= enough and counts[run[place:]].sum() >= enough:
            groups.append([])
        groups[-1].append(i)
    return groups
