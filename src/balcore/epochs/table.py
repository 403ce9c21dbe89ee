"""The table of variability: whose rows they are, their dates, and why a pair was not compared."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from balcore.arrays import Columns, Floats, Records
from balcore.catalogue import object_ids
from balcore.catalogue.status import OK
from balcore.columns import FLAG, PRECISE, REAL, TEXT, Column, to_records, unmeasured
from balcore.epochs.calibration import Match
from balcore.epochs.changes import CHANGE, TROUGH
from balcore.errors import printable
from balcore.recipe import Recipe
from balcore.redshift.fit import speed_between
from balcore.spectra.failure import Failure, failure_in
from balcore.spectra.identity import gathered, label
from balcore.spectra.spectrum import Spectrum

VARIABILITY = (
    replace(object_ids.OBJECT_ID, description="the quasar"),
    Column("Z", PRECISE, "the redshift of all its epochs"),
    Column("MJD_1", PRECISE, "modified Julian date of the earlier epoch"),
    Column("MJD_2", PRECISE, "and of the later"),
    Column("DT_REST", REAL, "the time between them, in the rest frame", "d"),
    *TROUGH,
    *CHANGE,
    Column("CHI2", REAL, "reduced, between the two epochs outside their troughs"),
    Column("WARN_MISMATCH", FLAG, "they may not be of one quasar, or one is flawed"),
    Column("NOTE", TEXT, "what was not measured, or is in doubt, and why"),
    Column("FILE_1", TEXT, "the earlier epoch's file, with #entry if it holds several"),
    Column("FILE_2", TEXT, "and the later's"),
)
_UNCOVERED = "the two epochs share no coverage of this trough, or under half"
Pair = tuple[int, int]  # of epochs, the earlier first


@dataclass(frozen=True)
class Epochs:
    """Each sequence has a value for each spectrum, in the order given."""

    object_id: str
    z: float
    dates: Floats  # NaN if unknown
    files: Sequence[str]
    labels: Sequence[str]
    date_faults: Sequence[str]  # why a table's date could not be read
    faults: Sequence[str] = ()  # why it could not be measured; empty if it could
    z_lines: Sequence[float] = ()  # the redshift of its own emission lines
    note: str = ""

    @staticmethod
    def of(spectra: Sequence[Spectrum]) -> "Epochs":
        metas = [each.meta for each in spectra]
        shared = object_ids.shared_ids(object_ids.keys_of(metas), np.zeros(len(metas), np.int64))
        files = [_file(meta) for meta in metas]
        labels = [label(meta) or f"spectrum {n}" for n, meta in enumerate(metas, 1)]
        faults = [meta.get("DATE_FAULT", "") for meta in metas]
        name = str(shared[0] or metas[0].get("NAME") or files[0])
        return Epochs(name, spectra[0].z, _dates(metas), files, labels, faults)

    def as_measured(self, z: float, note: str, rows: Records) -> "Epochs":
        """`rows` are those of the catalogue."""
        faults = ["" if r["STATUS"] == OK else f"{r['STATUS']}: {r['MESSAGE']}" for r in rows]
        return replace(self, z=z, note=note, faults=faults, z_lines=rows["Z_LINES"].tolist())

    def in_order(self, epochs: Iterable[int]) -> list[int]:
        """By date. One that has none keeps its place among those given."""
        order, dated = np.arange(self.dates.size), np.flatnonzero(np.isfinite(self.dates))
        order[dated] = dated[np.argsort(self.dates[dated], kind="stable")]
        wanted = set(epochs)
        return [epoch for epoch in order.tolist() if epoch in wanted]


def _dates(metas: Sequence[Mapping[str, Any]]) -> Floats:
    """The survey's MJD, or else that of the table or the header."""
    survey, other = (gathered(metas, key, np.nan, float) for key in ("MJD", "DATE_OBS"))
    return np.where(survey > 0, survey, np.where(other > 0, other, np.nan))


def _file(meta: Mapping[str, Any]) -> str:
    return f"{meta.get('FILE', '')}" + (f"#{meta['ENTRY']}" if meta.get("ENTRY", -1) > 0 else "")


def no_rows() -> Records:
    return to_records(unmeasured(VARIABILITY, 0), VARIABILITY)


