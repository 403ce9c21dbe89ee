"""downloads.csv: what a folder holds, and what could not be fetched. It is a redshift table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from balcore.arrays import Records
from balcore.columns import COUNT, ID, PRECISE, TEXT, Column, to_records
from balcore.errors import WriteError
from balcore.io import storage, table_writer
from balcore.io.catalogue_file import read_catalogue
from balcore.io.download.entries import NOT_FOUND, PRESENT, Entry, Outcome
from balcore.io.download.soundness import copies_in

NAME = "downloads.csv"
_KIND = "downloads", 1
HEADER = storage.stamp(*_KIND)
DOWNLOADS = (
    Column("NAME", TEXT, "the name that was given, if any"),
    Column("FILE", TEXT, "its file in the folder; empty if it has none"),
    Column("PLATE", COUNT, "SDSS plate"),
    Column("MJD", COUNT, "modified Julian date of the SDSS spectrum"),
    Column("FIBER", COUNT, "SDSS fibre"),
    Column("TARGETID", ID, "DESI target identifier"),
    Column("RA", PRECISE, "right ascension, as given or as the name resolves", "deg"),
    Column("DEC", PRECISE, "declination, likewise", "deg"),
    Column("Z", PRECISE, "your table's redshift; the archive's if you have given none"),
    Column("STATUS", TEXT, "downloaded, present, not_found or failed"),
    Column("MESSAGE", TEXT, "why it has no file"),
)


def earlier_entries(folder: Path) -> list[Entry]:
    """Each spectrum that was asked for before, with the file that the folder now has of it."""
    path, names = folder / NAME, [column.name for column in DOWNLOADS]
    storage.check_writable(path, overwrite=True)
    if not path.exists():
        return []
    rows = read_catalogue(path, DOWNLOADS, _KIND).rows
    if added := sorted(set(rows) - set(names)):
        raise WriteError(f"{path}: its column {added[0]} would be lost; give the file another name")
    entries = (Entry(*row) for row in zip(*(rows[name].tolist() for name in names), strict=True))
    return [_as_it_is_now(each, folder) for each in entries if each.file_name]


def _as_it_is_now(entry: Entry, folder: Path) -> Entry:
    if copies := copies_in(folder, entry.file_name):
        return entry.after(Outcome(PRESENT, file=copies[0].name))
    return entry.after(Outcome(NOT_FOUND, "its file has left the folder")) if entry.file else entry


def completed(entries: Sequence[Entry], earlier: Sequence[Entry]) -> list[Entry]:
    """What a row leaves out comes from the last row for its spectrum that has it."""
    known: dict[str, Entry] = {}
    for each in (*earlier, *entries):
        if each.file_name:
            known[each.file_name] = each.completed_by(known.get(each.file_name, each))
    return [each.completed_by(known.get(each.file_name, each)) for each in entries]


def as_records(entries: Sequence[Entry]) -> Records:
    columns = {
        column.name: np.array([getattr(each, column.name.lower()) for each in entries], column.kind)
        for column in DOWNLOADS
    }
    return to_records(columns, DOWNLOADS)


def write(folder: Path, earlier: Sequence[Entry], entries: Sequence[Entry]) -> None:
    asked = {each.file_name for each in entries}
    records = as_records([*(each for each in earlier if each.file_name not in asked), *entries])
    table_writer.write(folder / NAME, [table_writer.whole("", DOWNLOADS, records)], HEADER, True)
