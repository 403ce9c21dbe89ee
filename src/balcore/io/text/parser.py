"""Text tables as people save them: finding the separator, the header and the rows.

This is for what astropy's readers refuse or misread: titles and footers, a row of units, decimal
commas, and files that were cut off. It also keeps each row's line, for messages.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from balcore.io.content import Refusal
from balcore.io.text.numbers import is_missing, is_number
from balcore.io.text.units import angstroms_in

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the last stands for any run of blanks
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0!|[A-Z]+[!?])+|%+|//|!)\s*")
# A blank line, a rule, or a Markdown fence.
_NO_CELLS = re.compile(r'[\s,;|"\x1a]*|[\s|+:]*([-=_]{3,}+[\s|+:,;]*)+|```\w*\s*')
_WORD = re.compile(r'"[^"]*"|[^\s(\[]*(?:\s*[(\[][^\[\]]*?[)\]](?=\s|$))|\S+')
_SAMPLE = 60  # lines
_DECIMALS = re.compile(r"[.,](\d*)")
_ENOUGH_ROWS = 20  # to know how many decimals a column has
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|count):?")

Rows = list[tuple[int, list[str]]]  # each line's number, and its cells


@dataclass(frozen=True)
class TextTable:
    header: list[str] | None
    units: list[str] | None  # from a row of their own under the header
    rows: list[list[str]]  # all of one length
    lines: list[int]  # where each row is in the file, from 1
    preamble: str  # the titles and comments above the rows
    doubtful_end: bool  # the last number may have lost digits, were the file cut off


def parse(text: str, is_known: Callable[[str], bool]) -> TextTable:
    """`is_known` recognises the column names that the caller could use."""
    lines = re.split(r"\r+\n|\r|\n", text)
    numbered = [(n, line) for n, line in enumerate(lines, 1) if not _NO_CELLS.fullmatch(line)]
    body = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
    if not body:
        raise Refusal("has no rows")
    middle = max(len(body) // 2 - _SAMPLE // 2, 0)
    separator = _choose_separator([line for _, line in body[middle : middle + _SAMPLE]])
    rows = _records(body, separator)

    header_line, header = _find_header(numbered, rows, separator, is_known)
    rows = [
        (number, cells)
        for number, cells in rows
        if number > header_line and cells != header and not all(map(is_missing, cells))
    ]
    units = None
    if header is None:
        rows = rows[_first_row_of_numbers(rows) :]
    elif len(rows) > 1 and _is_units(rows[0][1], rows[1][1]):
        units = rows.pop(0)[1]
    else:
        units = _commented_units(dict(numbered[:1000]).get(header_line + 1, ""), separator, header)
    while len(rows) > 1 and _is_footer(rows[-1][1], rows[0][1]):
        rows.pop()

    if header and _has_row_numbers(header, rows):
        header = ["", *header]
    width = len(header) if header else _usual_width(rows)
    unended = bool(rows) and rows[-1][0] == len(lines)
    fewest = width if separator == " " else _last_of_numbers(rows, width)
    for number, cells in rows:
        if len(cells) < fewest or ((separator == " " or header) and _filled(cells) > width):
            raise Refusal(f"line {number}: has {_filled(cells)} values, where {width} are expected")
    return TextTable(
        header=header,
        units=units and _fitted(units, width),
        rows=[_fitted(cells, width) for _, cells in rows],
        lines=[number for number, _ in rows],
        preamble="\n".join(line for n, line in numbered[:1000] if not rows or n < rows[0][0]),
        doubtful_end=unended and _has_doubtful_end(rows),
    )


def _last_of_numbers(rows: Rows, width: int) -> int:
    """The columns up to the last that holds a number. A row may leave out the remarks after it.

    In a row any shorter, no one can say which cell was lost, or whether the last is whole.
    """
    shortest = min((len(cells) for _, cells in rows), default=width)
    for count in range(width, shortest, -1):
        if any(len(cells) >= count and is_number(cells[count - 1]) for _, cells in rows):
            return count
    return 0


def _has_doubtful_end(rows: Rows) -> bool:
    """For a last row with no line ending. Refuses one that has plainly been cut."""
    number, last = rows[-1]
    above = [cells for _, cells in rows[-1000:-1]]
    if above and len(last) < min(map(len, above)):
        raise Refusal(f"line {number}: is cut off, with fewer values than the lines above")
    column = [cells[len(last) - 1] for cells in above if len(cells) >= len(last)]
    usual = [_decimals(cell) for cell in column if is_number(cell)]
    if not is_number(last[-1]) or not usual:
        return False
    if len(usual) >= _ENOUGH_ROWS and _decimals(last[-1]) < min(usual):
        raise Refusal(
            f"line {number}: seems to be cut off at {last[-1]}; if it is whole, end the line"
        )
    return _decimals(last[-1]) < max(usual)


def _decimals(cell: str) -> int:
    found = _DECIMALS.search(cell)
    return len(found[1]) if found else 0


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        return [cell.strip() for cell in cells]
    if "#" in line:
        line = re.sub(r"\s+#.*", "", line)
    if '"' in line or "(" in line or "[" in line:
        return [word.strip('"') for word in _WORD.findall(line)]
    return line.split() or [""]


def _records(body: list[tuple[int, str]], separator: str) -> Rows:
    """Split into cells, joining the lines of a quoted cell that spans a few."""
    records, i = [], 0
    while i < len(body):
        number, line = body[i]
        span = 1
        if separator != " " and line.count('"') % 2 and re.search(rf'(^|\{separator}) *"', line):
            closing = [
                n for n, (_, more) in enumerate(body[i + 1 : i + 20], 2) if more.count('"') % 2
            ]
            span = closing[0] if closing else 1
            line = " ".join(text for _, text in body[i : i + span])
        records.append((number, _split(line, separator)))
        i += span
    return records


def _choose_separator(lines: list[str]) -> str:
    """The one that gives most lines the same number of cells, and most of those a clean value."""

    def merit(separator: str) -> tuple[bool, float]:
        rows = [_split(line, separator) for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows if len(row) == width for cell in row]
        filled = [cell for cell in cells if cell] or [""]
        clean = sum(is_number(cell) or not re.search(r"[\s,;|]", cell) for cell in filled)
        return width > 1, round(count / len(rows) + clean / len(filled), 1)

    return max(_SEPARATORS, key=merit)


def _find_header(
    numbered: list[tuple[int, str]],
    rows: Rows,
    separator: str,
    is_known: Callable[[str], bool],
) -> tuple[int, list[str] | None]:
    """The line above the data, comment or not, with most known names; the last if several tie."""
    width = _usual_width(rows[-_SAMPLE:])
    records = dict(rows[:1000])
    best: tuple[tuple[int, bool], int, list[str] | None] = ((0, False), 0, None)
    for number, line in numbered[:1000]:
        comment = _COMMENT.match(line)
        cells = _split(line[comment.end() :], separator) if comment else records.get(number, [])
        if comment and len(cells) == 1:
            cells = _split(cells[0], " ")
        if len(cells) > width and separator == " ":  # names of several words, set well apart
            spaced = re.split(r"\s{2,}|\t", line[comment.end() if comment else 0 :].strip())
            cells = spaced if sum(map(is_known, spaced)) > 1 else cells
        numeric = sum(map(is_number, cells))
        if not comment and 2 * numeric > _filled(cells) >= width:
            break
        fits = len(cells) == width or (not comment and _filled(cells) >= width - 1)
        merit = (sum(map(is_known, cells)), not comment)
        named = merit[0] > 0 or (not comment and _filled(cells) == width and separator != " ")
        if fits and named and not numeric and merit >= best[0]:
            best = (merit, number, cells)
    return best[1], best[2]


def _usual_width(rows: Rows) -> int:
    return Counter(_filled(cells) for _, cells in rows).most_common(1)[0][0]


def _first_row_of_numbers(rows: Rows) -> int:
    usual = _usual_width(rows) if rows else 0
    for i, (_, cells) in enumerate(rows):
        if _filled(cells) == usual and 2 * sum(map(is_number, cells)) > usual:
            return i
    raise Refusal("is text, but has neither a line of column names nor a table of numbers")


def _has_row_numbers(header: list[str], rows: Rows) -> bool:
    """With no name in the header, as R writes them."""
    first = int(bool(rows) and rows[0][1][0] == "1")
    return bool(rows) and all(
        cells[0] == str(first + i) and _filled(cells) > _filled(header)
        for i, (_, cells) in enumerate(rows)
    )


def _commented_units(line: str, separator: str, header: list[str]) -> list[str] | None:
    """A comment under the header holds units if it has a cell for each column, one a length."""
    if comment := _COMMENT.match(line):
        for cells in (_split(line[comment.end() :], each) for each in (separator, " ")):
            if len(cells) == len(header) and any(angstroms_in(c.strip("[]()")) for c in cells):
                return cells
    return None


def _is_units(cells: list[str], following: list[str]) -> bool:
    worded = sum(not is_missing(a) and is_number(b) for a, b in zip(cells, following, strict=False))
    return not any(map(is_number, cells)) and worded > 0


def _is_footer(cells: list[str], first: list[str]) -> bool:
    if _SUMMARY.fullmatch(cells[0]):
        return True
    if _filled(cells) == 1 < _filled(first):
        return " " in cells[0] or (is_number(first[0]) and not is_number(cells[0]))
    # A name may follow names that are numbers, so a whole row with a number in it is data.
    whole = _filled(cells) == _filled(first) and any(map(is_number, cells))
    worded = is_number(first[0]) and not is_number(cells[0]) and not is_missing(cells[0])
    return worded and not whole


def _filled(cells: list[str]) -> int:
    """The length without empty cells at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _fitted(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]
