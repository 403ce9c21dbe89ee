"""Tables written a part at a time, so that none need fit in memory."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore.arguments import PathLike
from balcore.arrays import Records
from balcore.columns import FLAG, TEXT, Layout, to_records, to_table, unmeasured
from balcore.errors import UsageError
from balcore.io import storage

_FITS_CODES = {"?": "L", "i4": "J", "i8": "K", "f4": "E", "f8": "D"}
_PRIMARY_CARDS = ("SIMPLE", True), ("BITPIX", 8), ("NAXIS", 0), ("EXTEND", True)
_SUFFIXES = {".fits": "fits", ".fit": "fits", ".ecsv": "ecsv", ".csv": "csv"}
# A CSV file has no header to hold these, so each row ends with them.
CSV_STAMP = ("BALCORE", "CONTENT", "FORMATV", "RECIPE", "COMPNAME", "RUNID")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BEFORE_A_COMMENT = re.compile(r"(\r\n?|\n)(?=[ \t]*[#\r\n])")
Encoder = Callable[[Records], bytes]  # from a part of a table to its part of the file


@dataclass
class Extent:
    """The room that a table needs, which FITS must know before the first row."""

    rows: int = 0
    widths: dict[str, int] = field(default_factory=dict)  # of text and of arrays

    @staticmethod
    def of(records: Records) -> "Extent":
        widths = {}
        for name in records.dtype.names or ():
            if records.dtype[name].shape:
                widths[name] = max(records.dtype[name].shape[0], 1)
            elif records.dtype[name].kind == TEXT:
                widths[name] = _ascii(records[name]).itemsize
        return Extent(len(records), widths)

    def add(self, other: "Extent") -> None:
        self.rows += other.rows
        for name, width in other.widths.items():
            self.widths[name] = max(self.widths.get(name, 1), width)


class Stream(NamedTuple):
    """A table to be written. Its parts may be encoded anywhere, so long as they come in order."""

    name: str
    layout: Layout
    extent: Extent
    encoded: Callable[[Encoder], Iterable[bytes]]


def whole(name: str, layout: Layout, records: Records) -> Stream:
    return Stream(name, layout, Extent.of(records), lambda encode: [encode(records)])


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
        else:
            (_write_ecsv if kind == "ecsv" else _write_csv)(file, tables[0], header)


def _write_fits(file: IO[bytes], tables: Sequence[Stream], header: Mapping[str, Any]) -> None:
    cards = _cards(storage.ascii_cards(header))
    file.write(_header(_cards(_PRIMARY_CARDS) + cards))
    for table in tables:
        kinds = [(column.name, column.kind) for column in table.layout]
        table_cards = _cards(_table_cards(table, _row_type(kinds, table.extent.widths).itemsize))
        file.write(_header(table_cards + cards if table is tables[0] else table_cards))
        file.writelines(table.encoded(partial(_fits_rows, kinds, table.extent.widths)))
        file.write(bytes(-file.tell() % storage.FITS_BLOCK))


def _cards(entries: Iterable[tuple[Any, ...]]) -> str:
    """Card by card, since astropy's making of whole HDUs takes as long as 200 spectra do."""
    from astropy.io import fits

    return "".join(fits.Card(*entry).image for entry in entries)


def _header(cards: str) -> bytes:
    ended = (cards + "END").encode()
    return ended + b" " * (-len(ended) % storage.FITS_BLOCK)


def _table_cards(table: Stream, row_bytes: int) -> Iterator[tuple[Any, ...]]:
    yield from [("XTENSION", "BINTABLE"), ("BITPIX", 8), ("NAXIS", 2), ("NAXIS1", row_bytes)]
    yield from [("NAXIS2", table.extent.rows), ("PCOUNT", 0), ("GCOUNT", 1)]
    yield "TFIELDS", len(table.layout)
    for number, column in enumerate(table.layout, 1):
        name, width = storage.ascii_text(column.name), table.extent.widths.get(column.name, "")
        room = max(65 - max(len(name) + name.count("'"), 18), 0)
        yield f"TTYPE{number}", name, column.description[:room]
        yield f"TFORM{number}", f"{width}{_FITS_CODES.get(column.kind, 'A')}"
        if column.unit:
            yield f"TUNIT{number}", storage.ascii_text(column.unit)
    yield "EXTNAME", table.name


def _row_type(kinds: Sequence[tuple[str, str]], widths: Mapping[str, int]) -> np.dtype[np.void]:
    def stored(name: str, kind: str) -> tuple[Any, ...]:
        if kind == TEXT:
            return name, f"S{widths[name]}"
        return name, "S1" if kind == FLAG else f">{kind}", widths.get(name, ())

    return np.dtype([stored(*each) for each in kinds])


def _fits_rows(
    kinds: Sequence[tuple[str, str]], widths: Mapping[str, int], records: Records
) -> bytes:
    rows = np.zeros(len(records), _row_type(kinds, widths))
    for name, kind in kinds:
        values = records[name]
        if values.ndim > 1 and (missing := widths[name] - values.shape[1]):
            values = np.pad(values, ((0, 0), (0, missing)), constant_values=kind == FLAG or np.nan)
        if kind == FLAG:
            values = np.where(values, b"T", b"F")
        rows[name] = _ascii(values) if kind == TEXT else values
    return rows.tobytes()


def _ascii(values: NDArray[np.str_]) -> NDArray[np.bytes_]:
    values = np.ascontiguousarray(values)
    codes = values.view(np.uint32)
    if np.any((codes > 126) | (codes == ord("\\")) | ((codes < 32) & (codes > 0))):
        return np.array([storage.ascii_text(text) for text in values.tolist()], dtype="S")
    # NumPy's own cast from text to bytes is slow, and swallows Ctrl-C.
    width = max(np.strings.str_len(values).max(initial=0), 1)
    letters = codes.reshape(len(values), values.itemsize // codes.itemsize)[:, :width]
    return letters.astype(np.uint8, order="C").view(f"S{width}")[:, 0]


def _write_ecsv(file: IO[bytes], table: Stream, header: Mapping[str, Any]) -> None:
    empty, top = to_records(unmeasured(table.layout, 0), table.layout), io.StringIO(newline="")
    to_table([empty], table.layout, header).write(top, format="ascii.ecsv", delimiter=",")
    file.write(_encoded(top))
    file.writelines(table.encoded(partial(_ecsv_rows, [each.name for each in table.layout])))


def _ecsv_rows(names: Sequence[str], records: Records) -> bytes:
    return _text_rows(_for_ecsv(_one_cell(records[name])) for name in names)


def _write_csv(file: IO[bytes], table: Stream, header: Mapping[str, Any]) -> None:
    names, top = [column.name for column in table.layout], io.StringIO(newline="")
    stamp = {key: header[key] for key in CSV_STAMP if key in header}
    csv.writer(top, lineterminator="\n").writerow(_for_spreadsheets(np.array([*names, *stamp])))
    file.write(_encoded(top))
    file.writelines(table.encoded(partial(_csv_rows, names, list(stamp.values()))))


def _csv_rows(names: Sequence[str], stamp: Sequence[Any], records: Records) -> bytes:
    columns = [_one_cell(records[name]) for name in names]
    columns += [np.full(len(records), value) for value in stamp]
    return _text_rows(map(_for_spreadsheets, columns))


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


def _text_rows(columns: Iterable[Any]) -> bytes:
    writer = csv.writer(
        text := io.StringIO(newline=""), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    writer.writerows(zip(*columns, strict=True))
    return _encoded(text)


def _encoded(text: io.StringIO) -> bytes:
    return text.getvalue().encode(errors="backslashreplace")
