"""One view of a table, whether it came from FITS, Parquet, ECSV, text or memory."""

import logging
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from io import StringIO
from typing import Any

import numpy as np

from balcore.arguments import to_floats
from balcore.arrays import Booleans, Floats, Integers
from balcore.errors import UsageError
from balcore.io.content import (
    MAX_PIXELS,
    Content,
    Refusal,
    blaming,
    excerpt,
    forget_unpacked,
    load,
)
from balcore.io.fits_columns import FileColumns, hdu_column
from balcore.io.fits_file import open_fits, table_columns
from balcore.io.parquet_columns import ParquetColumns
from balcore.io.text import numbers
from balcore.io.text.astropy_tables import read_standard, standard_format
from balcore.io.text.decoding import Text, decode
from balcore.io.text.number_rows import NumberRows, read_number_rows
from balcore.io.text.parser import TextTable, parse_plain

log = logging.getLogger(__name__)

_LONGEST_TITLE = 200  # characters that are searched for a unit
_UNIT = re.compile(r" ?(?:[(\[](.*)[)\]]| / ?(.+)|/(A|AA|Å|nm|um|μm|Angstroms?)| in (.+))$")
_UNIT_ENDING = re.compile(
    r"[_ ](aa?|ang|angstroms?|nm|um|microns?|deg|degrees|mag)$", re.IGNORECASE
)


@lru_cache(maxsize=1024)
def split_name(title: str) -> tuple[str, str]:
    """A column's name, reduced to lower-case letters and digits, and the unit written with it."""
    title, unit = " ".join(title.split())[:_LONGEST_TITLE], ""
    found = _UNIT.search(title) or _UNIT_ENDING.search(title)
    if found and found.start() > 0 and title.upper() not in ("E(B-V)", "I_MAG", "I MAG"):
        title, unit = title[: found.start()], "".join(found.groups(default=""))
    title = unicodedata.normalize("NFKD", title.replace("λ", "lambda").replace("σ", "sigma"))
    return re.sub(r"[^a-z0-9]", "", title.lower()), unit.strip()


