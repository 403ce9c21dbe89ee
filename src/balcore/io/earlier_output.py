"""Whether a file at an output's path is the user's data, or balcore's own, whole or cut off."""

import csv
import os
import re
import warnings
from itertools import dropwhile
from pathlib import Path

from balcore.errors import WriteError
from balcore.io.content import FITS_START

_HEAD_BYTES = 1 << 20  # a file's stamp is within this much of its start
_FITS_END = b"END".ljust(80)
_OPENINGS = (FITS_START, b"# %ECSV", b"NAME,FILE,", b"OBJECT_ID,Z,")
_STAMP = re.compile(rb"BALCORE(?: = '|: |,CONTENT,)")  # in FITS, ECSV and CSV
_QUOTED_ROWS = re.compile(rb'^(?:NAME|OBJECT_ID),.*\n"', re.MULTILINE)  # others leave a name bare


def run_label(run_id: str, rows: int) -> str:
    """A file's RUNID. It counts the rows, since nothing else shows that text has lost some."""
    return f"{run_id}-{rows}"


def holds_no_users_data(path: Path) -> bool:
    head = _head(path)
    return head is not None and (_STAMP.search(head) is not None or _has_no_rows(head))


def is_from_run(path: Path, run_id: str) -> bool:
    """Whether this run wrote it. True too if it is cut off before any row, so nothing is lost."""
    if (head := _head(path)) is None:
        return False
    opens_alike = any(each.startswith(head[: len(each)]) for each in _OPENINGS)
    return run_id.encode() in head or (opens_alike and _has_no_rows(head))


def is_cut(path: Path, run_id: str, hdus: int) -> bool:
    """Whether a file from this run has lost its end. As FITS, it was written with so many HDUs."""
    head = _head(path) or b""
    if _has_no_rows(head):
        return True
    if head.startswith(FITS_START):
        # A table that astropy has saved again has a bare primary header, and fewer HDUs.
        return run_id.encode() in head.partition(_FITS_END)[0] and _whole_hdus(path) < hdus
    written = re.search(run_id.encode() + rb"-(\d+)", head)
    if written is None or _whole_rows(path) >= int(written[1]):
        return False
    if not _QUOTED_ROWS.search(head):
        raise WriteError(
            f"{path}: its rows were cut by another program, so it is not this run's result; "
            "use --overwrite (overwrite=True) alone to make it again"
        )
    return True


def _head(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return None


def _has_no_rows(head: bytes) -> bool:
    """Whether the file ends before its first header does, or before its first row does."""
    if len(head) == _HEAD_BYTES:
        return False
    if head.startswith(FITS_START):
        return _FITS_END not in head
    *ended_lines, _ = re.split(rb"\r\n?|\n", head)
    return sum(not line.startswith(b"#") for line in ended_lines) < 2


def _whole_hdus(path: Path) -> int:
    from astropy.io import fits

    size, count = os.path.getsize(path), 0
    try:
        with warnings.catch_warnings(action="ignore"), open(path, "rb") as file:
            for place in (hdu.fileinfo() for hdu in fits.open(file)):
                count += place["datLoc"] + place["datSpan"] <= size
    except OSError:
        pass  # the cut is within a header
    return count


def _whole_rows(path: Path) -> int:
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        ended = (line for line in file if line.endswith(("\n", "\r")))
        try:
            table = csv.reader(dropwhile(lambda line: line.startswith("#"), ended), strict=True)
            return sum(1 for _ in table) - 1
        except csv.Error:  # the cut is within a quoted name of several lines
            return 0
