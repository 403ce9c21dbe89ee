"""The scan of normalised spectra for troughs (equation 1, §5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from balcore import _kernels
from balcore.absorption.definitions import AI, BI, Index, Ion, velocity_of, wavelength_of
from balcore.absorption.normalisation import Normalised
from balcore.arrays import Columns, Floats, Records
from balcore.columns import COUNT, FLAG, ID, PRECISE, REAL, SPEED, TEXT, Column, Layout, from_kernel
from balcore.spectra import grid

# For each ion. An index's own column takes its name.
BI_COLUMNS = (
    Column("BI", REAL, "balnicity index, equation 1", SPEED),
    Column("DEPTH", REAL, "mean depth of the BI troughs", field="depth"),
    Column("VMIN", REAL, "slowest edge of the BI troughs", SPEED, "slow"),
    Column("VMAX", REAL, "fastest edge of the BI troughs", SPEED, "fast"),
)
INDEX_COLUMNS = (
    Column("AI", REAL, "absorption index: from 0, 450 km/s wide", SPEED),
    Column("BI0", REAL, "BI from 0 km/s", SPEED),
    Column("AI_TRUMP", REAL, "absorption index: to 29000, 1000 km/s wide", SPEED),
)
COVERAGE_COLUMNS = (
    Column("VCOV_MIN", REAL, "slowest covered velocity in BI's range", SPEED, "covered_slow"),
    Column("VCOV_MAX", REAL, "fastest covered velocity in BI's range", SPEED, "covered_fast"),
    Column("N_BR", COUNT, "bad pixels in BI's range", field="bad_in_range"),
    Column("N_BT", COUNT, "bad pixels in the BI troughs", field="bad_in_troughs"),
    Column("N_SR", COUNT, "sky-line pixels in BI's range", field="sky_in_range"),
    Column("N_ST", COUNT, "sky-line pixels in the BI troughs", field="sky_in_troughs"),
    Column("INC", FLAG, "BI's range is not wholly covered", field="incomplete"),
    Column("BBP", FLAG, "a broad run of bad pixels could hide a trough", field="broad_gap"),
)

# The table of troughs.
TROUGHS = (
    Column("ROW", ID, "its spectrum's row in the catalogue, from 0", field="spectrum"),
    Column("ION", TEXT, "the absorbing ion"),
    Column("INDEX", TEXT, "the index that counts it"),
    Column("VALUE", REAL, "its contribution to the index", SPEED, "value"),
    Column("VMIN", REAL, "slow edge", SPEED, "slow"),
    Column("VMAX", REAL, "fast edge", SPEED, "fast"),
    Column("VDEEPEST", REAL, "deepest point", SPEED, "deepest"),
    Column("FMIN", REAL, "flux over continuum at the deepest point", field="lowest_ratio"),
    Column("DEPTH", REAL, "mean depth", field="depth"),
    Column("WAVE_MIN", PRECISE, "observed wavelength of the fast edge", "Angstrom"),
    Column("WAVE_MAX", PRECISE, "observed wavelength of the slow edge", "Angstrom"),
)


@dataclass(frozen=True)
class Search:
    """One index of one ion, in grid positions. See cpp/absorption/search.hpp."""

    ion: Ion
    index: Index
    blue: float
    red: float
    first_position: float
    velocity: Floats
    min_sigmas: float  # by which a trough's mean lies below the threshold; 0 for no such test

    def wavelength_of(self, velocity: ArrayLike) -> Floats:
        return wavelength_of(velocity, self.ion.wavelength, self.index.convention)


@dataclass(frozen=True)
class Troughs:
    """What one index finds for one ion."""

    search: Search
    name: str  # of the index, as the table of troughs gives it
    columns: Columns  # (spectra,) without the ion's ending; the index itself is under its name
    each: Records  # (troughs,) the Trough of cpp/absorption/troughs.hpp

    def wavelengths(self) -> Floats:
        """(2, troughs) in the rest frame: each one's blue edge, then its red."""
        return self.search.wavelength_of([self.each["fast"], self.each["slow"]])


@lru_cache(maxsize=256)
def search_for(ion: Ion, index: Index, min_sigmas: float = 0.0) -> Search:
    return _search(ion, index, (-abs(index.fastest), -abs(index.slowest)), min_sigmas)


@lru_cache(maxsize=32)
def search_between(ion: Ion, fast: float, slow: float, width: float) -> Search:
    """For troughs as AI counts them, between velocities of either sign."""
    return _search(ion, replace(AI, width=width), (fast, slow), 0.0)


def _search(ion: Ion, index: Index, ends: tuple[float, float], min_sigmas: float) -> Search:
    blue, red = grid.position_of(wavelength_of(ends, ion.wavelength, index.convention)).tolist()
    positions = np.arange(np.floor(blue) - 2, np.ceil(red) + 3)
    velocity = velocity_of(grid.wavelength_at(positions), ion.wavelength, index.convention)
    return Search(ion, index, blue, red, float(positions[0]), velocity, min_sigmas)


def scan(
    normalised: Normalised, ion: Ion, index: Index, described: Layout = (), min_sigmas: float = 0.0
) -> Troughs:
    search = search_for(ion, index, min_sigmas)
    results, troughs = _kernels.scan(normalised.batch, normalised, search)
    columns = {index.name: results["value"]} | from_kernel(results, described)
    return Troughs(search, index.name, columns, troughs)


def scan_balnicity(normalised: Normalised, ion: Ion) -> Troughs:
    """BI, with its troughs' depth and edges, and the coverage of its range."""
    return scan(normalised, ion, BI, (*BI_COLUMNS, *COVERAGE_COLUMNS))


def trough_table(found: Sequence[Troughs], z: Floats) -> Columns:
    counts = [troughs.each.size for troughs in found]
    each = np.concatenate([troughs.each for troughs in found], dtype=found[0].each.dtype)
    columns = from_kernel(each, TROUGHS)
    columns["ION"] = np.repeat([troughs.search.ion.name for troughs in found], counts)
    columns["INDEX"] = np.repeat([troughs.name for troughs in found], counts)
    rest = np.hstack([troughs.wavelengths() for troughs in found])
    columns["WAVE_MIN"], columns["WAVE_MAX"] = rest * (1 + z[columns["ROW"]])
    order = np.argsort(columns["ROW"], kind="stable")
    return {name: values[order] for name, values in columns.items()}
