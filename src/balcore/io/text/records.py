"""From lines of text to cells, given the separator."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from balcore.io.content import Refusal
from balcore.io.text.decoding import LONGEST_LINE
from balcore.io.text.numbers import is_number, is_word

BLANKS = "blanks"  # any run of them. The separator " " is just one, as Python's csv writes it
AS_ROWS = "if it is a spectrum saved as rows, transpose it, so that each pixel has a line"

_COMMENT = re.compile(r"\s*+(#(?!N/A|DIV/0!|[A-Z]++[!?])#*+|%++|//|!)\s*+")
# A blank line, a rule, or a Markdown fence.
_NO_CELLS = re.compile(r"[\s,;|\x1a]*+|[\s|+:]*+(?:[-=_]{3,}+[\s|+:,;]*+)++|```\w*+\s*+")
# In quotes, or with a unit in brackets after it, or plain.
_WORD = re.compile(r'"(?:[^"]|"")*+"|[^\s(\[]*+\s{0,9}+[(\[][^\[\]]{0,80}?[)\]](?=\s|$)|\S++')
_LONGEST_CELL = csv.field_size_limit()


@dataclass(slots=True)
class Record:
    """A line, or several if a cell in quotes has line breaks."""

    number: int  # of its first line, from 1
    lines: Sequence[str]
    cells: list[str]
    remark: str | None = None  # what follows the mark of a comment, if it begins with one
    is_comment: bool = False  # surely; "%J1,2.1" may be a row
    has_stray_quote: bool = False


def numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """CR CR LF, which Python's csv may write on Windows, counts as one ending."""
    number, previous = 0, ""
    for line in lines:
        number += not (previous.endswith("\r") and line == "\r\n")
        if len(line) > LONGEST_LINE:
            raise Refusal(f"line {number}: has over a million characters; {AS_ROWS}")
        yield number, (previous := line)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. A quote that is not closed ends with it."""
    if separator == BLANKS:
        line = re.split(r"\s#", line, maxsplit=1)[0] if "#" in line else line
        if '"' in line or "(" in line or "[" in line:
            return [word.strip().strip('"').replace('""', '"') for word in _WORD.findall(line)]
        return line.split() or [""]
    line = line.rstrip("\r\n")
    if '"' in line and len(line) <= _LONGEST_CELL:
        return [cell.strip() for cell in _cells([line], separator)]
    cells = line.split(separator)
    return cells if line.isprintable() and " " not in line else [cell.strip() for cell in cells]


def _cells(lines: Iterable[str], separator: str, strict: bool = False) -> list[str]:
    padded = separator != " "
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=padded, strict=strict))


def records(
    lines: Iterable[tuple[int, str]], separator: str, comments: bool = True
) -> Iterator[Record]:
    """A record for each line that is not blank or a rule."""
    rest = iter(lines)
    for number, line in rest:
        if _NO_CELLS.fullmatch(line):
            continue
        mark = _COMMENT.match(line) if comments else None
        remark = line[mark.end() :] if mark else None
        if mark and ("#" in mark[1] or mark.end() > mark.end(1)) and line[0] != separator:
            yield Record(number, (line,), split(line, separator), remark, is_comment=True)
        elif separator == BLANKS or '"' not in line:
            yield Record(number, (line,), split(line, separator), remark)
        else:
            yield from _quoted(number, line, rest, separator, remark)


def _quoted(
    number: int, line: str, rest: Iterator[tuple[int, str]], separator: str, remark: str | None
) -> Iterator[Record]:
    """One record, or if its quotes do not pair, each of the lines that they ran over."""
    taken = [(number, line)]

    def more() -> Iterator[str]:
        for each in chain(rest, [(0, "")]):  # so that running off the end shows
            taken.append(each)
            yield each[1]

    try:
        cells = [cell.strip() for cell in _cells(chain([line], more()), separator)]
        lines = [text for _, text in taken]
        if len(lines) > 1:  # within one line, a careless quote loses no row
            _cells(lines, separator, strict=True)
    except csv.Error:
        for at, text in taken:
            if text.strip():
                yield Record(at, (text,), text.split(separator), has_stray_quote=True)
    else:
        if any(cells):
            yield Record(number, lines, cells, remark)


def filled(cells: Sequence[str]) -> int:
    """The length without empty cells at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


class Shape:
    """What a table's rows look like."""

    def __init__(self, sample: Sequence[Record]) -> None:
        rows = [record.cells for record in sample]
        self._is_all_quoted = all(record.lines[0].startswith('"') for record in sample)
        self.fewest = min(map(len, rows), default=0)
        self.numeric = []  # the columns that hold more numbers than words
        some = rows[:: len(rows) // 50 + 1]
        for i in range(max(map(len, some), default=0)):
            column = [cells[i] for cells in some if i < len(cells)]
            if sum(map(is_number, column)) > sum(map(is_word, column)):
                self.numeric.append(i)

    def words_for_numbers(self, cells: Sequence[str]) -> list[int]:
        return [i for i in self.numeric if i < len(cells) and is_word(cells[i])]

    def check_quotes(self, record: Record, separator: str) -> None:
        if record.has_stray_quote or (
            len(record.lines) > 1 and self._hides_rows(record, separator)
        ):
            raise Refusal(
                f'line {record.number}: has a quote (") that is not closed in its row; close it '
                "or remove it"
            )

    def _hides_rows(self, record: Record, separator: str) -> bool:
        """Two stray quotes make a well-formed cell of the rows between them."""
        cells = _cells(record.lines, separator)
        if self._is_all_quoted and record.lines[0][0] == '"' and cells[0].isprintable():
            return False  # a hidden row would have quotes too
        rows: list[list[str]] = [[]]
        for cell in cells:
            first, *others = re.split(r"\r\n?|\n", cell)
            rows[-1] += first.split(separator) if others else [cell]
            rows += (line.split(separator) for line in others)
        if separator == " ":  # which any remark is full of
            rows = [cells for cells in rows if len(cells) == self.fewest]
        return sum(map(self._is_like_a_row, rows)) > 1

    def _is_like_a_row(self, cells: list[str]) -> bool:
        numbers = sum(is_number(cells[i]) for i in self.numeric if i < len(cells))
        return len(cells) >= self.fewest and len(self.words_for_numbers(cells)) <= numbers
