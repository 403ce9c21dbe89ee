"""Text tables as people save them: which lines are rows, and their columns.

This is for what astropy's readers refuse or misread: titles and footers, a row of units, decimal
commas, and files that were cut off. It also keeps each row's line, for messages.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from balcore.io.content import Refusal, excerpt
from balcore.io.text.decoding import Text
from balcore.io.text.layout import Layout, find_layout, usual_width
from balcore.io.text.numbers import decimal_mark, is_missing, is_number, is_word, to_floats
from balcore.io.text.records import (
    AS_ROWS,
    BLANKS,
    Record,
    Shape,
    filled,
    numbered,
    records,
    split,
)
from balcore.io.text.units import angstroms_in, is_density

_BLOCK = 500  # rows that are held whole at a time
_DECIMALS = re.compile(r"[.,](\d*)")
_END_OF_CELL = "\udcff"  # the byte 0xFF, which UTF-8 never has
_ENOUGH_ROWS = 20  # to know how many decimals a column has
_FEW_ROWS, _MANY_COLUMNS = 10, 50  # of a spectrum that lies along its rows
_LONGEST_PROSE = 1000  # characters in a line that is searched for a unit or a redshift
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|count):?")
_OTHER_UNITS = re.compile(r"(?i)[(\[].*[)\]]|deg(rees?)?|mag|h:m:s|km/s|d|days?")


class TextTable:
    """A short table is read whole. Of a long one, only the columns that `is_known` recognises are
    kept, and the file is read again for each other that is asked for."""

    def __init__(self, text: Text, is_known: Callable[[str], bool], most_rows: int | None) -> None:
        self._text, self._most_rows = text, most_rows
        self.layout = layout = find_layout(numbered(text.lines()), is_known)
        rows, units = _first_rows(layout)
        header, self._sample = layout.header, [row.cells for row in rows]
        self.has_row_numbers = False  # in a first column that the header leaves out
        if header and _has_row_numbers(header, self._sample):
            header, self.has_row_numbers = ["", *header], True
        width = len(header) if header else usual_width(self._sample)
        if not header and len(rows) <= _FEW_ROWS and width > _MANY_COLUMNS:
            raise Refusal(f"has a few rows of {width} values each; {AS_ROWS}")
        self.titles = header or [""] * width
        self.units = [unit.strip("[]()") for unit in _fitted(units or [], width)]
        self._shape = Shape(rows or layout.sample[-1:])
        self._begins_with_numbers = bool(rows) and all(
            is_number(row.cells[0]) for row in rows[:-1][:_ENOUGH_ROWS] or rows
        )
        numeric = self._shape.numeric
        some = self._sample[:: len(rows) // 200 + 1]
        self.decimal_mark = decimal_mark(c[i] for c in some for i in numeric if i < len(c))

        first = rows[0].number if rows else np.inf
        above = [record for record in layout.sample if record.number < first]
        prose = (line.rstrip() for record in above for line in record.lines)
        self.preamble = "\n".join(line for line in prose if len(line) <= _LONGEST_PROSE)
        # The rows begin under the last line above them that cannot be one.
        tops = [record.number for record in above if record.remark is None]
        self._top = max([layout.header_line, *tops])

        self.doubtful_end = False  # the last number may have lost digits, were the file cut off
        self.commented_rows: list[int] = []  # the lines of comments that could be rows
        self.lines: Sequence[int] = ()  # where each row is in the file, from 1
        self._columns: dict[int, bytearray] = {}
        likely = [i for i, title in enumerate(self.titles) if is_known(title)]
        self._read(range(width) if text.is_short else likely if header else range(min(width, 4)))

    def column(self, i: int) -> list[str]:
        if i not in self._columns:
            self._read([i])
        return self._columns[i].decode(errors="surrogateescape").split(_END_OF_CELL)[:-1]

    def _read(self, wanted: Iterable[int]) -> None:
        """A column is held as one run of bytes, in an eighth of the memory of Python's strings."""
        columns = {i: bytearray() for i in wanted}
        lines, width = array("q"), len(self.titles)
        for rows in self._blocks():
            self._check_widths(rows)
            lines.extend(row.number for row in rows)
            if self._most_rows and len(lines) > self._most_rows:
                raise Refusal(f"has over {self._most_rows} rows, the limit of pixels in a spectrum")
            table = [_fitted(row.cells, width) for row in rows]
            for i, held in columns.items():
                text = _END_OF_CELL.join([*(cells[i] for cells in table), ""])
                held.extend(text.encode(errors="surrogateescape"))
        if self._columns and lines != self.lines:
            raise Refusal("changed while it was being read")
        self.lines = lines
        self._columns |= columns

    def _blocks(self) -> Iterator[list[Record]]:
        """One block is held back, so that the last has rows enough to judge the file's end by."""
        rows = self._rows()
        held = list(islice(rows, _BLOCK))
        while len(following := list(islice(rows, _BLOCK))) == _BLOCK:
            yield held
            held = following
        held += following
        while len(held) > 1 and self._is_footer(held[-1].cells, [row.cells for row in held[:-1]]):
            held.pop()
        if held and not held[-1].lines[-1].endswith(("\n", "\r")):
            self.doubtful_end = _has_doubtful_end(held)
        yield held

    def _rows(self) -> Iterator[Record]:
        separator, header = self.layout.separator, self.layout.header
        self.commented_rows = []
        for record in records(numbered(self._text.lines()), separator):
            self._shape.check_quotes(record, separator)
            cells = record.cells
            if record.number <= self._top or cells == header or all(map(is_missing, cells)):
                continue
            if record.remark is None:
                yield record
            elif header and len(cells) == len(self.titles):
                # It may begin with a name such as #12 or %7, or be a row that was left out.
                numeric = self._begins_with_numbers and bool(cells[0])
                fits = not self._shape.words_for_numbers(["", *cells[1:]])
                left_out = record.is_comment or (numeric and is_number(cells[0].lstrip("%!/")))
                if left_out and fits:
                    self.commented_rows.append(record.number)
                elif not left_out and (fits or not numeric):
                    yield record

    def _is_footer(self, cells: list[str], above: list[list[str]]) -> bool:
        """A note or a total. Yet a name may be "Total", have blanks, or follow numbers."""
        label, first, width = cells[0], above[0], len(self.titles)
        worded = is_word(label) and all(is_number(row[0]) for row in above[:_ENOUGH_ROWS])
        if _SUMMARY.fullmatch(label) or (worded and label.endswith(":")):
            gaps = [i for i, cell in enumerate(_fitted(cells, width)) if not cell]
            has_gap = any(all(_fitted(row, width)[i] for row in above) for i in gaps)
            return worded or has_gap or self._sums_up(cells, above)
        if filled(cells) == 1 < filled(first):
            like_a_name = len(cells) == width and any(" " in row[0] for row in above)
            return worded or (" " in label and not like_a_name)
        if not worded or not len(first) <= len(cells) <= width:
            return worded
        words = sum(is_word(a) and is_number(b) for a, b in zip(cells, first, strict=False))
        return words > 1 and not any(map(is_number, cells))

    def _sums_up(self, cells: list[str], above: list[list[str]]) -> bool:
        """Whether one of its numbers is the sum, mean or median of those above."""
        for i in self._shape.numeric:
            with suppress(Refusal, IndexError):
                *values, last = to_floats([r[i] for r in (*above, cells)], self.decimal_mark, str)
                if values := [value for value in values if np.isfinite(value)]:
                    summaries = [np.sum(values), np.mean(values), np.median(values)]
                    if np.isclose(last, summaries, rtol=1e-6, atol=0).any():
                        return True
        return False

    def _check_widths(self, rows: list[Record]) -> None:
        width, blanks = len(self.titles), self.layout.separator == BLANKS
        if not (odd := [row for row in rows if len(row.cells) != width]):
            return
        everything = [*self._sample, *(row.cells for row in rows)]
        fewest = width if blanks else _last_of_numbers(everything, width)
        for row in odd:
            count = filled(row.cells)
            if len(row.cells) < fewest or ((blanks or self.layout.header) and count > width):
                raise _wrong_width(row, count, width)


