"""A table that has only whole, ended lines of numbers below its header, as most spectra do.

The parser reads the top, and NumPy reads the rows with the separator that was found there.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from balcore.arrays import Floats
from balcore.io.content import Refusal
from balcore.io.text.decoding import Text
from balcore.io.text.parser import TextTable
from balcore.io.text.records import BLANKS, numbered

_ROW = re.compile(r"^(?=[^\d\n]*+\d)[-+.,;\deEnaNif \t]++\r?\n", re.MULTILINE)
_END_OF_TOP = re.compile(rf"\n(?:{_ROW.pattern}){{5}}", re.MULTILINE)  # enough to tell the layout
_TAB_AT_AN_END = re.compile(r"^ *+\t|\t *+\r?$", re.MULTILINE)
_LONGEST_TOP = 100_000  # characters


class NumberRows(NamedTuple):
    top: TextTable
    values: Floats  # (rows, columns)
    lines: list[str]  # that they were read from
    separator: str | None

    def cells(self, column: int) -> list[str]:
        return [row.split(self.separator)[column].strip() for row in self.lines]


def read_number_rows(text: Text, is_known: Callable[[str], bool]) -> NumberRows | None:
    """None if the rows have anything for the parser to skip, to mend or to report."""
    end = _END_OF_TOP.search(text.start, 0, _LONGEST_TOP)
    if not (end and text.is_short and text.start.endswith("\n")):
        return None
    top = text.start[: end.end()]
    rows = _read_below(text.replaced_by(top), text, is_known)
    if rows is None and _tabs_may_be_blanks(top, text.start):
        return _read_below(text.replaced_by(top.replace("\t", " ")), text, is_known)
    return rows


def _read_below(start: Text, text: Text, is_known: Callable[[str], bool]) -> NumberRows | None:
    try:
        top = TextTable(start, is_known, None)
        if not top.lines or _depends_on_later_rows(top):
            return None
        above = sum(len(line) for number, line in numbered(start.lines()) if number < top.lines[0])
        if not (body := text.start[above:].rstrip("\r\n")).isascii():
            return None
        lines = body.split("\n")
        separator = None if top.layout.separator in (BLANKS, " ") else top.layout.separator
        values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    except (Refusal, ValueError):
        return None
    # NumPy passes over a blank line, and the parser over one with only NaN.
    if values.shape != (len(lines), len(top.titles)) or np.isnan(values[:, 0]).any():
        return None
    return NumberRows(top, values, lines, separator)


def _tabs_may_be_blanks(top: str, whole: str) -> bool:
    """As where tabs align the columns. A row that starts or ends with one has an empty cell."""
    header = _ROW.sub("", top).strip("# ")
    header_needs_tabs = header.count("\n") > 1 or ("\t" in header and " " in header)
    return "\t" in whole and not header_needs_tabs and not _TAB_AT_AN_END.search(whole)


def _depends_on_later_rows(top: TextTable) -> bool:
    """Whether the parser, shown the whole table, might make something else of the top."""
    lines = [record.lines[0] for record in top.layout.sample if not record.is_comment]
    has_open_quote = any(line.count('"') % 2 for line in lines)
    has_other_separator = re.search(r"[,;|\t]", "".join(top.titles)) is not None
    return top.has_row_numbers or has_open_quote or has_other_separator
