"""A quasar's epochs over one another, with their differences."""

import textwrap
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from balcore.absorption.definitions import CIV, EHVO, velocity_of
from balcore.absorption.multiplets import Multiplet
from balcore.arrays import Floats, Records, ratio
from balcore.catalogue.method import Method
from balcore.epochs.comparison import Comparison
from balcore.epochs.shared_fit import SharedFit
from balcore.errors import printable
from balcore.figures import style
from balcore.figures.ions import velocities_around
from balcore.spectra import grid

_MOST_IONS = 3
_MOST_NAMED = 12  # epochs in the legend
_NEARLY_ALL = 0.8  # of the troughs' pixels, for an epoch to be subtracted from the rest
_SHOWN_NOISE = 0.03  # the flux is smoothed until it has about this
_WIDEST_SMOOTHING = 21  # pixels
_DIFFERENCE_AXIS = (0.7, 1.2)  # the least and the most that it shows on each side of 0
_ULTRAVIOLET = (1150, 3050)  # rest Å
_DRAWING = threading.Lock()  # matplotlib's fonts and settings are shared by all threads


@dataclass(frozen=True)
class _Curves:
    """Each array is (epochs, columns), smoothed, and from the earliest epoch."""

    wavelength: Floats  # (columns,) in the rest frame
    ratio: Floats
    noise: Floats
    continuum: Floats  # over its epoch's median
    labels: Sequence[str]
    colours: Sequence[Any]
    smoothing: int


def save(comparison: Comparison, method: Method, path: Path) -> None:
    with _DRAWING:
        style.save(draw(Figure(), comparison, method), path, overwrite=True)


