"""The figures of §8.5 and §9. Each takes the tables of a `Fractions`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from balcore.figures import style
from balcore.figures.style import LUMINOSITY
from balcore.population.slices import LOW_REDSHIFT
from balcore.population.survey_fraction import BRIGHT_IN_SURVEY

Tables = Mapping[str, Any]

_SCHEMES = {
    "fixed": "fixed dust",
    "evolving": "dust rising with z",
    "calibrated": "dust from composites",
}
_DEEP_FRACTION = "intrinsic BAL fraction, depth ≥ 0.35 (%)"
FEWEST = 10  # quasars behind a point that is drawn
_OPEN_BIN = 0.3  # dex, as it is drawn


def points(
    axes: Axes, low: Any, high: Any, value: Any, error: Any, series: int = 1, label: str = ""
) -> None:
    """In per cent, nudged so that series do not hide one another."""
    low = np.where(np.isinf(low), high - _OPEN_BIN, low)
    high = np.where(np.isinf(high), low + _OPEN_BIN, high)
    middle = np.sqrt(low * high) if axes.get_xscale() == "log" else (low + high) / 2
    x = middle + 0.2 * (series - 1) * np.minimum(high - low, 0.15)
    y, errors = 100 * np.asarray(value), (100 * np.asarray(error), [x - low, high - x])
    marker, colour = style.MARKERS[series], style.COLOURS[series]
    axes.errorbar(x, y, *errors, fmt=marker, color=colour, markersize=4, linewidth=0.8, label=label)


def by_redshift(table: Any, least: float) -> Any:
    return table[(table["Z_MIN"] > 0) & np.isfinite(table["Z_MAX"]) & (table["LOG_L_MIN"] == least)]


def finish(figure: Figure, axes: list[Axes], x: str, y: str, corners: list[str]) -> None:
    for panel, words in zip(axes, corners, strict=True):
        panel.set_ylim(0, np.clip(panel.get_ylim()[1] * 1.2, 1, 115))
        style.corner(panel, words, y=0.94)
    axes[-1].set_xlabel(x)
    figure.supylabel(y, fontsize="medium")
    style.legend(figure, axes[0])


def survey_by_redshift(figure: Figure, tables: Tables) -> None:
    axes = style.panels(figure, 2, 1, style.PAGE, 5, sharex=True)
    series = {"F_OBS": "observed", "F_SDSS": "corrected", "F_SDSS_DEEP": "corrected, depth ≥ 0.35"}
    for panel, least in zip(axes, (-np.inf, BRIGHT_IN_SURVEY), strict=True):
        rows = by_redshift(tables["survey"], least)
        rows = rows[rows["N"] >= FEWEST]
        for i, (name, label) in enumerate(series.items()):
            points(panel, rows["Z_MIN"], rows["Z_MAX"], rows[name], rows[f"{name}_ERR"], i, label)
    corners = ["all luminosities", f"{LUMINOSITY} ≥ {BRIGHT_IN_SURVEY}"]
    finish(figure, axes, "redshift", "BAL fraction (%)", corners)


def survey_by_depth(figure: Figure, tables: Tables) -> None:
    axes, rows = style.panels(figure, 1, 1, style.PAGE, 3.2), tables["survey_by_depth"]
    for i, (name, label) in enumerate({"F_OBS": "observed", "F_SDSS": "corrected"}.items()):
        bounds = rows["DEPTH_MIN"], rows["DEPTH_MAX"]
        points(axes[0], *bounds, rows[name], rows[f"{name}_ERR"], i, label)
    finish(figure, axes, "mean depth", "BAL fraction in the bin (%)", [""])


def shade_unreliable(axes: Axes, table: Any) -> None:
    if rows := table[table["UNRELIABLE"]]:
        axes.axvspan(rows["Z_MIN"].min(), rows["Z_MAX"].max(), color="0.9", zorder=0)


def _schemes(axes: Axes, table: Any, edges: str) -> None:
    for i, (scheme, label) in enumerate(_SCHEMES.items()):
        if rows := table[table["SCHEME"] == scheme]:
            bounds = rows[f"{edges}_MIN"], rows[f"{edges}_MAX"]
            points(axes, *bounds, rows["F_INT_DEEP"], rows["F_INT_DEEP_ERR"], i, label)


def all_and_bright_by_redshift(
    figure: Figure, table: Any, draw: Callable[[Axes, Any], None], label: str
) -> None:
    """A panel for all luminosities, and one for the brightest. `draw` plots each one's rows."""
    axes = style.panels(figure, 2, 1, style.PAGE, 5, sharex=True)
    bright = table["LOG_L_MIN"][table["Z_MIN"] > 0].max()
    for panel, least in zip(axes, (-np.inf, bright), strict=True):
        shade_unreliable(panel, table)
        draw(panel, by_redshift(table, least))
    corners = ["all luminosities", f"{LUMINOSITY} ≥ {bright:g}"]
    finish(figure, axes, "redshift", label, corners)


def intrinsic_by_redshift(figure: Figure, tables: Tables) -> None:
    draw = partial(_schemes, edges="Z")
    all_and_bright_by_redshift(figure, tables["intrinsic"], draw, _DEEP_FRACTION)


def intrinsic_by_luminosity(figure: Figure, tables: Tables) -> None:
    axes, table = style.panels(figure, 2, 1, style.PAGE, 5, sharex=True), tables["intrinsic"]
    for panel, most in zip(axes, (np.inf, LOW_REDSHIFT), strict=True):
        rows = (table["Z_MIN"] == 0) & (table["Z_MAX"] == most) & np.isfinite(table["LOG_L_MIN"])
        _schemes(panel, table[rows], "LOG_L")
    corners = ["all redshifts", f"z < {LOW_REDSHIFT:g}"]
    finish(figure, axes, f"{LUMINOSITY} (erg/s), without dust", _DEEP_FRACTION, corners)


def composites(figure: Figure, tables: Tables) -> None:
    ranges = tables["composite_dust"]
    axes = style.panels(figure, len(ranges), 1, style.PAGE, 1 + 1.5 * len(ranges), sharex=True)
    series = (("NON_BAL", "non-BAL", 0), ("REDDENED", "non-BAL, reddened", 1), ("BAL", "BAL", 3))
    for panel, row in zip(axes, ranges, strict=True):
        rows = tables["composites"][tables["composites"]["Z_MIN"] == row["Z_MIN"]]
        for name, label, colour in series:
            color = style.COLOURS[colour]
            panel.plot(rows["WAVELENGTH"], rows[name], color=color, linewidth=0.8, label=label)
        panel.set(ylim=(0, 3.4), xlim=(1150, 3000))
        words = f"{row['Z_MIN']:g} ≤ z < {row['Z_MAX']:g}, "
        words += f"{row['N_BAL']} BAL and {row['N_NON_BAL']} others"
        words += f"\nE(B\N{MINUS SIGN}V) = {row['EBV']:.3f} ± {row['EBV_ERR']:.3f}"
        style.corner(panel, words, y=0.92)
    axes[-1].set_xlabel("rest wavelength (Å)")
    figure.supylabel("flux, over that at 1700 Å", fontsize="medium")
    style.legend(figure, axes[0])
