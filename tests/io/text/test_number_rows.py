"""What goes to NumPy comes back as the parser would have read it."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from balcore.io.content import Content, Refusal
from balcore.io.readers.table import KNOWN
from balcore.io.sheet import from_text

TOPS = ["", "# z = 2.1\n", "# Seen on 1 May, in air\n#\n\n", "Tuesday night\n"]
ROWS = "".join(f"{4000 + n} 2.25\n" for n in range(30))


def sheet(text, only_numbers):
    return from_text(Content("table", text.encode(), len(text.encode())), KNOWN, only_numbers)


def went_to_numpy(text):
    return isinstance(sheet(text, True).column(0), np.ndarray)


def outcome(text, only_numbers):
    try:
        read = sheet(text, only_numbers)
        columns = [read.floats(i) for i in range(len(read.titles))]
    except Refusal as cause:
        return str(cause)
    return read.titles, read.units, read.preamble, list(read.lines), read.doubtful_end, columns


@given(
    st.integers(0, 10**6),
    st.sampled_from([",", ", ", ";", " ", "\t", "   "]),
    st.sampled_from(TOPS),
    st.sampled_from([None, "", "#", "# "]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["%.3f", "%.18e", "%+d", "%g", "%.0f.", "%12.4f"]),
)
def test_plain_columns_of_numbers_are_read_alike(seed, separator, top, mark, ending, style):
    random = np.random.default_rng(seed)
    values = random.normal(0, 1000, (random.integers(6, 90), random.integers(2, 5)))
    names = ["Wave_nm", "flux", "ivar", "other"][: values.shape[1]]
    lines = [] if mark is None else [mark + separator.join(names)]
    lines += [separator.join(style % value for value in row) for row in values]
    text = (top + "\n".join([*lines, ""])).replace("\n", ending)
    assert top == TOPS[-1] or went_to_numpy(text)
    np.testing.assert_equal(outcome(text, True), outcome(text, False))


@pytest.mark.parametrize("after", ["", ROWS])
@pytest.mark.parametrize(
    "line",
    [
        *("1 nan\n", "nan nan\n", "1 -inf\n", "1 1_0\n", "1 1d3\n", "1 1,5\n", "1 x\n", "1 -\n"),
        *("\n", " \n", "# 1 2\n", "1 2 # x\n", "wave flux\n", "total 3\n", "1\n", "1 2 3\n"),
        *("1 2.2", "1 2\r", "1 2\r\r\n", '1 "2\n', "1 \N{MINUS SIGN}2\n"),
    ],
)
@pytest.mark.parametrize("separator", " ,")
def test_an_odd_line_far_down_is_read_or_refused_alike(line, after, separator):
    text = f"wave flux\n{ROWS}{line}{after}".replace(" ", separator)
    np.testing.assert_equal(outcome(text, True), outcome(text, False))


@pytest.mark.parametrize(
    "text",
    [
        '"A title\nwave,flux\n' + ROWS.replace(" ", ",") * 5,
        "x, flux\n" + ROWS.replace(" ", " \t"),
        "wave flux\n" + "".join(f"{n % 9} 4000 2\n" for n in range(30)),
    ],
    ids=["open quote", "other separator", "not row numbers"],
)
def test_a_top_that_would_mislead_is_read_or_refused_alike(text):
    np.testing.assert_equal(outcome(text, True), outcome(text, False))


@pytest.mark.parametrize("row", [0, 2, 20])
def test_one_row_may_have_blanks_where_the_rest_have_tabs(row):
    lines = ROWS.replace(" ", "\t").splitlines(keepends=True)
    lines[row] = lines[row].replace("\t", "  ")
    np.testing.assert_equal(outcome("".join(lines), True), outcome(ROWS, False))


@pytest.mark.parametrize("header", ["", "wave\tflux\n", "# wave flux\n"])
@pytest.mark.parametrize("gap", ["\t\t", "\t \t"])
def test_columns_may_be_aligned_by_several_tabs(header, gap):
    read = sheet(header + ROWS.replace(" ", gap), True)
    np.testing.assert_equal([read.floats(0), read.floats(1)], [4000 + np.arange(30), [2.25] * 30])


def test_an_empty_cell_between_tabs_shifts_no_value():
    rows = ROWS.replace(" ", "\t").replace("\n", "\t0.5\t\n")
    flux = sheet(f"{rows}4030\t\t0.5\t1\n{rows}", True).floats(1)
    np.testing.assert_equal(flux, [*[2.25] * 30, np.nan, *[2.25] * 30])


def test_an_identifier_among_the_numbers_keeps_every_digit():
    text = "wave flux targetid name\n" + ROWS.replace("\n", " 39627000000000001 007\n")
    assert went_to_numpy(text)
    assert [sheet(text, True).text(i)[-1] for i in (2, 3)] == ["39627000000000001", "007"]
