"""The quasars that each fraction is taken over, and the reason for each that is left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from balcore.arrays import Booleans, Columns, Floats, Integers
from balcore.catalogue.warnings import WARNINGS
from balcore.detection.design import REDSHIFT_EDGES
from balcore.detection.response import detections
from balcore.detection.trials import Trials
from balcore.selection.assumptions import Assumptions
from balcore.selection.maps import Completeness
from balcore.selection.overall import well_sampled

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


def warned(rows: Columns) -> Booleans:
    """True for the spectra with any of the catalogue's warnings."""
    raised = [rows[name] > 0 for name in WARNINGS if name in rows]
    return np.asarray(np.any([np.zeros(len(rows["Z"])), *raised], axis=0))


@dataclass(frozen=True)
class Sample:
    """Quasars in cells of redshift and luminosity. `left_out` counts the others by reason."""

    rows: Columns = field(repr=False)
    trials: Trials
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

    def snr(self) -> Floats:
        return np.asarray(self[self.trials.snr_column])

    def troughs(self, criterion: str) -> ObservedTroughs:
        found, depth = detections(self.rows, criterion, f"_{self.trials.ion}")
        ending = f"{'' if criterion == 'BI' else '_FIT'}_{self.trials.ion}"
        edges = np.column_stack([self["VMAX" + ending], self["VMIN" + ending]])
        return ObservedTroughs(found[self.chosen], depth[self.chosen], self["BI" + ending], edges)

    def without(self, cuts: Mapping[str, Booleans]) -> "Sample":
        kept, left_out = np.ones(len(self), dtype=bool), dict(self.left_out)
        for reason, fails in cuts.items():
            if count := int(np.sum(kept & fails)):
                left_out[reason] = count
            kept &= ~fails
        return replace(self, chosen=self.chosen[kept], left_out=left_out)


def survey_sample(rows: Columns, trials: Trials, luminosity_edges: Floats) -> Sample:
    """For the observed fraction, and that within the survey."""
    low, high = trials.bins["Z_MIN"][0], trials.bins["Z_MAX"][-1]
    edges = np.union1d(trials.bins["Z_MIN"], [high, *REDSHIFT_EDGES.clip(low, high)])
    uncut = Sample(rows, trials, np.arange(len(rows["Z"])), edges, luminosity_edges, {})
    bins = trials.bin_of(rows["Z"])
    cuts = coverage_cuts(rows, trials.ion)
    cuts[f"outside {low:g} <= z < {high:g}, where the efficiency was measured"] = bins < 0
    cuts[TOO_FAINT] = ~(uncut.snr() >= trials.lowest_snr[bins])
    return uncut.without(cuts)


def targeted_sample(survey: Sample, completeness: Completeness, assumed: Assumptions) -> Sample:
    """For the intrinsic fraction (§8.6)."""
    edges = np.array([*assumed.luminosity_edges, np.inf])
    flags, least = np.maximum(survey["HIZ"], survey["LOWZ"]), assumed.least_completeness
    sampled = well_sampled(completeness, survey["Z"], survey["IMAG"], least)
    return replace(survey, luminosity_edges=edges, left_out={}).without(
        {
            "no target flags (HIZ, LOWZ)": flags < 0,
            "neither LOWZ nor HIZ set": flags == 0,
            "no i magnitude (IMAG)": np.isnan(survey["IMAG"]),
            f"a completeness unknown or under {least:g} at its z and i": ~sampled,
            f"log λL1700 unknown or under {edges[0]:g}": ~(survey["LOG_L1700"] >= edges[0]),
        }
    )
