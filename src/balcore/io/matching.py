"""Matching the rows of a user's table to spectra."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from balcore.arrays import Columns, Floats, Integers
from balcore.io.content import Refusal
from balcore.io.identifiers import encoded
from balcore.spectra.file_names import file_stem, identity_in
from balcore.spectra.identity import coordinate_names, label
from balcore.spectra.positions import unit_vectors

FIBRE = ("PLATE", "MJD", "FIBER")
_RADIUS = np.radians(2 / 3600)
# Where a neighbour is likely. The SDSS's positions of one quasar agree to 0.3 arcsec.
_CLOSE_RADIUS = np.radians(0.75 / 3600)

Meta = Mapping[str, Any]


class _SortedKeys:
    def __init__(self, keys: Any, rows: Integers | None = None) -> None:
        order = np.argsort(keys, kind="stable")
        self._sorted, self._rows = keys[order], order if rows is None else rows[order]

    def rows(self, keys: Sequence[Any]) -> list[list[int]]:
        wanted = np.array(keys, dtype="S" if self._sorted.dtype.kind == "S" else np.int64)
        starts = np.searchsorted(self._sorted, wanted).tolist()
        stops = np.searchsorted(self._sorted, wanted, side="right").tolist()
        return [self._rows[start:stop].tolist() for start, stop in zip(starts, stops, strict=True)]

    def first_of(self, names: Sequence[str]) -> list[int]:
        """The rows of the first of these names that any row has."""
        return next(filter(None, self.rows(encoded([n for n in names if n]).tolist())), [])


class Matcher:
    """Tries plate-MJD-fibre, TARGETID, CATALOGID, file name, name and position, in that order.

    If the table and a spectrum have the same kind of survey identifier, then position is not used,
    so that a spectrum left out of a table never takes a neighbour's row.

    With `repeats`, a row is for a quasar, and so for any SDSS spectrum at its very position. They
    are the ROW, PLATE, MJD and FIBER of the other spectra that the table lists, if any.
    With `same_file`, a row is for one spectrum: a file or SDSS-V field that it names must agree.
    """

    def __init__(
        self, columns: Columns, same_file: bool = False, repeats: Columns | None = None
    ) -> None:
        self.columns, self.repeats, self._same_file = columns, repeats, same_file
        self._keys: list[tuple[str, _SortedKeys]] = [
            (k, _SortedKeys(columns[k])) for k in ("TARGETID", "CATALOGID") if k in columns
        ]
        if set(FIBRE) <= set(columns):
            fibres = [_SortedKeys(_sdss_key(*map(columns.get, FIBRE)))]
            if repeats:
                fibres.append(_SortedKeys(_sdss_key(*map(repeats.get, FIBRE)), repeats["ROW"]))
            self._keys[:0] = [("SDSS", index) for index in fibres]
        if not self._keys and not {"FILE", "NAME", "RA"} & set(columns):
            raise Refusal(
                "has no columns that identify a spectrum: it needs plate, mjd and fiber; "
                "or targetid; or file; or name; or ra and dec"
                + ". If its names have another title, give that with --name-column"
                * (not same_file)
            )

    def match(self, metas: Sequence[Meta]) -> list[list[int]]:
        """The rows for each spectrum."""
        found: list[list[int]] = [[] for _ in metas]
        comparable: set[int] = set()
        for kind, index in self._keys:
            keys = {i: key for i, m in enumerate(metas) if not found[i] and (key := _key(kind, m))}
            for i, rows in zip(keys, index.rows(list(keys.values())), strict=True):
                found[i] = rows
            comparable.update(keys)
        for i, meta in enumerate(metas):
            rows = found[i]
            if not rows and not (i in comparable and meta.get("SHARES_FILE")):
                rows = self._by_name(meta)
            if not rows:
                rows = self._as_repeat(meta) if i in comparable else self._by_position(meta, metas)
            if self._same_file:
                rows = [row for row in rows if self.agrees_on_file(row, meta)]
                rows = [row for row in rows if self.agrees_on_field(row, meta)]
            found[i] = self._narrowed(rows, meta) if len(rows) > 1 else rows
        return found

    def file(self, row: int) -> str:
        """Empty if the row names none."""
        return str(self.columns["FILE"][row].decode()) if "FILE" in self.columns else ""

    def number(self, key: str, row: int) -> int:
        return int(self.columns[key][row]) if key in self.columns else -1

    def rows_of_file(self, path: str) -> list[int]:
        return self._files.first_of([file_stem(path)])

    def agrees_on_file(self, row: int, meta: Meta) -> bool:
        """On its name and, unless that is a survey's, on as many folders as both paths have."""
        path, listed = str(meta.get("FILE", "")), self.file(row)
        if not path or not listed:
            return True
        folders = [] if identity_in(path) else zip(_folders(path), _folders(listed), strict=False)
        return file_stem(path) == file_stem(listed) and all(a == b for a, b in folders)

    def agrees_on_field(self, row: int, meta: Meta) -> bool:
        """False if the row's FIELD and MJD are those of another spectrum of an SDSS-V target."""
        pairs = ((self.number(key, row), meta.get(key, -1)) for key in ("FIELD", "MJD"))
        return self.number("FIELD", row) == -1 or all(a == b or -1 in (a, b) for a, b in pairs)

    def _by_name(self, meta: Meta) -> list[int]:
        if not {"FILE", "NAME"} & set(self.columns):
            return []
        # A file's name cannot say which of its spectra is meant.
        names = [] if meta.get("SHARES_FILE") else [file_stem(meta.get("FILE", ""))]
        names += [str(meta.get("NAME", "")), label({**meta, "FILE": ""})]
        iau_names = _iau_names(meta) if "NAME" in self.columns else []
        if meta.get("SHARES_FILE") and (rows := self._within_file(meta, names + iau_names)):
            return rows
        return self._files.first_of(names) or self._names.first_of(names + iau_names)

    def _within_file(self, meta: Meta, names: Sequence[str]) -> list[int]:
        """The file's rows that pick this one of its spectra: by entry or, lacking that, by name."""

        def picks(row: int) -> bool:
            if (entry := self.number("ENTRY", row)) != -1 and not _is_numbered(meta):
                return bool(entry == meta.get("ENTRY"))
            name = self.columns["NAME"][row].decode() if "NAME" in self.columns else ""
            return bool(name) and name in names

        return [row for row in self.rows_of_file(meta.get("FILE", "")) if picks(row)]

    @cached_property
    def _files(self) -> _SortedKeys:
        return _SortedKeys(_stems(self.columns.get("FILE", ())))

    @cached_property
    def _names(self) -> _SortedKeys:
        """Of the rows that name no file."""
        names = self.columns.get("NAME", ())
        if len(names) and "FILE" in self.columns:
            names = np.where(self.columns["FILE"] == b"", names, b"")
        return _SortedKeys(_stems(names))

    def _by_position(self, meta: Meta, others: Sequence[Meta]) -> list[int]:
        if not meta.get("SHARES_FILE") or _is_numbered(meta):
            return [row for row in self._near(meta, _RADIUS) if not self.file(row)]
        # The sources of one slit can lie close together, and only the nearest takes a row.
        if not (rows := self._near(meta, _CLOSE_RADIUS)):
            return []
        path, entry = meta.get("FILE", ""), meta.get("ENTRY")
        rivals = [m for m in others if m.get("FILE", "") == path and m.get("ENTRY") != entry]
        rows_of_file = self.rows_of_file(path)
        return [
            row
            for row in rows
            if (not self.file(row) or (row in rows_of_file and self.number("ENTRY", row) == -1))
            and not np.any(self._distances(row, rivals) <= self._distances(row, [meta]))
        ]

    def _as_repeat(self, meta: Meta) -> list[int]:
        blank = meta.get("RA") == meta.get("DEC") == 0  # as pipelines write an unknown position
        if self.repeats is None or blank or _key("TARGETID", meta):
            return []

        def is_another_fibre_of_its_plate(row: int) -> bool:
            return all(self.number(key, row) == meta.get(key) for key in ("PLATE", "MJD"))

        rows = self._near(meta, _CLOSE_RADIUS)
        return [
            row for row in rows if not self.file(row) and not is_another_fibre_of_its_plate(row)
        ]

    def _near(self, meta: Meta, radius: float) -> list[int]:
        ra, dec = meta.get("RA", np.nan), meta.get("DEC", np.nan)
        if "RA" not in self.columns or not (np.isfinite(ra) and abs(dec) <= 90):
            return []
        known, tree = self._tree
        return sorted(known[tree.query_ball_point(unit_vectors(ra, dec), radius)].tolist())

    def _distances(self, row: int, metas: Sequence[Meta]) -> Floats:
        ra, dec = (np.array([m.get(key, np.nan) for m in metas], float) for key in ("RA", "DEC"))
        listed = unit_vectors(self.columns["RA"][row], self.columns["DEC"][row])
        return np.asarray(np.linalg.norm(unit_vectors(ra, dec) - listed, axis=-1))

    @cached_property
    def _tree(self) -> tuple[Integers, Any]:
        from scipy.spatial import KDTree

        ra, dec = self.columns["RA"], self.columns["DEC"]
        known = np.flatnonzero(np.isfinite(ra + dec))
        return known, KDTree(unit_vectors(ra[known], dec[known]))

    def _narrowed(self, rows: list[int], meta: Meta) -> list[int]:
        """Of several rows, those that agree on survey, tile, night, field and folder, if any do."""
        # A decision that leaves its field blank holds as well as those that give one.
        for key in ("SURVEY", "PROGRAM", "TILEID", "MJD", *["FIELD"] * (not self._same_file)):
            if key not in meta or key not in self.columns:
                continue
            column = self.columns[key]
            value = str(meta[key]).encode() if column.dtype.kind == "S" else meta[key]
            rows = [row for row in rows if column[row] == value] or rows
        if "FILE" in self.columns and "FILE" in meta:
            path = "/" + os.path.normpath(meta["FILE"])
            listed = {row: os.path.normpath(self.file(row)) for row in rows}
            rows = [row for row in rows if path.endswith("/" + listed[row].lstrip("/"))] or rows
        return rows