def parse_plain(
    lines: Iterable[str], separator: str
) -> tuple[list[str], list[list[str]], list[int]]:
    """The header, the rows and their lines, of a table that has nothing else."""
    header, *rows = records(numbered(lines), separator, comments=False)
    shape, width = Shape([header, *rows]), len(header.cells)
    for row in (header, *rows):
        shape.check_quotes(row, separator)
        if (count := len(row.cells)) != width:
            raise _wrong_width(row, count, width)
    return header.cells, [row.cells for row in rows], [row.number for row in rows]


def _wrong_width(row: Record, count: int, width: int) -> Refusal:
    return Refusal(f"line {row.number}: has {count} values, where {width} are expected")


def _first_rows(layout: Layout) -> tuple[list[Record], list[str] | None]:
    """The rows in the sample, and the units from a line of their own under the header."""
    below = [record for record in layout.sample if record.number > layout.header_line]
    rows = [
        record
        for record in below
        if record.remark is None
        and record.cells != layout.header
        and not all(map(is_missing, record.cells))
    ]
    if layout.header is None:
        return rows[_first_row_of_numbers([row.cells for row in rows]) :], None
    if len(rows) > 1 and _is_units(rows[0].cells, Shape(rows[1:])):
        return rows[1:], rows[0].cells
    if below and below[0].number == layout.header_line + 1 and (remark := below[0].remark):
        return rows, _commented_units(remark, layout.separator, layout.header)
    return rows, None


