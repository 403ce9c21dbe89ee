"""Are CLASS and SUBCLASS right? Every figure but the published EHVOs' is cross-validated.

Each function gives rows of a table: a title, the measured value and its limit.
"""

from functools import partial

import numpy as np

import balcore
from balcore.absorption.definitions import ALIII, CIV, MGII, SIIV, velocity_of
from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from validation import perturbations
from validation.any_quasar import is_bal
from validation.figures import per_cent
from validation.held_out import HeldOut, rows_of
from validation.injection import COMPANIONS
from validation.sample import published_ehvos
from validation.tables import percentages, rows_from
from validation.troughs import FlatTrough, observe_again

_SNRS = (None, 5, 2)
_AT_EACH = "at own S/N / 5 / 2, %"
_WITHOUT_CIV = 1900.0  # Å; the blue end of an SDSS spectrum at z = 1
_PAST_MGII = 2900.0
_PAST_EHVO = 1270.0
# The lines of a narrow absorber, with their relative optical depths.
_DOUBLETS = ((1548.20, 1.0), (CIV.wavelength, 0.5), (1393.76, 0.4), (SIIV.wavelength, 0.2))


def felobals(held_out: HeldOut):
    published = held_out.collection.table["published"]
    for name, limit in (
        ("FeLoBALs", "at least 65 %"),
        ("Heavy_Reddened", "5 %"),
        ("Red_BALs", ""),
        ("Blue_BALs", ""),
    ):
        rows = held_out.rows(np.array([name in each.split("+") for each in published]))
        yield f"Named FeLoBAL: unusual, {name}", per_cent(rows["SUBCLASS"] == "FeLoBAL"), limit
    rows = held_out.rows(~held_out.collection.of("unusual"))
    yield "Named FeLoBAL: all the other real spectra", per_cent(rows["SUBCLASS"] == "FeLoBAL"), ""

    chosen = np.flatnonzero(["FeLoBALs" in each for each in published])
    cut = [_beyond(held_out.collection.spectra[i], _WITHOUT_CIV) for i in chosen]
    named = rows_of(held_out.measure(cut, chosen))["SUBCLASS"] == "FeLoBAL"
    yield "Named FeLoBAL: unusual, FeLoBALs cut as at z = 1", per_cent(named), ""


def injected_bals(held_out: HeldOut):
    def troughs(ion, **ranges):
        return lambda rest, random: FlatTrough.draw(random, **ranges).transmission(
            rest, COMPANIONS[ion]
        )

    civ = _trials(held_out, troughs(CIV), draws=6)
    yield f"C IV troughs: HiBAL {_AT_EACH}", _share(civ, "CLASS", "HiBAL"), ""
    by_civ = (rows["P_BAL_CIV"] > P_BAL_THRESHOLD for rows in civ)
    yield "The same: P_BAL_CIV > 0.5", _joined(by_civ), ""
    yield "The same: LoBAL", _share(civ, "CLASS", "LoBAL"), ""
    deep = _trials(held_out, troughs(CIV, widths=(8000, 15_000), depths=(0.8, 1.0)))
    yield f"C IV troughs over 0.8 deep: LoBAL {_AT_EACH}", _share(deep, "CLASS", "LoBAL"), ""
    yield "The same: EHVO", _share(deep, "SUBCLASS", "EHVO"), ""
    for words, ion, options in (
        ("Al III troughs", ALIII, {}),
        ("Mg II troughs", MGII, {"covering": _PAST_MGII}),
        ("Mg II troughs, cut as at z = 1", MGII, {"covering": _PAST_MGII, "blue": _WITHOUT_CIV}),
    ):
        trials = _trials(held_out, troughs(ion), **options)
        yield f"{words}: LoBAL {_AT_EACH}", _share(trials, "CLASS", "LoBAL"), ""
        yield "The same: FeLoBAL", _share(trials, "SUBCLASS", "FeLoBAL"), ""


def extremely_fast(held_out: HeldOut):
    def trough(rest, random):
        width = random.uniform(3000, 10_000)
        fast = random.uniform(-57_000, -31_000 - width)
        flat = FlatTrough(fast, fast + width, random.uniform(0.2, 0.5))
        return flat.transmission(rest, ((CIV, 1.0),))

    trials = _trials(held_out, trough, covering=_PAST_EHVO)
    yield f"Extremely fast troughs: EHVO {_AT_EACH}", _share(trials, "SUBCLASS", "EHVO"), ""
    yield "The same: classed BAL", _joined(map(is_bal, trials)), ""

    published, found = published_ehvos(held_out.recipe)
    strong = published["bi_ehvo"] > 1000
    for words, chosen, limit in (("over", strong, "all"), ("under", ~strong, "")):
        named = per_cent(found["SUBCLASS"][chosen] == "EHVO")
        yield f"Published EHVOs with an index {words} 1000 km/s: EHVO", named, limit


