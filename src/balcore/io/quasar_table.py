"""A table of quasars with their photometry and troughs: balcore's catalogue, or a published one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.arrays import Columns, Floats
from balcore.io import identifiers, kept_columns, quasar_catalogues
from balcore.io.content import Refusal
from balcore.io.photometry_columns import Photometry, holds_magnitudes, known_titles, photometry_in
from balcore.io.published import BI_NAMES
from balcore.io.redshifts import REDSHIFT_NAMES
from balcore.io.sheet import Sheet, open_sheet

_EDGES = {
    "VMIN_CIV": ("vminciv", "civvmin", "vminciv2000", "vmin"),
    "VMAX_CIV": ("vmaxciv", "civvmax", "vmaxciv2000", "vmax"),
}
_DEPTH, _EQUIVALENT_WIDTH = ("depthciv", "civdepth", "depth"), ("ewciv", "civew", "ew")
_SNR, _RADIO = ("sn1700", "snr1700"), ("first", "firstmag")  # first_mag is `first`, in mag
_COVERAGE = ("PRIMARY", "INC_CIV", "BBP_CIV")
_BALCORE_COLUMNS = {"pbalciv", "bifitciv", "incciv", "bbpciv"}  # no other catalogue has these
_GREATEST_BI, _WIDEST = 60_000.0, 990.0  # km/s and Å; more is a sign for none
_KNOWN = {*BI_NAMES, *REDSHIFT_NAMES, *_DEPTH, *_EQUIVALENT_WIDTH, *_SNR, *_RADIO, "ra"}.union(
    *_EDGES.values()
)


class ListedTroughs(NamedTuple):
    """(rows,) NaN for what the table does not give."""

    found: Floats  # 1 or 0
    balnicity: Floats
    slow: Floats  # km/s, negative
    fast: Floats
    depth: Floats
    equivalent_width: Floats  # rest Å, positive


@dataclass(frozen=True, kw_only=True)
class QuasarTable:
    source: str
    header: Mapping[str, Any]
    z: Floats
    ra: Floats
    photometry: Photometry
    flags: Columns  # of target selection, as far as it has them
    criterion: str  # by which a trough was found
    troughs: ListedTroughs
    coverage: Columns | None  # what a catalogue of balcore's says of each spectrum's C IV range
    snr: Floats
    radio: Floats  # a FIRST magnitude, which is positive for a detection
    mjd: Floats
    grouped_by: tuple[str, NDArray[Any]] | None  # a column's title and values


def read_quasar_table(
    source: Any, bands: Sequence[str], a_over_ebv: Floats, criterion: str | None, by: str | None
) -> QuasarTable:
    """With no `criterion`, troughs are found by P_BAL if the table has it, and else by BI."""
    role = "the table of quasars"
    with open_sheet(source, _KNOWN | known_titles(bands), role) as sheet:
        z, from_balcore = _redshifts(sheet), bool(_BALCORE_COLUMNS & set(sheet.names))
        if not z.size:
            raise Refusal("has no quasars")
        criterion = criterion or ("P_BAL" if from_balcore else "BI")
        troughs = _fitted_troughs(sheet) if criterion == "P_BAL" else _troughs(sheet, from_balcore)

        return QuasarTable(
            source=os.fspath(source) if isinstance(source, str | os.PathLike) else role,
            header=dict(sheet.meta) if from_balcore else {},
            z=z,
            ra=identifiers.right_ascension(sheet, z.size),
            photometry=photometry_in(sheet, bands, a_over_ebv),
            flags=quasar_catalogues.flag_columns(sheet),
            criterion=criterion,
            troughs=troughs,
            coverage=_coverage(sheet) if from_balcore else None,
            snr=_optional(sheet, _SNR, z.size),
            radio=_optional(sheet, _RADIO, z.size),
            mjd=_optional(sheet, ["mjd"] if from_balcore else [], z.size),
            grouped_by=None if by is None else (by, kept_columns.values_of(sheet, by)),
        )


def _redshifts(sheet: Sheet) -> Floats:
    """A column z may be the redshift or the band, and a table may have one of each."""
    for name in REDSHIFT_NAMES:
        columns = (sheet.floats(i) for i, each in enumerate(sheet.names) if each == name)
        found = [z for z in columns if z.ndim == 1 and not holds_magnitudes(z)]
        if any(not np.array_equal(found[0], z, equal_nan=True) for z in found):
            raise Refusal(f"has two different columns of redshifts called {name}; rename one")
        if found:
            return found[0]
    raise Refusal(
        f"has no column redshift, or none with redshifts in it (it has {sheet.listing()})"
    )


def _numbers(sheet: Sheet, i: int) -> Floats:
    if (values := sheet.floats(i)).ndim != 1:
        raise Refusal(f"has arrays in {sheet.titles[i]}, where each quasar needs one number")
    return values


def _column(sheet: Sheet, title: str, *names: str) -> int:
    if (i := sheet.find(*(names or [title.lower().replace("_", "")]))) is None:
        raise Refusal(f"has no column {title} (it has {sheet.listing()})")
    return i


def _optional(sheet: Sheet, names: Sequence[str], rows: int) -> Floats:
    return np.full(rows, np.nan) if (i := sheet.find(*names)) is None else _numbers(sheet, i)


def _troughs(sheet: Sheet, from_balcore: bool) -> ListedTroughs:
    """In a list that was joined to its parent catalogue, a quasar with no BI has no trough."""
    balnicity = _numbers(sheet, _column(sheet, "BI_CIV", *BI_NAMES))
    unmeasured = (balnicity < 0) | (balnicity > _GREATEST_BI)
    if unmeasured.mean() > 0.5:
        raise Refusal(
            f"has an impossible BI_CIV, such as {balnicity[unmeasured][0]:g}, for most quasars; "
            "give 0, or an empty cell, to a quasar that has no trough"
        )
    edges = [_numbers(sheet, _column(sheet, title, *names)) for title, names in _EDGES.items()]
    found = np.where(unmeasured, np.nan, balnicity > 0)
    width = np.abs(_optional(sheet, _EQUIVALENT_WIDTH, balnicity.size))
    # If quasars with no trough have one too, it is the emission line's, as balcore's is.
    if (
        from_balcore
        or np.sum((width > 0) & (width < _WIDEST) & (found == 0)) > np.sum(found == 0) / 2
    ):
        width = width * np.nan
    depth = _optional(sheet, _DEPTH, balnicity.size)
    return ListedTroughs(found, balnicity, *_slow_and_fast(*edges), depth, width)


def _fitted_troughs(sheet: Sheet) -> ListedTroughs:
    titles = ("P_BAL_CIV", "BI_FIT_CIV", "DEPTH_FIT_CIV", "VMIN_FIT_CIV", "VMAX_FIT_CIV")
    probability, balnicity, depth, *edges = (_numbers(sheet, _column(sheet, t)) for t in titles)
    found = np.where(np.isnan(probability), np.nan, probability > P_BAL_THRESHOLD)
    return ListedTroughs(found, balnicity, *_slow_and_fast(*edges), depth, depth * np.nan)


def _slow_and_fast(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Catalogues differ in the sign of an outflow, and in which edge they call the minimum."""
    outflow = np.where(one + other > 0, -1, 1) * np.array([one, other])
    return outflow.max(axis=0), outflow.min(axis=0)


def _coverage(sheet: Sheet) -> Columns:
    flags = {t: quasar_catalogues.truth_values(sheet, _column(sheet, t)) for t in _COVERAGE}
    status = np.array(sheet.text(_column(sheet, "STATUS")))
    return flags | {"STATUS": status, "BI_CIV": _numbers(sheet, _column(sheet, "BI_CIV"))}
