"""Variability, in pairs that are made from real quasars and in real repeats."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from astropy.table import Table, vstack
from scipy.ndimage import gaussian_filter1d

import balcore
from balcore.absorption.multiplets import CIV
from balcore.columns import to_records, to_table, unmeasured
from balcore.epochs.table import VARIABILITY
from balcore.redshift.fit import moved
from validation.absorbers import spread
from validation.injection import Injection, is_covered
from validation.sample import DATA, Sample
from validation.troughs import FlatTrough, SmoothTrough

# What becomes of a trough 0.5 deep, in the second epoch.
CHANGES: dict[str, Callable[[FlatTrough], FlatTrough]] = {
    "unchanged": lambda trough: trough,
    "weaker": lambda trough: replace(trough, depth=0.3),
    "vanished": lambda trough: replace(trough, depth=0.0),
    "shifted": lambda trough: replace(trough, fast=trough.fast - 400, slow=trough.slow - 400),
}
ONE_QUASAR = {"RA": 10.0, "DEC": 10.0}


def pair_of(
    original: balcore.Spectrum,
    snr: float,
    troughs: tuple[FlatTrough, FlatTrough],
    random: np.random.Generator,
) -> list[balcore.Spectrum]:
    """Two epochs with independent noise of one size. The first has this S/N at 1700 Å.

    The original is smoothed, since its own noise would be in both. The second epoch has another
    flux, slope and redshift.
    """
    good, rest = original.ivar > 0, original.wavelength / (1 + original.z)
    weight = gaussian_filter1d(original.ivar, 3)
    truth = gaussian_filter1d(original.ivar * original.flux, 3) / np.where(good, weight, 1)
    sigma, near = np.where(good, original.ivar, np.inf) ** -0.5, good & (np.abs(rest - 1700) < 50)
    sigma = sigma * np.median(truth[near] / sigma[near]) / snr
    factors = 1, random.uniform(0.7, 1.4) * (rest / 1700) ** random.normal(0, 0.3)
    redshifts = original.z, moved(original.z, random.normal(0, 350))
    return [
        balcore.Spectrum(
            original.wavelength,
            factor * truth * trough.transmission(rest) + random.normal(0, sigma),
            np.where(good, sigma, np.inf) ** -2,
            z,
            meta=ONE_QUASAR | {"MJD": mjd},
        )
        for trough, factor, z, mjd in zip(
            troughs, factors, redshifts, (55_000, 57_000), strict=True
        )
    ]


def trials(
    injection: Injection,
    change: str,
    snr=5.0,
    each: int = 3,
    seed: int = 0,
    kind=FlatTrough,
    widths=(3000, 10_000),
) -> Table:
    """The strongest C IV row of each pair's trough. It is blank if the trough was missed."""
    random, rows = np.random.default_rng(seed), []
    for quasar in np.flatnonzero(
        injection.unabsorbed() & (injection.sample.labels["snr_1700"] > snr)
    ):
        original, components = injection.sample.spectra[quasar], injection.components_for(quasar)
        for trough in [kind.draw(random, widths, (0.5, 0.5)) for _ in range(each)]:
            if not is_covered(original, trough, CIV.ion):
                continue
            pair = pair_of(original, snr, (trough, CHANGES[change](trough)), random)
            found = balcore.variability(pair, components=components, threads=1)
            own = (found["VMAX"] < trough.slow) & (found["VMIN"] > trough.fast)
            if (own := own & (found["ION"] == "CIV")).any():
                rows.append(found[[np.argmax(np.where(own, found["EW_1"], -np.inf))]])
            else:
                rows.append(
                    to_table([to_records(unmeasured(VARIABILITY, 1), VARIABILITY)], VARIABILITY, {})
                )
    return vstack(rows)


CASES = {
    "flat, S/N 5": {},
    "the same, 3000 km/s wide": {"widths": (3000, 3000)},
    "Gaussian, S/N 5": {"kind": SmoothTrough, "widths": (6000, 14_000)},
    "flat, S/N 15": {"snr": 15},
}


