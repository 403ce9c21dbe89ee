"""The catalogue in the layouts that other tools read."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from balcore.absorption.definitions import IONS, velocity_of, wavelength_of
from balcore.arguments import PathLike
from balcore.arrays import Columns, Floats, Integers
from balcore.catalogue.layout import catalogue_layout
from balcore.columns import COUNT, FLAG, ID, PRECISE, REAL, SPEED, Column, to_records
from balcore.errors import ReadError
from balcore.io import storage, table_writer
from balcore.io.catalogue_file import StoredCatalogue

log = logging.getLogger(__name__)

FORMATS = ("picca", "qsonic", "allen2011")
FORMAT_VERSION = 1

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

# Table 1's headings. The catalogue's name for each differs only in case and _, or is in _NAMES.
_TABLE_1 = (
    *("SDSS_name", "RA", "Dec", "MJD", "Plate", "Fiber", "z", "i", "SN1700", "log_F1700"),
    *("log_L1700", "HIZ", "LOWZ", "Primary", "GenComp", "N_comp", "RedComp", "chi2_nu", "N_pix"),
    *("Slope", "SlCor", "DipMask", "ManMask"),
)
_TABLE_1_BY_ION = (
    *("BI", "depth", "v_min", "v_max", "v_cov_min", "v_cov_max", "N_BR", "N_BT", "N_SR", "N_ST"),
    *("Inc", "CBP", "CPF", "BBP"),
)
_NAMES = {"SDSS_name": "NAME", "i": "IMAG", "chi2_nu": "CHI2"}
_ION_HEADINGS = ("SiIV", "CIV", "AlIII", "MgII")


def export(catalogue: StoredCatalogue, kind: str, path: PathLike, overwrite: bool) -> int:
    """Returns the number of rows written."""
    if kind == "allen2011":
        table_writer.format_of(path)
        name, columns = "ALLEN2011", list(_table_1(catalogue.rows))
    else:
        table_writer.format_of(path, ["fits"])
        key = _identifier(catalogue, kind)
        name = "BALCAT" if key == "THING_ID" else "ZCATALOG"
        columns = list(_forest_table(catalogue, key))
    layout = tuple(column for column, _ in columns)
    records = to_records({column.name: values for column, values in columns}, layout)
    made_with = ("RECIPE", "COMPNAME", "COMPSHA", "SMOOTH")
    header = {key: catalogue.header[key] for key in made_with if key in catalogue.header}
    header |= storage.stamp(f"{kind} export", FORMAT_VERSION)
    table_writer.write(path, [table_writer.whole(name, layout, records)], header, overwrite)
    return len(records)


def _table_1(rows: Columns) -> Iterator[tuple[Column, Any]]:
    """As in the paper, what was not measured is 0."""
    declared = {column.name.replace("_", ""): column for column in catalogue_layout()}
    names = {heading: _NAMES.get(heading, heading) for heading in _TABLE_1}
    names |= {f"{ion}_{each}": each + ion for ion in _ION_HEADINGS for each in _TABLE_1_BY_ION}
    for heading, name in names.items():
        column = declared[name.replace("_", "").upper()]
        values = rows[column.name]
        if column.kind in (REAL, PRECISE):
            values = np.nan_to_num(values)
        elif column.kind in (COUNT, ID):
            values = np.maximum(values, 0)
        kind = COUNT if column.kind == FLAG else column.kind
        yield Column(heading, kind, column.description, column.unit), values


def _identifier(catalogue: StoredCatalogue, kind: str) -> str:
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


def _forest_table(catalogue: StoredCatalogue, key: str) -> Iterator[tuple[Column, Any]]:
    rows, troughs = catalogue.rows, catalogue.troughs()
    chosen = _one_for_each(rows, key)
    declared = {column.name: column for column in catalogue_layout()}
    indices = [
        f"{err}{index}_{ion}" for ion in _FOREST_ZEROS for index in _SLOTS for err in ("", "ERR_")
    ]
    for name in (key, "RA", "DEC", "Z", "SNR_CIV", *indices):
        yield declared[name], rows[name][chosen]

    for ion in (ion for ion in IONS if ion.name in _FOREST_ZEROS):
        for index, (width, slots) in _SLOTS.items():
            wanted = (troughs["ION"] == ion.name) & (troughs["INDEX"] == index)
            wanted &= np.isin(troughs["ROW"], chosen)
            edges = np.stack([troughs[name][wanted] for name in ("VMIN", "VMAX", "VDEEPEST")], 1)
            rest = wavelength_of(edges, ion.wavelength)
            speeds = -velocity_of(rest, _FOREST_ZEROS[ion.name], "linear")
            speeds[:, :2] = np.maximum(speeds[:, :2], [_LEAST_SPEED, 2 * _LEAST_SPEED])
            values = np.column_stack([speeds, troughs["FMIN"][wanted]])
            spectrum_of = np.searchsorted(chosen, troughs["ROW"][wanted])
            table = _slotted(spectrum_of, values, chosen.size, slots)
            count = (table[:, :, 0] > 0).sum(axis=1)
            yield Column(f"N{ion.name}_{width}", COUNT, f"number of {index} troughs"), count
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
