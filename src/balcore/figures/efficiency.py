"""The detection probability against depth (§7.3)."""

import numpy as np
from matplotlib.figure import Figure

from balcore.detection.design import DEPTHS, LUMINOSITY_EDGES
from balcore.detection.response import THRESHOLDS, Criterion
from balcore.detection.results import Efficiency
from balcore.figures import style

_SYMBOLS = {"BI": "BI", "P_BAL": r"$P_\mathrm{BAL}$"}
_SNRS = (2, 3, 5, 10)
_LEAST_SLOPE = 0.2  # of log S/N on log L
_FEWEST_TRIALS = 10  # behind a point that is drawn


def draw(figure: Figure, efficiency: Efficiency, criterion: Criterion) -> Figure:
    """A curve for each bin of luminosity; or for a few S/N, if S/N does not follow luminosity."""
    count = len(efficiency.bins)
    columns = min(count, 3)
    rows = -(-count // columns)
    width = style.PAGE if count > 1 else style.COLUMN + 1
    axes = style.panels(figure, rows, columns, width, 1.1 + 1.9 * rows, sharex=True, sharey=True)
    if np.all(efficiency.bins["SLOPE"] > _LEAST_SLOPE):
        table = efficiency.table(detector=criterion).as_array()
        table = table.reshape(count, -1, 1 + DEPTHS.size)[..., 1:]
        probability = np.where(table["TRIALS"] >= _FEWEST_TRIALS, table["P_DET"], np.nan)
        error = table["ERR_P_DET"]
        labels = list(map(style.luminosity_label, LUMINOSITY_EDGES[:-1], LUMINOSITY_EDGES[1:]))
    else:
        snr, z = np.reshape(_SNRS, (-1, 1)), efficiency.bins["Z_MIN"].reshape(-1, 1, 1)
        probability = efficiency.probability(depth=DEPTHS, snr=snr, z=z, detector=criterion)
        error = efficiency.error(depth=DEPTHS, snr=snr, z=z, detector=criterion)
        labels = [f"S/N {each}" for each in _SNRS]

    for place, (panel, z_bin) in enumerate(zip(axes, efficiency.bins, strict=False)):
        for i, label in enumerate(labels):
            panel.errorbar(
                DEPTHS,
                probability[place, i],
                error[place, i],
                color=style.COLOURS[i],
                linestyle=style.DASHES[i],
                linewidth=1.1,
                label=label,
            )
        panel.set(xlim=(0.08, 0.97), ylim=(-0.04, 1.06))
        style.corner(panel, f"{z_bin['Z_MIN']:g} ≤ z < {z_bin['Z_MAX']:g}")
    for place in range(count, len(axes)):
        axes[place].set_visible(False)
        axes[place - columns].tick_params(labelbottom=True)
    style.legend(figure, axes[0], columns=2)
    figure.supxlabel("true mean depth", fontsize="medium")
    test = f"{_SYMBOLS[criterion]} > {THRESHOLDS[criterion]}"
    figure.supylabel(f"detection probability ({test})", fontsize="medium")
    return figure
