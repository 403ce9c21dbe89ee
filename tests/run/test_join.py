"""--join"""

import copy
import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from astropy.table import Table

import balcore
from balcore.io.catalogue_file import read_catalogue
from balcore.run.revisit import Revisit
from tests import files
from tests.mocks import assert_measures_as, assert_same_rows, cut, quasar

QUASAR, OTHER = quasar(snr=10), quasar(snr=10, seed=1)
BLUE, RED = slice(0, 1200), slice(1100, None)
HERE = {"PLUG_RA": 10.0, "PLUG_DEC": 5.0}


@pytest.fixture
def arms(tmp_path):
    """Two quasars' arms, and a table that says whose they are."""
    parts = {
        "a1": (QUASAR, BLUE, 1),
        "b": (OTHER, RED, 1),
        "c": (QUASAR, RED, 4),
        "d": (OTHER, BLUE, 1),
    }
    (tmp_path / "in").mkdir()
    for name, part in parts.items():
        files.text(tmp_path / "in" / f"{name}.txt", cut(*part))
    rows = "".join(f"{name}.txt,{whose},2.2\n" for name, whose in zip(parts, "PQPQ", strict=True))
    (tmp_path / "z.csv").write_text("file,object,z\n" + rows)
    return tmp_path / "in", tmp_path / "z.csv"


def test_the_command_joins_by_object_and_review_reads_the_same_spectra(arms, command):
    log = command("find", "in", "--redshifts", "z.csv", "--join", "-o", "c.fits")
    assert "in/a1.txt is joined with in/c.txt × 0.25" in log
    stored = read_catalogue("c.fits")
    found = Table(stored.rows)
    assert found["NAME"].tolist() == ["P", "Q"]
    assert json.loads(found["JOINED"][0]) == [["in/a1.txt", None, 1], ["in/c.txt", None, 0.25]]
    for row, spectrum in enumerate((QUASAR, OTHER)):
        assert_measures_as(found[row], spectrum, 0.01)
        assert Revisit(stored).measure(row).rows()["BI_CIV"] == found["BI_CIV"][row]
    command("plot", "in", "--redshifts", "z.csv", "--join", "--select", "Q", "-o", "q.png")


def test_processes_give_the_same_rows(arms):
    with ProcessPoolExecutor(2) as executor:
        found = balcore.find(arms[0], redshifts=arms[1], join=True, executor=executor)
    assert_same_rows(found, balcore.find(arms[0], redshifts=arms[1], join=True))


def test_a_part_that_cannot_be_read_keeps_a_row_of_its_own(arms):
    (arms[0] / "c.txt").write_text("<html>404</html>")
    found = balcore.find(arms[0], redshifts=arms[1], join=True)
    assert [file[-6:] for file in found["FILE"]] == ["a1.txt", "/c.txt", "/b.txt"]
    assert found["STATUS"][1] == "unreadable"


def test_a_position_joins_files_unless_the_table_tells_them_apart(tmp_path):
    files.spec(tmp_path / "a.fits", cut(QUASAR, BLUE), 1, **HERE)
    files.spec(tmp_path / "b.fits", cut(QUASAR, RED, 0.5), 2, PLUG_RA=10.0, PLUG_DEC=5.0002)
    files.spec(tmp_path / "c.fits", OTHER, 3, PLUG_RA=10.0, PLUG_DEC=5.002)
    joined, alone = balcore.find(tmp_path, join=True)
    assert_measures_as(joined, QUASAR, 0.01)
    assert (alone["FIBER"], alone["JOINED"]) == (3, "")
    lens = {"file": ["a", "b", "c"], "object": ["A", "B", ""], "z": [2.2] * 3}
    assert len(balcore.find(tmp_path, redshifts=lens, join=True)) == 3


def test_one_target_of_a_survey_file_is_joined_and_the_others_are_not(tmp_path):
    targets = [quasar(seed=n, wavelength=files.DESI_WAVELENGTH) for n in range(4)]
    files.desi(tmp_path / "coadd-1.fits", *targets, targets=[11, 12, 13, 14])
    again = copy.copy(targets[2])
    again.flux = np.random.default_rng(9).normal(again.flux, 0.5 * again.ivar**-0.5)
    files.desi(tmp_path / "coadd-2.fits", again, targets[3], targets=[13, 15])
    found, apart = (balcore.find(tmp_path, join=join) for join in (True, False))
    assert found["TARGETID"].tolist() == [11, 12, 13, 14, 15]
    assert [entry for _, entry, _ in json.loads(found["JOINED"][2])] == [3, 1]
    assert found["SNR"][2] * found["NOISE_SCALE"][2] == pytest.approx(
        apart["SNR"][2] * 2**0.5, rel=0.01
    )
    assert found["WARN_NOISE"].tolist() == [False, False, True, False, False]  # they share noise


def test_redshifts_that_disagree_give_no_number(tmp_path):
    files.spec(tmp_path / "a.fits", QUASAR, 1, **HERE, Z=2.21)
    files.spec(tmp_path / "b.fits", quasar(snr=30), 2, **HERE, Z=2.2)
    assert balcore.find(tmp_path, join=True)["Z"].tolist() == [2.2]
    files.spec(tmp_path / "c.fits", QUASAR, 3, **HERE, Z=2.5)
    (found,) = balcore.find(tmp_path, join=True)
    assert found["STATUS"] == "ambiguous_redshift"
    assert np.isnan(found["BI_CIV"])


def test_a_warning_says_if_nothing_was_joined(arms, caplog):
    assert len(balcore.find(arms[0], redshifts=2.2, join=True)) == 4
    assert "none is joined" in caplog.text
    with pytest.raises(balcore.BalcoreError, match=r"balcore\.join"):
        balcore.read(arms[0], join=True)


def test_x_shooters_arms_leave_no_step(data):
    found = balcore.find(data / "high_z", redshifts=data / "high_z.csv", join=True)
    assert found["STATUS"].tolist() == ["ok"] * 15
    for row in found:
        nir, vis = balcore.read([file for file, _, _ in json.loads(row["JOINED"])])
        joined = balcore.join([nir, vis])

        def level(s, blue, red):
            return np.median(s.flux[(s.wavelength > blue) & (s.wavelength < red) & (s.ivar > 0)])

        # Each arm is sound from its own side to 10 100 Å, and the joined flux must follow both.
        for arm, outside, inside in ((vis, 9600, 9950), (nir, 10_300, 10_150)):
            own, both = (
                level(s, outside, outside + 150) / level(s, inside, inside + 120)
                for s in (arm, joined)
            )
            assert both == pytest.approx(own, rel=0.04)


def test_stis_exposures_add_up_without_their_empty_pixels_ruling(data):
    exposures = list(balcore.read(str(data / "uv" / "o5ao*")))
    joined, first = balcore.join(exposures), exposures[0]
    assert len(balcore.find(exposures, join=True)) == 1
    bands = [(s.wavelength > 1250) & (s.wavelength < 1550) & (s.ivar > 0) for s in (first, joined)]
    assert np.nanmean(joined.flux[bands[1]]) == pytest.approx(
        np.nanmean(first.flux[bands[0]]), 0.03
    )
    assert 2.5 < np.median(joined.ivar[bands[1]]) / np.median(first.ivar[bands[0]]) < 3.3
    assert joined.ivar.max() < 100 * np.median(joined.ivar)
