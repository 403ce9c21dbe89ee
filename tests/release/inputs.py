"""The mock spectra behind the golden results and the stored files.

Their noise is stored, in mocks.npz, since no random stream is promised to last. Every other case is
made from those by arithmetic. This module must also run on 0.1.0, to write the files again.
"""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

import balcore
from tests import files

RELEASE = Path(__file__).with_name("0.1.0")
RECIPES = ("weighted2026", "allen2011")
SURVEY = 56  # the first so many mocks are a universe's targets; the rest are bright and unabsorbed
WAVELENGTH = 10 ** (np.arange(35_798, 39_639) / 1e4)


def mocks():
    with np.load(RELEASE / "mocks.npz") as stored:
        flux, ivar, about = (stored[name] for name in ("flux", "ivar", "about"))
    return [
        balcore.Spectrum(WAVELENGTH, flux[i], ivar[i], row["Z"], meta={"NAME": f"mock {i}"})
        for i, row in enumerate(about)
    ], about


def write_survey(folder):
    """The universe's targets, as SDSS-I/II `spec` files."""
    folder.mkdir()
    spectra, about = mocks()
    for fiber, (spectrum, row) in enumerate(zip(spectra[:SURVEY], about, strict=False), 1):
        columns = {"PLATE": 1, "MJD": 50_000, "THING_ID": fiber, "PRIMTARGET": row["PRIMTARGET"]}
        columns |= {"PLUG_RA": row["RA"], "PLUG_DEC": row["DEC"]}
        columns |= {"PSFMAG": row["PSFMAG"], "EXTINCTION": np.zeros(5, "f4")}
        files.spec(folder / f"spec-0001-50000-{fiber:04d}.fits", spectrum, fiber, **columns)


def _changed(spectrum, name, times=1.0, noise=1.0, pixels=slice(None), z=None, ebv=0.0):
    arrays = spectrum.wavelength, spectrum.flux * times, spectrum.ivar / noise**2
    name = f"{spectrum.meta['NAME']}, {name}"
    return balcore.Spectrum(
        *(each[pixels] for each in arrays), z or spectrum.z, ebv=ebv, meta={"NAME": name}
    )


def _bump(rest, centre, width):
    return np.exp(-0.5 * ((rest / centre - 1) / width) ** 2)


def _boxes(rest, depth, *bands):
    return 1 - depth * np.any([(rest > blue) & (rest < red) for blue, red in bands], axis=0)


def _variations(spectrum):
    rest, pixel = spectrum.wavelength / (1 + spectrum.z), np.arange(WAVELENGTH.size)
    lines = sum(_bump(rest, centre, 0.005) for centre in (1216, 1400, 1549, 1909, 2800))
    comb = (pixel % 37 == 0) * (pixel % 1000) / 1000  # lone pixels, of every strength
    yield _changed(spectrum, "strong lines", 1 + 2.5 * lines)
    yield _changed(spectrum, "spikes and narrow lines", 1 + 5 * comb - np.roll(comb, 18))
    for slope in (1.2, 1.35, 1.5, 1.65, 1.8):
        yield _changed(spectrum, f"reddened by {slope}", (rest / 2000) ** slope)
    outflow = (1320, 1380), (1460, 1525), (1790, 1840), (2690, 2770)
    yield _changed(spectrum, "LoBAL", _boxes(rest, 0.6, *outflow))
    yield _changed(spectrum, "iron", _boxes(rest, 0.4, (1540, 1730), (1850, 2300)))
    yield _changed(spectrum, "extremely fast", _boxes(rest, 0.3, (1300, 1345)))
    yield _changed(spectrum, "ramp", 1 - 0.6 * np.clip((rest - 1250) / 300, 0, 1) * (rest < 1545))


def _slow_to_settle(spectrum):
    """Each fit masks a little more of such wide, smooth troughs than the last."""
    rest = spectrum.wavelength / (1 + spectrum.z)
    for centre in (1400, 2450):
        yield _changed(spectrum, f"hollow at {centre}", 1 - 0.7 * _bump(rest, centre, 0.07))


def _edge_cases(spectrum):
    pixel = np.arange(WAVELENGTH.size)
    civ = np.searchsorted(WAVELENGTH, 1480 * (1 + spectrum.z))
    for count in (90, 99, 100, 101, 102, 103, 104, 110):
        yield _changed(spectrum, f"{count} pixels", pixels=slice(civ, civ + count))
    for noise in np.geomspace(120, 300, 20):
        yield _changed(spectrum, f"noise times {noise:.0f}", noise=noise)
    gaps = np.where(pixel % 120 < pixel // 120 % 20, np.inf, 1)
    yield _changed(spectrum, "gaps", _boxes(pixel, 0.5, (civ - 80, civ + 80)), gaps)
    yield _changed(spectrum, "coarse", pixels=slice(None, None, 3))
    yield _changed(spectrum, "dusty", ebv=0.1)
    yield _changed(spectrum, "wrong redshift", z=spectrum.z + 0.6)
    yield _changed(spectrum, "out of range", z=0.2)
    yield _changed(spectrum, "falls away", np.minimum(0.3 + pixel / 250, 1))


def cases():
    """Spectra that between them reach every branch and parameter of the fit."""
    spectra = mocks()[0]
    bright = spectra[SURVEY:]
    return [
        *spectra,
        *(_changed(spectrum, "noisier", noise=3) for spectrum in spectra[:SURVEY]),
        *(each for spectrum in spectra[:12] for each in _slow_to_settle(spectrum)),
        *(each for spectrum in bright for each in _variations(spectrum)),
        *_edge_cases(next(spectrum for spectrum in bright if spectrum.z > 2)),
    ]


_DECISIONS = [("bad", 4200, 4300), ("reject", 4000, 4500), ("accept", np.nan, np.nan)]
_DECISIONS += [("mask", 6000, 6200)] * 12
OVERRIDES = dict(
    zip(("action", "wave_min", "wave_max"), zip(*_DECISIONS, strict=True), strict=True)
)
OVERRIDES["name"] = [f"mock {number}" for number in range(len(_DECISIONS))]


def components_with_dips(shipped):
    """In narrow bins, and with hollows in C IV, which the shipped ones seldom make."""
    usual = shipped.sets[-1]
    sets = []
    for number, (low, high) in enumerate(pairwise([*np.arange(130, 232, 2) / 100, 2.5, 3])):
        centre = (1475, 1487, 1500, 1535, 1565, 1574, 1585)[number % 7]
        depth = (0.15, 0.19, 0.21, 0.23, 0.27, 0.45)[number % 6]
        spoiled = usual.components * (1 - depth * _bump(usual.wavelength, centre, 0.001))
        sets.append(replace(usual, min_z=low, max_z=high, components=np.float32(spoiled)))
    return replace(shipped, name="with dips", sets=tuple(sets))