def _sdss_key(plate: Any, mjd: Any, fiber: Any) -> Any:
    return (plate * 100_000 + mjd) * 10_000 + fiber


def _key(kind: str, meta: Meta) -> int | None:
    if kind != "SDSS":
        return None if meta.get(kind, -1) == -1 else int(meta[kind])
    parts = [int(meta.get(key, -1)) for key in FIBRE]
    return int(_sdss_key(*parts)) if min(parts) >= 0 and max(parts) < 1 << 30 else None


def _is_numbered(meta: Meta) -> bool:
    """Whether a survey identifies it, by plate, MJD and fibre or by TARGETID."""
    return bool(_key("SDSS", meta) or _key("TARGETID", meta))


def _iau_names(meta: Meta) -> list[str]:
    if "RA" not in meta or "DEC" not in meta:
        return []
    name = coordinate_names(np.array([meta["RA"]]), np.array([meta["DEC"]]))[0]
    return [prefix + name for prefix in ("", "J", "SDSS J") if name]


def _stems(names: Any) -> Any:
    return np.array([file_stem(name.decode()).encode() for name in names], dtype="S")


def _folders(path: str) -> list[str]:
    """Innermost first."""
    return [name for name in path.replace("\\", "/").split("/")[-2::-1] if name.strip(".")]