def mini_bals(held_out: HeldOut):
    def mini(rest, random):
        return FlatTrough.draw(random, widths=(800, 1500), depths=(0.3, 0.7)).transmission(rest)

    def doublets(rest, random):
        centre, sigma, depth = random.uniform([-20_000, 60, 0.5], [0, 130, 3])
        offsets = ((velocity_of(rest, line) - centre, share) for line, share in _DOUBLETS)
        return np.exp(-sum(depth * share * np.exp(-0.5 * (v / sigma) ** 2) for v, share in offsets))

    for words, absorber in (("Troughs 800-1500 km/s wide", mini), ("Narrow doublets", doublets)):
        trials = _trials(held_out, absorber)
        yield f"{words}: mini-BAL {_AT_EACH}", _share(trials, "SUBCLASS", "mini-BAL"), ""
        yield "The same: classed BAL", _joined(map(is_bal, trials)), ""


def clean_quasars(held_out: HeldOut):
    untouched = partial(_trials, held_out, lambda rest, random: 1)
    trials = untouched()
    for name in ("EHVO", "mini-BAL", "FeLoBAL"):
        yield f"Clean quasars: {name} {_AT_EACH}", _share(trials, "SUBCLASS", name), ""
    cut = untouched(covering=_PAST_MGII, blue=_WITHOUT_CIV)
    title = f"Clean quasars cut as at z = 1: no low-ion trough {_AT_EACH}"
    yield title, _share(cut, "SUBCLASS", "no low-ion trough"), ""
    yield "The same: classed BAL", _joined(map(is_bal, cut)), ""

    clean = np.flatnonzero(held_out.injection.unabsorbed())
    faded = [perturbations.blue_end_faded(held_out.collection.spectra[i]) for i in clean]
    named = rows_of(held_out.measure(faded, clean))["SUBCLASS"] == "EHVO"
    yield "Clean quasars, blue eighth fading to a quarter: EHVO", per_cent(named), ""


def agreement(held_out: HeldOut):
    rows = held_out.rows()
    rows = rows[np.isfinite(rows["P_BAL_CIV"]) & (rows["CLASS"] != "unknown")]
    differ = is_bal(rows) != (rows["P_BAL_CIV"] > P_BAL_THRESHOLD)
    yield "Real spectra whose class differs from P_BAL_CIV > 0.5", per_cent(differ), ""


def all_rows(held_out: HeldOut):
    parts = (felobals, injected_bals, extremely_fast, mini_bals, clean_quasars, agreement)
    return rows_from(parts, held_out)


def _trials(held_out: HeldOut, transmission, draws=2, covering=None, blue=0.0) -> list[np.ndarray]:
    """At each S/N, the rows of the clean quasars that cover a wavelength, behind an absorber."""
    sample, random, trials = held_out.collection.sample, np.random.default_rng(0), []
    rest = [each.wavelength / (1 + each.z) for each in sample.spectra]
    covers = [covering is None or each[0] < covering < each[-1] for each in rest]
    origins = np.repeat(np.flatnonzero(held_out.injection.unabsorbed() & covers), draws)
    for snr in _SNRS:
        spectra = []
        for i in origins:
            factor = max(1, sample.labels["snr_1700"][i] / snr) if snr else 1
            again = observe_again(sample.spectra[i], transmission(rest[i], random), factor, random)
            spectra.append(_beyond(again, blue))
        trials.append(rows_of(held_out.measure(spectra, origins)))
    return trials


def _beyond(spectrum: balcore.Spectrum, rest_wavelength: float) -> balcore.Spectrum:
    kept = spectrum.wavelength > rest_wavelength * (1 + spectrum.z)
    arrays = spectrum.wavelength[kept], spectrum.flux[kept], spectrum.ivar[kept]
    return balcore.Spectrum(*arrays, spectrum.z, ebv=spectrum.ebv, meta=spectrum.meta)


def _share(trials: list[np.ndarray], column: str, value: str) -> str:
    return _joined(rows[column] == value for rows in trials)


def _joined(samples) -> str:
    return percentages(map(np.mean, samples))
