"""Which column is which, and which of a file's spectra a row is for."""

import bz2
import lzma

import numpy as np
import pytest

import balcore
from tests import files
from tests.mocks import quasar


def redshifts(tmp_path, spectra, text, **options):
    (tmp_path / "z.csv").write_text(text)
    return list(balcore.read(spectra, redshifts=tmp_path / "z.csv", **options))


def sources(file="slit.fits"):
    """An arcsecond apart."""
    shared = {"FILE": file, "SHARES_FILE": True, "RA": 10.0}
    return [quasar(**shared, ENTRY=n + 1, NAME="AB"[n], DEC=n / 3600) for n in range(2)]


@pytest.mark.parametrize("titles", ["z_mag,z", "z (mag),Z", "z_mag,z_spec", "z_err,z", "zmag,z"])
def test_a_z_magnitude_is_never_the_redshift(tmp_path, titles):
    (found,) = redshifts(tmp_path, quasar(NAME="a"), f"name,{titles},i,i_mag\na,9.5,2.21,1,18.5\n")
    assert (found.z, found.meta["IMAG"]) == (2.21, 18.5)


@pytest.mark.parametrize(
    ("table", "name"),
    [
        ("Designation,z\n007,2.21\n7,2.3\n", "007"),
        ("Designation,name,z\n007.txt,mine,2.21\n7.txt,007,2.3\n", "mine"),
        ("Designation,spectrum,z\n007,yes,2.21\n7,no,2.3\n", "007"),
    ],
)
def test_an_option_names_the_column_of_names(tmp_path, table, name):
    (found,) = redshifts(tmp_path, quasar(FILE="007.txt"), table, name_column="designation")
    assert (found.z, found.meta["NAME"]) == (2.21, name)


def test_a_table_that_identifies_nothing_is_told_of_the_option(tmp_path):
    with pytest.raises(balcore.BalcoreError, match="--name-column"):
        redshifts(tmp_path, quasar(), "Designation,z\na,2.21\n")


@pytest.mark.parametrize(
    "table",
    [
        "file,entry,z\nslit.fits,2,2.21\nother.fits,1,2.3\n",
        "file,entry,name,z\nslit.fits,2,A,2.21\n",
        "file,name,z\nslit.fits,B,2.21\nother.fits,A,2.3\n",
        "file,name,z\n,B,2.21\n",
        "name,z\nB,2.21\n",
        "ra,dec,z\n10.0,0.0002,2.21\n",
        "file,ra,dec,z\nslit.fits,10.0,0.0002,2.21\nother.fits,10.0,0.0,2.3\n",
    ],
)
def test_a_row_picks_one_of_a_files_spectra(tmp_path, table):
    (tmp_path / "z.csv").write_text(table)
    found = balcore.find(sources(), redshifts=tmp_path / "z.csv")["Z"]
    np.testing.assert_array_equal(found, [np.nan, 2.21])


def test_a_row_with_only_the_file_picks_none_and_the_remedy_is_named():
    found = balcore.find(sources(), redshifts={"file": ["slit.fits"], "z": [2.2]})
    assert found["STATUS"].tolist() == ["no_redshift"] * 2
    assert all(word in found["MESSAGE"][1] for word in ("several", "entry", "name", "--z"))


@pytest.mark.parametrize(
    ("columns", "reviewed"),
    [
        ({"ENTRY": [2], "FORMATV": [1]}, [False, True]),
        ({"FORMATV": [1]}, [True, False]),  # as 0.1.0, which read only the first, saved it
        ({}, [False, False]),
    ],
)
def test_a_decision_on_one_source_never_touches_another(columns, reviewed):
    decision = {"FILE": ["slit.fits"], "ACTION": ["accept"]} | columns
    found = balcore.find(sources() + sources("other.fits"), overrides=decision)
    assert found["REVIEWED"].tolist() == [*reviewed, False, False]


@pytest.mark.parametrize(
    "objects", [[12, -1], [12, None], np.ma.masked_equal([12, 0], 0), ["12", ""], ["12", "NA"]]
)
def test_the_tables_object_reaches_a_spectrum_unless_it_is_missing(objects):
    table = {"file": ["a", "b"], "object": objects, "z": [2.2, 2.2]}
    found = balcore.read([quasar(FILE="a"), quasar(FILE="b")], redshifts=table)
    assert [each.meta.get("OBJECT") for each in found] == ["12", None]


@pytest.mark.parametrize(("suffix", "library"), [("bz2", bz2), ("xz", lzma)])
def test_a_packed_file_matches_its_plain_name(tmp_path, suffix, library):
    plain = files.text(tmp_path / "q.txt", quasar())
    (packed := tmp_path / f"q.txt.{suffix}").write_bytes(library.compress(plain.read_bytes()))
    assert balcore.find(packed, redshifts={"name": ["q"], "z": [2.21]})["Z"].tolist() == [2.21]
