"""Matching the rows of a user's table to spectra."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Columns, Floats, Integers
from balcore.io.content import Refusal
from balcore.io.sheet import Sheet
from balcore.io.text.numbers import sexagesimal_degrees
from balcore.spectra.file_names import file_stem, identity_in
from balcore.spectra.identity import coordinate_names, label
from balcore.spectra.positions import unit_vectors

_RADIUS = np.radians(2 / 3600)
_INTEGER_KEYS = {
    "PLATE": ("plate", "plateid"),
    "FIBER": ("fiberid", "fiber", "fibre", "fibreid"),
    "TARGETID": ("targetid",),
    "CATALOGID": ("catalogid",),
    "MJD": ("smjd", "mjd"),  # in DR7Q, SMJD is the date of the spectrum
    "THING_ID": ("thingid",),
    "TILEID": ("tileid",),
    "HPXPIXEL": ("hpxpixel",),
}
_TEXT_KEYS = {
    "FILE": ("file", "filename", "path", "filepath", "spectrum"),
    "NAME": ("name", "sdssname", "sdssj", "objectname"),
    "SURVEY": ("survey",),
    "PROGRAM": ("program",),
}
_POSITION = {
    "RA": ("ra", "targetra", "plugra", "raj2000", "radeg"),
    "DEC": ("dec", "targetdec", "plugdec", "decj2000", "dej2000", "dedeg", "decdeg"),
}
_LOOSE_NAMES = ("object", "target", "qso", "quasar", "source", "id")  # if there is nothing else
_DEGREES_IN = {"h": 15.0, "hr": 15.0, "hours": 15.0, "hourangle": 15.0, "rad": np.degrees(1)}
_IDENTIFYING = {"PLATE", "TARGETID", "CATALOGID", "FILE", "NAME", "RA"}
KNOWN = frozenset(
    n for keys in (_INTEGER_KEYS, _TEXT_KEYS, _POSITION) for v in keys.values() for n in v
).union(_LOOSE_NAMES)

Meta = Mapping[str, Any]


def identity_columns(sheet: Sheet) -> Columns:
    """Under the catalogue's names."""
    columns: Columns = {}
    for key, names in _INTEGER_KEYS.items():
        if key == "MJD" and not {"PLATE", "CATALOGID"} & set(columns):
            continue  # outside SDSS a date may have a fraction, and identifies nothing
        if (i := sheet.find(*names)) is not None and np.ndim(sheet.column(i)) == 1:
            columns[key] = sheet.integers(i)
    if "PLATE" not in columns:
        columns.pop("FIBER", None)  # DESI has a FIBER of its own
    for key, names in _TEXT_KEYS.items():
        if (i := sheet.find(*names)) is not None:
            columns[key] = _encoded(sheet, i)
    ra, dec = (sheet.find(*names) for names in _POSITION.values())
    if ra is not None and dec is not None:
        columns["RA"], columns["DEC"] = (
            _degrees(sheet, ra, "hourangle"),
            _degrees(sheet, dec, "deg"),
        )
    if not _IDENTIFYING & set(columns) and (i := sheet.find(*_LOOSE_NAMES)) is not None:
        columns["NAME"] = _encoded(sheet, i)
    return columns


def _encoded(sheet: Sheet, i: int) -> NDArray[np.bytes_]:
    return np.array([_bytes(text) for text in sheet.text(i)], dtype="S")


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")  # a file's name need not be valid Unicode


def _degrees(sheet: Sheet, i: int, sexagesimal_unit: str) -> Floats:
    try:
        return np.asarray(sheet.floats(i) * _DEGREES_IN.get(sheet.units[i].lower(), 1.0))
    except Refusal:
        degrees: list[float] = []
        with suppress(ValueError):
            for cell in sheet.text(i):
                degrees.append(sexagesimal_degrees(cell, sexagesimal_unit) if cell else np.nan)
            return np.array(degrees)
        if not np.isfinite(degrees).any():
            raise
    raise Refusal(f"{sheet.where(len(degrees))}: its {sheet.titles[i]} is no sexagesimal angle")


def sdss_key(plate: Any, mjd: Any, fiber: Any) -> Any:
    return (plate * 100_000 + mjd) * 10_000 + fiber


def _folders(path: str) -> list[str]:
    """Innermost first."""
    return [name for name in path.replace("\\", "/").split("/")[-2::-1] if name.strip(".")]


class _SortedKeys:
    def __init__(self, keys: Any) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def rows(self, keys: Sequence[Any]) -> list[list[int]]:
        wanted = np.array(keys, dtype="S" if self._sorted.dtype.kind == "S" else np.int64)
        starts = np.searchsorted(self._sorted, wanted).tolist()
        stops = np.searchsorted(self._sorted, wanted, side="right").tolist()
        return [self._order[start:stop].tolist() for start, stop in zip(starts, stops, strict=True)]


