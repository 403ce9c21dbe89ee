"""The mock spectra behind the golden results and the stored files.

Their noise is stored, in mocks.npz, since no random stream is promised to last. Every other case is
made from those by arithmetic. This module must also run on 0.1.0, to write the files again.
"""

from dataclasses import replace
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np

import balcore
from tests import files

FOLDERS = {version: Path(__file__).with_name(version) for version in ("0.1.0", "0.2.0")}
RELEASED_IN = {"weighted2026": "0.1.0", "allen2011": "0.1.0", "joint2026": "0.2.0"}
SURVEY = 56  # the first so many mocks are a universe's targets; the rest are bright and unabsorbed
WAVELENGTH = 10 ** (np.arange(35_798, 39_639) / 1e4)


def mocks():
    with np.load(FOLDERS["0.1.0"] / "mocks.npz") as stored:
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


def _ladders(spectrum):
    rest = spectrum.wavelength / (1 + spectrum.z)
    civ, low = _boxes(rest, 0.6, (1490, 1525)), ((1790, 1830), (2690, 2755))
    iron = (1590, 1705), (1865, 1900), (2290, 2380), (2530, 2600)
    for step in np.geomspace(0.1, 1, 12):
        steps = {
            "C IV": _boxes(rest, 0.35 * step, (1490, 1525)),
            "low ions": civ * _boxes(rest, 0.3 * step, *low),
            "low ions alone": _boxes(rest, 0.4 * step, *low),
            "iron": civ * _boxes(rest, 0.5, *low) * _boxes(rest, 0.4 * step, *iron),
            "fast": _boxes(rest, 0.4 * step, (1310, 1345)),
            "narrow": _boxes(rest, 0.4, (1490, 1490 + 12 * step)),
            "doublet": 1 - 0.6 * sum(_bump(rest, line, 0.002 * step) for line in (1490, 1492.5)),
            "falling in": _boxes(rest, 0.5, (1575, 1575 + 35 * step)),
        }
        for name, passed in steps.items():
            yield _changed(spectrum, f"{name}, {step:.2f}", passed)


def marginal_cases():
    """Troughs that grow by small steps across the limits of each class, and of the absorbers."""
    chosen = [each for each in mocks()[0][SURVEY:] if 1.7 < each.z < 3]
    return [each for spectrum in chosen for each in _ladders(spectrum)]


def epochs():
    """Pairs of the bright mocks, in which a trough weakens, emerges, shifts or stays."""
    pairs = [((0.6, 0), (0.3, 0)), ((0, 0), (0.4, 0)), ((0.5, 0), (0.5, 3)), ((0.4, 0), (0.4, 0))]
    bright = [each for each in mocks()[0][SURVEY:] if each.z > 1.7]
    for number, (spectrum, pair) in enumerate(zip(cycle(bright), pairs)):
        rest = spectrum.wavelength / (1 + spectrum.z)
        for epoch, (depth, shift) in enumerate(pair):
            passed = 1 - depth * _bump(rest, 1490 - shift, 0.008)
            flux = spectrum.flux * passed * (rest / 1500) ** (0.2 * epoch)
            meta = {"RA": number, "DEC": 10, "MJD": 50_000 + 1000 * epoch}
            yield balcore.Spectrum(spectrum.wavelength, flux, spectrum.ivar, spectrum.z, meta=meta)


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
