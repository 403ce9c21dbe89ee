"""Separators, stray quotes, comments and lines of any length."""

import pytest

import balcore
from balcore.errors import BalcoreError
from balcore.io.identifiers import KNOWN
from balcore.io.readers import table
from balcore.io.sheet import from_csv, open_sheet, split_name
from balcore.io.text import decoding
from balcore.io.text.units import angstroms_in, flux_unit
from tests.mocks import quasar


@pytest.fixture
def columns(tmp_path):
    def read(text, convert="text", encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        with open_sheet(tmp_path / "t.csv", KNOWN | table.KNOWN | {"z"}) as sheet:
            return [list(getattr(sheet, convert)(i)) for i in range(len(sheet.titles))]

    return read


@pytest.mark.parametrize("title", ["", "Quasar list\n", "My quasars, 2026\n\n"])
@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|"])
def test_a_separator_that_splits_every_row_alike_wins_over_blanks(columns, separator, title):
    rows = [["file name", "z"], ["3C 273", "0.158"], ["TON 34", "2"], ["PKS 1001", "1"]]
    text = title + "".join(separator.join(row) + "\n" for row in rows)
    assert columns(text) == [["3C 273", "TON 34", "PKS 1001"], ["0.158", "2", "1"]]


@pytest.mark.parametrize("header", ["", "wave flux\n", "# wave flux\n", "# wave, flux\n", "A, b\n"])
@pytest.mark.parametrize("gap", [" ", "   ", "\t"])
@pytest.mark.parametrize("waves", [("4000,5", "4001,5"), ("4000", "4001")])
def test_decimal_commas_between_blanks_are_no_separators(columns, header, gap, waves):
    text = header + f"{waves[0]}{gap}123,25\n{waves[1]}{gap}456,5\n"
    expected = [float(wave.replace(",", ".")) for wave in waves]
    assert columns(text, "floats") == [expected, [123.25, 456.5]]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("last", ["fine", '"fine"', 'seeing 2"', '2" seeing', '"', '"odd too'])
@pytest.mark.parametrize("first", ['"odd', '"'])
@pytest.mark.parametrize("between", [0, 1, 50])
def test_a_stray_quote_names_its_line(tmp_path, separator, first, last, between):
    rows = [["file", "action", "remarks"], ["a", "accept", "good"], ["b", "accept", first]]
    rows += [["c", "accept", ""]] * between + [["d", "accept", last], ["e", "accept", ""]]
    text = "".join(separator.join(row) + "\n" for row in rows)
    (tmp_path / "o.csv").write_text(text)
    with pytest.raises(BalcoreError, match=r'o\.csv: line 3: has a quote \("\)'):
        balcore.find(quasar(), overrides=tmp_path / "o.csv")
    if separator != "|":
        with pytest.raises(BalcoreError, match="line 3: has a quote"):
            from_csv(text.encode())


def test_a_quote_within_a_cell_is_only_text(columns):
    assert columns('name,z,note\na,2.1,2" seeing\nb,2.2,3" seeing\n')[2] == [
        '2" seeing',
        '3" seeing',
    ]


def test_a_comment_that_could_be_a_row_is_left_out_with_a_warning(columns, caplog):
    assert columns('name,z\n# a note\n"#1",2.1\n#2,2.2\n%c,2.3\n')[0] == ["#1", "%c"]
    assert "1 line(s) that could be rows are taken as comments, from line 4" in caplog.text


def test_a_total_under_numbers_is_no_row_but_a_quasar_may_have_that_name(columns):
    assert columns("plate,z\n1,2.1\n2,2.2\nTotal,4.3\n")[0] == ["1", "2"]
    assert columns("name,z\na,2.1\nb,2.2\nTotal,4.3\n")[0] == ["a", "b"]
    assert columns("name,z\na,2.1\nTotal,2.2\n")[0] == ["a", "Total"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_long_table_reads_as_a_short_one(columns, monkeypatch, encoding):
    text = "name,z,note\n" + "".join(f'J{n},{n / 8},"a\nb"\n' for n in range(1501)) + "é,1,\n"
    short = columns(text, encoding=encoding)
    monkeypatch.setattr(decoding, "_SHORT_BYTES", 1000)
    assert columns(text, encoding=encoding) == short
    assert (short[0][-2:], short[2][-2:]) == (["J1500", "é"], ["a\nb", ""])


@pytest.mark.parametrize("piece", ["(", "[", " ", "1", "x", '"'])
def test_a_very_long_line_gives_a_short_message(tmp_path, piece):
    long = piece * 200_000
    for number, text in enumerate(
        [f"a{long}b", f"wave,flux{long}x\n1,2\n", f"wave flux\n1 2{long}x\n"]
    ):
        (tmp_path / f"{number}.txt").write_text(text)
    for row in balcore.find(tmp_path, redshifts=2.2):
        assert row["STATUS"] != "ok"
        assert len(row["MESSAGE"].removeprefix(row["FILE"])) < 350
    assert split_name(f"a{long}b")[1] == ""
    assert angstroms_in(f"nm{long}b") is None
    assert flux_unit(f"erg{long}b") == ""
