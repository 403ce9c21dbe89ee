"""A run is resumed only with the files that began it, and only a whole catalogue is complete."""

import os
import shutil
from pathlib import Path

import pytest
from astropy.table import Table

import balcore
from balcore.errors import WriteError
from balcore.io.catalogue_file import read_catalogue
from balcore.run.catalogue_writer import CatalogueWriter
from tests import files
from tests.mocks import assert_same_rows, quasar


@pytest.fixture
def words(command, tmp_path, monkeypatch):
    """Two data sets whose files have the same names, sizes and dates. The first is at hand."""
    for seed, name in enumerate(["one", "two"]):
        Path(name, "spectra").mkdir(parents=True)
        for path in (files.spec(Path(name, f"spectra/{n}.fits"), quasar(seed=seed)) for n in "ab"):
            os.utime(path, (0, 0))
        Path(name, "spectra/link.fits").symlink_to(files.spec(tmp_path / f"{name}.fits", quasar()))
    monkeypatch.chdir("one")
    return "find", "spectra", "-o", tmp_path / "c.fits"


def stop_before_writing(command, words, monkeypatch):
    def fail(*_):
        raise WriteError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(CatalogueWriter, "write", fail)
        command(*words, code=1)


def retarget():
    Path("spectra/link.fits").unlink()
    Path("spectra/link.fits").symlink_to("../../two.fits")


@pytest.mark.parametrize(
    "change",
    [
        lambda: os.chdir("../two"),
        lambda: os.replace("../two/spectra/a.fits", "spectra/a.fits"),
        lambda: shutil.copy2("../two/spectra/a.fits", "spectra/a.fits"),
        lambda: shutil.copy("spectra/b.fits", "spectra/a_err.fits"),
        retarget,
    ],
    ids=["another folder", "replaced", "written over", "a new companion", "a link retargeted"],
)
@pytest.mark.parametrize("finished", [False, True])
def test_other_files_of_the_same_names_are_refused(command, words, monkeypatch, change, finished):
    command(*words) if finished else stop_before_writing(command, words, monkeypatch)
    change()
    cause, code = ("not made from these inputs", 1) if finished else ("names lead to", 2)
    assert cause in command(*words, "--resume", code=code)


def test_the_same_files_resume_when_they_and_the_checkpoint_have_moved(command, words, monkeypatch):
    expected = balcore.find("spectra")
    stop_before_writing(command, words, monkeypatch)
    os.rename("../c.fits.partial", "moved.fits.partial")
    os.rename("../one", "../moved")
    monkeypatch.setattr("balcore.run.job.Job.__call__", None)
    assert_same_rows(balcore.find("spectra", output="moved.fits", resume=True), expected)


def test_a_joined_file_is_known_too(words):
    for name in ("blue.fits", "red.fits"):
        files.spec(Path(name), quasar(), PLUG_RA=10.0, PLUG_DEC=5.0)
    options = {"join": True, "output": "c.fits", "resume": True}
    assert len(balcore.find(["blue.fits", "red.fits"], **options)) == 1
    assert "./red.fits" in set(read_catalogue("c.fits").files())
    shutil.copy("blue.fits", "red.fits")
    with pytest.raises(balcore.BalcoreError, match="not made from these inputs"):
        balcore.find(["blue.fits", "red.fits"], **options)


@pytest.mark.parametrize("name", ["c.fits", "c.ecsv", "c.csv", "k.fits"])
def test_a_cut_file_is_said_to_be_cut_and_is_made_again(command, name):
    Path("spectra").mkdir()
    for each in ("a", "b\nrest", "d"):
        files.spec(Path("spectra", each), quasar())
    path = Path("spectra", name)
    catalogue = "c.fits" if name == "k.fits" else path
    words = "find", "spectra", "-o", catalogue, "--continua", "spectra/k.fits", "--resume"
    command(*words)
    whole = path.read_bytes()
    between = whole.rindex(b"XTENSION") if "fits" in name else whole.rindex(b"\n", 0, -1) + 1
    within_name = whole.find(b'rest"')
    for size in (0, 100, len(whole) // 2, between, between + 100, within_name, -1):
        path.write_bytes(whole[:size])
        assert f"{name}: is cut short" in command(*words)
        assert path.read_bytes() == whole
    assert "already complete" in command(*words)


@pytest.mark.parametrize("name", ["c.fits", "c.ecsv", "c.csv"])
def test_a_catalogue_that_the_user_has_filtered_is_neither_complete_nor_lost(command, words, name):
    command("find", "spectra", "-o", name)
    Table.read(name, **{"hdu": 1} if "fits" in name else {})[:2].write(name, overwrite=True)
    edited = Path(name).read_bytes()
    assert "rows were cut" in command("find", "spectra", "-o", name, "--resume", code=1)
    assert Path(name).read_bytes() == edited
