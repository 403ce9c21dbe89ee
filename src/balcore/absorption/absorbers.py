"""The absorbers: each outflow, measured in every ion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from balcore.absorption import integrals
from balcore.absorption.blends import Blends
from balcore.absorption.integrals import measure_windows
from balcore.absorption.multiplets import Multiplet
from balcore.absorption.normalisation import Normalised
from balcore.absorption.stretches import Stretches
from balcore.absorption.trough_finder import Leaders, at_velocities_of, leading_troughs
from balcore.absorption.troughs import TROUGHS
from balcore.arrays import Booleans, Columns, Integers, Records
from balcore.columns import COUNT, FLAG, Column
from balcore.recipe import Recipe

ABSORBER = Column("ABSORBER", COUNT, "its outflow: 1 is the spectrum's slowest")
LEADING = Column("LEADING", FLAG, "this ion's trough sets the outflow's edges")
ABSORBERS = (TROUGHS[0], ABSORBER, *integrals.COLUMNS, LEADING)


@dataclass(frozen=True)
class OutflowWindows:
    """One for each ion of each outflow: by spectrum, then from the slowest outflow, then by ion."""

    windows: Stretches
    ion: Integers  # its place among the multiplets
    outflow: Integers  # from 1 in each spectrum
    leading: Booleans


def measure_absorbers(
    unsmoothed: Normalised, multiplets: Sequence[Multiplet], recipe: Recipe
) -> Columns:
    found = windows_of(leading_troughs(unsmoothed, recipe), multiplets)
    columns = measure_windows(unsmoothed, found.windows, found.ion, multiplets, recipe)
    return columns | {
        "ROW": found.windows.spectrum,
        "ABSORBER": found.outflow,
        "LEADING": found.leading,
        "BLENDED": Blends(found.windows, columns["ION"], columns["DETECTED"]).of_outflows(),
    }


def measure_window(
    unsmoothed: Normalised,
    window: Stretches,
    ion: Multiplet,
    absorbers: Records,
    multiplets: Sequence[Multiplet],
    recipe: Recipe,
) -> Columns:
    """The same for a window that the user gives. It may be blended with other ions' absorbers."""
    columns = measure_windows(unsmoothed, window, np.zeros(1, np.int64), [ion], recipe)
    blends = Blends(stretches_of(absorbers, multiplets), absorbers["ION"], absorbers["DETECTED"])
    return columns | {"BLENDED": blends.of_window(window, ion.ion.name)}


def stretches_of(absorbers: Records, multiplets: Sequence[Multiplet]) -> Stretches:
    zero_of = {each.ion.name: each.ion.wavelength for each in multiplets}
    zeros = [zero_of[name] for name in absorbers["ION"]]
    return Stretches.between(absorbers["ROW"], absorbers["VMAX"], absorbers["VMIN"], zeros)


def windows_of(leaders: Leaders, multiplets: Sequence[Multiplet]) -> OutflowWindows:
    led_by = np.repeat([ion.ion.name for ion in leaders], [len(each) for each in leaders.values()])
    by_ion = [
        Stretches.joined(*(at_velocities_of(each, leader, ion) for leader, each in leaders.items()))
        for ion in multiplets
    ]
    order = np.lexsort((-by_ion[0].red, by_ion[0].spectrum))
    spectrum = by_ion[0].spectrum[order]
    number = np.arange(order.size) - np.searchsorted(spectrum, spectrum) + 1
    outflow, ion = np.indices((order.size, len(multiplets))).reshape(2, -1)
    names = np.array([each.ion.name for each in multiplets])
    return OutflowWindows(
        windows=Stretches.joined(*by_ion)[ion * order.size + order[outflow]],
        ion=ion,
        outflow=number[outflow],
        leading=names[ion] == led_by[order[outflow]],
    )
