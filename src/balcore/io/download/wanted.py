"""The quasars that a user asks for: in tables, or as words."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from balcore.arrays import Columns
from balcore.errors import UsageError
from balcore.io import identifiers
from balcore.io.content import Refusal, blaming, load
from balcore.io.download.entries import NOT_FOUND, Entry, Outcome
from balcore.io.photometry_columns import holds_magnitudes
from balcore.io.redshifts import REDSHIFT_NAMES, is_a_guess, redshift_column
from balcore.io.sheet import Sheet, is_table, open_sheet, split_name
from balcore.io.text.decoding import Text
from balcore.io.text.numbers import sexagesimal_degrees
from balcore.spectra.file_names import base_name, file_stem, identity_in

log = logging.getLogger(__name__)

_TARGETID = re.compile(r"\d{12,19}")
_POSITION = re.compile(r"(\d[\d.:hms]*)[, ]+([-+]?\d[\d.:dms]*)")
_ONE_CELL = re.compile(r"[^\s,;|]+")
_SHORT_NUMBER = re.compile(r"\d{1,5}|[-+]?\d+[.:][\d.:]*")
_NUMBERS = ("PLATE", "MJD", "FIBER", "TARGETID", "RA", "DEC")
_HIGHEST = 99_999  # of a plate, an MJD or a fibre
_WAYS = "plate, mjd and fiber; a DESI targetid; ra and dec; or a name"


def wanted(quasars: Any, z_column: str | None = None) -> list[Entry]:
    """From a table, a word, or a list of those. A tuple of numbers in the list is one word."""
    is_one = isinstance(quasars, str) or is_table(quasars) or not isinstance(quasars, Iterable)
    entries: list[Entry] = []
    for each in _numbers_joined([quasars] if is_one else quasars):
        words = [each] if isinstance(each, str) and not _is_path(each) else _plain_list(each)
        entries += [_identified(Entry(name=w.strip())) for w in words] or _in_table(each, z_column)
    if not entries:
        raise UsageError("no quasar is asked for")
    if z_column and all(each.z is None for each in entries):
        raise UsageError(f"--z-column needs a table with the column {z_column}")
    return entries


def _numbers_joined(items: Iterable[Any]) -> Iterator[Any]:
    """A fibre or a position may have come as separate words: 4000 55555 12, or 145.62 0.03."""

    def as_word(item: Any) -> Any:
        if isinstance(item, tuple | list | np.ndarray) and not is_table(item):
            return " ".join(map(str, item))
        return str(item) if isinstance(item, int | float | np.number) else item

    def is_short_number(item: Any) -> bool:
        return isinstance(item, str) and bool(_SHORT_NUMBER.fullmatch(item))

    for are_numbers, run in groupby(map(as_word, items), is_short_number):
        words = list(run)
        if not are_numbers:
            yield from words
            continue
        size = 3 if all(map(str.isdecimal, words)) else 2
        if len(words) % size:
            raise UsageError(f"{' '.join(words)}: each quasar needs {_WAYS}")
        yield from (" ".join(words[i : i + size]) for i in range(0, len(words), size))


def _is_path(word: str) -> bool:
    """Even if there is no such file, so that a mistyped table is not taken for a quasar's name."""
    if identity_in(word) or identifiers.PLATE_MJD_FIBER.fullmatch(word):
        return False
    return os.path.exists(word) or os.sep in word or file_stem(word) != base_name(word)


def _plain_list(source: Any) -> list[str]:
    """The lines of a file that has one identifier on each, and no header. None of any other."""
    if not isinstance(source, str | os.PathLike):
        return []
    with blaming(name := os.fspath(source)):
        content = load(name)
        lines = () if content.is_fits or content.is_parquet else Text(content).lines()
        words = (word for line in lines if (word := line.partition("#")[0].strip()))
        is_list = _ONE_CELL.fullmatch(first := next(words, "")) and _numbers_in(first)
        return [first, *words] if is_list else []