def _last_of_numbers(rows: list[list[str]], width: int) -> int:
    """The columns up to the last that holds a number. A row may leave out the remarks after it.

    In a row any shorter, no one can say which cell was lost, or whether the last is whole.
    """
    shortest = min(map(len, rows))
    counts = (
        i + 1 for cells in rows for i in range(shortest, len(cells[:width])) if is_number(cells[i])
    )
    return max(counts, default=0)


def _has_doubtful_end(rows: list[Record]) -> bool:
    """For a last row with no line ending. Refuses one that has plainly been cut."""
    number, last = rows[-1].number, rows[-1].cells
    above = [row.cells for row in rows[:-1]]
    if above and len(last) < min(map(len, above)):
        raise Refusal(f"line {number}: is cut off, with fewer values than the lines above")
    column = [cells[len(last) - 1] for cells in above if len(cells) >= len(last)]
    usual = [_decimals(cell) for cell in column if is_number(cell)]
    if not is_number(last[-1]) or not usual:
        return False
    if len(usual) >= _ENOUGH_ROWS and _decimals(last[-1]) < min(usual):
        cell = excerpt(last[-1])
        raise Refusal(f"line {number}: seems to be cut off at {cell}; if it is whole, end the line")
    return _decimals(last[-1]) < max(usual)


def _decimals(cell: str) -> int:
    found = _DECIMALS.search(cell)
    return len(found[1]) if found else 0


def _first_row_of_numbers(rows: list[list[str]]) -> int:
    usual = usual_width(rows) if rows else 0
    for i, cells in enumerate(rows):
        if filled(cells) == usual and 2 * sum(map(is_number, cells)) > usual:
            return i
    raise Refusal(
        "is text, but has neither a line of column names nor a table of numbers; "
        "if it lists quasars, add a line that names its columns, such as name"
    )


def _has_row_numbers(header: list[str], rows: list[list[str]]) -> bool:
    """With no name in the header, as R writes them."""
    first = int(bool(rows) and rows[0][0] == "1")
    return bool(rows) and all(
        cells[0] == str(first + i) and filled(cells) > filled(header)
        for i, cells in enumerate(rows)
    )


def _commented_units(remark: str, separator: str, header: list[str]) -> list[str] | None:
    """A comment under the header holds units if it has a cell for each column, one a length."""
    for cells in (split(remark, each) for each in (separator, BLANKS)):
        if len(cells) == len(header) and any(angstroms_in(c.strip("[]()")) for c in cells):
            return cells
    return None


def _is_units(cells: list[str], below: Shape) -> bool:
    """It has no number. Above the numbers it has a unit, or else words and no name beside them."""
    over = [cells[i] for i in below.words_for_numbers(cells)]
    units = (angstroms_in(a) or is_density(a) or _OTHER_UNITS.fullmatch(a) for a in over)
    nameless = len(over) == len(cells) or (not cells[0] and len(over) == sum(map(is_word, cells)))
    return bool(over) and not any(map(is_number, cells)) and (nameless or any(units))


def _fitted(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]
