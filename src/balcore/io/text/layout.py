"""Finding a text table's separator and header, from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from balcore.io.content import Refusal
from balcore.io.text.numbers import is_number
from balcore.io.text.records import AS_ROWS, BLANKS, Record, filled, records, split

_SEPARATORS = ("\t", ";", "|", ",", " ", BLANKS)  # of two that do equally well, the first
_SAMPLE_LINES = 1200  # not counting comments
_SAMPLE_CHARACTERS = 2_000_000
_MOST_COLUMNS = 20_000  # a spreadsheet has 16 384
_TYPICAL = 60  # rows at the sample's end, which are past any titles
_ENCLOSED = re.compile(r'"[^"]*+"|\([^()]*+\)|\[[^\[\]]*+\]')
_DECIMAL_COMMA = re.compile(r"(?i)[-+\N{MINUS SIGN}]?[\d.]*+,\d++([ed][-+]?\d++)?")


@dataclass(frozen=True)
class Layout:
    separator: str
    sample: list[Record]  # the first
    header: list[str] | None
    header_line: int  # 0 if there is none


def find_layout(lines: Iterable[tuple[int, str]], is_known: Callable[[str], bool]) -> Layout:
    """`is_known` recognises the column names that the caller could use."""
    sample = _sample(lines)
    text = "".join(line for _, line in sample)
    layouts = []
    for separator in (each for each in _SEPARATORS if each in text or each == BLANKS):
        found = list(records(sample, separator))
        widest = max(found, key=lambda record: len(record.cells), default=None)
        if widest and len(widest.cells) > _MOST_COLUMNS:
            if separator == " ":
                continue
            raise Refusal(f"line {widest.number}: has {len(widest.cells)} values; {AS_ROWS}")
        if rows := [record.cells for record in found if record.remark is None]:
            width = usual_width(rows[-_TYPICAL:])
            splits = any(len(cells) > 1 for cells in rows[-_TYPICAL:])
            header = _find_header(found if splits else found[:_TYPICAL], width, separator, is_known)
            layouts.append(Layout(separator, found, *header))
    if not layouts:
        raise Refusal("has no rows")
    return max(layouts, key=lambda layout: _merit(layout, is_known))


def usual_width(rows: Sequence[list[str]]) -> int:
    return Counter(map(filled, rows)).most_common(1)[0][0]


def _sample(lines: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    sample, count, size = [], 0, 0
    for number, line in lines:
        sample.append((number, line))
        count += line.lstrip()[:1] not in "#%!"
        size += len(line)
        if count == _SAMPLE_LINES or size > _SAMPLE_CHARACTERS:
            break
    return sample


def _merit(layout: Layout, is_known: Callable[[str], bool]) -> tuple[float, ...]:
    """In order: whether the separator can be right at all; whether it splits a known header and
    every row alike; the known names that it finds; and how many rows and cells come out clean."""
    separator, header = layout.separator, layout.header or []
    body = [r for r in layout.sample if r.remark is None and r.number >= layout.header_line]
    typical = body[-_TYPICAL:]
    width, count = Counter([len(r.cells) for r in typical] or [0]).most_common(1)[0]
    usual = [record for record in body if len(record.cells) == width]
    cells = [cell for r in typical if len(r.cells) == width for cell in r.cells if cell] or [""]
    clean = sum(is_number(cell) or not re.search(r"[\s,;|]", cell) for cell in cells)

    # The end of the sample may cut a cell that spans lines.
    alike = all(len(r.cells) == width or r.has_stray_quote for r in body) and len(header) == width
    known = sum(map(is_known, header))
    titles = "".join(body[0].lines) if body and body[0].number == layout.header_line else ""
    if separator in (" ", BLANKS) and re.search(r"[\t;|,]", _ENCLOSED.sub("", titles.strip())):
        known = 0  # the blanks are within its names
    if separator == "\t" and filled(header) > width:
        known = 0  # tabs and blanks are mixed, to line the columns up
    possible = max(width, len(header) if known else 0) > 1 and (width > 1 or len(body) < 4)
    if separator == " ":
        possible &= alike and known > 0 and bool(titles) and all(header[1:])
    if separator == ",":
        lines = [r.lines[0] for r in usual if known or r.number > layout.header_line]
        possible &= not all(map(_has_decimal_commas, lines))
    tidiness = round(count / max(len(typical), 1) + clean / len(cells), 1)
    on_top = all(r.remark is not None for r in layout.sample if r.number < layout.header_line)
    sure = alike and known > 0 and (on_top or (known > 1 and 2 * len(body) > len(layout.sample)))
    return possible, sure, known, alike and separator != BLANKS, tidiness


def _has_decimal_commas(line: str) -> bool:
    """Whether blanks part it, and every comma is within a number."""
    words = line.split()
    return len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)


def _find_header(
    sample: list[Record], width: int, separator: str, is_known: Callable[[str], bool]
) -> tuple[list[str] | None, int]:
    """The line above the data, comment or not, with most known names.

    Of several, the last; but only a better one takes the place of a whole line with known names.
    """
    best: tuple[tuple[int, bool], list[str], int] = ((0, False), [], 0)
    for record, following in zip(sample, [*sample[1:], sample[-1]], strict=True):
        comment, line = record.remark is not None, record.remark or record.lines[0]
        cells = split(line, separator) if comment else record.cells
        if comment and len(cells) == 1:
            cells = split(cells[0], BLANKS)
        if len(cells) > width and separator == BLANKS:  # names of several words, set well apart
            spaced = re.split(r"\s{2,}|\t", line.strip())
            cells = spaced if sum(map(is_known, spaced)) > 1 else cells
        numeric = sum(map(is_number, cells))
        if not comment and 2 * numeric > filled(cells) >= width:
            break
        fits = len(cells) == width or (not comment and filled(cells) >= width - 1)
        if not fits or numeric:
            continue
        merit = (sum(map(is_known, cells)), not comment)
        if all(best[0]) and filled(best[1]) >= width:
            is_better = merit > best[0] and _is_surely_header(cells, following.cells, is_known)
        else:
            unknown = not comment and filled(cells) == width and separator != BLANKS
            is_better = (merit[0] > 0 or unknown) and merit >= best[0]
        if is_better:
            best = (merit, cells, record.number)
    return best[1] or None, best[2]


def _is_surely_header(
    cells: list[str], following: list[str], is_known: Callable[[str], bool]
) -> bool:
    """Whether a line is surely a header, and no row of remarks that has a word such as "name"."""
    if len(set(cells) - {""}) < len(cells) or re.search(r'["\n]', "".join(cells)):
        return False
    pairs = zip(cells, following, strict=False)
    return all(map(is_known, cells)) or any(is_known(a) and is_number(b) for a, b in pairs)
