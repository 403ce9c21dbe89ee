"""Each spectrum gets its own row of a table, and no other's."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import balcore
from balcore.io import reader
from tests import files
from tests.mocks import TARGET, quasar

FIBRE = {"plate": [4000], "mjd": [55555], "fiber": [1], "z": [2.21]}


def coadd(folder, name="coadd-main-dark-1.fits"):
    return files.desi(folder / name, *[quasar(wavelength=files.DESI_WAVELENGTH)] * 2)


def test_an_sdss_name_identifies_a_text_file_and_a_damaged_one(tmp_path, caplog):
    files.text(tmp_path / "spec-4000-55555-0001-dered.txt", quasar())
    (tmp_path / "spec-4000-55555-0002.fits").touch()
    table = {"plate": [4000] * 2, "mjd": [55555] * 2, "fiber": [2, 1], "z": [2.3, 2.21]}
    found = balcore.find(tmp_path, redshifts=table)
    assert found[["FIBER", "Z", "STATUS"]].as_array().tolist() == [
        (1, 2.21, "ok"),
        (2, 2.3, "unreadable"),
    ]
    assert "match no spectrum" not in caplog.text


@pytest.mark.parametrize(
    "table",
    [
        "object,z\nJ1,2.21",
        "file,z\n1234,2.1\nJ1,2.21",
        "name,z\n4000-55555-1,2.21",
        "RA (h),Dec,z\n0.7,-1.0,2.21",
        "file,ra,dec,z\nother,10.5,-1.0,2.1\n,10.5,-1.0,2.21",
    ],
)
def test_tables_that_people_type(tmp_path, table):
    (tmp_path / "z.csv").write_text(table)
    path = files.spec(tmp_path / "J1.fits", quasar(), PLUG_RA=10.5, PLUG_DEC=-1.0)
    assert balcore.find(path, redshifts=tmp_path / "z.csv")["Z"][0] == 2.21


def test_a_name_matches_however_its_accents_are_encoded():
    table = {"file": ["Ru\N{LATIN SMALL LETTER E WITH DIAERESIS}.txt"], "z": [2.21]}
    spectrum = quasar(FILE="Rue\N{COMBINING DIAERESIS}.txt")
    assert balcore.find(spectrum, redshifts=table)["Z"][0] == 2.21


def test_a_row_for_another_folder_is_used_with_a_warning(caplog):
    table = {"file": ["first/spectrum.txt"], "z": [2.21]}
    assert balcore.find(quasar(FILE="second/spectrum.txt"), redshifts=table)["Z"][0] == 2.21
    assert "another folder" in caplog.text


def test_a_files_name_gives_no_redshift_to_each_of_its_many_spectra(tmp_path):
    found = balcore.find(coadd(tmp_path), redshifts={"file": ["coadd-main-dark-1"], "z": [2.2]})
    assert found["STATUS"].tolist() == ["no_redshift"]


def test_each_night_of_an_sdss_v_target_has_its_own_row(tmp_path):
    table = {"catalogid": [27021597765612345] * 2, "mjd": [55554, 55555], "z": [2.1, 2.21]}
    found = balcore.find(files.sdss_v(tmp_path / "spec.fits", quasar()), redshifts=table)
    assert found["Z"][0] == 2.21


def test_a_null_in_a_fits_table_is_no_identifier(tmp_path):
    Table(FIBRE | {"thing_id": MaskedColumn([5], mask=[True])}).write(tmp_path / "z.fits")
    spectrum = quasar(PLATE=4000, MJD=55555, FIBER=1)
    assert balcore.find(spectrum, redshifts=tmp_path / "z.fits")["THING_ID"][0] == -1


def test_a_damaged_redrock_file_matters_only_if_it_is_needed(tmp_path):
    coadd(tmp_path)
    (tmp_path / "redrock-main-dark-1.fits").write_bytes(b"")
    (tmp_path / "qso_qn-main-dark-1.fits").touch()
    found = balcore.find(tmp_path, redshifts={"targetid": [TARGET], "z": [2.2]})
    assert found["STATUS"].tolist() == ["ok"]
    assert "redrock-main-dark-1.fits is empty" in balcore.find(tmp_path)["MESSAGE"][0]


def test_of_a_desi_archive_only_the_listed_files_are_opened(tmp_path):
    listed = coadd(tmp_path)
    for name in ("coadd-main-bright-1.fits", "coadd-main-dark-2.fits"):
        (tmp_path / name).touch()
    table = {"targetid": [TARGET], "survey": ["main"], "program": ["dark"], "hpxpixel": [1]}
    found = balcore.find(tmp_path, redshifts=table | {"z": [2.2]}, listed_only=True)
    assert found["FILE"].tolist() == [str(listed)]


def test_a_spectrum_that_an_archive_holds_twice_is_measured_once(tmp_path):
    files.spec(tmp_path / "spec-4000-55555-0001.fits", quasar())
    files.plate(tmp_path / "spPlate-4000-55555.fits", quasar(), quasar())
    assert balcore.find(tmp_path, redshifts=FIBRE, listed_only=True)["FIBER"].tolist() == [1]


def test_a_decision_on_one_spectrum_of_a_target_leaves_its_others_alone(tmp_path):
    paths = [coadd(tmp_path, f"coadd-main-{program}-1.fits") for program in ("dark", "bright")]
    decision = {"file": [f"moved/{paths[1].name}"], "targetid": [TARGET], "action": ["accept"]}
    found = balcore.find(paths, overrides=decision)
    assert found["REVIEWED"].tolist() == [False, False, True, False]


def test_compressed_masks_are_obeyed(tmp_path):
    mask = np.zeros((2, 2751), np.uint32)
    mask[1, 100] = 4
    with fits.open(coadd(tmp_path), mode="append") as hdus:
        hdus.append(fits.CompImageHDU(mask, name="B_MASK"))
    assert [np.flatnonzero(s.ivar == 0).tolist() for s in balcore.read(tmp_path)] == [[], [100]]


def test_spectra_with_a_blank_position_are_not_repeats():
    assert balcore.find([quasar(RA=0.0, DEC=0.0)] * 2)["PRIMARY"].all()


def test_long_spectra_make_short_batches():
    long = balcore.Spectrum(*np.ones((3, 1_500_000)), 2.2)
    assert [len(batch.spectra) for batch in reader.Reader().batches([long] * 4)] == [3, 1]


def test_sexagesimal_positions_are_exact_and_a_faulty_one_is_named():
    table = {"name": ["a", "b"], "ra": ["24:00:00", "10:20:30"], "dec": ["-00:30:00"] * 2}
    spectra = [quasar(NAME=name) for name in "ab"]
    found = balcore.find(spectra, redshifts=table | {"z": [2.2, 2.2]})
    assert (found["RA"][0], found["DEC"][0]) == (360, -0.5)
    assert found["RA"][1] == pytest.approx(155.125, abs=1e-12)
    with pytest.raises(balcore.BalcoreError, match="row 2: its ra is no sexagesimal angle"):
        balcore.find(spectra, redshifts=table | {"z": [2.2, 2.2], "ra": ["10:20:30", "10:70:30"]})