def made_pairs(injection: Injection) -> list[list[str]]:
    """A column for each of the CASES."""
    columns = [_made_pairs(injection, **options) for options in CASES.values()]
    return [[title, *(each[title] for each in columns)] for title in columns[0]]


def _made_pairs(injection: Injection, **options) -> dict[str, str]:
    def share(chosen) -> str:
        return f"{100 * np.mean(chosen):.1f}"

    same, weaker, gone, shifted = (trials(injection, each, **options) for each in CHANGES)
    shift, error = shifted["SHIFT"], shifted["ERR_SHIFT"]
    medians = f"{np.nanmedian(shift):.0f} / {np.nanmedian(error):.0f}"
    return {
        "Pairs": f"{len(same)}",
        "Unchanged: over 3σ, %": share(abs(same["SIGMA"]) > 3),
        "Its SIGMA": spread(same["SIGMA"]),
        "Depth from 0.5 to 0.3: called weaker, %": share(weaker["CHANGE"] == "weaker"),
        "Vanished: called disappeared, %": share(gone["CHANGE"] == "disappeared"),
        "Shifted by -400 km/s: measured, %": share(np.isfinite(shift)),
        "Its median SHIFT / ERR_SHIFT, km/s": medians,
        "Its (measured - true) / error": spread((shift + 400) / error),
        "Its median CHI2_SHIFT": f"{np.nanmedian(shifted['CHI2_SHIFT']):.2f}",
    }


def repeats(sample: Sample) -> list[list[balcore.Spectrum]]:
    """The spectra of each quasar at z > 1.55 that has several."""
    names, z = np.asarray(sample.labels["object"]), np.asarray(sample.labels["z"])
    groups = (names == name for name in np.unique(names[z > 1.55]))
    return [sample.take(group) for group in groups if group.sum() > 1]


def clear_windows(quasars, ion: str, width: float, fast=-25_000, slow=-1000) -> Table:
    """Windows side by side, each compared in a run of its own; less those that touch a trough."""
    rows = []
    for spectra in quasars:
        troughs = balcore.variability(spectra, threads=1)
        troughs = troughs[troughs["ION"] == ion]
        for start in np.arange(fast, slow - width + 1, width):
            if not np.any((troughs["VMAX"] < start + width) & (troughs["VMIN"] > start)):
                windows = [(ion, start, start + width)]
                rows.append(balcore.variability(spectra, windows=windows, threads=1))
    table = vstack(rows)
    return table[np.isfinite(table["SIGMA"])]


def real_repeats(sample: Sample) -> Iterator[list[str]]:
    quasars = repeats(sample)
    for ion, width in (
        ("CIV", 2000),
        ("CIV", 4000),
        ("CIV", 8000),
        ("SIIV", 4000),
        ("ALIII", 4000),
    ):
        sigma = clear_windows(quasars, ion, width)["SIGMA"]
        title = f"{len(sigma)} windows of {ion}, {width} km/s wide: SIGMA's median / scatter / σ"
        yield [title, spread(sigma)]
    found = balcore.variability([each for spectra in quasars for each in spectra])
    changed = np.sum(np.abs(found["SIGMA"]) > 3)
    counts = f"{np.sum(found['CHANGE'] != '')} / {changed} / {np.sum(found['WARN_MISMATCH'])}"
    yield [f"Rows of {len(quasars)} quasars: compared / changed / with a warning", counts]
    files = [
        *DATA.glob("quasars/spec-10000-58462-0062.*"),
        *DATA.glob("quasars/spec-10000-58514-0066.*"),
    ]
    sigma = clear_windows([list(balcore.read(files))], "CIV", 2000, slow=3000)["SIGMA"]
    title = "10000-58462-62 against 10000-58514-66: its CHANGE, and its largest |SIGMA| in windows"
    yield [title, f"{' '.join(balcore.variability(files)['CHANGE'])}, {np.abs(sigma).max():.1f}"]
