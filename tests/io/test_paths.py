"""Which files a run's arguments lead to, and that none of them is ever replaced."""

import os
from pathlib import Path

import pytest

import balcore
from tests import files
from tests.mocks import quasar

ALL = ["spectra/a.fits", "spectra/deep/c.fits", "spectra/m.fits"]


@pytest.fixture(autouse=True)
def _spectra(command):
    Path("spectra/deep").mkdir(parents=True)
    for n, name in enumerate(ALL):
        files.spec(Path(name), quasar(seed=n), n + 1, THING_ID=n + 1)


def found(*arguments, **options):
    return balcore.find(arguments, **options)["FILE"].tolist()


@pytest.mark.parametrize(
    "arguments",
    [
        ["spectra"],
        ["spectra/*"],
        ["spectra/**"],
        ["spectra/**/*"],
        ["**/*.fits"],
        ["spectra", "spectra/*.fits", "./spectra/deep"],
        ["spectra/", "spectra/a.fits", "spectra/deep", "spectra/deep/c.fits"],  # a shell's **
        ["spectra/a.fits", "spectra"],
    ],
)
def test_a_file_that_is_reached_in_several_ways_has_one_row(arguments):
    Path("spectra/latest.fits").symlink_to("m.fits")
    Path("spectra/deep/here").symlink_to(".")
    Path("spectra/deep/up").symlink_to("..")
    rows = balcore.find(arguments)
    assert sorted(rows["FIBER"]) == [1, 2, 3]
    assert "spectra/latest.fits" not in rows["FILE"]


def test_hard_links_and_arguments_given_twice_have_their_own_rows():
    os.link(ALL[0], "spectra/z.fits")
    assert found("spectra") == [*ALL, "spectra/z.fits"]
    assert found(ALL[0], ALL[0]) == [ALL[0]] * 2
    assert found("spectra/deep", "spectra/deep") == [ALL[1]] * 2


@pytest.mark.parametrize("argument", ["spectra", "spectra/**/*.fits"])
def test_a_bad_link_or_folder_costs_one_row(argument, monkeypatch):
    Path("spectra/loop.fits").symlink_to("loop.fits")
    Path("spectra/lost.fits").symlink_to("nowhere")
    Path("spectra/private").mkdir()
    scandir, access = os.scandir, os.access

    def forbidding(path):  # since no permission stops the superuser
        if "private" in str(path):
            raise PermissionError
        return scandir(path)

    monkeypatch.setattr(os, "scandir", forbidding)
    monkeypatch.setattr(
        os, "access", lambda path, mode: "private" not in path and access(path, mode)
    )
    rows = balcore.find(argument)
    failed = rows[rows["STATUS"] != "ok"]
    assert rows["FILE"][rows["STATUS"] == "ok"].tolist() == ALL
    assert [Path(each).stem for each in failed["FILE"]] == ["loop", "lost", "private"]
    assert "symbolic links" in failed["MESSAGE"][0]


@pytest.mark.parametrize(
    "words",
    [
        "find spectra -o spectra/a.fits",
        "find spectra/** -o spectra/deep/c.fits",
        "find spectra/*.fits -o c.fits --continua spectra/a.fits",
        "find links -o spectra/a.fits",
        "find links -o links/one.fits",
        "find spectra --redshifts z.csv --listed-only -o spectra/a.fits",
        "find spectra/a.fits -o spectra/a_err.fits",
        "train spectra -o spectra/a.fits",
        "efficiency spectra -o spectra/a.fits",
        "efficiency spectra/deep --skies links -o spectra/a.fits",
        "efficiency spectra/deep --profiles c.fits -o spectra/a.fits",
        "plot misnamed.png -o misnamed.png",
        "review c.fits -o spectra/a.fits",
        "export c.fits --format picca -o spectra/a.fits",
    ],
)
def test_no_command_replaces_an_input(command, words):
    command("find", "spectra", "-o", "c.fits")
    Path("links").mkdir()
    Path("links/one.fits").symlink_to("../spectra/a.fits")
    Path("z.csv").write_text("file,z\nm.fits,2.2\n")
    for name in ("spectra/a_err.fits", "misnamed.png"):
        files.spec(Path(name), quasar())
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert "is an input" in command(*words.split(), "--overwrite", code=2)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_a_spectrum_that_was_read_from_the_output_protects_it():
    with pytest.raises(balcore.BalcoreError, match="is an input"):
        balcore.find(balcore.read("spectra"), output=ALL[0], overwrite=True)


@pytest.mark.parametrize("argument", ["spectra", "spectra/*", "spectra/**/*"])
@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_earlier_output_and_its_checkpoint_are_not_inputs(argument, suffix):
    outputs = {"output": f"spectra/out.{suffix}", "continua": "spectra/k.fits"}
    found(argument, **outputs)
    Path(f"spectra/out.{suffix}.partial").mkdir()
    Path(f"spectra/out.{suffix}.partial/lock").touch()
    assert found(argument, **outputs, overwrite=True) == ALL