@dataclass
class Sheet:
    """Columns are asked for by position, which `find` gives, and converted only when asked for."""

    titles: Sequence[str]  # empty text where the table has no header
    column: Callable[[int], Any]  # an array, or a list of text
    units: Sequence[str]
    meta: Mapping[str, Any] = field(default_factory=dict)
    lines: Sequence[int] | None = None
    decimal_mark: str | None = None
    preamble: str = ""  # the titles and comments above a text table
    doubtful_end: bool = False  # its last number may have been cut short
    names: list[str] = field(init=False)  # the titles, as `split_name` reduces them

    def __post_init__(self) -> None:
        parts = [split_name(title) for title in self.titles]
        self.names = [name for name, _ in parts]
        self.units = [stated or unit for stated, (_, unit) in zip(self.units, parts, strict=True)]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that any has. `z` comes before `z_mag`."""
        for name in names:
            found = [i for i, title in enumerate(self.names) if title == name]
            found = [i for i in found if not _UNIT_ENDING.search(self.titles[i])] or found
            if any(self.text(i) != self.text(found[0]) for i in found[1:]):
                titles = " and ".join(excerpt(self.titles[i]) for i in found[:2])
                raise Refusal(f"has two different columns of one name, {titles}; rename one")
            if found:
                return found[0]
        return None

    def named(self, choice: str | int) -> int:
        """The column that a user asked for, by name or by number from 1."""
        if str(choice).isdigit() and 1 <= int(choice) <= len(self.titles):
            return int(choice) - 1
        exact = [i for i, title in enumerate(self.titles) if title == choice]
        found = exact[0] if exact else self.find(split_name(str(choice))[0] or "?")
        if found is None:
            raise Refusal(f"has no column {choice}; it has {self.listing()}")
        return found

    def listing(self) -> str:
        if not any(self.titles):
            return f"{len(self.titles)} columns and no header"
        return excerpt(", ".join(map(excerpt, self.titles)), 200)

    def floats(self, i: int) -> Floats:
        values = self.column(i)
        if _is_text(values):
            return numbers.to_floats(self.text(i), self.decimal_mark, self._place(i))
        return to_floats(values)

    def floats_in(self, i: int, rows: Booleans) -> Floats:
        """NaN in the other rows, whatever they hold."""
        cells = [cell if wanted else "" for cell, wanted in zip(self.text(i), rows, strict=True)]
        mark = self.decimal_mark if _is_text(self.column(i)) else "."
        return numbers.to_floats(cells, mark, self._place(i))

    def integers(self, i: int) -> Integers:
        values = self.column(i)
        if _is_text(values):
            return numbers.to_integers(self.text(i), self.decimal_mark, self._place(i))
        if values.dtype.kind == "f":
            return numbers.whole_numbers(self.floats(i), self._place(i))
        return np.asarray(np.ma.filled(np.ma.asarray(values).astype(np.int64), -1))

    def text(self, i: int) -> list[str]:
        values = self.column(i)
        if isinstance(values, list):
            return values
        cells = np.ma.asarray(values).tolist()
        decoded = (c.decode(errors="replace") if isinstance(c, bytes) else c for c in cells)
        return ["" if c is None or _is_nan(c) else str(c).strip() for c in decoded]

    def where(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def _place(self, i: int) -> Callable[[int], str]:
        return lambda row: f"{self.where(row)}, column {excerpt(self.titles[i]) or i + 1}"


def _is_text(values: Any) -> bool:
    return isinstance(values, list) or values.dtype.kind in "SUO"


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and cell != cell


def from_hdu(hdu: Any, meta: Mapping[str, Any]) -> Sheet:
    units = [unit or "" for unit in hdu.columns.units]
    return Sheet(hdu.columns.names, lambda i: hdu_column(hdu, i), units, meta)


def is_table(value: Any) -> bool:
    """An astropy Table, a structured array, a DataFrame or a mapping of columns."""
    return isinstance(value, Mapping) or hasattr(value, "columns") or bool(_fields(value))


def _fields(table: Any) -> Any:
    return getattr(getattr(table, "dtype", None), "names", None)


def from_memory(table: Any) -> Sheet:
    titles = list(_fields(table) or table.keys())
    units = [str(getattr(table[title], "unit", None) or "") for title in titles]
    title_of_length: dict[int, str] = {}  # of those that are read; a mapping may hold other things

    def column(i: int) -> Any:
        values = _as_array(table[titles[i]])
        title_of_length.setdefault(len(values), titles[i])
        if len(title_of_length) > 1:
            lengths = " and ".join(f"{n} in {title}" for n, title in title_of_length.items())
            raise Refusal(f"has columns of different lengths: {lengths}")
        return values

    meta = {str(key).upper(): value for key, value in dict(getattr(table, "meta", {})).items()}
    return Sheet([str(title) for title in titles], column, units, meta)


def _as_array(values: Any) -> Any:
    if hasattr(values, "isna") and not isinstance(values.dtype, np.dtype):  # pandas' own types
        kind = getattr(values.dtype, "numpy_dtype", np.dtype(object))
        filled = values.to_numpy(kind, na_value="" if kind.hasobject else kind.type(0))
        return np.ma.masked_array(filled, values.isna().to_numpy())
    values = values if np.ma.isMaskedArray(values) else np.asarray(values)
    return np.ma.atleast_1d(np.ma.asarray(values))  # a table's row has a value for each column


def from_text(content: Content, known: Collection[str], only_numbers: bool = False) -> Sheet:
    """From any file but FITS. Only the `known` columns of a long one are read in advance.

    `only_numbers` is for a spectrum: no `known` column is wanted as text, so 007 may come as 7.0.
    """

    def is_known(title: str) -> bool:
        return split_name(title)[0] in known

    if content.is_parquet:
        parquet = ParquetColumns(content)
        return Sheet(parquet.titles, parquet.column, parquet.units, parquet.meta)
    text = Text(content)
    if kind := standard_format(text.start):
        return from_memory(read_standard(text.whole(), kind))
    if only_numbers and (plain := read_number_rows(text, is_known)):
        return _from_number_rows(plain, is_known)
    table = TextTable(text, is_known, MAX_PIXELS if only_numbers else None)
    if table.commented_rows and not only_numbers:
        log.warning(
            "%s: %d line(s) that could be rows are taken as comments, from line %d; "
            "to keep such a row, put its first cell in quotes",
            *(content.path, len(table.commented_rows), table.commented_rows[0]),
        )
    return Sheet(
        titles=table.titles,
        column=table.column,
        units=table.units,
        lines=table.lines,
        decimal_mark=table.decimal_mark,
        preamble=table.preamble,
        doubtful_end=table.doubtful_end,
    )


def _from_number_rows(plain: NumberRows, is_known: Callable[[str], bool]) -> Sheet:
    """A column with a title that is not known stays text: it may hold 007, or a TARGETID."""
    top = plain.top
    lines = range(top.lines[0], top.lines[0] + len(plain.values))

    def column(i: int) -> Any:
        is_numbers = is_known(top.titles[i]) or not top.titles[i]
        return plain.values[:, i].copy() if is_numbers else plain.cells(i)

    return Sheet(top.titles, column, top.units, lines=lines, preamble=top.preamble)


def from_csv(content: bytes) -> Sheet:
    """A header and rows, with none taken for a title, a comment or a total."""
    text = decode(content)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    titles, rows, lines = parse_plain(StringIO(text, newline=""), separator)
    mark = "." if separator == "," else None
    return Sheet(titles, lambda i: [r[i] for r in rows], [""] * len(titles), {}, lines, mark)


@contextmanager
def open_sheet(source: Any, known: Collection[str], role: str = "the table") -> Iterator[Sheet]:
    """A user's table, in a file or in memory. In FITS, the first that has a known column.

    A Refusal within the block becomes an error that names the file, or else the table's `role`.
    """
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        with blaming(name), sheet_in(load(name), known) as sheet:
            yield sheet
        return
    if not is_table(source):
        raise UsageError(f"{role} must be a file or a table, not {source!r}")
    try:
        yield from_memory(source)
    except Refusal as cause:
        raise UsageError(f"{role} {cause}") from None


@contextmanager
def sheet_in(content: Content, known: Collection[str]) -> Iterator[Sheet]:
    if not content.is_fits:
        yield from_text(content, known)
        return
    forget_unpacked()  # a table is read once
    with open_fits(content) as hdus, content.open() as file:
        tables = [hdu for hdu in hdus if table_columns(hdu)]
        if not tables:
            raise Refusal("is a FITS file with no table in it")
        useful = (h for h in tables if any(split_name(n)[0] in known for n in table_columns(h)))
        sheet = from_hdu(hdu := next(useful, tables[0]), hdus[0].header)
        likely = [i for i, name in enumerate(sheet.names) if name in known]
        sheet.column = FileColumns(hdu, file, likely).column
        yield sheet