def _in_table(source: Any, z_column: str | None) -> list[Entry]:
    known = identifiers.KNOWN.union(REDSHIFT_NAMES, [split_name(z_column)[0]] if z_column else [])
    with open_sheet(source, known, "the table") as sheet:
        columns = _identity_columns(sheet)
        fields = {key.lower(): columns[key].tolist() for key in _NUMBERS if key in columns}
        for key in {"NAME", "FILE"} & set(columns):
            fields[key.lower()] = [text.decode() for text in columns[key]]
        if not any(fields.values()):
            raise Refusal("has no rows")
        fields |= _redshifts(sheet, "the table" if is_table(source) else str(source), z_column)
        rows = zip(*fields.values(), strict=True)
        return [_identified(Entry(**dict(zip(fields, row, strict=True)))) for row in rows]


def _identity_columns(sheet: Sheet) -> Columns:
    if not any(sheet.titles):
        raise Refusal("has no header; add a line that names its columns: plate,mjd,fiber")
    columns = identifiers.identity_columns(sheet)
    ways = ({"PLATE", "MJD", "FIBER"}, {"TARGETID"}, {"RA"}, {"NAME"}, {"FILE"})
    if not any(way <= set(columns) for way in ways):
        raise Refusal(f"must have the columns {_WAYS}; it has {sheet.listing()}")
    for key in {"PLATE", "MJD", "FIBER"} & set(columns):
        if (wrong := np.flatnonzero(np.abs(columns[key]) > _HIGHEST)).size:
            hint = "; SkyServer's plateID is not the plate's number" * (key == "PLATE")
            value = columns[key][wrong[0]]
            raise Refusal(f"{sheet.where(wrong[0])}: {value} is no {key.lower()}{hint}")
    return columns


def _redshifts(sheet: Sheet, name: str, chosen: str | None) -> dict[str, list[float]]:
    """The column that `find` would take. Unless it is plainly that, the user is told."""
    column = sheet.named(chosen) if chosen else redshift_column(sheet, needed=False)
    if column is None:
        lack = "has no column z or redshift"
    elif (values := sheet.floats(column)).ndim > 1 or holds_magnitudes(values):
        lack = f"has magnitudes or the like in {sheet.titles[column]}"
    else:
        if not chosen and is_a_guess(sheet, column):
            log.warning("%s: the redshift is %s; else use --z-column", name, sheet.titles[column])
        return {"z": values.tolist()}
    if chosen:
        raise Refusal(lack)
    log.warning("%s: %s, so it gives no redshifts; else use --z-column", name, lack)
    return {}


def _identified(entry: Entry) -> Entry:
    """With what its name or its file's name spells out. A name that is only that is dropped."""
    file, entry = entry.file, replace(entry, file="")
    if entry.file_name:
        return entry
    if found := _numbers_in(entry.name):
        return replace(entry, name="", **found)
    if found := _numbers_in(file):
        return replace(entry, **found)
    if not entry.has_position and (
        place := identifiers.positions_in(np.array([entry.name.encode()]))
    ):
        return replace(entry, ra=place["RA"].item(), dec=place["DEC"].item())
    if entry.has_position or any(map(str.isalpha, entry.name)):
        return entry
    return replace(entry, name=entry.name or file).after(Outcome(NOT_FOUND, f"it needs {_WAYS}"))


def _numbers_in(text: str) -> dict[str, Any]:
    if (known := identity_in(text)).keys() & {"FIBER", "TARGETID"}:
        return {key.lower(): value for key, value in known.items()}
    if fibre := identifiers.PLATE_MJD_FIBER.fullmatch(text):
        return dict(zip(("plate", "mjd", "fiber"), map(int, fibre.groups()), strict=True))
    if _TARGETID.fullmatch(text) and int(text) < 1 << 63:
        return {"targetid": int(text)}
    if position := _POSITION.fullmatch(text):
        with suppress(ValueError):
            ra, dec = _degrees(position[1], "hourangle"), _degrees(position[2], "deg")
            return {"ra": ra, "dec": dec} if Entry(ra=ra, dec=dec).has_position else {}
    return {}


def _degrees(text: str, sexagesimal_unit: str) -> float:
    with suppress(ValueError):
        return float(text)
    return sexagesimal_degrees(text, sexagesimal_unit)
