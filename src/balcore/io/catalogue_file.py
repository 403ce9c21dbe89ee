"""A catalogue, read back from its file by the file's own list of columns."""

import csv
import json
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from balcore.absorption.absorbers import ABSORBERS
from balcore.absorption.troughs import TROUGHS
from balcore.arguments import PathLike
from balcore.arrays import Columns, Floats
from balcore.catalogue.layout import catalogue_layout
from balcore.columns import COUNT, FLAG, PRECISE, REAL, TEXT, Layout, unmeasured
from balcore.errors import ReadError, UsageError
from balcore.io import storage
from balcore.io.content import Refusal, blaming
from balcore.io.header import CATALOGUE_VERSION, Header
from balcore.io.joined_rows import parts_in
from balcore.io.sheet import from_csv
from balcore.io.table_writer import CSV_STAMP

FURTHER_TABLES = {"TROUGHS": TROUGHS, "MASKS": TROUGHS, "ABSORBERS": ABSORBERS}  # in FITS alone
_CATALOGUE = "catalogue", CATALOGUE_VERSION
_HEADER_BYTES = 1 << 17
_ESCAPED = ("COMPNAME", "SOURCES")  # the header's entries that can hold any text


class Rows(dict[str, Any]):
    """The columns that a table really has. To ask for another is an error that names both."""

    def __init__(self, columns: Mapping[str, Any], source: str = "the catalogue") -> None:
        super().__init__(columns)
        self.source = source

    def __missing__(self, name: str) -> Any:
        raise ReadError(f"{self.source}: has no column {name}, which is needed here")

    def completed(self, layout: Layout, count: int) -> "Rows":
        missing = (column for column in layout if column.name not in self)
        return Rows(self | unmeasured(missing, count), self.source)


@dataclass(frozen=True)
class StoredCatalogue:
    path: str
    header: Header
    rows: Rows  # only the file's columns; `with_missing_columns` adds the rest
    stored_troughs: Rows | None = None
    masks: Rows | None = None  # release 0.1.0 stored neither of these
    stored_absorbers: Rows | None = None

    def __len__(self) -> int:
        return len(self.rows["Z"])

    def with_missing_columns(self) -> "StoredCatalogue":
        """Those that the file lacks, such as a later release's, are added as unmeasured."""
        rows, troughs = self.rows.completed(catalogue_layout(), len(self)), self.stored_troughs
        if troughs is not None:
            troughs = troughs.completed(TROUGHS, len(troughs["ROW"]))
        return replace(self, rows=rows, stored_troughs=troughs)

    def files(self, folder: str | None = None) -> Iterator[str]:
        """Its own, and those that it was made from, whose relative paths start at `folder`."""
        yield self.path
        with blaming(self.path):
            sources = json.loads(self.header.get("SOURCES", "{}"))
            joined = map(parts_in, filter(None, self.rows.get("JOINED", ())))
            names = [file for parts in joined for file, _ in parts]
        names += [sources.get("components"), sources.get("overrides"), *self.rows.get("FILE", ())]
        for start in {folder or os.curdir, sources.get("folder", os.curdir)}:
            yield from (os.path.join(start, name) for name in names if isinstance(name, str))

    def troughs(self) -> Columns:
        return self._further(self.stored_troughs, "troughs")

    def absorbers(self) -> Columns:
        return self._further(self.stored_absorbers, "absorbers")

    def _further(self, table: Rows | None, name: str) -> Columns:
        if table is None:
            raise ReadError(
                f"{self.path}: has no table of {name}. Only FITS holds one: "
                "run balcore find again with -o catalogue.fits"
            )
        self.require_rows_as_written()
        return table

    def require_rows_as_written(self) -> None:
        if self.header.get("ROWORDER") != order_checksum([order_keys(self.rows)]):
            raise ReadError(
                f"{self.path}: its rows were cut, sorted or changed, so they no longer match its "
                "troughs or its inputs; use the file as balcore wrote it"
            )


def order_keys(rows: Any) -> Floats:
    """(rows, 3) enough to tell whether rows have been sorted or removed."""
    keys: Floats = np.stack([rows[name] for name in ("Z", "SNR", "RA")], axis=1)
    return np.nan_to_num(keys)


def order_checksum(keys: Iterable[Floats]) -> int:
    """Of the `order_keys` of a catalogue's parts."""
    return reduce(lambda crc, part: zlib.crc32(part.astype(">f8").tobytes(), crc), keys, 0)


def is_catalogue(path: PathLike) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return b"COMPSHA" in file.read(_HEADER_BYTES)
    return False


def load_catalogue(source: Any) -> StoredCatalogue:
    """From a file, or an astropy Table."""
    if isinstance(source, str | os.PathLike):
        return read_catalogue(source)
    if not hasattr(source, "colnames"):
        raise UsageError(f"the catalogue must be a file or an astropy Table, not {type(source)}")
    if "FORMATV" in source.meta:
        storage.check_stamp(source.meta, *_CATALOGUE, "the catalogue")
    rows = Rows({name: _filled(column) for name, column in source.columns.items()})
    return StoredCatalogue(rows.source, source.meta, rows)


