"""The columns of a user's table that say which spectrum a row is for."""

import math
import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Columns, Floats, Integers
from balcore.io.content import Refusal
from balcore.io.sheet import Sheet
from balcore.io.text.numbers import sexagesimal_degrees
from balcore.spectra.file_names import base_name, file_stem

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
_IAU_NAME = re.compile(rb"(?:SDSS ?)?J?(\d\d)(\d\d)(\d\d\.\d\d)([-+]\d\d)(\d\d)(\d\d\.\d)")
_JOINED_NAMES = ("platemjdfiber", "platemjdfibre", "platemjdfiberid")
PLATE_MJD_FIBER = re.compile(r"(\d{1,5})[-,/ ]+(\d{5})[-,/ ]+(\d{1,4})")
_IDENTIFYING = {"PLATE", "TARGETID", "CATALOGID", "FILE", "NAME", "RA"}
KNOWN = frozenset(
    n for keys in (_INTEGER_KEYS, _TEXT_KEYS, _POSITION) for v in keys.values() for n in v
).union(_LOOSE_NAMES, _JOINED_NAMES, ("field", "entry"))


def identity_columns(sheet: Sheet, name_column: int | None = None) -> Columns:
    """Under the catalogue's names. `name_column` is the user's choice of names or files."""
    columns = _survey_numbers(sheet)
    for key, names in _TEXT_KEYS.items():
        if (i := sheet.find(*names)) is not None:
            columns[key] = encoded(sheet.text(i))
    if name_column is not None:
        if "FILE" in columns and not _are_files(columns["FILE"]):
            del columns["FILE"]
        chosen = encoded(sheet.text(name_column))
        columns["FILE" if _are_files(chosen) else "NAME"] = chosen
    ra, dec = (sheet.find(*names) for names in _POSITION.values())
    if ra is not None and dec is not None:
        columns["RA"], columns["DEC"] = (
            _degrees(sheet, ra, "hourangle"),
            _degrees(sheet, dec, "deg"),
        )
    if not _IDENTIFYING & set(columns) and (i := sheet.find(*_LOOSE_NAMES)) is not None:
        columns["NAME"] = encoded(sheet.text(i))
    if not {"PLATE", "FILE"} & set(columns) and (i := sheet.find(*_JOINED_NAMES)) is not None:
        columns |= _fibres_in(sheet.text(i))
    if "NAME" in columns and not {"RA", "FILE"} & set(columns):
        columns |= positions_in(columns["NAME"])
    if "FILE" in columns and (i := sheet.find("entry")) is not None:
        columns["ENTRY"] = _numbers_among(sheet, i)
    elif "FILE" in columns and "formatv" in sheet.names:
        # Saved by 0.1.0, which read only the first spectrum of a file that no survey numbers.
        columns["ENTRY"] = np.ones(len(columns["FILE"]), np.int64)
    return columns


def right_ascension(sheet: Sheet, rows: int) -> Floats:
    """In degrees; NaN if the table has none."""
    column = sheet.find(*_POSITION["RA"])
    return np.full(rows, np.nan) if column is None else _degrees(sheet, column, "hourangle")


def encoded(texts: list[str]) -> NDArray[np.bytes_]:
    """As UTF-8, which is compact. A file's name need not be valid Unicode."""
    return np.array([text.encode(errors="replace") for text in texts], dtype="S")


def positions_in(names: NDArray[np.bytes_]) -> Columns:
    """Of names such as SDSS J000006.53+003055.2, whose last digits differ among catalogues."""
    ra, dec = np.full((2, len(names)), np.nan)
    for row, name in enumerate(names):
        if found := _IAU_NAME.fullmatch(name):
            h, m, s, d, arcmin, arcsec = map(float, found.groups())
            ra[row] = 15 * (h + m / 60 + s / 3600)
            dec[row] = math.copysign(abs(d) + arcmin / 60 + arcsec / 3600, d)
    return {"RA": ra, "DEC": dec} if np.isfinite(ra).any() else {}


def _survey_numbers(sheet: Sheet) -> Columns:
    columns: Columns = {}
    for key, names in _INTEGER_KEYS.items():
        if key == "MJD" and not {"PLATE", "CATALOGID"} & set(columns):
            continue  # outside SDSS a date may have a fraction, and identifies nothing
        if (i := sheet.find(*names)) is not None and np.ndim(sheet.column(i)[:1]) == 1:
            columns[key] = sheet.integers(i)
    if "PLATE" not in columns:
        columns.pop("FIBER", None)  # DESI has a FIBER of its own
    if "CATALOGID" in columns and (i := sheet.find("field")) is not None:
        columns["FIELD"] = _numbers_among(sheet, i)  # before SDSS-V, it is a field of the imaging
    return columns


def _fibres_in(cells: list[str]) -> Columns:
    """Of cells such as 4000-55555-12. Any other gives -1."""
    found = map(PLATE_MJD_FIBER.fullmatch, cells)
    rows = [[*map(int, each.groups())] if each else [-1] * 3 for each in found]
    numbers = np.array(rows, np.int64).reshape(-1, 3).T.copy()
    return dict(zip(("PLATE", "MJD", "FIBER"), numbers, strict=True))


def _numbers_among(sheet: Sheet, i: int) -> Integers:
    """For a title that is also an everyday word. A cell such as COSMOS gives -1."""
    with suppress(Refusal):
        return sheet.integers(i)
    return np.array([int(c) if c.isdecimal() and len(c) < 10 else -1 for c in sheet.text(i)])


def _are_files(names: NDArray[np.bytes_]) -> bool:
    texts = (name.decode() for name in names)
    return any(len(file_stem(text)) < len(base_name(text)) for text in texts)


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
