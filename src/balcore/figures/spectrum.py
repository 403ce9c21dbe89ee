"""One page for one spectrum: its continuum and mask, and each ion's troughs against velocity."""

import textwrap
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from balcore.absorption.definitions import BI, Ion, velocity_of
from balcore.errors import printable
from balcore.figures.ions import draw_ratio
from balcore.figures.style import CONTINUUM, TROUGH
from balcore.figures.view import View

_VELOCITIES = (-30_000, 3000)
# From the colour-blind-safe set of Okabe & Ito.
_MASK, _FIT, _EHVO, _CLEAR = "#E69F00", "#0072B2", "#CC79A7", "#009E73"


def draw(figure: Figure, view: View) -> Figure:
    rows = -(-len(view.ions) // 2)
    figure.set_size_inches(12, 4 + 2.4 * rows)
    figure.set_layout_engine("constrained")
    panels = figure.add_gridspec(1 + rows, 2, height_ratios=[1.7] + [1] * rows)
    figure.suptitle(_title(view), parse_math=False)
    if ultraviolet := view.ultraviolet():
        top = panels[0, :].subgridspec(1, 2, width_ratios=[4, 1])
        draw_spectrum(figure.add_subplot(top[0]), view, ultraviolet)
        beyond = ultraviolet[1], view.rest_wavelength[np.isfinite(view.flux)].max()
        draw_spectrum(figure.add_subplot(top[1]), view, beyond, labelled=False)
    else:
        draw_spectrum(figure.add_subplot(panels[0, :]), view)
    for i, ion in enumerate(view.ions):
        _draw_ion(figure.add_subplot(panels[1 + i // 2, i % 2]), view, ion)
    key = [
        Patch(color=TROUGH, alpha=0.5, label="trough of the balnicity index (BI)"),
        Patch(color=_FIT, label="trough of the noise-free estimate (BI_FIT)"),
        Patch(color="0.93", label="outside the range of BI"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _title(view: View) -> str:
    return "\n".join([view.heading(), *textwrap.wrap(printable(view.notes()), 120)])


def draw_spectrum(
    axes: Axes, view: View, limits: tuple[float, float] | None = None, labelled: bool = True
) -> None:
    """`limits` are rest wavelengths."""
    x, smooth = view.rest_wavelength, view.smoothed(view.flux)
    axes.plot(x, view.flux, color="0.8", linewidth=0.4)
    label = "flux" if view.smoothing == 1 else f"flux, over {view.smoothing} pixels"
    axes.plot(x, smooth, color="k", linewidth=0.6, label=label)
    axes.plot(x, view.noise, color="#009E73", linewidth=0.5, label="noise")
    axes.plot(x, view.continuum, color=CONTINUUM, linewidth=1.1, label="continuum ± 1σ")
    low, high = view.continuum - view.continuum_error, view.continuum + view.continuum_error
    axes.fill_between(x, low, high, color=CONTINUUM, alpha=0.3, linewidth=0)
    shade = partial(axes.fill_between, x, 0, 1, transform=axes.get_xaxis_transform(), linewidth=0)
    shade(where=view.masked.tolist(), color=_MASK, alpha=0.18, label="masked in the fit")
    if view.unabsorbed.any():
        shade(where=view.unabsorbed.tolist(), color=_CLEAR, alpha=0.18, label="marked as continuum")
    if view.outside.any():
        shade(where=view.outside.tolist(), color="0.5", alpha=0.18, label="outside the fit range")
    for i, trough in enumerate(view.troughs[view.troughs["INDEX"] == "BI_EHVO"]):
        edges = trough["WAVE_MIN"] / (1 + view.z), trough["WAVE_MAX"] / (1 + view.z)
        label = "" if i else "C IV trough of BI_EHVO"
        axes.axvspan(*edges, ymax=0.04, color=_EHVO, linewidth=0, label=label)
    shown = (x >= min(limits)) & (x <= max(limits)) if limits else np.full(x.size, True)
    if np.isfinite(smooth[shown]).any():
        top = np.nanmax([np.nanpercentile(smooth[shown], 99), *view.continuum[shown]])
        if top > 0:
            axes.set_ylim(-0.05 * top, 1.15 * top)
    axes.margins(x=0)
    if limits:
        axes.set_xlim(limits)
    if labelled:
        axes.legend(loc="upper right", ncols=2, fontsize="small")
        axes.set_ylabel("flux density")
    frame = "rest" if view.has_redshift else "observed"
    axes.set_xlabel(f"{frame} wavelength (Å)")
    if view.has_redshift:
        to_and_fro = partial(np.multiply, 1 + view.z), partial(np.multiply, 1 / (1 + view.z))
        axes.secondary_xaxis("top", functions=to_and_fro).set_xlabel("observed wavelength (Å)")


def _draw_ion(axes: Axes, view: View, ion: Ion) -> None:
    velocity = velocity_of(view.rest_wavelength, ion.wavelength)
    near = (velocity > _VELOCITIES[0]) & (velocity < _VELOCITIES[1])
    axes.axvspan(_VELOCITIES[0], -BI.fastest, color="0.93")
    axes.axvspan(-BI.slowest, _VELOCITIES[1], color="0.93")
    draw_ratio(axes, view, velocity, near)
    axes.axhline(BI.threshold, color="0.3", linestyle=":", linewidth=0.8)
    for trough in view.troughs[view.troughs["ION"] == ion.name]:
        edges = trough["VMAX"], trough["VMIN"]
        if trough["INDEX"] == "BI":
            axes.axvspan(*edges, color=TROUGH, alpha=0.35, linewidth=0)
        elif trough["INDEX"] == "BI_FIT":
            axes.axvspan(*edges, ymax=0.04, color=_FIT, linewidth=0)
    axes.set(
        xlim=_VELOCITIES, ylim=(-0.15, 1.5), xlabel="velocity (km/s)", ylabel="flux / continuum"
    )
    axes.set_title(view.summary(ion), fontsize="medium", loc="left")
