"""What goes to astropy comes back as the parser would have read it."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from balcore.io.content import Content
from balcore.io.readers.table import KNOWN
from balcore.io.sheet import from_text


def sheet(text, only_numbers):
    return from_text(Content("table", text.encode(), len(text)), KNOWN, only_numbers)


def went_to_astropy(text):
    return isinstance(sheet(text, True).column(0), np.ndarray)


@given(
    st.integers(0, 10**6),
    st.sampled_from([",", " ", "\t", "   "]),
    st.sampled_from([None, "", "#", "# "]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["%.3f", "%.18e", "%+d", "%g", "%.0f."]),
)
def test_plain_columns_of_numbers_are_read_alike(seed, separator, mark, ending, style):
    random = np.random.default_rng(seed)
    values = random.normal(0, 1000, (random.integers(1, 30), random.integers(2, 5)))
    names = ["Wave_nm", "flux", "ivar", "other"][: values.shape[1]]
    lines = [] if mark is None else [mark + separator.join(names)]
    lines += [separator.join(style % value for value in row) for row in values]
    text = ending.join([*lines, ""])
    assert went_to_astropy(text)
    quick, parsed = sheet(text, True), sheet(text, False)
    assert (quick.titles, quick.units) == (parsed.titles, parsed.units)
    assert quick.where(len(values) - 1) == parsed.where(len(values) - 1)
    for column in range(len(names)):
        np.testing.assert_array_equal(quick.floats(column), parsed.floats(column))


@pytest.mark.parametrize(
    "text",
    [
        "wave,flux\n1,2\n3,4",
        "wave,flux\n1,2\n3,\n",
        "wave flux\n1,5 2,5\n",
        "Tuesday night\n1 2\n",
        "# z = 2.1\nwave flux\n1 2\n",
        "wave flux\n1 2\ntotal 3\n1 2\n",
    ],
)
def test_anything_else_goes_to_the_parser(text):
    assert not went_to_astropy(text)
