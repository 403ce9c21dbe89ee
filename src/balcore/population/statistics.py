"""The catalogue's own statistics, before any correction (§5.1 to §5.3, §6)."""

from collections.abc import Iterable
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from astropy.table import Table

from balcore.absorption.definitions import IONS
from balcore.arrays import Booleans, Columns, Floats, ratio
from balcore.population.sample import coverage_cuts
from balcore.recipe import ReviewRule
from balcore.spectra.positions import quasar_numbers

_EDGES = {
    "all": np.array([0, np.inf]),
    "Z": np.round(np.arange(0.4, 5.3, 0.3), 1),
    "LOG_L1700": np.round(np.arange(44.0, 47.9, 0.3), 1),
    "BI": np.array([0, *10 ** np.arange(1, 4.6, 0.25)]),
    "DEPTH": np.array([*np.round(np.arange(0.1, 1, 0.1), 1), 1.1]),
}
_MOST_REPEATS = 10  # of one quasar, or the pairs would be countless


def binomial(hits: Any, count: Any) -> tuple[Floats, Floats]:
    """The fraction and its error. With no hits, or no misses, the error is that of one."""
    fraction = ratio(np.asarray(hits, dtype=float), np.asarray(count, dtype=float))
    variance = np.maximum(fraction * (1 - fraction) * count, (fraction == 0) | (fraction == 1))
    return fraction, ratio(np.sqrt(variance), count)


def of_catalogue(rows: Columns) -> dict[str, Table]:
    covered = {ion.name: ~np.any([*coverage_cuts(rows, ion.name).values()], axis=0) for ion in IONS}
    bal = {ion: chosen & (rows[f"BI_{ion}"] > 0) for ion, chosen in covered.items()}
    lobal, sizes = bal["ALIII"] | bal["MGII"], ("BI", "DEPTH")
    by_quasar = {"all": rows["Z"], "Z": rows["Z"], "LOG_L1700": rows["LOG_L1700"]}
    observed = ((ion, *by, covered[ion], bal[ion]) for ion in bal for by in by_quasar.items())
    of_bal = [(ion, by, rows[f"{by}_{ion}"], bal[ion], lobal) for ion in bal for by in sizes]
    of_hibal = (
        (ion, by, values, chosen & covered["ALIII"], lobal)
        for ion, by, values, chosen, _ in of_bal
        if ion in ("SIIV", "CIV")
    )
    return {
        "observed": _binned(observed, "N_BAL", "F_OBS"),
        "distributions": _binned(of_bal, "N_LOBAL"),
        "lobal_ratios": _binned(of_hibal, "N_LOBAL", "SHARE"),
        "repeats": _repeats(rows),
    }


def _binned(
    cases: Iterable[tuple[str, str, Floats, Booleans, Booleans]], hits: str, fraction: str = ""
) -> Table:
    """For each ion, quantity and bin: how many of the chosen there are, and how many are hits."""
    records = []
    for ion, by, values, chosen, is_hit in cases:
        for low, high in pairwise(_EDGES[by]):
            in_bin = chosen & (values >= low) & (values < high)
            records.append((ion, by, low, high, in_bin.sum(), np.sum(in_bin & is_hit)))
    table = Table(rows=records, names=("ION", "BY", "MIN", "MAX", "N", hits))
    if fraction:
        table[fraction], table[f"{fraction}_ERR"] = binomial(table[hits], table["N"])
    return table


def _repeats(rows: Columns) -> Table:
    """Each pair of spectra of one quasar that both cover C IV (§5.2)."""
    cuts = coverage_cuts(rows, "CIV")
    del cuts["a repeat spectrum"]
    usable = np.flatnonzero(np.isfinite(rows["RA"] + rows["DEC"]) & ~np.any([*cuts.values()], 0))
    members: dict[int, list[int]] = {}
    if usable.size > 1:
        group = quasar_numbers(rows["RA"][usable], rows["DEC"][usable], ReviewRule().repeat_radius)
        for place in np.flatnonzero(np.bincount(group)[group] > 1):
            members.setdefault(group[place], []).append(usable[place])
    pairs = [pair for each in members.values() for pair in combinations(each[:_MOST_REPEATS], 2)]
    first, second = np.reshape(pairs, (-1, 2)).astype(np.int64).T
    columns = {
        f"{name}_{number}": rows[name][spectra]
        for name in ("BI_CIV", "ERR_BI_CIV", "P_BAL_CIV", "SN1700")
        for number, spectra in ((1, first), (2, second))
    }
    return Table({"NAME": rows["NAME"][first], **columns})


def comparison(rows: Columns, published: Floats) -> Table:
    """Each spectrum for which both catalogues have a C IV BI (§6)."""
    both = np.isfinite(rows["BI_CIV"] + published)
    columns = {name: rows[name][both] for name in ("NAME", "BI_CIV", "BI_FIT_CIV", "P_BAL_CIV")}
    return Table(columns | {"PUBLISHED": published[both]})


def agreement(first: Floats, second: Floats) -> list[int]:
    """How many have BI > 0 in both, in the first only, in the second only, and in neither."""
    one, other = first > 0, second > 0
    return [int(np.sum(these & those)) for these in (one, ~one) for those in (other, ~other)]
