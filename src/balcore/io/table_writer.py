"""Tables written a part at a time, so that none need fit in memory."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from balcore.arguments import PathLike
from balcore.arrays import Records
from balcore.columns import FLAG, TEXT, Column, Layout, to_records, to_table, unmeasured
from balcore.errors import UsageError
from balcore.io import storage

_FITS_CODES = {"?": "L", "i4": "J", "i8": "K", "f4": "E", "f8": "D"}
_SUFFIXES = {".fits": "fits", ".fit": "fits", ".ecsv": "ecsv", ".csv": "csv"}
# A CSV file has no header to hold these, so each row ends with them.
CSV_STAMP = ("BALCORE", "CONTENT", "FORMATV", "RECIPE", "COMPNAME", "RUNID")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BEFORE_A_COMMENT = re.compile(r"(\r\n?|\n)(?=[ \t]*[#\r\n])")


@dataclass
class Stream:
    """A table to be written. Show it each part with `reserve`; `parts` then gives them again."""

    name: str
    layout: Layout
    parts: Iterable[Records] = ()
    rows: int = 0
    widths: dict[str, int] = field(default_factory=dict)  # of text and of arrays

    def reserve(self, records: Records) -> None:
        self.rows += len(records)
        for column in self.layout:
            values = records[column.name]
            if column.kind == TEXT or values.ndim > 1:
                width = _ascii(values).itemsize if column.kind == TEXT else values.shape[1]
                self.widths[column.name] = max(self.widths.get(column.name, 1), width)


def whole(name: str, layout: Layout, records: Records) -> Stream:
    stream = Stream(name, layout, [records])
    stream.reserve(records)
    return stream


def format_of(path: PathLike, allowed: Sequence[str] = ("fits", "ecsv", "csv")) -> str:
    kind = _SUFFIXES.get(Path(path).suffix.lower())
    if kind is None or kind not in allowed:
        raise UsageError(f"{path}: the name must end in .{' or .'.join(allowed)}")
    return kind


def write(
    path: PathLike, tables: Sequence[Stream], header: Mapping[str, Any], overwrite: bool
) -> None:
    """In the format that the suffix names. Only FITS holds more than the first table."""
    kind = format_of(path)
    with storage.atomically(path, overwrite) as temporary, temporary.open("wb") as file:
        if kind == "fits":
            _write_fits(file, tables, header)
            return
        with io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="") as text:
            (_write_ecsv if kind == "ecsv" else _write_csv)(text, tables[0], header)


def _write_fits(file: IO[bytes], tables: Sequence[Stream], header: Mapping[str, Any]) -> None:
    from astropy.io import fits

    cards = storage.ascii_cards(header)
    file.write(fits.PrimaryHDU(header=fits.Header(cards)).header.tostring().encode())
    for table in tables:
        columns = [
            fits.Column(f"C{number}", _fits_code(column, table.widths))
            for number, column in enumerate(table.layout)
        ]
        table_header = fits.BinTableHDU.from_columns(columns, nrows=0, name=table.name).header
        table_header["NAXIS2"] = table.rows
        for number, column in enumerate(table.layout, 1):
            # Set here, since astropy warns of a user's title that is more than one plain word.
            name = storage.ascii_text(column.name)
            room = max(65 - max(len(name) + name.count("'"), 18), 0)
            table_header[f"TTYPE{number}"] = name, column.description[:room]
            if column.unit:
                unit = f"TUNIT{number}", storage.ascii_text(column.unit)
                table_header.insert(f"TFORM{number}", unit, after=True)
        table_header.extend(cards if table is tables[0] else [])
        file.write(table_header.tostring().encode())
        for records in table.parts:
            file.write(_fits_rows(records, table).tobytes())
        file.write(bytes(-file.tell() % storage.FITS_BLOCK))


def _fits_code(column: Column, widths: Mapping[str, int]) -> str:
    return f"{widths.get(column.name, '')}{_FITS_CODES.get(column.kind, 'A')}"


def _fits_rows(records: Records, table: Stream) -> Records:
    def stored(column: Column) -> tuple[Any, ...]:
        width = table.widths.get(column.name)
        if column.kind == TEXT:
            return column.name, f"S{width}"
        return column.name, "S1" if column.kind == FLAG else f">{column.kind}", (width or ())

    rows = np.zeros(len(records), dtype=[stored(column) for column in table.layout])
    for column in table.layout:
        values = records[column.name]
        if values.ndim > 1 and not column.shape:
            padding = ((0, 0), (0, table.widths[column.name] - values.shape[1]))
            values = np.pad(values, padding, constant_values=column.kind == FLAG or np.nan)
        if column.kind == FLAG:
            values = np.where(values, b"T", b"F")
        rows[column.name] = _ascii(values) if column.kind == TEXT else values
    return rows


def _ascii(values: NDArray[np.str_]) -> NDArray[np.bytes_]:
    values = np.ascontiguousarray(values)
    codes = values.view(np.uint32)
    if np.any((codes > 126) | (codes == ord("\\")) | ((codes < 32) & (codes > 0))):
        return np.array([storage.ascii_text(text) for text in values.tolist()], dtype="S")
    # NumPy's own cast from text to bytes is slow, and swallows Ctrl-C.
    width = max(np.strings.str_len(values).max(initial=0), 1)
    letters = codes.reshape(len(values), values.itemsize // codes.itemsize)[:, :width]
    return letters.astype(np.uint8, order="C").view(f"S{width}")[:, 0]


def _write_ecsv(file: IO[str], table: Stream, header: Mapping[str, Any]) -> None:
    empty = to_records(unmeasured(table.layout, 0), table.layout)
    to_table([empty], table.layout, header).write(file, format="ascii.ecsv", delimiter=",")
    for records in table.parts:
        _write_rows(file, [_for_ecsv(_one_cell(records[c.name])) for c in table.layout])


def _write_csv(file: IO[str], table: Stream, header: Mapping[str, Any]) -> None:
    stamp = {key: header[key] for key in CSV_STAMP if key in header}
    titles = np.array([*(column.name for column in table.layout), *stamp])
    csv.writer(file, lineterminator="\n").writerow(_for_spreadsheets(titles))
    for records in table.parts:
        columns = [_one_cell(records[column.name]) for column in table.layout]
        columns += [np.full(len(records), value) for value in stamp.values()]
        _write_rows(file, map(_for_spreadsheets, columns))


def _one_cell(values: NDArray[Any]) -> NDArray[Any]:
    """An array becomes a JSON list, as ECSV has it."""
    return values if values.ndim == 1 else np.array(list(map(json.dumps, values.tolist())), str)


def _for_ecsv(values: NDArray[Any]) -> Any:
    """astropy drops a line that is blank or starts with #, even from within a quoted cell."""
    if values.dtype.kind != "U":
        return values
    return [_BEFORE_A_COMMENT.sub(r"\\n", text) for text in values.tolist()]


def _for_spreadsheets(values: NDArray[Any]) -> Any:
    """Flags are 0 or 1, and text that would run as a formula gains a '."""
    if values.dtype.kind == "U":
        return [
            f"'{t}" if t.lstrip(" ").startswith(_FORMULA_STARTS) else t for t in values.tolist()
        ]
    return values.astype(np.int8) if values.dtype == bool else values


def _write_rows(file: IO[str], columns: Iterable[Any]) -> None:
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(zip(*columns, strict=True))
