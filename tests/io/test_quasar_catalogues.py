"""The quasar catalogues' own columns, and the SDSS's flags and identifiers."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from tests import files
from tests.mocks import quasar

ROW = {"PLATE": [400], "MJD": [51820], "FIBERID": [7], "RA": [10.0], "DEC": [0.0], "Z": [2.21]}
SFD = np.array([5.155, 3.793, 2.751, 2.086, 1.479])
SCHLAFLY = np.array([4.239, 3.303, 2.285, 1.698, 1.263])
SPECIAL = -(2**31)
CATALOGID = 27021597765612345


def fibre(plate=400, mjd=51820, fiber=7, arcsec=0.0):
    return quasar(PLATE=plate, MJD=mjd, FIBER=fiber, RA=10.0, DEC=arcsec / 3600)


def read(spectra, table, **options):
    return list(balcore.read(spectra, redshifts=table, **options))


def flags(spectra):
    return [(each.meta.get("HIZ"), each.meta.get("LOWZ")) for each in spectra]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"TFLAG": [1], "BESTFLAG": [2], "LZFLAG": [1], "HZFLAG": [0]}, (1, 0)),
        ({"LZTFLAG": [1], "HZTFLAG": [0], "LZFLAG": [0], "HZFLAG": [1]}, (0, 1)),
        ({"PRIMTARGET": [1], "LEGACY_TARGET1": [0]}, (0, 0)),
        ({"PRIMTARGET": [SPECIAL + 3]}, (0, 0)),
    ],
)
def test_a_tables_target_flags_are_those_of_the_legacy_targeting(columns, expected):
    assert flags(read(fibre(), ROW | columns)) == [expected]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"PRIMTARGET": 1, "LEGACY_TARGET1": 0}, (0, 0)),
        ({"PRIMTARGET": 4, "LEGACY_TARGET1": 4}, (0, 1)),
        ({"PRIMTARGET": SPECIAL + 2}, (0, 0)),
        ({"PRIMTARGET": 3}, (1, 1)),
    ],
)
def test_a_special_plate_has_no_legacy_targets(tmp_path, row, expected):
    path = files.spec(tmp_path / "a.fits", quasar(), PLATE=704, **row)
    assert flags(balcore.read(path)) == [expected]


@pytest.mark.parametrize(
    ("plate", "expected"), [(400, [(1, 0), (0, 1), (0, 0)]), (4000, [(None, None)] * 3)]
)
def test_a_plug_map_gives_target_flags_before_boss(tmp_path, plate, expected):
    path = files.plate(tmp_path / "spPlate-4000-55555.fits", *[quasar()] * 3)
    fits.setval(path, "PLATEID", value=plate)
    with fits.open(path, mode="append", lazy_load_hdus=False) as hdus:
        for _ in range(3):
            hdus.append(fits.ImageHDU(np.zeros((1, 1))))
        hdus.append(fits.BinTableHDU(Table({"PRIMTARGET": np.int32([1, 4, SPECIAL + 2])})))
    assert flags(read(path, 2.2)) == expected


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("AU", {"AU": [0.04 * 5.155]}),
        ("A_V", {"A_V": [0.04 * 3.1]}),
        ("EBV", {"EBV": [0.04]}),
        ("E(B-V)", {"E(B-V)": [0.04]}),
        ("EXTINCTION", {"EXTINCTION": [0.04 * SFD]}),
        ("EXTINCTION", {"EXTINCTION": [0.04 * SCHLAFLY]}),
        ("GAL_EXT", {"GAL_EXT": [np.round(0.04 * SCHLAFLY, 3)]}),
        (
            "extinction_r",
            {f"extinction_{b}": [0.04 * r] for b, r in zip("ugriz", SFD, strict=True)},
        ),
        *((name, {name: [0.04 * 3.1]}) for name in ("A(V)", "AV_SFD", "EXTINCTION_V", "Av (mag)")),
    ],
)
def test_an_extinction_becomes_a_colour_excess(name, columns):
    assert read(fibre(), ROW | columns, ebv=name)[0].ebv == pytest.approx(0.04, rel=0.005)


def test_each_row_of_extinctions_has_its_own_coefficients():
    extinction = [0.1 * SFD, 0.1 * SCHLAFLY, 0 * SFD, np.full(5, -1.0)]
    table = {"name": list("abcd"), "z": [2.2] * 4, "EXTINCTION": np.float32(extinction)}
    found = balcore.find([quasar(NAME=n) for n in "abcd"], redshifts=table, ebv="EXTINCTION")
    np.testing.assert_allclose(found["EBV"], [0.1, 0.1, 0, np.nan], rtol=1e-6)
    assert found["STATUS"][3] == "bad_ebv"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("PSFMAG", [[19.0] * 5]),
        ("PAIR", [[0.1, 0.2]]),
        *(
            (name, [0.1])
            for name in ("extinction_g", "A_B", "Ag_SFD", "ext_K", "MW_TRANSMISSION_G")
        ),
    ],
)
def test_dust_that_cannot_be_converted_is_refused(name, values):
    with pytest.raises(balcore.BalcoreError, match=name):
        read(fibre(), ROW | {name: values}, ebv=name)


def test_an_extinction_of_no_band_is_a_colour_excess_with_a_warning(caplog):
    assert read(fibre(), ROW | {"GAL_EXT": [0.1]}, ebv="GAL_EXT")[0].ebv == 0.1
    assert "GAL_EXT is taken to be E(B-V)" in caplog.text


def test_a_name_that_is_a_position_finds_the_spectra_whose_last_digit_differs():
    table = {"SDSSJ": ["004000.00-000000.2", "003959.99+003000.1"], "z": [2.1, 2.3]}
    found = read([fibre(), fibre(arcsec=1800), fibre(arcsec=3)], table)
    np.testing.assert_array_equal([each.z for each in found], [2.1, 2.3, np.nan])


def test_rows_that_differ_in_dust_are_ambiguous_only_if_it_is_used():
    table = {"name": ["a", "a"], "z": [2.2, 2.2], "dust": [0.01, 0.2]}
    found = balcore.find(quasar(NAME="a"), redshifts=table, ebv="dust")
    assert found["STATUS"][0] == "ambiguous_redshift"
    assert "different E(B-V) for it, in rows 1, 2" in found["MESSAGE"][0]
    assert read(quasar(NAME="a"), table)[0].z == 2.2


def test_a_repeat_takes_its_quasars_row_and_a_neighbour_does_not():
    spectra = [fibre(5000, 56000, 1, 0.3), fibre(5000, 56000, 2, 1.0), fibre(fiber=8, arcsec=0.3)]
    found = read(spectra, ROW)
    np.testing.assert_array_equal([each.z for each in found], [2.21, np.nan, np.nan])
    assert (found[0].meta["PLATE"], found[0].meta["FIBER"]) == (5000, 1)


def test_a_decision_on_one_epoch_leaves_a_repeat_alone():
    found = balcore.find([fibre(), fibre(5000)], overrides=ROW | {"action": ["accept"]})
    assert found["REVIEWED"].tolist() == [True, False]


def test_listed_repeats_are_found_by_their_names(tmp_path):
    padding = [-1] * 3
    table = {"PLATE": [1, 400], "MJD": [50000, 51820], "FIBERID": [1, 7], "Z": [2.0, 2.21]}
    table |= {"PLATE_DR7": [-1, 300], "MJD_DR7": [-1, 51000], "FIBERID_DR7": [-1, 3]}
    table["PLATE_DUPLICATE"] = np.int32([padding, [5000, -1, 4000]])
    table["MJD_DUPLICATE"] = np.int32([padding, [56000, -1, 55555]])
    table["FIBERID_DUPLICATE"] = np.int16([padding, [12, -1, 2]])
    Table(table).write(tmp_path / "dr16q.fits")
    (folder := tmp_path / "spectra").mkdir()
    for plate, mjd, fiber in [(300, 51000, 3), (5000, 56000, 12), (5000, 56000, 13)]:
        name = f"spec-{plate:04d}-{mjd}-{fiber:04d}.fits"
        files.spec(folder / name, quasar(), fiber, PLATE=plate, MJD=mjd)
    files.plate(folder / "spPlate-4000-55555.fits", quasar(), quasar())
    found = read(folder, tmp_path / "dr16q.fits", listed_only=True)
    assert {(each.meta["FIBER"], each.z) for each in found} == {(2, 2.21), (3, 2.21), (12, 2.21)}


@pytest.fixture
def fields(tmp_path):
    """One SDSS-V target on one night: in two fields, and in a coadd across fields."""
    for name, field in [("112359", 112359), ("112360", 112360), ("allepoch_apo", 0)]:
        row = {"PLATE": None, "FIBERID": None, "FIELD": field, "CATALOGID": CATALOGID}
        files.spec(tmp_path / f"spec-{name}-55555-{CATALOGID}.fits", quasar(), **row)
    return tmp_path


def rows_for(*fields):
    count = len(fields)
    return {"FIELD": list(fields), "MJD": [55555] * count, "CATALOGID": [CATALOGID] * count}


@pytest.mark.parametrize("listed", [[112360], [0], [112359, 112360], [112359, 112360, 0]])
def test_the_field_is_part_of_an_sdss_v_spectrums_name(fields, listed):
    z = [2.2 + i / 100 for i in range(len(listed))]
    found = read(fields, rows_for(*listed) | {"Z": z}, listed_only=True)
    assert [(each.meta["FIELD"], each.z) for each in found] == list(zip(listed, z, strict=True))


def test_a_decision_on_one_field_leaves_the_others_alone(fields):
    found = balcore.find(fields, overrides=rows_for(112360) | {"action": ["accept"]})
    assert found["FIELD"][found["REVIEWED"]].tolist() == [112360]


def test_the_imagings_field_and_object_identify_nothing(tmp_path):
    path = files.spec(tmp_path / "a.fits", quasar(), 7, PLATE=400, MJD=51820, FIELD=19)
    (found,) = read(path, ROW | {"CAMCOL": [4], "FIELD": [20], "OBJECT": [115]})
    assert found.z == 2.21
    assert not {"FIELD", "OBJECT"} & set(found.meta)