def read_catalogue(
    path: PathLike, layout: Layout | None = None, kind: tuple[str, int] = _CATALOGUE
) -> StoredCatalogue:
    """The `layout` gives the types of columns, where more is known than the usual ones'.

    `kind` is the file's CONTENT, and the newest format of that.
    """
    layout = layout or catalogue_layout()
    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
            start = file.read(16)
            file.seek(0)
            if start.startswith((b"SIMPLE", b"\x1f\x8b")):
                header, tables = _from_fits(file, layout, kind[0])
            else:
                header, tables = _from_ecsv(path) if b"%ECSV" in start else _from_csv(path, layout)
            storage.check_stamp(header, *kind, path)
            layouts = zip(tables, (layout, *FURTHER_TABLES.values()), strict=False)
            typed = (Rows(_typed(*each), str(path)) for each in layouts)
            return StoredCatalogue(str(path), header, *typed)
    except (OSError, TypeError, ValueError, IndexError, csv.Error, Refusal) as error:
        cause = getattr(error, "strerror", None) or error
        raise ReadError(f"{path}: cannot be read as a catalogue: {cause}") from error


def read_finished_run(path: PathLike, layout: Layout | None = None) -> StoredCatalogue:
    """For --resume, which must not pass off rows that were since cut or sorted as its result."""
    stored = read_catalogue(path, layout)
    if "ROWORDER" in stored.header:  # which CSV does not hold
        stored.require_rows_as_written()
    return stored


def _from_fits(file: Any, layout: Layout, content: str) -> tuple[Header, list[Columns]]:
    from astropy.io import fits

    titles = {storage.ascii_text(each.name): each.name for each in layout}

    def columns(hdu: Any) -> Columns:
        found = {titles.get(name, name): hdu.data[name] for name in hdu.columns.names}
        for name in found.keys() & {each.name for each in layout if each.kind == TEXT}:
            found[name] = np.array([storage.original_text(t) for t in found[name].tolist()], str)
        return found

    with fits.open(file, memmap=False) as hdus:
        # Both have the cards, since astropy's Table keeps only HDU 1's. The primary's prevail.
        header = {key: value for hdu in hdus[1::-1] for key, value in hdu.header.items()}
        header |= {k: storage.original_text(v) for k, v in header.items() if k in _ESCAPED}
        if header.get("CONTENT") != content:
            return header, []
        further = takewhile(lambda name: name in hdus, FURTHER_TABLES)
        return header, [columns(hdus[key]) for key in (1, *further)]


def _from_ecsv(path: PathLike) -> tuple[Header, list[Columns]]:
    from astropy.table import Table

    table = Table.read(path, format="ascii.ecsv")
    return dict(table.meta), [{name: _filled(column) for name, column in table.columns.items()}]


def _from_csv(path: PathLike, layout: Layout) -> tuple[Header, list[Columns]]:
    """As balcore wrote it, or as pandas or a spreadsheet saved it again."""
    sheet, rows = from_csv(Path(path).read_bytes()), {}
    kinds = {each.name: each.kind for each in layout}
    arrays = {each.name for each in layout if each.shape}
    kinds |= dict.fromkeys(CSV_STAMP, TEXT) | {"FORMATV": COUNT}
    readers = {TEXT: sheet.text, REAL: sheet.floats, PRECISE: sheet.floats}
    for i, name in enumerate(sheet.titles):
        if name in arrays:
            rows[name] = np.array([*map(json.loads, sheet.text(i))])
            continue
        if kind := kinds.get(name):
            values = np.asarray(readers.get(kind, sheet.integers)(i))
            rows[name] = values > 0 if kind == FLAG else values
            continue
        rows[name] = np.array(cells := sheet.text(i))
        with suppress(Refusal):  # a user's column is taken as numbers, if all of it is
            rows[name] = (sheet.integers if all(map(str.isdigit, cells)) else sheet.floats)(i)
    return {name: rows.pop(name)[0].item() for name in CSV_STAMP if name in rows}, [rows]


def _filled(column: Any) -> Any:
    if (kind := getattr(column, "dtype", np.dtype(object)).kind) not in "fibSU":
        return column  # one of the user's, such as a SkyCoord
    values = np.asarray(np.ma.filled(column, {"f": np.nan, "i": -1, "b": False}.get(kind, "")))
    values = values.astype(str) if kind == "S" else values
    is_flag = kind in "SU" and values.size and np.isin(values, ["True", "False"]).all()
    return np.asarray(values == "True") if is_flag else values  # as astropy reads flags from CSV


def _typed(table: Columns, layout: Layout) -> Columns:
    declared = (column for column in layout if column.name in table)
    return table | {each.name: np.asarray(table[each.name]).astype(each.kind) for each in declared}
