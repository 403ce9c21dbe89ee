"""Equivalent width, centroid and column density between two velocities.

The integrals are in cpp/absorption/integrals.hpp.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import PIXEL_SPEED
from balcore.absorption.multiplets import LYA, Multiplet
from balcore.absorption.normalisation import Normalised
from balcore.absorption.stretches import Stretches
from balcore.arrays import Booleans, Columns, Floats, Integers, Records, ratio
from balcore.columns import ANGSTROM, FLAG, REAL, SPEED, TEXT, Column
from balcore.continuum import forest
from balcore.recipe import Recipe
from balcore.spectra import grid

# m_e c / (π e²), in cm⁻² Å / (km/s) (Savage & Sembach 1991).
COLUMN_PER_DEPTH = 3.768e14
_FOREST_END = float(grid.position_of(LYA.lines[0]))
_OPAQUE = 10.0  # an optical depth

COLUMNS = (
    Column("ION", TEXT, "the absorbing ion"),
    Column("VMIN", REAL, "slow edge", SPEED),
    Column("VMAX", REAL, "fast edge", SPEED),
    Column("VCENT", REAL, "centroid, weighted by the absorbed fraction", SPEED),
    Column("ERR_VCENT", REAL, "its 1 sigma error", SPEED),
    Column("DEPTH", REAL, "mean depth, weighted likewise"),
    Column("ERR_DEPTH", REAL, "its 1 sigma error"),
    Column("EW", REAL, "rest equivalent width; absorption is positive", ANGSTROM),
    Column("ERR_EW", REAL, "its 1 sigma error", ANGSTROM),
    Column("LOG_N", REAL, "log10 column density in cm^-2; a lower limit"),
    Column("ERR_LOG_N", REAL, "its 1 sigma error"),
    Column("DETECTED", FLAG, "EW is over 3 ERR_EW"),
    Column("EW_LIMIT", REAL, "3 sigma upper limit on EW, if not detected", ANGSTROM),
    Column("LOG_N_LIMIT", REAL, "and on LOG_N, for a line that is thin"),
    Column("SATURATED", FLAG, "somewhere under 10% of the flux is left"),
    Column("BLENDED", FLAG, "another trough or the forest overlaps it"),
    Column("INC", FLAG, "it is not wholly covered"),
)


@dataclass(frozen=True)
class IntegralRule:
    """As the kernel takes it."""

    pixel_width: float
    flank: int
    bin_noise: float
    widest_bin: int
    forest_end: float


def integrate(
    unsmoothed: Normalised, windows: Stretches, recipe: Recipe, partner: Integers | None = None
) -> Records:
    """The kernel's Integrals, with the widths in Å; NaN where too little is covered.

    Where a window's `partner` spectrum has a gap, that is left out too.
    """
    error = unsmoothed.continua.total_error(recipe.prior)
    partner = windows.spectrum if partner is None else partner
    rule, scatter = recipe.absorbers, _forest_variance(unsmoothed, windows, recipe)
    numbers = IntegralRule(
        grid.PIXEL_WIDTH, rule.flank, rule.bin_noise, rule.widest_bin, _FOREST_END
    )
    sums = _kernels.integrate_windows(
        unsmoothed.batch, unsmoothed, error, windows, partner, scatter, numbers
    )
    angstroms = grid.wavelength_at(windows.blue) * grid.PIXEL_WIDTH
    for name in ("width", "width_error", "width_noise"):
        sums[name] *= angstroms
    sums[sums["spanned"] < rule.least_cover * (windows.red - windows.blue)] = np.nan
    return sums


def in_forest(windows: Stretches) -> Booleans:
    return np.asarray(windows.blue < _FOREST_END)


def _forest_variance(unsmoothed: Normalised, windows: Stretches, recipe: Recipe) -> Floats:
    """The kernel's `forest`, at the middle of each window's part of it."""
    if unsmoothed.continua.exact or not in_forest(windows).any():
        return np.zeros(len(windows))
    rule, z = recipe.joint.forest, np.nan_to_num(unsmoothed.batch.z[windows.spectrum])
    middle = grid.wavelength_at((windows.blue + np.minimum(windows.red, _FOREST_END)) / 2)
    depth = np.minimum(forest.strength(z, rule) * forest.profile(middle, rule), _OPAQUE)
    return np.asarray(rule.variance * recipe.absorbers.forest_length * np.expm1(depth))


def are_detected(sums: Records, recipe: Recipe) -> Booleans:
    return np.asarray(sums["width"] > recipe.absorbers.sigmas * sums["width_error"])


def are_incomplete(sums: Records, windows: Stretches) -> Booleans:
    return np.asarray(~(sums["covered"] > windows.red - windows.blue - 0.5))


def measure_windows(
    unsmoothed: Normalised,
    windows: Stretches,
    ion: Integers,
    multiplets: Sequence[Multiplet],
    recipe: Recipe,
) -> Columns:
    """All the COLUMNS but BLENDED. `ion` is each window's place in `multiplets`."""
    sums, rule = integrate(unsmoothed, windows, recipe), recipe.absorbers
    zero, strength = np.array([(m.ion.wavelength, m.strength) for m in multiplets])[ion].T
    fast, slow = windows.velocities(zero)
    detected = are_detected(sums, recipe)

    def if_detected(values: Floats) -> Floats:
        return np.where(detected, values, np.nan)

    def limit(name: str) -> Floats:
        highest = sums[name].clip(0) + rule.sigmas * sums[f"{name}_error"]
        return np.where(detected, np.nan, highest)

    def log_column(tau: Floats) -> Floats:
        column = COLUMN_PER_DEPTH * PIXEL_SPEED * np.where(tau > 0, tau, np.nan)
        return np.asarray(np.log10(column / strength))

    return {
        "ION": np.array([each.ion.name for each in multiplets])[ion],
        "VMIN": slow,
        "VMAX": fast,
        "VCENT": if_detected(fast + PIXEL_SPEED * sums["centre"]),
        "ERR_VCENT": if_detected(PIXEL_SPEED * sums["centre_error"]),
        "DEPTH": if_detected(sums["depth"]),
        "ERR_DEPTH": if_detected(sums["depth_error"]),
        "EW": sums["width"],
        "ERR_EW": sums["width_error"],
        "LOG_N": if_detected(log_column(sums["tau"])),
        "ERR_LOG_N": if_detected(ratio(sums["tau_error"], sums["tau"])) / np.log(10),
        "DETECTED": detected,
        "EW_LIMIT": limit("width"),
        "LOG_N_LIMIT": log_column(limit("area")),
        "SATURATED": detected & (sums["darkest"] < rule.saturated),
        "INC": are_incomplete(sums, windows),
    }
