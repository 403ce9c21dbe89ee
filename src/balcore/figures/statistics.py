"""The figures of §5 and §6. Each takes the tables of a `Fractions`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from balcore.figures import style
from balcore.figures.fractions import FEWEST, Tables, points
from balcore.figures.style import LUMINOSITY
from balcore.figures.view import ION_NAMES

_LABELS = {
    "Z": "redshift",
    "LOG_L1700": f"{LUMINOSITY} (erg/s)",
    "BI": "BI (km/s)",
    "DEPTH": "mean depth",
}
_LINEAR_BELOW = 100  # km/s


def _grid(
    figure: Figure, table: Any, ions: list[str], quantities: list[str]
) -> list[tuple[Axes, Any]]:
    """A panel for each ion and quantity, with its part of the table."""
    axes = style.panels(figure, len(ions), len(quantities), style.PAGE, 0.6 + 1.5 * len(ions))
    parts = []
    for place, panel in enumerate(axes):
        ion, by = ions[place // len(quantities)], quantities[place % len(quantities)]
        rows = table[(table["ION"] == ion) & (table["BY"] == by)]
        panel.set_xscale("log" if by == "BI" else "linear")
        panel.set_xlim(10 if by == "BI" else rows["MIN"][0], rows["MAX"][-1])
        panel.tick_params(labelbottom=ion == ions[-1])
        panel.set_xlabel(_LABELS[by] if ion == ions[-1] else "")
        style.corner(panel, ION_NAMES[ion], x=0.03, y=0.92)
        parts.append((panel, rows))
    return parts


def _fractions(panel: Axes, table: Any, name: str, fewest: int) -> None:
    rows = table[table["N"] >= fewest]
    points(panel, rows["MIN"], rows["MAX"], rows[name], rows[f"{name}_ERR"])


def observed(figure: Figure, tables: Tables) -> None:
    for panel, rows in _grid(figure, tables["observed"], list(ION_NAMES), ["Z", "LOG_L1700"]):
        _fractions(panel, rows, "F_OBS", fewest=FEWEST)
        top = max(1.25 * panel.get_ylim()[1], 1)
        panel.set_ylim(-0.04 * top, top)
    figure.supylabel("observed BAL fraction (%)", fontsize="medium")


def distributions(figure: Figure, tables: Tables) -> None:
    for panel, rows in _grid(figure, tables["distributions"], list(ION_NAMES), ["BI", "DEPTH"]):
        edges = np.append(rows["MIN"], rows["MAX"][-1]).clip(min=1e-2)
        panel.stairs(rows["N"], edges, color=style.COLOURS[3], label="all")
        panel.stairs(
            rows["N_LOBAL"],
            edges,
            color=style.COLOURS[1],
            fill=True,
            alpha=0.5,
            label="with Al III or Mg II",
        )
        panel.set_ylim(0, 1.35 * max(rows["N"].max(), 1))
        if not rows["N"].any():
            style.corner(panel, "none found", y=0.92)
        panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    style.legend(figure, panel)
    figure.supylabel("quasars", fontsize="medium")


def lobal_ratios(figure: Figure, tables: Tables) -> None:
    for panel, rows in _grid(figure, tables["lobal_ratios"], ["SIIV", "CIV"], ["BI", "DEPTH"]):
        _fractions(panel, rows, "SHARE", fewest=3)
        panel.set_ylim(-4, 118)
    figure.supylabel("with Al III or Mg II too (%)", fontsize="medium")


def _one_against_another(figure: Figure, table: Any, x: str, y: str) -> Axes:
    (axes,) = style.panels(figure, 1, 1, style.COLUMN + 0.6, style.COLUMN + 0.4)
    limits = (-20, 3e4)
    axes.plot(limits, limits, ":", color="0.5")
    axes.plot(
        table[x], table[y], "o", color=style.COLOURS[0], markersize=3, alpha=0.6, rasterized=True
    )
    axes.set_xscale("symlog", linthresh=_LINEAR_BELOW)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW)
    axes.set(xlim=limits, ylim=limits)
    return axes


def repeats(figure: Figure, tables: Tables) -> None:
    axes = _one_against_another(figure, tables["repeats"], "BI_CIV_1", "BI_CIV_2")
    axes.set(xlabel="C IV BI of one spectrum (km/s)", ylabel="C IV BI of another (km/s)")


def comparison(figure: Figure, tables: Tables) -> None:
    axes = _one_against_another(figure, tables["comparison"], "PUBLISHED", "BI_CIV")
    axes.set(xlabel="published C IV BI (km/s)", ylabel="balcore's C IV BI (km/s)")
