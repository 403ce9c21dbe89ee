"""The quasars that each fraction is taken over, and the reason for each that is left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from balcore.arrays import Booleans, Columns, Floats, Integers
from balcore.catalogue.warnings import WARNINGS
from balcore.detection.design import REDSHIFT_EDGES
from balcore.detection.response import detections
from balcore.detection.trials import Trials
from balcore.selection.assumptions import Assumptions
from balcore.selection.maps import Completeness
from balcore.selection.overall import well_sampled
from balcore.selection.survey_model import SurveyModel

Binned = TypeVar("Binned", bound="Cells")
TOO_FAINT = "S/N too low: the efficiency has too few trials there"


class ObservedTroughs(NamedTuple):
    """(quasars,) by one criterion of detection."""

    found: Booleans
    depth: Floats
    balnicity: Floats
    edges: Floats  # (quasars, 2) fast and slow, in km/s


def coverage_cuts(rows: Columns, ion: str) -> dict[str, Booleans]:
    """The cuts of §5.3. Each is True for the spectra that fail it."""
    return {
        "not measured": rows["STATUS"] != "ok",
        "a repeat spectrum": rows["PRIMARY"] == 0,
        "the range is not wholly covered (INC)": (rows[f"INC_{ion}"] != 0)
        | np.isnan(rows[f"BI_{ion}"]),
        "bad pixels could hide a trough (BBP)": rows[f"BBP_{ion}"] != 0,
    }


def surviving(cuts: Mapping[str, Booleans], count: int) -> tuple[Booleans, dict[str, int]]:
    """Those that pass every cut, and how many each cut was the first to remove."""
    kept, left_out = np.ones(count, dtype=bool), {}
    for reason, fails in cuts.items():
        if removed := int(np.sum(kept & fails)):
            left_out[reason] = removed
        kept &= ~fails
    return kept, left_out


def warned(rows: Columns) -> Booleans:
    """True for the spectra with any of the catalogue's warnings."""
    raised = [rows[name] > 0 for name in WARNINGS if name in rows]
    return np.asarray(np.any([np.zeros(len(rows["Z"])), *raised], axis=0))


@dataclass(frozen=True, kw_only=True)
class Cells:
    """Quasars in cells of redshift and luminosity. `left_out` counts the others by reason."""

    rows: Columns = field(repr=False)
    chosen: Integers
    z_edges: Floats
    luminosity_edges: Floats
    left_out: dict[str, int]

    def __len__(self) -> int:
        return self.chosen.size

    def __getitem__(self, name: str) -> Any:
        return self.rows[name][self.chosen]

    @property
    def shape(self) -> tuple[int, int]:
        return self.z_edges.size - 1, self.luminosity_edges.size - 1

    @cached_property
    def cells(self) -> Integers:
        z = np.searchsorted(self.z_edges[1:-1], self["Z"], side="right")
        luminosity = np.nan_to_num(self["LOG_L1700"], nan=-np.inf)
        column = np.searchsorted(self.luminosity_edges[1:-1], luminosity, side="right")
        return np.asarray(z * self.shape[1] + column)

    def count(self, weights: Floats | Booleans | None = None) -> Floats:
        """(cells,) the quasars in each, or the sum of their weights."""
        return np.bincount(self.cells, weights, np.prod(self.shape)).astype(float)

    def without(self, cuts: Mapping[str, Booleans]) -> Self:
        kept, left_out = surviving(cuts, len(self))
        return replace(self, chosen=self.chosen[kept], left_out=self.left_out | left_out)


@dataclass(frozen=True, kw_only=True)
class Sample(Cells):
    """Those of a catalogue, with the trials of its efficiency."""

    trials: Trials

    def snr(self) -> Floats:
        return np.asarray(self[self.trials.snr_column])

    def troughs(self, criterion: str) -> ObservedTroughs:
        found, depth = detections(self.rows, criterion, f"_{self.trials.ion}")
        ending = f"{'' if criterion == 'BI' else '_FIT'}_{self.trials.ion}"
        edges = np.column_stack([self["VMAX" + ending], self["VMIN" + ending]])
        return ObservedTroughs(found[self.chosen], depth[self.chosen], self["BI" + ending], edges)


def survey_sample(rows: Columns, trials: Trials, luminosity_edges: Floats) -> Sample:
    """For the observed fraction, and that within the survey."""
    low, high = trials.bins["Z_MIN"][0], trials.bins["Z_MAX"][-1]
    edges = np.union1d(trials.bins["Z_MIN"], [high, *REDSHIFT_EDGES.clip(low, high)])
    uncut = Sample(
        rows=rows,
        trials=trials,
        chosen=np.arange(len(rows["Z"])),
        z_edges=edges,
        luminosity_edges=luminosity_edges,
        left_out={},
    )
    bins = trials.bin_of(rows["Z"])
    cuts = coverage_cuts(rows, trials.ion)
    cuts[f"outside {low:g} <= z < {high:g}, where the efficiency was measured"] = bins < 0
    cuts[TOO_FAINT] = ~(uncut.snr() >= trials.lowest_snr[bins])
    return uncut.without(cuts)


def targeted_sample(
    sample: Sample, survey: SurveyModel, completeness: Completeness, assumed: Assumptions
) -> Sample:
    """For the intrinsic fraction (§8.6)."""
    magnitude, cuts = survey.targeting_of(sample.rows)
    targets = replace(sample, left_out={}).without({k: v[sample.chosen] for k, v in cuts.items()})
    return well_covered(targets, magnitude[targets.chosen], completeness, assumed)


def well_covered(
    targets: Binned, magnitude: Floats, completeness: Completeness, assumed: Assumptions
) -> Binned:
    """Those that the completeness serves, in the luminosity bins of the intrinsic fraction."""
    edges, least = np.array([*assumed.luminosity_edges, np.inf]), assumed.least_completeness
    sampled = well_sampled(completeness, targets["Z"], magnitude, least)
    return replace(targets, luminosity_edges=edges).without(
        {
            f"a completeness unknown or under {least:g} at its z and {completeness.band}": ~sampled,
            f"log λL1700 unknown or under {edges[0]:g}": ~(targets["LOG_L1700"] >= edges[0]),
        }
    )
