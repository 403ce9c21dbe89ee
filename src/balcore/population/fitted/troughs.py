"""The troughs that model quasars are given, and how they are seen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.population.fitted import design

KINDS = 1 + 2 * (design.DEPTH_EDGES.size + 1)  # none; then narrow and wide at each depth


class Boxes(NamedTuple):
    """Flat troughs. Velocities are in km/s, and negative."""

    depth: Floats
    slow: Floats
    fast: Floats

    @property
    def width(self) -> Floats:
        return self.slow - self.fast

    @property
    def kinds(self) -> Integers:
        return kind_of(self.depth, self.width)

    def at(self, places: Integers) -> "Boxes":
        return Boxes(*(each[places] for each in self))


def kind_of(depth: Floats, width: Floats) -> Integers:
    return 1 + 2 * np.searchsorted(design.DEPTH_EDGES, depth, side="right") + (width > design.WIDE)


@dataclass(frozen=True)
class TroughLibrary:
    """The targets' own troughs. The fit gives each kind's share of all BAL quasars."""

    boxes: Boxes
    weights: Floats  # how many true troughs each stands for

    @property
    def shares(self) -> Floats:
        """(kinds,) as listed. That of no trough is 0."""
        return np.asarray(np.bincount(self.boxes.kinds, self.weights, KINDS) / self.weights.sum())

    @property
    def absorption(self) -> Floats:
        """(kinds,) the mean of depth × width, in km/s."""
        total = np.bincount(self.boxes.kinds, self.boxes.depth * self.boxes.width, KINDS)
        return np.asarray(total / np.maximum(np.bincount(self.boxes.kinds, minlength=KINDS), 1))

    @property
    def strengths(self) -> Integers:
        """(kinds,) 0 for no trough, and then groups of about equal numbers, the weakest first."""
        counts, order = np.bincount(self.boxes.kinds, minlength=KINDS), np.argsort(self.absorption)
        rank = np.empty(KINDS)
        rank[order] = (np.cumsum(counts[order]) - counts[order] / 2) / counts.sum()
        return np.where(np.arange(KINDS) > 0, 1 + rank * design.STRENGTHS, 0).astype(np.int64)

    def draw(self, kinds: Integers, random: np.random.Generator) -> Boxes:
        """One of each of these kinds. That of kind 0 has no depth."""
        order = np.argsort(self.boxes.kinds, kind="stable")
        ends = np.cumsum(self.shares)
        place = ends[kinds] - self.shares[kinds] * random.random(kinds.size)
        cumulative = np.cumsum(self.weights[order]) / self.weights.sum()
        drawn = self.boxes.at(order[np.searchsorted(cumulative, place).clip(max=order.size - 1)])
        return drawn._replace(depth=drawn.depth * (kinds > 0))
