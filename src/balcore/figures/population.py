"""The figures of a fitted population. Each takes its tables."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from balcore.figures import style
from balcore.figures.fractions import (
    Tables,
    all_and_bright_by_redshift,
    finish,
    points,
    shade_unreliable,
)
from balcore.figures.style import LUMINOSITY
from balcore.population.fitted.agreement import BAL, NON_BAL, SHARE

_FRACTION = "intrinsic BAL fraction (%)"
_SERIES = {"F_INT": "all troughs", "F_INT_DEEP": "depth ≥ 0.35"}
_FEWEST_DRAWN = 0.3  # targets in a bin


def _fractions(axes: Axes, rows: Any, edges: str) -> None:
    for i, (name, label) in enumerate(_SERIES.items()):
        bounds = rows[f"{edges}_MIN"], rows[f"{edges}_MAX"]
        points(axes, *bounds, rows[name], rows[f"{name}_ERR"], i, label)


def _narrowest(rows: Any) -> Any:
    """Without the ranges of redshift that hold others."""
    low, high = rows["Z_MIN"], rows["Z_MAX"]
    return rows[((low[:, None] <= low) & (high[:, None] >= high)).sum(axis=1) == 1]


def intrinsic_by_redshift(figure: Figure, tables: Tables) -> None:
    def draw(panel: Axes, rows: Any) -> None:
        _fractions(panel, _narrowest(rows), "Z")

    all_and_bright_by_redshift(figure, tables["intrinsic"], draw, _FRACTION)


def intrinsic_by_luminosity(figure: Figure, tables: Tables) -> None:
    axes, table = style.panels(figure, 1, 1, style.PAGE, 3), tables["intrinsic"]
    _fractions(axes[0], table[(table["Z_MIN"] == 0) & np.isfinite(table["LOG_L_MIN"])], "LOG_L")
    finish(figure, axes, f"{LUMINOSITY} (erg/s), without dust", _FRACTION, [""])


def bal_share(figure: Figure, tables: Tables) -> None:
    axes, table = style.panels(figure, 1, 1, style.PAGE, 3), tables["agreement"]
    rows = table[table["QUANTITY"] == SHARE]
    bounds = rows["Z_MIN"], rows["Z_MAX"]
    shade_unreliable(axes[0], tables["intrinsic"])
    points(axes[0], *bounds, rows["OBSERVED"], rows["OBSERVED_ERR"], 1, "observed")
    axes[0].hlines(100 * rows["PREDICTED"], *bounds, color="black", label="predicted")
    finish(figure, axes, "redshift", "BAL share of the targets (%)", [""])


def magnitudes(figure: Figure, tables: Tables) -> None:
    _histograms(figure, tables["histograms"], slice(1), "{} (mag)", 2.6)


def colours(figure: Figure, tables: Tables) -> None:
    _histograms(figure, tables["histograms"], slice(1, None), "excess in {}", 1.5)


def _histograms(figure: Figure, table: Any, which: slice, label: str, height: float) -> None:
    """A row for each quantity, and a column for each range of redshift."""
    names = list(dict.fromkeys(table["QUANTITY"]))[which]
    ranges = list(dict.fromkeys(table.iterrows("Z_MIN", "Z_MAX")))
    axes = style.panels(figure, len(names), len(ranges), style.PAGE, 0.5 + height * len(names))
    for number, panel in enumerate(axes):
        name, (low, high) = names[number // len(ranges)], ranges[number % len(ranges)]
        both = table[(table["QUANTITY"] == name) & (table["Z_MIN"] == low)]
        for i, kind in enumerate((NON_BAL, BAL)):
            rows, colour = both[both["OF"] == kind], style.COLOURS[i]
            panel.stairs(
                rows["PREDICTED"], [*rows["MIN"], rows["MAX"][-1]], color=colour, baseline=None
            )
            seen = rows[rows["OBSERVED"] > 0]
            middles, counts = (seen["MIN"] + seen["MAX"]) / 2, seen["OBSERVED"]
            marks = {"fmt": style.MARKERS[i], "color": colour, "markersize": 2.5, "linewidth": 0.7}
            panel.errorbar(middles, counts, np.sqrt(counts), label=kind, **marks)  # type: ignore[arg-type]
        panel.set(yscale="log", ylim=(_FEWEST_DRAWN, 2 * both["OBSERVED"].max() + 1))
        panel.set_xlabel(label.format(name.replace("-", "\N{MINUS SIGN}")), labelpad=1)
        if number < len(ranges):
            panel.set_title(f"{low:g} ≤ z < {high:g}", fontsize="medium")
    figure.supylabel("targets", fontsize="medium")
    style.legend(figure, axes[0])
