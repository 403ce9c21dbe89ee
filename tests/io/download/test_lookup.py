"""Through astroquery's own clients."""

import sys

import numpy as np
import pytest

import balcore
from balcore.io.download import retries


@pytest.fixture
def sky(stand_in, serve):
    stand_in.names = {"PG 0020-01": (5.0002, -1.0), "NGC 1": (1.8, 27.7)}
    return [serve(4000, 55555, 5), serve(400, 51820, 5), serve(4000, 55555, 15)]


def test_names_and_positions_give_every_epoch_and_a_table_for_find(sky):
    names = ["PG 0020-01", "No such Å", "SDSS J010000.00-010000.0", "NGC 1"]
    listed = balcore.download({"name": names, "z": [2.051, 1, 2.151, 0]}, "out")
    assert listed["FILE"].tolist() == [sky[1], sky[0], "", sky[2], ""]
    assert "does not know this name" in listed["MESSAGE"][2]
    assert "no spectrum within 2 arcsec" in listed["MESSAGE"][4]
    catalogue = balcore.find("out", redshifts="out/downloads.csv")
    assert catalogue["NAME"].tolist() == [names[0], names[0], names[2]]
    assert catalogue["Z"].tolist() == [2.051, 2.051, 2.151]


def test_a_long_list_goes_in_batches_and_keeps_its_order(sky, stand_in):
    ra = np.r_[15, np.linspace(100, 200, 600), 5]
    listed = balcore.download({"ra": ra, "dec": -np.ones(ra.size)}, "out")
    assert listed["FILE"].tolist() == [sky[2], *[""] * 600, sky[1], sky[0]]
    assert sum("X_Results" in path for path in stand_in.requests) == 2


@pytest.mark.parametrize("service", ["X_Results", "simbad/sync"])
@pytest.mark.parametrize("fault", [503, (429, "0"), "hang up", "cut", "page"])
def test_a_service_that_fails_is_asked_again_and_never_taken_to_say_no(
    sky, stand_in, service, fault
):
    stand_in.faults[service].extend([fault] * (retries.ATTEMPTS + 1))
    assert balcore.download("PG 0020-01", "out")["STATUS"].tolist() == ["failed"]
    assert balcore.download("PG 0020-01", "out")["STATUS"].tolist() == ["downloaded"] * 2


def test_without_astroquery_only_names_and_positions_are_refused(sky, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "astroquery", None)
    assert "pip install astroquery" in command("download", "5.0,-1.0", "-o", "out", code=2)
    command("download", 4000, 55555, 5, "-o", "out")
