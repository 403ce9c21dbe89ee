from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from balcore.errors import WriteError
from balcore.run.epochs_job import EpochsJob, VariabilityWriter, picture_name
from tests import files
from tests.mocks import BOSS, TROUGH, altered, assert_same_rows, quasar


@pytest.fixture
def survey(tmp_path):
    """A quasar whose trough goes, one with one epoch, and a file that is damaged."""
    folder = tmp_path / "survey"
    folder.mkdir()
    for n, (trough, ra, mjd) in enumerate(
        [(None, 10, 56_000), (None, 20, 1), (TROUGH, 10, 55_000)]
    ):
        place = {"PLUG_RA": ra + 0.0, "PLUG_DEC": 5 + n / 1e4, "MJD": max(mjd, 51_000)}
        files.spec(folder / f"{n}.fits", quasar(trough=trough), n + 1, **place)
    (folder / "3.fits").write_bytes((folder / "0.fits").read_bytes()[:9000])
    return folder


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_the_command_writes_what_python_returns(command, survey, suffix):
    summary = command("variability", survey, "-o", f"v.{suffix}", "--threads", 2)
    assert "disappeared" in summary
    assert "1 not compared: the quasar has only one epoch" in summary
    assert "3.fits" in summary
    expected = balcore.variability(survey, threads=1)
    assert_same_rows(balcore.variability(survey, output=f"v.{suffix}", resume=True), expected)
    assert Table.read(f"v.{suffix}")["CHANGE"][0] == "disappeared"
    assert (expected["FILE_1"][0], expected["FILE_2"][0]) == (
        f"{survey}/2.fits",
        f"{survey}/0.fits",
    )
    assert "already exists" in command("variability", survey, "-o", f"v.{suffix}", code=1)


def test_a_stopped_run_goes_on_where_it_was(command, survey, monkeypatch):
    def fail(*_):
        raise WriteError("the disk is full")

    words = "variability", survey, "-o", "v.fits"
    with monkeypatch.context() as patch:
        patch.setattr(VariabilityWriter, "write", fail)
        assert "--resume" in command(*words, code=1)
    assert "--window" in command(*words, "--resume", "--window", "CIV", -9000, -5000, code=2)
    monkeypatch.setattr(EpochsJob, "__call__", fail)
    command(*words, "--resume")
    assert fits.getheader("v.fits")["CONTENT"] == "variability"
    assert "already complete" in command(*words, "--resume")


def test_each_quasar_that_is_compared_has_a_picture(command, survey):
    command("variability", survey, "-o", "v.csv", "--plots", "p", "--window", "CIV", -15e3, -8e3)
    (picture,) = Path("p").iterdir()
    assert picture.name == "004000.00+050000.0.png"
    assert plt.imread(picture).std() > 0.05
    assert "--overwrite" in command("variability", survey, "-o", "w.csv", "--plots", "p", code=1)


def test_a_pictures_name_stays_in_its_folder_and_is_its_own():
    names = [picture_name(name) for name in ("../a", "a/b", "a_b", "a b", "é", "ü", "x" * 500)]
    assert len(set(names)) == len(names)
    assert all(Path(name).name == name and name[0] != "." and len(name) < 99 for name in names)


@pytest.mark.parametrize(
    ("title", "dates"),
    [
        ("MJD", "55100.5 55000"),
        ("jd", "2455101 2455000.5"),
        ("date", "2009-09-26T12:00 2009-06-18"),
    ],
)
def test_a_table_gives_the_quasar_the_date_and_the_frame(tmp_path, title, dates):
    files.text(tmp_path / "a.txt", altered(quasar(trough=None), wavelength=BOSS / 3.2))
    files.text(tmp_path / "b.txt", quasar())
    columns = {"file": ["a.txt", "b.txt"], "object": ["=Q"] * 2, "z": [2.2] * 2}
    table = Table(columns | {title: dates.split(), "frame": ["Rest", "observed"]})
    table.write(tmp_path / "epochs.csv")
    row = balcore.variability(tmp_path, tmp_path / "epochs.csv")[0]
    assert list(row["OBJECT_ID", "MJD_1", "MJD_2", "CHANGE"]) == [
        "=Q",
        55e3,
        55_100.5,
        "disappeared",
    ]


def test_a_date_or_a_frame_that_cannot_be_read_is_named(tmp_path):
    for name in "abc":
        files.text(tmp_path / f"{name}.txt", quasar())
    rows = "a.txt,Q,2.2,2009-06-18,observed", "b.txt,Q,2.2,03/04/2010,", "c.txt,Q,2.2,,resy"
    (table := tmp_path / "epochs.csv").write_text(
        "\n".join(["file,object,z,date,frame", *rows, ""])
    )
    found = balcore.variability(tmp_path, table)
    assert f"line 3 of {table} has '03/04/2010' in date" in found["NOTE"][0]
    assert (found["CHANGE"][0], found["CHANGE"][-1]) == ("none", "")
    assert "write rest or observed" in found["NOTE"][-1]


def test_dates_come_from_headers(data):
    def date(file):
        return next(balcore.read(data / file, redshifts=2.0)).meta["DATE_OBS"]

    assert date("formats/eso/XShooter_XQ100.fits.gz") == pytest.approx(56_215.0108)
    assert date("formats/iraf/PH957_f.fits") == 51_760  # its MJD-OBS is nonsense
    assert date("uv/o5ao01010_x1d.fits.gz") == pytest.approx(51_600.33)
    coadd = "formats/desi/coadd-special-dark-27247.fits"
    assert date(coadd) == pytest.approx(
        fits.getdata(data / coadd, "FIBERMAP")["MEAN_MJD"][0], abs=0.01
    )


def test_spectra_with_no_identity_are_linked_by_name_or_else_by_redshift(caplog):
    one, other = quasar(), quasar(trough=None)
    assert balcore.variability([one, other])["CHANGE"][0] == "disappeared"
    assert "all are taken to be of one quasar" in caplog.text
    apart = balcore.variability([one, altered(other, z=2.6)])
    assert all("column `object`" in note for note in apart["NOTE"])
    named = [altered(s, meta={"NAME": n}) for s, n in ((one, "A"), (one, "B"), (other, "A"))]
    table = balcore.variability(named)
    assert (table["OBJECT_ID"][0], table["CHANGE"][0], table["OBJECT_ID"][-1]) == (
        "A",
        "disappeared",
        "B",
    )


def test_nothing_gives_an_empty_table():
    assert len(balcore.variability([])) == 0


def test_the_catalogue_names_each_quasar_as_variability_does(survey, tmp_path):
    here = {"RA": 30.0, "DEC": 1.0}
    metas = [{"TARGETID": 7}, {}, here | {"OBJECT": "a name longer than a position's"}, here]
    metas += [{"TARGETID": 7, "RA": 40.0, "DEC": 1.0}, {"THING_ID": 9}]
    inputs = [survey, *(quasar(**meta) for meta in metas)]
    names = balcore.find(inputs, output=tmp_path / "c.fits")["OBJECT_ID"].tolist()
    first, second, third = "004000.00+050000.0", "012000.00+050000.3", "024000.00+010000.0"
    assert names == [
        first,
        second,
        first,
        "",
        third,
        "",
        *[metas[2]["OBJECT"]] * 2,
        third,
        "THING_ID 9",
    ]
    assert fits.getdata(tmp_path / "c.fits")["OBJECT_ID"].tolist() == names
    assert set(names) - {""} <= set(balcore.variability(inputs)["OBJECT_ID"])
