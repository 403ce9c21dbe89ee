"""The catalogue in baltools' layout, from which picca and qsonic mask troughs."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.absorption.definitions import CIV, SIIV, Ion, velocity_of, wavelength_of
from balcore.arrays import Columns, Floats, Integers
from balcore.catalogue.layout import catalogue_layout
from balcore.columns import COUNT, REAL, SPEED, Column
from balcore.errors import ReadError
from balcore.io.catalogue_file import StoredCatalogue
from balcore.io.forest_troughs import agreeing_indices, troughs_to_mask

log = logging.getLogger(__name__)

# The layout of baltools (Guo & Martini 2019): linear speeds from these wavelengths, in Å.
_FOREST_ZEROS = {"CIV": 1549.0, "SIIV": 1398.0}
_SLOTS = {"BI": ("2000", 5), "AI": ("450", 17)}
_SLOT_COLUMNS = {
    "VMIN": "red edges, as linear outflow speeds",
    "VMAX": "blue edges",
    "POSMIN": "deepest points",
    "FMIN": "flux over continuum there",
}
_UNUSED = -1
_LEAST_SPEED = 0.1  # km/s; the readers drop a trough unless both its speeds are positive


def identifier_for(catalogue: StoredCatalogue, kind: str) -> str:
    keys = ["TARGETID"] if kind == "qsonic" else ["TARGETID", "THING_ID"]
    counts = [np.count_nonzero(catalogue.rows[key] != -1) for key in keys]
    if not any(counts):
        raise ReadError(
            f"{catalogue.path}: no spectrum has a {' or a '.join(keys)}, which {kind} needs. Add "
            "that column to the redshift table, and run balcore find again"
        )
    return keys[int(np.argmax(counts))]


def _one_for_each(rows: Columns, key: str) -> Integers:
    """For each identifier, the row that saw C IV best."""
    named = np.flatnonzero(rows[key] != -1)
    snr, seen = np.nan_to_num(rows["SNR_CIV"][named]), np.isfinite(rows["AI_CIV"][named])
    best_first = named[np.lexsort((-snr, ~seen))]
    chosen = np.sort(best_first[np.unique(rows[key][best_first], return_index=True)[1]])
    if missing := len(rows[key]) - named.size:
        log.warning("%d spectra have no %s, and are left out", missing, key)
    if repeats := named.size - chosen.size:
        log.warning("%d spectra repeat a %s; that of the highest S/N is kept", repeats, key)
    return chosen


def forest_table(catalogue: StoredCatalogue, key: str) -> Iterator[tuple[Column, Any]]:
    """A row for each value of the identifier `key`."""
    rows, masked = catalogue.rows, troughs_to_mask(catalogue)
    chosen = _one_for_each(rows, key)
    declared = {column.name: column for column in catalogue_layout()}
    for name in (key, "RA", "DEC", "Z", "SNR_CIV"):
        yield declared[name], rows[name][chosen]
    for ion_name in _FOREST_ZEROS:
        for name, values in agreeing_indices(rows, ion_name, masked[ion_name]).items():
            yield declared[name], values[chosen]
    for ion in (SIIV, CIV):
        for index in _SLOTS:
            yield from _slot_columns(masked[ion.name][index], ion, index, chosen)

    yield replace(declared["P_BAL_CIV"], name="P_BAL"), rows["P_BAL_CIV"][chosen]
    completed = catalogue.with_missing_columns().rows
    for name in ("P_BAL_CIV", "P_BAL_SIIV", "SNR_REDSIDE", "SNR_FOREST", "Z_INPUT"):
        yield declared[name], completed[name][chosen]
    if catalogue.header.get("REFITZ"):
        log.warning(
            "%s: its redshifts were refitted, so the troughs are at its Z; mask with that Z, "
            "and not with the survey's",
            catalogue.path,
        )


def _slot_columns(
    troughs: Columns, ion: Ion, index: str, chosen: Integers
) -> Iterator[tuple[Column, Any]]:
    (width, slots), wanted = _SLOTS[index], np.isin(troughs["ROW"], chosen)
    edges = np.stack([troughs[name][wanted] for name in ("VMIN", "VMAX", "VDEEPEST")], 1)
    rest = wavelength_of(edges, ion.wavelength)
    speeds = -velocity_of(rest, _FOREST_ZEROS[ion.name], "linear")
    speeds[:, :2] = np.maximum(speeds[:, :2], [_LEAST_SPEED, 2 * _LEAST_SPEED])
    values = np.column_stack([speeds, troughs["FMIN"][wanted]])
    spectrum_of = np.searchsorted(chosen, troughs["ROW"][wanted])
    table = _slotted(spectrum_of, values, chosen.size, slots)
    count = (table[:, :, 0] > 0).sum(axis=1)
    yield Column(f"N{ion.name}_{width}", COUNT, "number of troughs to mask"), count
    for place, (name, meaning) in enumerate(_SLOT_COLUMNS.items()):
        unit = "" if name == "FMIN" else SPEED
        yield Column(f"{name}_{ion.name}_{width}", REAL, meaning, unit), table[:, :, place]


def _slotted(spectrum_of: Integers, values: Floats, spectra: int, slots: int) -> Floats:
    """(spectra, slots, 4) from (troughs, 4), slowest first."""
    order = np.lexsort((values[:, 0], spectrum_of))
    spectrum_of, values = spectrum_of[order], values[order]
    place = np.arange(spectrum_of.size) - np.searchsorted(spectrum_of, spectrum_of)
    table = np.full((spectra, slots, values.shape[1]), _UNUSED, dtype=np.float32)
    table[spectrum_of[place < slots], place[place < slots]] = values[place < slots]
    crowded = spectrum_of[place == slots]
    for spectrum in crowded:
        table[spectrum] = _merged(values[spectrum_of == spectrum], slots)
    if crowded.size:
        log.warning("%d spectra have over %d troughs; the closest were joined", crowded.size, slots)
    return table


def _merged(troughs: Floats, slots: int) -> Floats:
    """Split at the widest gaps only, so that every absorbed pixel is still masked."""
    gaps = troughs[1:, 0] - troughs[:-1, 1]
    groups = np.split(troughs, np.sort(np.argsort(-gaps)[: slots - 1]) + 1)
    return np.array([[g[0, 0], g[-1, 1], *g[np.argmin(g[:, 3]), 2:]] for g in groups])
