import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from balcore.io.catalogue_file import read_catalogue
from tests import files
from tests.mocks import BOSS, TROUGH, assert_same_rows, quasar


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_each_kind_of_file_holds_the_whole_catalogue(command, archive, suffix):
    summary = command("find", archive, "absent.fits", "-o", f"c.{suffix}")
    stored = read_catalogue(f"c.{suffix}")
    assert_same_rows(Table(stored.rows), balcore.find([archive, "absent.fits"]))
    assert (stored.header["FORMATV"], stored.header["RECIPE"]) == (1, "joint2026")
    assert "Measured 600 of 601" in summary
    assert "300 with BI_CIV > 0" in summary
    assert "absent.fits: No such file" in summary
    assert os.listdir() == [f"c.{suffix}"]


def test_the_fits_file_is_valid_and_holds_the_troughs(command, archive):
    command("find", archive, "-o", "c.fits")
    with fits.open("c.fits") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == [
            "PRIMARY",
            "CATALOGUE",
            "TROUGHS",
            "MASKS",
            "ABSORBERS",
        ]
    assert Table.read("c.fits", 1)["BI_CIV"].unit == "km/s"
    assert_same_rows(
        Table(read_catalogue("c.fits").troughs()), balcore.find(archive, troughs=True)[1]
    )


def test_continua_are_saved_with_their_masks(command):
    spectra = [quasar(), quasar(2.5, wavelength=BOSS[300:3000])]
    paths = [files.spec(Path(f"{n}.fits"), each) for n, each in enumerate(spectra)]
    command("find", *paths, "absent", "-o", "c.fits", "--continua", "k.fits")
    saved = fits.getdata("k.fits")
    for row, spectrum in zip(saved, balcore.read(paths), strict=False):
        expected, size = balcore.measure(spectrum), row["LENGTH"]
        np.testing.assert_allclose(
            10 ** (row["LOGLAM0"] + np.arange(size) / 1e4), spectrum.wavelength, 1e-6
        )
        np.testing.assert_allclose(row["CONTINUUM"][:size], expected.continuum, rtol=1e-3)
        np.testing.assert_array_equal(row["MASK"][:size], expected.mask)
    assert np.isnan(saved["CONTINUUM"][2]).all()


def test_without_an_output_a_short_table_is_printed(command):
    command("find", files.text(Path("one.txt"), quasar()), "--z", 2.2)
    header, row = (line.split() for line in command.output.splitlines())
    assert dict(zip(header, row, strict=True)).items() >= {("CLASS", "HiBAL"), ("Z", "2.2000")}


def test_text_stays_text(command):
    names = ['=1+1,"x".txt', "Å\nb.txt"]
    for name in names:
        files.text(Path(name), quasar())
    for suffix in ("csv", "ecsv", "fits"):
        command("find", *names, "--z", 2.2, "-o", f"c.{suffix}")
    with open("c.csv", newline="", encoding="utf-8") as file:
        assert [row["NAME"] for row in csv.DictReader(file)] == ["'" + names[0], names[1]]
    assert read_catalogue("c.ecsv").rows["NAME"].tolist() == names
    assert read_catalogue("c.fits").rows["NAME"].tolist() == names


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (["absent.fits"], 1, "No such file"),
        (["one.txt"], 1, "no redshift"),
        (["one.txt", "--redshifts", "absent.csv"], 1, "absent.csv"),
        (["one.txt", "-o", "nowhere/c.fits"], 1, "does not exist"),
        (["one.txt", "-o", "c.txt"], 2, "must end in"),
        (["one.txt", "--smooth", "2"], 2, "odd"),
        (["one.txt", "--z", "-3"], 2, "no redshift"),
        (["one.txt", "--threads", "0"], 2, "1 or more"),
        (["one.txt", "--resume"], 2, "need -o"),
        (["one.txt", "--z", "2", "--redshifts", "z.csv"], 2, "not allowed"),
    ],
)
def test_failures_have_their_exit_codes(command, words, code, cause):
    files.text(Path("one.txt"), quasar())
    assert cause in command("find", *words, code=code)


def test_no_file_is_replaced_unasked_and_no_input_at_all(command):
    files.spec(Path("spec.fits"), quasar())
    Path("c.fits").write_text("precious")
    assert "--overwrite" in command("find", "spec.fits", "-o", "c.fits", code=1)
    assert Path("c.fits").read_text() == "precious"
    assert "is an input" in command("find", "spec.fits", "-o", "spec.fits", "--overwrite", code=2)
    assert "1 of 1" in command("find", ".", "-o", "c.fits", "--overwrite")


@pytest.mark.parametrize(
    ("recipe", "words"), [("default", "for all redshifts"), ("weighted2026", "widened")]
)
def test_training_gives_components_that_find_takes(command, recipe, words):
    paths = [files.spec(Path(f"{n}.fits"), quasar(2.2, 9, None, n), n + 1) for n in range(24)]
    assert words in command("train", *paths, "--recipe", recipe, "-o", "mine.fits")
    command("find", paths[0], "--components", "mine.fits", "-o", "c.ecsv")
    found = read_catalogue("c.ecsv")
    assert (found.header["COMPNAME"], found.rows["GEN_COMP"][0]) == ("mine", True)


def test_starting_up_imports_nothing_heavy():
    script = "import sys, balcore.cli.find; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"astropy", "matplotlib", "scipy", "distributed"} & set(loaded)


def test_the_short_table_shows_a_doubt_beside_the_numbers(command):
    command("find", files.text(Path("one.txt"), quasar(1.7)), "--z", 2.33)
    assert command.output.splitlines()[1].split()[-2].startswith("REDSHIFT")


def test_a_fits_catalogue_has_the_absorbers_and_the_ions_that_python_gives(command):
    paths = [
        files.spec(Path(f"{n}.fits"), quasar(2.5, trough=t)) for n, t in enumerate([None, TROUGH])
    ]
    command("find", *paths, "-o", "c.fits", "--ions", "nv, CIII=1175.7")
    ions = [balcore.Ion("NV", 1242.80), balcore.Ion("CIII", 1175.7)]
    catalogue, absorbers = balcore.find(paths, ions=ions, absorbers=True)
    assert catalogue["BI_NV"][1] > 0
    assert set(absorbers["ROW"]) == {1}
    stored = balcore.find(paths, ions=ions, absorbers=True, output="c.fits", resume=True)
    assert_same_rows(stored[0], catalogue)
    assert_same_rows(stored[1], absorbers)
    assert Table.read("c.fits", "ABSORBERS")["EW"].unit == "Angstrom"
    assert "there is no ion 'CIII'" in command("find", *paths, "--ions", "CIII", code=2)
    assert "CIII=977.02" in command("find", *paths, "--ions", "CIII=x", code=2)