class Matcher:
    """Tries plate-MJD-fibre, TARGETID, CATALOGID and file name, in that order.

    Position is used only if the table and the spectrum share none of those, so that a spectrum
    left out of a table never takes a neighbour's row.
    With `same_file`, a row that names a file matches only in that file.
    """

    def __init__(self, columns: Columns, same_file: bool = False) -> None:
        self.columns, self._same_file = columns, same_file
        self._keys: dict[str, _SortedKeys] = {
            k: _SortedKeys(columns[k]) for k in ("TARGETID", "CATALOGID") if k in columns
        }
        if {"PLATE", "MJD", "FIBER"} <= set(columns):
            key = sdss_key(columns["PLATE"], columns["MJD"], columns["FIBER"])
            self._keys = {"SDSS": _SortedKeys(key), **self._keys}
        if not self._keys and not {"FILE", "NAME", "RA"} & set(columns):
            raise Refusal(
                "has no columns that identify a spectrum: it needs plate, mjd and fiber; "
                "or targetid; or file; or name; or ra and dec"
            )

    def match(self, metas: Sequence[Meta]) -> list[list[int]]:
        """The rows for each spectrum."""
        found: list[list[int]] = [[] for _ in metas]
        comparable: set[int] = set()
        for kind, index in self._keys.items():
            keys = {i: key for i, m in enumerate(metas) if not found[i] and (key := _key(kind, m))}
            for i, rows in zip(keys, index.rows(list(keys.values())), strict=True):
                found[i] = rows
            comparable.update(keys)
        for i, meta in enumerate(metas):
            unlisted = i in comparable and meta.get("SHARES_FILE")
            rows = found[i] or ([] if unlisted else self._by_name(meta))
            if not rows and i not in comparable:
                rows = [row for row in self._by_position(meta) if not self.file(row)]
            if self._same_file:
                rows = [row for row in rows if self.agrees_on_file(row, meta)]
            found[i] = self._narrowed(rows, meta) if len(rows) > 1 else rows
        return found

    def file(self, row: int) -> str:
        """Empty if the row names none."""
        return str(self.columns["FILE"][row].decode()) if "FILE" in self.columns else ""

    def agrees_on_file(self, row: int, meta: Meta) -> bool:
        """On its name and, unless that is a survey's, on as many folders as both paths have."""
        path, listed = str(meta.get("FILE", "")), self.file(row)
        if not path or not listed:
            return True
        folders = [] if identity_in(path) else zip(_folders(path), _folders(listed), strict=False)
        return file_stem(path) == file_stem(listed) and all(a == b for a, b in folders)

    def _by_name(self, meta: Meta) -> list[int]:
        if self._names is None:
            return []
        # A file's name cannot say which of its spectra is meant.
        names = [] if meta.get("SHARES_FILE") else [file_stem(meta.get("FILE", ""))]
        names += [str(meta.get("NAME", "")), label({**meta, "FILE": ""})]
        if "FILE" not in self.columns and "RA" in meta and "DEC" in meta:
            by_position = coordinate_names(np.array([meta["RA"]]), np.array([meta["DEC"]]))[0]
            names += [prefix + by_position for prefix in ("", "J", "SDSS J") if by_position]
        return next(filter(None, self._names.rows([_bytes(n) for n in names if n])), [])

    @cached_property
    def _names(self) -> _SortedKeys | None:
        names = self.columns.get("FILE", self.columns.get("NAME"))
        if names is None:
            return None
        return _SortedKeys(np.array([file_stem(n.decode()).encode() for n in names], dtype="S"))

    def _by_position(self, meta: Meta) -> list[int]:
        ra, dec = meta.get("RA", np.nan), meta.get("DEC", np.nan)
        if "RA" not in self.columns or not np.isfinite(ra + dec):
            return []
        known, tree = self._tree
        return sorted(known[tree.query_ball_point(unit_vectors(ra, dec), _RADIUS)].tolist())

    @cached_property
    def _tree(self) -> tuple[Integers, Any]:
        from scipy.spatial import KDTree

        ra, dec = self.columns["RA"], self.columns["DEC"]
        known = np.flatnonzero(np.isfinite(ra + dec))
        return known, KDTree(unit_vectors(ra[known], dec[known]))

    def _narrowed(self, rows: list[int], meta: Meta) -> list[int]:
        """A target has a row for each survey, tile or night, and a name may recur by folder."""
        for key in ("SURVEY", "PROGRAM", "TILEID", "MJD"):
            if key not in meta or key not in self.columns:
                continue
            value = meta[key] if key in _INTEGER_KEYS else str(meta[key]).encode()
            rows = [row for row in rows if self.columns[key][row] == value] or rows
        if "FILE" in self.columns and "FILE" in meta:
            path = "/" + os.path.normpath(meta["FILE"])
            listed = {row: os.path.normpath(self.file(row)) for row in rows}
            rows = [row for row in rows if path.endswith("/" + listed[row].lstrip("/"))] or rows
        return rows


def _key(kind: str, meta: Meta) -> int | None:
    if kind != "SDSS":
        return None if meta.get(kind, -1) == -1 else int(meta[kind])
    parts = [int(meta.get(key, -1)) for key in ("PLATE", "MJD", "FIBER")]
    return int(sdss_key(*parts)) if min(parts) >= 0 and max(parts) < 1 << 30 else None
