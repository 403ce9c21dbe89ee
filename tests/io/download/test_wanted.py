from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from balcore.errors import ReadError, UsageError
from balcore.io.download.wanted import wanted

TARGETID = 39627835576420141


@pytest.mark.parametrize(
    "words",
    [
        "0266-51630-003",
        "266,51630,3",
        "266 51630 3",
        "266/51630/3",
        ["266", "51630", "3"],
        (266, 51630, 3),
        [(266, 51630, 3)],
        np.array([[266, 51630, 3]]),
        "spec-0266-51630-0003.fits",
        "1d_26/0266/1d/spSpec-51630-0266-003.fit",
        {"Plate": [266], "MJD": [51630.0], "FIBERID": [3]},
        {"spectrum": ["0266/spec-0266-51630-0003.fits"]},
        {"name": ["266-51630-3"]},
        {"plate-mjd-fiber": ["266-51630-3"], "i": [19.1]},
        {"plate": 266, "mjd": 51630, "fiber": 3},
        Table({"plate": [1, 266], "mjd": [2, 51630], "fiber": [1, 3], "name": ["", ""]})[1],
        Table({"plate": [266], "mjd": [51630], "fibre": [3], "targetid": [TARGETID]}),
    ],
    ids=repr,
)
def test_a_fibre_may_be_given_in_any_usual_way(words):
    (entry,) = wanted(words)
    assert (entry.file_name, entry.name, entry.z) == ("spec-0266-51630-0003.fits", "", None)


@pytest.mark.parametrize(
    "words",
    [
        "145.5,-0.25",
        ["145.5", "-0.25"],
        [(145.5, -0.25)],
        "09:42:00 -00:15:00",
        ["09:42:00", "-00:15:00"],
        "09h42m00s -00d15m00s",
        "SDSS J094200.00-001500.0",
        {"RA": ["09:42:00"], "Dec": ["-00:15:00"]},
        {"name": ["J094200.00-001500.0"], "ra": [np.nan], "dec": [np.nan]},
    ],
    ids=repr,
)
def test_and_so_may_a_position(words):
    (entry,) = wanted(words)
    assert (entry.ra, entry.dec) == pytest.approx((145.5, -0.25))


def test_each_row_goes_by_the_best_that_it_has(tmp_path):
    rows = f"4000,55555,12,,,2.1\n,,,{TARGETID},,\n,,,,3C 273,0.16\n4000,,12,,17,1\n"
    (table := tmp_path / "list.csv").write_text("plate,mjd,fiber,targetid,name,z\n" + rows)
    entries = wanted([table, TARGETID])
    desi = f"desi-{TARGETID}.fits"
    assert [e.file_name for e in entries] == ["spec-4000-55555-0012.fits", desi, "", "", desi]
    assert [e.status for e in entries] == ["", "", "", "not_found", ""]
    np.testing.assert_equal([e.z for e in entries], [2.1, np.nan, 0.16, 1, None])


@pytest.mark.parametrize(
    "lines",
    [
        ("266-51630-3", "4000-55555-12"),
        ("spec-0266-51630-0003.fits", "lite/4000/spec-4000-55555-0012.fits"),
        (str(TARGETID), str(TARGETID + 1)),
        ("266-51630-3",),
    ],
)
def test_a_plain_list_needs_no_header(tmp_path, lines):
    (path := tmp_path / "list.txt").write_text("\ufeff# mine\r\n" + " \r\n\r\n".join(lines))
    names = [each.file_name for each in wanted(path)]
    assert names == [each.file_name for each in wanted(lines)]
    assert len(set(names) - {""}) == len(lines)


@pytest.mark.parametrize(
    ("quasars", "cause"),
    [
        ("266-51630-3", "needs a table"),
        ({"name": ["a"], "z": [2.0]}, "has no column mine"),
        ({"name": ["a"], "mine": [18.9]}, "has magnitudes"),
    ],
)
def test_a_column_of_redshifts_that_is_named_must_be_one(quasars, cause):
    with pytest.raises(UsageError, match=cause):
        wanted(quasars, "mine")


def test_a_z_band_magnitude_is_no_redshift():
    assert wanted({"ra": [1.0], "dec": [2.0], "i": [19.1], "z": [18.9]})[0].z is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4000 55555 12\n4000 55555 13\n", "has no header"),
        ("plate,mjd,z\n4000,55555,2\n", "must have the columns .* it has plate, mjd, z"),
        ("plate,mjd,fiber\n", "has no rows"),
        ("plate,mjd,fiber\n4000,55555,twelve\n", "line 2"),
        ("plateID,mjd,fiber\n299489677444933632,51630,3\n", "line 2: .* plateID is not"),
        ("PG 0946+301\nPG 1411+442\n", "add a line"),
        (None, "No such file"),
    ],
)
def test_a_bad_table_is_named_with_its_fault(tmp_path, monkeypatch, text, cause):
    monkeypatch.chdir(tmp_path)
    if text:
        Path("list.csv").write_text(text)
    with pytest.raises(ReadError, match=f"list.csv: .*{cause}"):
        wanted(["list.csv"])


@pytest.mark.parametrize(
    "words", [[], ["4000", "55555"], None, {"plate": [1, 2], "mjd": 5, "fiber": [1, 2]}], ids=repr
)
def test_what_names_no_quasar_is_refused(words):
    with pytest.raises(UsageError):
        wanted(words)
