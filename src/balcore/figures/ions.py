"""Ions against velocity, singly or stacked, with each outflow's windows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from balcore.absorption.definitions import BI, velocity_of
from balcore.absorption.multiplets import Multiplet
from balcore.arrays import Booleans, Floats, Records
from balcore.figures import style
from balcore.figures.view import View

_MARGIN = 4000.0  # km/s, beyond the troughs
_MOST_LISTED = 4  # outflows whose equivalent widths are written in a panel


def draw_stack(
    panels: Sequence[Axes],
    view: View,
    ions: Sequence[Multiplet],
    limits: tuple[float, float] | None,
) -> None:
    """A panel for each ion, from the top. The velocities are labelled under the last."""
    limits = limits or _velocities(view, ions)
    for axes, ion in zip(panels, ions, strict=True):
        _draw_ion(axes, view, ion, limits)
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel("velocity (km/s)")
    panels[len(panels) // 2].set_ylabel("flux / continuum")


def covered(view: View, limits: tuple[float, float] | None) -> list[Multiplet]:
    """The ions that have data there, from the shortest wavelength; or C IV, if none has."""
    fast, slow = sorted(limits or _velocities(view, view.multiplets))
    known = view.rest_wavelength[np.isfinite(view.ratio)]
    velocities = ((ion, velocity_of(known, ion.ion.wavelength)) for ion in view.multiplets)
    ions = [ion for ion, v in velocities if np.any((v > fast) & (v < slow))]
    return sorted(ions, key=lambda ion: ion.zero) or [view.multiplets[0]]


def _velocities(view: View, ions: Sequence[Multiplet]) -> tuple[float, float]:
    rows = view.absorbers[np.isin(view.absorbers["ION"], [each.ion.name for each in ions])]
    return velocities_around(rows[rows["DETECTED"]])


def velocities_around(troughs: Records) -> tuple[float, float]:
    """The range of BI, and all of these."""
    fast, slow = troughs["VMAX"].min(initial=_MARGIN - BI.fastest), troughs["VMIN"].max(initial=0)
    return float(fast) - _MARGIN, float(slow) + _MARGIN


def _draw_ion(axes: Axes, view: View, ion: Multiplet, limits: tuple[float, float]) -> None:
    velocity = velocity_of(view.rest_wavelength, ion.ion.wavelength)
    near = (velocity > min(limits)) & (velocity < max(limits))
    draw_ratio(axes, view, velocity, near)
    axes.axhline(1, color=style.CONTINUUM, linewidth=0.6)
    axes.axhline(0, color="0.5", linewidth=0.5)
    rows = view.absorbers[(view.absorbers["ION"] == ion.ion.name)]
    rows = rows[
        np.isfinite(rows["EW"]) & (rows["VMAX"] < max(limits)) & (rows["VMIN"] > min(limits))
    ]
    for row in rows:
        colour = style.TROUGH if row["DETECTED"] else "0.75"
        axes.axvspan(row["VMAX"], row["VMIN"], color=colour, alpha=0.3, linewidth=0)
    axes.set(xlim=limits, ylim=(-0.1, 1.65), yticks=(0, 0.5, 1))
    style.corner(axes, ion.label, 0.015, 0.95)
    if not np.isfinite(view.ratio[near]).any():
        style.corner(axes, "not covered", 0.985, 0.95)
    elif 0 < len(rows) <= _MOST_LISTED:
        style.corner(axes, "EW " + ";  ".join(map(_width, rows[::-1])), 0.985, 0.95)


def draw_ratio(axes: Axes, view: View, velocity: Floats, near: Booleans) -> None:
    """Flux over continuum, as it is and smoothed, and the continuum's error."""
    x, spread = velocity[near], (view.continuum_error / view.continuum)[near]
    axes.plot(x, view.ratio[near], color="0.75", linewidth=0.5, drawstyle="steps-mid")
    axes.plot(x, view.smoothed(view.ratio)[near], color="k", linewidth=0.8)
    axes.fill_between(x, 1 - spread, 1 + spread, color=style.CONTINUUM, alpha=0.3, linewidth=0)


def _width(row: np.void) -> str:
    if not row["DETECTED"]:
        return f"< {row['EW_LIMIT']:.1f} Å"
    return f"{row['EW']:.1f} ± {row['ERR_EW']:.1f} Å" + " (blend)" * bool(row["BLENDED"])