def only_row(epochs: Epochs, spectrum: Spectrum, failure: Failure | None) -> Records:
    """For a quasar with one spectrum, or a file that could not be read."""
    failure = failure or failure_in(spectrum)
    note = "the quasar has only one epoch"
    if failure:
        note = printable(f"{failure.status}: {failure.message}")
    elif not object_ids.own_ids(object_ids.keys_of([spectrum.meta]))[0]:
        note += "; it has no position, so link it to others by a column `object` in a table"
    known = {"OBJECT_ID": epochs.object_id, "Z": epochs.z, "NOTE": note}
    known |= {"MJD_1": epochs.dates[0], "FILE_1": epochs.files[0]}
    columns = unmeasured(VARIABILITY, 1) | {k: np.array([v]) for k, v in known.items()}
    return to_records(columns, VARIABILITY)


def pair_rows(
    epochs: Epochs,
    recipe: Recipe,
    matches: Mapping[Pair, Match] | None = None,
    changes: Columns | None = None,
    covered: Mapping[Pair, str] | None = None,
) -> Records:
    """Every pair has a row, or one for each trough. `changes` are of the pairs in `matches`.

    If there is no trough, `covered` names the ions that each of those pairs covers.
    """
    matches, covered = matches or {}, covered or {}
    changes = changes or unmeasured((*TROUGH, *CHANGE), 0) | {"PAIR": np.empty(0, np.int64)}
    pairs = list(combinations(epochs.in_order(range(epochs.dates.size)), 2))
    place = {pair: n for n, pair in enumerate(pairs)}
    with_troughs = np.array([place[pair] for pair in matches], dtype=np.int64)[changes["PAIR"]]
    without = np.setdiff1d(np.arange(len(pairs)), with_troughs)
    blank = unmeasured((*TROUGH, *CHANGE), without.size)
    blank["CHANGE"] = np.where([bool(covered.get(pairs[n])) for n in without], "none", "")
    columns = {name: np.concatenate([changes[name], blank[name]]) for name in blank}

    pair = np.concatenate([with_troughs, without])
    first, second = np.array(pairs)[pair].T
    chi2 = np.array([matches[each].chi2 if each in matches else np.nan for each in pairs])
    doubts = [_mismatch(epochs, *each, x, recipe) for each, x in zip(pairs, chi2, strict=True)]
    outcomes = ["" if kind else _UNCOVERED for kind in changes["CHANGE"]]
    outcomes += [_why_no_trough(epochs, pairs[n], covered.get(pairs[n], "")) for n in without]
    notes = (
        (outcome, doubts[n], *_caveats(epochs, pairs[n]))
        for n, outcome in zip(pair, outcomes, strict=True)
    )
    columns |= {
        "OBJECT_ID": np.full(pair.size, epochs.object_id),
        "Z": np.full(pair.size, epochs.z),
        "MJD_1": epochs.dates[first],
        "MJD_2": epochs.dates[second],
        "DT_REST": (epochs.dates[second] - epochs.dates[first]) / (1 + epochs.z),
        "CHI2": chi2[pair],
        "WARN_MISMATCH": np.array([*map(bool, doubts)])[pair],
        "NOTE": np.array([printable("; ".join(filter(None, each))) for each in notes]),
        "FILE_1": np.array(epochs.files)[first],
        "FILE_2": np.array(epochs.files)[second],
    }
    return to_records(columns, VARIABILITY)


def _why_no_trough(epochs: Epochs, pair: Pair, ions_covered: str) -> str:
    if faults := dict.fromkeys(filter(None, (epochs.faults[i] for i in pair))):
        return "; ".join(faults)
    if not ions_covered:
        return "the two epochs share no coverage, or too little to compare"
    return f"no epoch has a trough; both cover {ions_covered}"


def _mismatch(epochs: Epochs, one: int, other: int, chi2: float, recipe: Recipe) -> str:
    z = np.array([epochs.z_lines[one], epochs.z_lines[other]])
    if abs(speed_between(*z)) > recipe.redshift.far:
        return f"their emission lines are at z = {z[0]:.3f} and {z[1]:.3f}: is this one quasar?"
    return "their fluxes differ outside the troughs too" if chi2 > recipe.epochs.mismatch else ""


def _caveats(epochs: Epochs, pair: Sequence[int]) -> list[str]:
    undated = [i for i in pair if np.isnan(epochs.dates[i])]
    names = " or ".join(epochs.labels[i] for i in undated)
    missing = f"no date for {names}, so the epochs are in the order given" if undated else ""
    return [missing, *(epochs.date_faults[i] for i in undated), epochs.note]
