"""Through SPARCL's own client."""

import os
import sys

import numpy as np
import pytest

import balcore
from balcore.io.download import retries
from tests.files import DESI_WAVELENGTH
from tests.mocks import TROUGH, quasar

TARGETID = 39627835576420141  # which a float would round


@pytest.fixture
def spectrum(stand_in):
    """That of the primary coadd, which is neither the first nor the last."""
    spectra = [quasar(2.4, 8, TROUGH, seed, wavelength=DESI_WAVELENGTH) for seed in range(3)]
    for number, each in enumerate(spectra):
        mask = 1 * (np.abs(DESI_WAVELENGTH - 7000) < 5)
        stand_in.coadds.append(
            {"sparcl_id": f"uuid-{number}", "targetid": TARGETID, "specprimary": number == 1}
            | {"ra": 150.0, "dec": 2.0, "redshift": 2.4, "dateobs_center": "2021-05-17 12:00:00+00"}
            | {"wavelength": each.wavelength, "flux": each.flux, "ivar": each.ivar, "mask": mask}
        )
    return balcore.Spectrum(DESI_WAVELENGTH, spectra[1].flux, spectra[1].ivar * (1 - mask), 2.4)


def test_a_target_is_saved_so_that_find_reads_all_of_it(stand_in, spectrum):
    listed = balcore.download([TARGETID, TARGETID + 1], "out")
    assert listed["STATUS"].tolist() == ["downloaded", "not_found"]
    (read,) = balcore.read("out")
    np.testing.assert_allclose(read.ivar, spectrum.ivar, rtol=1e-6)
    assert read.meta["DATE_OBS"] == 59351.5
    mine = {"targetid": [TARGETID], "z": [2.4]}
    for options in (
        {},
        {"redshifts": "out/downloads.csv"},
        {"redshifts": mine, "listed_only": True},
    ):
        (row,) = balcore.find("out", **options)
        assert (row["TARGETID"], row["RA"], row["Z"]) == (TARGETID, 150, 2.4)
        assert row["BI_CIV"] == pytest.approx(balcore.measure(spectrum)["BI_CIV"], rel=1e-3)
    stand_in.requests.clear()
    assert balcore.download(TARGETID, "out")["STATUS"].tolist() == ["present"]
    assert not stand_in.requests


@pytest.mark.parametrize("service", ["version", "find", "spectras"])
@pytest.mark.parametrize("fault", [429, 503, "cut", "page"])
def test_a_service_that_fails_is_asked_again(stand_in, spectrum, service, fault):
    stand_in.faults[service].extend([fault] * (retries.ATTEMPTS + 1))
    assert balcore.download(TARGETID, "out")["STATUS"].tolist() == ["failed"]
    assert os.listdir("out") == ["downloads.csv"]
    assert balcore.download(TARGETID, "out")["STATUS"].tolist() == ["downloaded"]


def test_the_archive_is_sparcl_only_for_a_list_that_is_all_desi(stand_in, spectrum, serve):
    mirror = f"{stand_in.url}/elsewhere"
    assert balcore.download(TARGETID, "out", archive=mirror)["STATUS"].tolist() == ["failed"]
    both = balcore.download([serve(4000, 55555, 1), TARGETID], "out", archive=f"{stand_in.url}/sas")
    assert both["STATUS"].tolist() == ["downloaded"] * 2
    assert set(balcore.find("out", redshifts=both)["STATUS"]) == {"ok"}


def test_without_the_client_the_error_says_how_to_get_it(stand_in, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "sparcl.client", None)
    assert "sparclclient" in command("download", TARGETID, "-o", "out", code=2)
