"""The pictures behind the figures."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_pdf import PdfPages

import balcore
from validation.injection import Injection
from validation.sample import Sample

_EDGES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0001])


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


def gallery(sample: Sample, chosen: np.ndarray, path: Path) -> None:
    with PdfPages(path) as pages:
        for spectrum, label in zip(sample.take(chosen), sample.labels[chosen], strict=True):
            figure = balcore.measure(spectrum, smooth=3).plot()
            figure.axes[0].set_title(f"{label['file']}: {label['screen']} {label['published']}")
            pages.savefig(figure)
            plt.close(figure)
