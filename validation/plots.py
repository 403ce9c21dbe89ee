"""The pictures behind the figures."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_pdf import PdfPages

import balcore
from balcore.absorption.definitions import CIV, IONS
from validation.held_out import Fit, HeldOut
from validation.injection import Injection
from validation.sample import DATA, Sample

_EDGES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0001])
_SHEET = (10, 2)  # rows and columns of panels
_SHOWN = (1150, 3000)  # Å
_BOXCAR = 9  # pixels


def prior_probability(recipe: str) -> float:
    """P_BAL_CIV of spectra that say nothing."""
    wavelength = 10 ** np.arange(3.56, 3.8, 1e-4)
    ones = np.ones_like(wavelength)
    blank = [balcore.Spectrum(wavelength, ones, 1e-8 * ones, z) for z in np.linspace(2, 2.5, 200)]
    return np.mean([balcore.measure(s, recipe=recipe, continuum=ones)["P_BAL_CIV"] for s in blank])


def reliability(injection: Injection, prior: float, path: Path) -> None:
    """With troughs on both sides of equation 1's limits, and BI > 0 as common as in the prior."""
    figure, axes = plt.subplots(figsize=(4.6, 4.4), layout="constrained")
    axes.plot([0, 1], [0, 1], ":", color="0.4")
    for snr, marker in ((5, "o"), (3, "s"), (2, "^")):
        absorbed = injection.run(snr=snr, troughs=48, widths=(500, 8000), depths=(0.03, 0.7))
        untouched = injection.run(snr=snr, troughs=24, absorb=False).rows
        probability = np.concatenate([absorbed.rows["P_BAL_CIV"], untouched["P_BAL_CIV"]])
        truth = np.concatenate([absorbed.true_bi > 0, np.zeros(untouched.size, dtype=bool)])
        fraction = prior / np.mean(absorbed.true_bi > 0)
        sizes = np.array([absorbed.rows.size, untouched.size])
        weight = np.repeat([fraction, 1 - fraction] / sizes, sizes)
        total, stated, true = (
            np.histogram(probability, _EDGES, weights=weight * each)[0]
            for each in (1, probability, truth)
        )
        axes.plot(stated / total, true / total, marker=marker, label=f"S/N {snr}")
    axes.set(xlabel="P_BAL_CIV", ylabel="fraction whose injected BI is over 0", aspect=1)
    axes.legend()
    figure.savefig(path, dpi=100)
    plt.close(figure)


def front_page(path: Path) -> None:
    """The README's picture."""
    measured = balcore.measure(next(balcore.read(DATA / "quasars" / "spec-7750-58402-0217.fits*")))
    figure, panels = plt.subplots(
        1, 2, figsize=(11, 3.4), width_ratios=[2, 1], layout="constrained"
    )
    measured.plot(panels[0], xlim=(1250, 2000))
    measured.plot(panels[1], "CIV", xlim=(-25_000, 3000))
    panels[1].set_xticks([-20_000, -10_000, 0])
    figure.savefig(path, dpi=100)
    plt.close(figure)


def gallery(sample: Sample, chosen: np.ndarray, path: Path) -> None:
    with PdfPages(path) as pages:
        for spectrum, label in zip(sample.take(chosen), sample.labels[chosen], strict=True):
            figure = balcore.measure(spectrum, smooth=3).plot()
            figure.axes[0].set_title(f"{label['file']}: {label['screen']} {label['published']}")
            pages.savefig(figure)
            plt.close(figure)


def contact_sheets(fits: Sequence[Fit], titles: Sequence[str], stem: Path) -> None:
    """Sheets of 20 panels, as stem-1.png and so on. Masked pixels are shaded."""
    panels = int(np.prod(_SHEET))
    for number, start in enumerate(range(0, len(fits), panels), 1):
        figure, grid = plt.subplots(*_SHEET, figsize=(18, 18))
        figure.subplots_adjust(0.02, 0.02, 0.99, 0.98, wspace=0.03, hspace=0.4)
        for i, axes in enumerate(grid.flat, start):
            if i < len(fits):
                _panel(axes, fits[i], titles[i])
            else:
                axes.set_axis_off()
        figure.savefig(f"{stem}-{number}.png", dpi=100)
        plt.close(figure)


def extremes(held_out: HeldOut, folder: Path, count: int = 40) -> None:
    """Sheets of the strongest troughs, the worst fits, and every quasar at z ≈ 6."""
    fits, rows, table = held_out.fits(), held_out.rows(), held_out.collection.table
    others = np.fmax.reduce([rows[f"BI_FIT_{ion.name}"] for ion in IONS if ion != CIV])
    sheets = {
        "strongest-civ": np.argsort(-rows["BI_FIT_CIV"])[:count],
        "strongest-other-ions": np.argsort(-others)[:count],
        "worst-fits": np.argsort(-rows["CHI2"])[:count],
        "high-z": np.flatnonzero(held_out.collection.of("high_z")),
    }
    titles = [f"{row['name']} [{row['kind'] or row['set']}]" for row in table]
    for name, chosen in sheets.items():
        contact_sheets([fits[i] for i in chosen], [titles[i] for i in chosen], folder / name)


def _panel(axes, fit: Fit, title: str) -> None:
    row = fit.row
    indices = {ion.name: row[f"BI_FIT_{ion.name}"] for ion in IONS} | {"EHVO": row["BI_EHVO"]}
    troughs = ", ".join(f"{name} {value:.0f}" for name, value in indices.items() if value > 0)
    result = f"z {row['Z']:.2f}  {row['CLASS'].astype(str)}  χ² {row['CHI2']:.1f}  {troughs}"
    axes.set_title(f"{title}  {result}", fontsize=10, loc="left", pad=3)
    ticks = [1216, 1400, 1549, 1700, 1860, 2100, 2400, 2800]
    axes.set(xscale="log", xlim=_SHOWN, yticks=[], xticks=ticks, xticklabels=ticks)
    axes.minorticks_off()
    shown = fit.between(*_SHOWN)
    if np.isfinite(fit.flux[shown]).sum() < _BOXCAR:
        return
    wavelength, flux, continuum = fit.wavelength[shown], fit.flux[shown], fit.continuum[shown]
    good = np.isfinite(flux)
    total, pixels = (np.convolve(a, np.ones(_BOXCAR), "same") for a in (np.nan_to_num(flux), good))
    smoothed = total / np.where(good, pixels, np.nan)
    beyond_lya = continuum[wavelength > 1270]
    top = 1.3 * np.fmax.reduce(np.append(beyond_lya, np.nanquantile(smoothed, 0.97)))
    axes.fill_between(wavelength, 0, top, where=fit.masked[shown], color="C0", alpha=0.2, lw=0)
    axes.plot(wavelength, smoothed, color="0.15", lw=0.6)
    axes.plot(wavelength, continuum, color="C3", lw=1)
    axes.set_ylim(0, top if top > 0 else 1)
