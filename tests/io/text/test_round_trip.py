"""Any table of names, numbers and remarks that Python's csv module writes reads back the same."""

import csv
import io
import random
import re

import numpy as np
import pytest

from balcore.errors import BalcoreError
from balcore.io.content import Content
from balcore.io.identifiers import KNOWN
from balcore.io.sheet import from_text

NAMES = [
    *("3C 273", "PKS 1001+22", "TON 34", "SDSS J000009.42-102751.8", "J1148+5251", "a.fits"),
    *("Total", "mean", "NA", "null", "-", "007", "1234", "2.5", "Q 12 b", "object", "m"),
    *('the "Cloverleaf"', '"Einstein" cross', "O'Brien 1", "Mrk 231, core", "a;b", "a|b", "a\tb"),
    *("#12", "# 3", "%7", "!odd", "! x", "//host/a.txt", "[HB89] 0000+1", "(a)", "Å 1", "类星体"),
]
WORDS = [
    *(
        "ok",
        "BAL",
        "see",
        "z",
        "name",
        "check",
        "2",
        "1.5",
        "3,4 or 5",
        "5%",
        "#",
        "#2",
        "(weak)",
        "é",
    ),
    *('5"', '"', '"quoted"', '""', ",", ";", "|", "\t", "---", "\n", "\n", "\r\n", "\n\n", "\n#"),
]
TITLES = {
    "name": ["name", "file", "Object Name", "SDSS_NAME"],
    "number": ["z", "RA (deg)", "dec", "i mag", "plate", "S/N", "best fit"],
    "remark": ["remarks", "my notes", "seen by, when"],
}
QUOTING = [csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]


def cell_maker(kind, draw):
    empty = draw.choice([0, 0, 0.1, 0.6])
    if kind == "name":
        names = draw.sample(NAMES, draw.choice([1, 2, 5, len(NAMES)]))
        choices = [lambda: draw.choice(names)] * 3 + [lambda: f"TON {draw.randrange(999)}"]
    elif kind == "number":
        choices = [
            lambda: draw.randrange(-5, 60000),
            lambda: round(draw.uniform(0, 7), 3),
            lambda: draw.gauss(0, 1) * 10 ** draw.randrange(-20, 20),
        ]
    else:
        words = draw.sample(WORDS, draw.choice([2, 5, len(WORDS)]))
        choices = [lambda: " ".join(draw.choices(words, k=draw.randint(1, 6))).strip()]
    make = draw.choice(choices)
    return lambda: "" if draw.random() < empty else make()


def random_table(seed):
    """The header, each column's kind, the rows, the separator, and each row's text."""
    draw = random.Random(seed)
    kinds = ["name"] + ["number"] * draw.choice([0, 1, 1, 1, 2, 4])
    kinds += ["remark"] * draw.randint(len(kinds) == 1, 2)
    if draw.random() < 0.4:
        draw.shuffle(kinds)
    titles = {kind: draw.sample(each, len(each)) for kind, each in TITLES.items()}
    header, makers = [titles[k].pop() for k in kinds], [cell_maker(k, draw) for k in kinds]
    rows = [[make() for make in makers] for _ in range(draw.choice([1, 2, 3, 5, 10, 30, 300]))]
    separator, ending = draw.choice(",;\t| "), draw.choice(["\r\n", "\n"])
    style = {"delimiter": separator, "lineterminator": ending, "quoting": draw.choice(QUOTING)}
    everything = "".join(str(cell) for row in (header, *rows) for cell in row)
    if draw.random() < 0.3 and not set(everything) & {'"', "\n", separator}:
        style["quoting"] = csv.QUOTE_NONE
    texts = []
    for row in (header, *rows):
        csv.writer(text := io.StringIO(), **style).writerow(row)
        texts.append(text.getvalue())
    return header, kinds, rows, separator, texts


def reads_as_no_row(row, text, above, is_last):
    """The rows that are, byte for byte, something else that people write."""
    first, others = str(row[0]), [str(cell) for cell in row[1:]]
    among_numbers = above and all(re.fullmatch(r"[-+.\de]+", str(each[0])) for each in above[:20])
    return (
        re.match(r"#|(%+|!|//)\s", text)  # a comment
        or all(re.fullmatch(r"NA|null|[-,;|\s]*", cell) for cell in (first, *others))  # a gap
        or (is_last and first in ("Total", "mean") and (among_numbers or "" in others))
        or (is_last and not any(others) and (among_numbers or " " in first))  # a footnote
    )


def may_hide_rows(text, separator, width):
    """As two stray quotes would: more than one of a row's lines has a row's number of cells."""
    return sum(line.count(separator) >= width - 1 for line in text.split("\n")) > 1


def check(seed):
    """Whether the table was read. It may only be refused for a row that may hide others."""
    header, kinds, rows, separator, (top, *texts) = random_table(seed)
    kept = [i for i, row in enumerate(rows) if not reads_as_no_row(row, texts[i], [], False)]
    if any(re.fullmatch(r"[-+.\de]+", str(rows[i][0])) for i in kept[:20]):
        kept = [i for i in kept if not texts[i].startswith("%7")]  # the row of 7, commented out
    rows, texts = [rows[i] for i in kept], [texts[i] for i in kept]
    while rows and reads_as_no_row(rows[-1], texts[-1], rows[:-1], True):
        del rows[-1], texts[-1]
    data = "".join([top, *texts]).encode()
    try:
        sheet = from_text(Content("table", data, len(data)), KNOWN | {"z"})
    except BalcoreError as error:
        starts = np.cumsum([2] + [text.count("\n") for text in texts])
        doubtful = [
            f"line {start}: has a quote"
            for start, text in zip(starts, texts, strict=False)
            if may_hide_rows(text, separator, len(header))
        ]
        if str(error).startswith(tuple(doubtful)):
            return False
        raise
    assert list(sheet.titles) == header, seed
    for i, kind in enumerate(kinds):
        assert sheet.text(i) == [str(row[i]) for row in rows], seed
        if kind == "number":
            expected = [np.nan if row[i] == "" else row[i] for row in rows]
            np.testing.assert_array_equal(sheet.floats(i), expected, err_msg=str(seed))
    return True


def test_what_csv_writes_reads_back_the_same():
    assert np.mean([check(seed) for seed in range(300)]) > 0.95


@pytest.mark.slow
def test_the_same_on_many_more_tables():
    assert np.mean([check(seed) for seed in range(300, 5000)]) > 0.95
