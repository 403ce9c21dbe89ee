"""--keep carries a table's own columns into the catalogue, unchanged."""

import csv
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, Table

import balcore
from balcore.io import storage
from balcore.io.options import ReadOptions
from balcore.io.redshifts import load_redshifts
from tests import files
from tests.mocks import TARGET, quasar

COLUMNS = {
    "code": ["007", "010"],
    "note": ['=1+1, "Å"', "日本"],
    "long": MaskedColumn([TARGET, 0], mask=[False, True]),
    "SPECOBJID": np.uint64([2**63 + 1, 5]),
    "L (bol), mine": MaskedColumn([0.1, 1e46], unit="erg/s"),
    "radio": [False, True],
    "PSFMAG": np.float32([[19.5, 18.25, np.nan], [1, 2, 3]]),
    "RUNS": [[1, 2], [3, TARGET]],
    "BI_CIV": [7.0, 8.0],
}
# For spectra b, c and a, of which c has no row.
EXPECTED = {
    "code": ["010", "", "007"],
    "note": ["日本", "", '=1+1, "Å"'],
    "long": [-1, -1, TARGET],
    "SPECOBJID": ["5", "", str(2**63 + 1)],
    "L (bol), mine": [1e46, np.nan, 0.1],
    "radio": [True, False, False],
    "PSFMAG": [[1, 2, 3], [np.nan] * 3, [19.5, 18.25, np.nan]],
    "RUNS": [[3, TARGET], [-1, -1], [1, 2]],
    "TABLE_BI_CIV": [8.0, np.nan, 7.0],
}


def find(names="bca", table=None, **options):
    table = Table({"name": ["a", "b"], "z": [2.2, 2.21]} | COLUMNS) if table is None else table
    options = {"keep": list(COLUMNS), "threads": 1} | options
    return balcore.find([quasar(NAME=name) for name in names], redshifts=table, **options)


def assert_kept(table):
    assert table.colnames[-len(EXPECTED) :] == list(EXPECTED)
    for name, expected in EXPECTED.items():
        np.testing.assert_array_equal(np.ma.filled(table[name], ""), expected, err_msg=name)
    assert table["L (bol), mine"].unit == "erg/s"


def test_in_memory_and_in_ecsv(tmp_path):
    assert_kept(find(output=tmp_path / "c.ecsv"))
    assert_kept(Table.read(tmp_path / "c.ecsv"))


def test_a_remark_of_several_lines_leaves_an_ecsv_file_readable(tmp_path):
    table = {"name": ["a"], "z": [2.2], "note": ["one\n#two\nthree"]}
    find("a", table, keep="note", output=tmp_path / "c.ecsv")
    assert Table.read(tmp_path / "c.ecsv")["note"].tolist() == ["one\\n#two\nthree"]


def test_in_fits(tmp_path):
    find(output=tmp_path / "c.fits")
    table = Table.read(tmp_path / "c.fits", hdu=1, mask_invalid=False, character_as_bytes=False)
    table["note"] = [storage.original_text(text) for text in table["note"]]
    assert_kept(table)


@pytest.mark.parametrize("suffix", ["fits", "csv", "ecsv"])
def test_a_finished_run_resumes_with_the_same_values(tmp_path, suffix):
    table = Table({"name": ["a", "b"], "z": [2.2, 2.21]} | COLUMNS | {"ü": ["Müller", "NA"]})
    options = {"keep": [*COLUMNS.keys() - {"note"}, "ü"], "output": tmp_path / f"c.{suffix}"}
    first, again = (find("bca", table, resume=True, **options) for _ in range(2))
    for name in first.colnames[-len(COLUMNS) :]:
        np.testing.assert_array_equal(again[name], first[name], err_msg=name)


def test_pandas_missing_values_cost_no_digits_and_are_no_text():
    columns = {"name": ["a", "b"], "z": [2.2, 2.2], "long": [TARGET, None], "note": [None, "x"]}
    table = pd.DataFrame(columns, dtype=object).astype({"long": "Int64", "note": "string"})
    found = find("ab", table.astype({"z": "Float64"}), keep=["long", "note"])
    assert found[["Z", "long", "note"]].as_array().tolist() == [(2.2, TARGET, ""), (2.2, -1, "x")]


