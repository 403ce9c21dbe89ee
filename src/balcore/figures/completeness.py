"""Contours of the completeness in redshift and magnitude (§8.3)."""

from matplotlib.figure import Figure

from balcore.detection.design import DEPTHS
from balcore.figures import style
from balcore.selection.design import MODEL_DEPTHS, REDDENINGS
from balcore.selection.maps import Completeness

_LEVELS = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0001)
_PROFILE, _DEPTH, _EBV = 1, 0.5, 0.1  # of the BAL quasar and the reddened one that are shown


def draw(figure: Figure, completeness: Completeness) -> Figure:
    ends = completeness.ends
    trough = 1 + _PROFILE * MODEL_DEPTHS.size + MODEL_DEPTHS.tolist().index(_DEPTH)
    balnicity = completeness.troughs[_PROFILE, DEPTHS.tolist().index(_DEPTH), 0]
    maps = {
        "non-BAL": ends[0, 0, 0],
        f"BAL, with BI = {balnicity:.0f} km/s": ends[0, trough, 0],
        "non-BAL, with a Lyman limit of 600 Å": ends[1, 0, 0],
        f"non-BAL, with E(B\N{MINUS SIGN}V) = {_EBV}": ends[0, 0, REDDENINGS.tolist().index(_EBV)],
    }
    axes = style.panels(figure, 2, 2, style.PAGE, 5.2, sharex=True, sharey=True)
    grid = completeness.redshifts, completeness.magnitudes
    for panel, (title, probability) in zip(axes, maps.items(), strict=True):
        filled = panel.contourf(*grid, probability.T, _LEVELS, cmap="Blues")
        panel.set_title(title, fontsize="medium")
        panel.set_ylim(grid[1][-1], max(grid[1][0], min(17, grid[1][-2])))
    figure.colorbar(filled, ax=axes, label="probability of being targeted", format="%.2f")
    figure.supxlabel("redshift", fontsize="medium")
    figure.supylabel(f"{completeness.band} (mag)", fontsize="medium")
    return figure
