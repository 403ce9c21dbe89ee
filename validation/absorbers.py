"""Absorbers against closed forms, and against troughs that are put into real quasars."""

from collections.abc import Iterator

import numpy as np

import balcore
from balcore.absorption.definitions import velocity_of, wavelength_of
from balcore.absorption.multiplets import CIV, Multiplet
from validation.injection import COMPANIONS, Injection, is_covered
from validation.tables import percentages
from validation.troughs import FlatTrough, SmoothTrough, observe_again

INJECTED = ["found / split, %", "EW", "VCENT", "LOG_N"]  # the headings of `injected`
_WAVELENGTH = 10 ** (np.arange(35_560, 40_150) / 1e4)


def integrals(absorbed, ion: Multiplet = CIV, fast=-40_000, slow=15_000) -> np.ndarray:
    """EW, VCENT and LOG_N of a profile, which is a function of velocity, in steps of 1 km/s."""
    depth = absorbed(velocity := np.arange(fast, slow) + 0.5)
    width = depth @ wavelength_of(velocity, ion.ion.wavelength) / 3e5
    centroid, tau = np.average(velocity, weights=depth), -np.log1p(-depth).sum()
    return np.array([width, centroid, np.log10(3.768e14 * tau / ion.strength)])


def gaussian(centre: float, sigma: float, tau: float):
    """The absorbed fraction, for an optical depth that is Gaussian in velocity."""
    return lambda v: -np.expm1(-tau * np.exp(-0.5 * ((v - centre) / sigma) ** 2))


def without_noise(absorbed, ion: Multiplet = CIV, z=2.0, snr=100) -> balcore.Measurement:
    flux = 1 - absorbed(velocity_of(_WAVELENGTH / (1 + z), ion.ion.wavelength))
    spectrum = balcore.Spectrum(_WAVELENGTH, flux, np.full(flux.size, snr**2), z)
    return balcore.measure(spectrum, continuum=1.0)


def closed_forms(count: int = 100) -> Iterator[list[str]]:
    random = np.random.default_rng(0)
    shapes = {
        "Flat": lambda: FlatTrough.draw(random, widths=(1000, 10_000), depths=(0.2, 0.9)).absorbed,
        "Gaussian": lambda: gaussian(*random.uniform([-18_000, 400, 0.3], [-5000, 3000, 2.5])),
    }
    for name, draw in shapes.items():
        misses = []
        for absorbed in (draw() for _ in range(count)):
            (row,) = (rows := without_noise(absorbed).absorbers)[rows["LEADING"]]
            true = integrals(absorbed)
            miss = [row["EW"], row["VCENT"], row["LOG_N"]] - true
            misses.append([100 * miss[0] / true[0], *miss[1:]])
        width, centroid, column = np.abs(misses).max(axis=0)
        title = f"{name} troughs at S/N 100: largest error of EW, VCENT and LOG_N"
        yield [title, f"{width:.1f} %, {centroid:.0f} km/s, {column:.3f} dex"]


def pulls(
    injection: Injection, snr: float, troughs: int = 4, seed: int = 0, kind=FlatTrough, **ranges
) -> np.ndarray:
    """(trials, 4) (measured - true) / error of EW, VCENT and LOG_N, and the rows that it has.

    The three are of its strongest row, and NaN if it has none.
    """
    random, sample, results = np.random.default_rng(seed), injection.sample, []
    for quasar in np.flatnonzero(injection.unabsorbed()):
        original = sample.spectra[quasar]
        rest, factor = (
            original.wavelength / (1 + original.z),
            sample.labels["snr_1700"][quasar] / snr,
        )
        drawn = [kind.draw(random, **ranges) for _ in range(troughs)]
        if factor < 1 or not (drawn := [t for t in drawn if is_covered(original, t, CIV.ion)]):
            continue
        passed = (trough.transmission(rest, COMPANIONS[CIV.ion]) for trough in drawn)
        spectra = [observe_again(original, each, factor, random) for each in passed]
        found = injection.measure(spectra, quasar).absorbers()
        for i, trough in enumerate(drawn):
            rows = found[(found["ROW"] == i) & (found["ION"] == "CIV")]
            rows = rows[(rows["VMAX"] < trough.slow) & (rows["VMIN"] > trough.fast)]
            results.append([*_pulls(rows, trough), len(rows)])
    return np.array(results)


def _pulls(rows: np.ndarray, trough: FlatTrough) -> np.ndarray:
    if not len(rows):
        return np.full(3, np.nan)
    row, names = rows[np.argmax(rows["EW"])], ("EW", "VCENT", "LOG_N")
    true = integrals(trough.absorbed, CIV, trough.fast - 6000, trough.slow + 6000)
    return ([row[name] for name in names] - true) / [row[f"ERR_{name}"] for name in names]


def scatter(values: np.ndarray) -> float:
    """Half the range of the central 68 %."""
    return float(np.diff(np.nanpercentile(values, [15.87, 84.13]))[0] / 2)


def spread(values: np.ndarray) -> str:
    return f"{np.nanmedian(values):+.2f} / {scatter(values):.2f} / {np.nanstd(values):.2f}"


def injected(injection: Injection) -> Iterator[list[str]]:
    smooth = {"kind": SmoothTrough, "widths": (4000, 14_000), "depths": (0.3, 0.8)}
    cases = {
        **{f"Flat, S/N {snr}": {"snr": snr} for snr in (3, 6, 12)},
        "Gaussian, S/N 6": {"snr": 6, **smooth},
        "Mini-BALs, S/N 6": {"snr": 6, "widths": (800, 1500), "depths": (0.3, 0.7)},
    }
    for name, options in cases.items():
        *by_quantity, rows = pulls(injection, **options).T
        shares = percentages([np.mean(rows > 0), np.mean(rows > 1)])
        yield [f"{name} ({rows.size})", shares, *map(spread, by_quantity)]


def in_clean_quasars(injection: Injection) -> Iterator[list[str]]:
    widest, limits = [], []
    for quasar in np.flatnonzero(injection.unabsorbed()):
        spectrum, components = injection.sample.spectra[quasar], injection.components_for(quasar)
        found = balcore.measure(spectrum, recipe=injection.recipe, components=components)
        widest.append(
            np.max(
                np.array(found.absorbers["VMIN"] - found.absorbers["VMAX"])[
                    found.absorbers["LEADING"]
                ],
                initial=0,
            )
        )
        ions = ("CIV", "SIIV", "ALIII", "MGII", "LYA", "PV")
        windows = [found.window(ion, -14_000, -8000) for ion in ions]
        limits.append([each["EW"] / each["ERR_EW"] for each in windows])
    shares = " / ".join(f"{100 * np.mean(np.array(widest) > width):.1f}" for width in (0, 3000))
    yield [f"{len(widest)} clean quasars: with an absorber / one over 3000 km/s wide, %", shares]
    for ion, values in zip(ions, np.transpose(limits), strict=True):
        title = f"EW / error of {ion} from -14 000 to -8000 km/s, in {np.isfinite(values).sum()}"
        yield [f"{title}: median / scatter / σ", spread(values)]


def all_rows(injection: Injection) -> Iterator[list[str]]:
    yield from (*closed_forms(), *in_clean_quasars(injection))