def test_the_option_may_be_given_twice(command):
    files.text(Path("a.txt"), quasar())
    Path("z.csv").write_text("file,z,one,two,three\na.txt,2.2,1,2,3\n")
    command(
        "find",
        "a.txt",
        "--redshifts",
        "z.csv",
        "--keep",
        "one",
        "--keep",
        "two,three",
        "-o",
        "c.ecsv",
    )
    assert Table.read("c.ecsv").colnames[-3:] == ["one", "two", "three"]


def test_in_csv_no_formula_is_left_to_run(tmp_path):
    find(output=tmp_path / "c.csv")
    with open(tmp_path / "c.csv", encoding="utf-8", newline="") as file:
        b, _, a = csv.DictReader(file)
    assert (a["code"], a["note"], a["long"]) == ("007", '\'=1+1, "Å"', str(TARGET))
    assert (b["L (bol), mine"], json.loads(b["RUNS"])) == ("1e+46", [3, TARGET])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["007", "10"], ["007", "10"]),
        ([str(TARGET), ""], [TARGET, -1]),
        ([str(2**64), "1"], [str(2**64), "1"]),
        ([str(TARGET), "1.5"], [str(TARGET), "1.5"]),
        (["1.5", "2e3"], [1.5, 2000.0]),
        (['"1,2"', "3"], ["1,2", "3"]),
        (["True", "false"], [True, False]),
        (["none", "weak"], ["none", "weak"]),
    ],
)
def test_a_text_tables_column_is_numbers_only_if_nothing_is_lost(tmp_path, cells, expected):
    (tmp_path / "z.csv").write_text(f"name,z,mine\na,2.2,{cells[0]}\nb,2.2,{cells[1]}\n")
    kept = load_redshifts(tmp_path / "z.csv", ReadOptions(keep="mine")).kept
    found = kept.columns(kept.declared, np.arange(2))["mine"].tolist()
    assert [(type(each), each) for each in found] == [(type(each), each) for each in expected]


def test_one_string_is_taken_as_on_the_command_line():
    assert find("a", keep="code, Z").colnames[-2:] == ["code", "TABLE_z"]


@pytest.mark.parametrize(
    ("keep", "words"),
    [("mass", "no column mass"), ("z_mag", "no column z_mag"), ("words", "words"), ([1], "list")],
)
def test_what_cannot_be_kept_is_named(keep, words):
    with pytest.raises(balcore.BalcoreError, match=words):
        find("a", {"name": ["a"], "z": [2.2], "words": [["x", "y"]]}, keep=keep)


def test_a_changed_value_refuses_a_resume(tmp_path):
    def run(mine, **options):
        table = {"name": ["a"], "z": [2.2], "mine": [mine]}
        return find("a", table, keep="mine", output=tmp_path / "c.fits", **options)

    run(1)
    assert run(1, resume=True)["mine"].tolist() == [1]
    with pytest.raises(balcore.BalcoreError):
        run(2, resume=True)


@pytest.mark.slow
def test_worker_processes_read_the_same_columns(tmp_path):
    Table({"name": ["a", "b"], "z": [2.2, 2.21]} | COLUMNS).write(tmp_path / "z.ecsv")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_kept(find(table=tmp_path / "z.ecsv", executor=executor))


def test_the_catalogue_is_still_reviewed_and_exported(command):
    files.spec(Path("a.fits"), quasar(), THING_ID=5)
    Table({"file": ["a", "b"], "z": [2.2, 2.21]} | COLUMNS).write("z.ecsv")
    command("find", "a.fits", "--redshifts", "z.ecsv", "--keep", "z,PSFMAG,BI_CIV", "-o", "c.fits")
    assert "1 of 1" in command("review", "c.fits", "-o", "page.html")
    command("export", "c.fits", "--format", "picca", "-o", "picca.fits")
    assert Table.read("picca.fits")["BI_CIV"][0] == Table.read("c.fits", hdu=1)["BI_CIV"][0] > 7