def draw(figure: Figure, comparison: Comparison, method: Method) -> Figure:
    assert comparison.fit is not None
    curves, rows = _curves(comparison, comparison.fit), comparison.rows
    ions = _ions(rows, method.multiplets, curves)
    figure.set_size_inches(9, 3 + 3 * len(ions))
    figure.set_layout_engine("constrained")
    panels = figure.add_gridspec(1 + len(ions), 1, height_ratios=[2.3] + [3] * len(ions))
    _draw_fluxes(top := figure.add_subplot(panels[0]), curves)
    for place, ion in enumerate(ions, 1):
        pair = panels[place].subgridspec(2, 1, height_ratios=[2, 1], hspace=0)
        upper = figure.add_subplot(pair[0])
        lower = figure.add_subplot(pair[1], sharex=upper)
        _draw_ion(upper, lower, curves, ion, rows[rows["ION"] == ion.ion.name])

    doubts = rows["NOTE"][rows["WARN_MISMATCH"]].tolist()[:1]
    heading = f"{printable(comparison.epochs.object_id)}    z = {comparison.epochs.z:.4f}"
    lines = [heading + f"    smoothed over {curves.smoothing} pixels" * (curves.smoothing > 1)]
    figure.suptitle("\n".join(lines + textwrap.wrap("".join(doubts), 100)), parse_math=False)
    legend = figure.legend(
        *top.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _curves(comparison: Comparison, fit: SharedFit) -> _Curves:
    epochs, alignment = comparison.epochs, fit.alignment
    order = epochs.in_order(epoch for group in fit.calibration.groups for epoch in group)
    flux, weight, continuum = (
        alignment.spread(each, np.nan)[order]
        for each in (fit.epochs.ratio, fit.epochs.weight, fit.epochs.continua.expected_flux)
    )
    good = weight > 0
    wanted = 1 / (_SHOWN_NOISE**2 * np.median(weight[good])) if good.any() else 1
    smoothing = int(min(wanted, _WIDEST_SMOOTHING)) // 2 * 2 + 1
    total, signal = (
        np.array([np.convolve(row, np.ones(smoothing), "same") for row in np.where(good, each, 0)])
        for each in (weight, weight * flux)
    )
    total = np.where(np.isfinite(flux), total, 0)
    scale = np.exp(np.median(fit.calibration.log_scale[order], axis=1, keepdims=True))
    dates = epochs.dates[order]
    names = (printable(epochs.labels[i]) for i in order)
    labels = [f"MJD {d:.0f}" if d > 0 else name for d, name in zip(dates, names, strict=True)]
    few = len(order) <= 3
    return _Curves(
        wavelength=grid.wavelength_at(alignment.positions),
        ratio=ratio(signal, total),
        noise=np.sqrt(ratio(np.ones(1), total)),
        continuum=continuum / scale,
        labels=labels,
        colours=style.COLOURS
        if few
        else list(colormaps["turbo"](np.linspace(0.03, 0.97, len(order)))),
        smoothing=smoothing,
    )


def _ions(rows: Records, multiplets: Sequence[Multiplet], curves: _Curves) -> list[Multiplet]:
    """Those with troughs, the unblended first. With none, the first ion that two epochs cover."""
    measured = rows[np.isfinite(rows["SIGMA"])]
    with_rows = [each for each in multiplets if each.ion.name in measured["ION"]]
    clean = measured["ION"][~measured["BLENDED"]]
    with_rows[1:] = sorted(with_rows[1:], key=lambda each: each.ion.name not in clean)
    shared = curves.wavelength[np.isfinite(curves.ratio).sum(axis=0) > 1]
    covered = [m for m in multiplets if shared.size and shared[0] < m.zero < shared[-1]]
    return with_rows[:_MOST_IONS] or covered[:1]


def _draw_fluxes(axes: Axes, curves: _Curves) -> None:
    shown = grid.in_bands(curves.wavelength, [_ULTRAVIOLET])
    x, count = curves.wavelength[shown], len(curves.labels)
    for i, label in enumerate(curves.labels):
        is_named = count <= _MOST_NAMED or i in (0, count - 1)
        flux, colour = (curves.ratio[i] * curves.continuum[i])[shown], curves.colours[i]
        axes.plot(x, flux, color=colour, linewidth=0.5, label=label if is_named else None)
        axes.plot(x, curves.continuum[i, shown], color="0.15", linewidth=0.5, zorder=3)
    if np.isfinite(continua := curves.continuum[:, shown]).any():
        axes.set_ylim(0, 1.2 * float(np.nanpercentile(continua, 99.5)))
    axes.margins(x=0)
    axes.set(xlabel="rest wavelength (Å)", ylabel="scaled flux, and continuum", yticks=[])


def _draw_ion(upper: Axes, lower: Axes, curves: _Curves, ion: Multiplet, rows: Records) -> None:
    velocity, limits = velocity_of(curves.wavelength, ion.ion.wavelength), velocities_around(rows)
    if not len(rows) and ion.ion == CIV:  # so that a shallow, very fast trough can be seen
        limits = -EHVO.fastest, limits[1]
    near = (velocity > limits[0]) & (velocity < limits[1])
    x, flux, noise = velocity[near], curves.ratio[:, near], curves.noise[:, near]
    for i, each in enumerate(flux):
        upper.plot(x, each, color=curves.colours[i], linewidth=0.8)
    in_troughs = grid.in_bands(x, spans := set(rows[["VMAX", "VMIN"]].tolist())) | (not spans)
    covered = np.isfinite(flux[:, in_troughs]).sum(axis=1)
    first = int(np.argmax(covered >= _NEARLY_ALL * covered.max()))
    for i in (others := [i for i in range(len(flux)) if i != first]):
        lower.plot(x, flux[i] - flux[first], color=curves.colours[i], linewidth=0.8)
    spread = np.hypot(noise[first], noise[others[-1]])
    lower.fill_between(x, -spread, spread, color="0.8", linewidth=0)
    for axes, baseline in ((upper, 1), (lower, 0)):
        axes.axhline(baseline, color="0.15", linewidth=0.5)
        for fast, slow in spans:
            axes.axvspan(fast, slow, color=style.TROUGH, alpha=0.15, linewidth=0)
    upper.set(xlim=limits, ylim=(-0.05, 1.6), ylabel="flux / continuum", yticks=(0, 0.5, 1))
    upper.tick_params(labelbottom=False)
    largest = np.nan_to_num(np.abs(flux - flux[first])[:, in_troughs]).max(initial=0)
    reach = np.clip(1.1 * largest, *_DIFFERENCE_AXIS)
    lower.set(ylim=(-reach, reach), xlabel=f"{ion.label} velocity (km/s)", ylabel="difference")
    style.corner(lower, f"less {curves.labels[first]}", 0.01, 0.05, math=False)
    style.corner(upper, _first_to_last(rows), 0.01, 0.97)


def _first_to_last(rows: Records) -> str:
    """Each trough's change over the longest time, from the fastest."""
    rows = rows[np.isfinite(rows["SIGMA"])]
    rows = rows[np.lexsort((-np.nan_to_num(rows["DT_REST"]), rows["VMAX"]))]
    longest = rows[np.unique(rows["VMAX"], return_index=True)[1]]
    changes = (f"{r['EW_1']:.1f} → {r['EW_2']:.1f} Å ({r['SIGMA']:+.1f}σ)" for r in longest)
    return textwrap.shorten(";  ".join(changes), 130, placeholder=" …")
