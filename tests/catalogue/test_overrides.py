from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import balcore
from balcore.errors import ReadError
from balcore.io.catalogue_file import read_catalogue
from balcore.io.overrides_table import load_overrides
from balcore.run.revisit import Revisit
from tests import files
from tests.mocks import altered, assert_same_rows, quasar

RELEASED = Path(__file__).parents[1] / "release" / "0.1.0"
TITLES = "file,name,action,ion,wave_min,wave_max,z\n"


def with_override(**columns):
    table = {name: [value] for name, value in {"targetid": 1, **columns}.items()}
    return balcore.find([quasar(TARGETID=1), quasar(TARGETID=2)], overrides=table)


def test_a_rejected_trough_is_gone_and_flagged():
    rejected, other = with_override(action="reject", ion="C IV")
    assert [rejected[name] for name in ("BI_CIV", "P_BAL_CIV", "CPF_CIV")] == [0, 0, True]
    assert rejected["BI_SIIV"] == other["BI_SIIV"] > 0
    assert other["BI_CIV"] > 0
    assert not other["CPF_CIV"]


def test_bad_pixels_take_a_trough_with_them():
    marked = with_override(action="bad", wave_min=4700, wave_max=4850)[0]
    assert [marked[name] for name in ("BI_CIV", "CBP_CIV", "CBP_SIIV")] == [0, True, False]


def test_accepting_changes_no_measurement():
    accepted, other = with_override(action="accept")
    assert (accepted["REVIEWED"], accepted["BI_CIV"]) == (True, other["BI_CIV"])


def test_a_file_of_the_same_name_in_another_folder_is_left_alone():
    spectra = [quasar(FILE=f"/data/{night}/spectrum.txt") for night in ("first", "second")]
    found = balcore.find(spectra, overrides={"file": ["second/spectrum.txt"], "action": ["accept"]})
    assert found["REVIEWED"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"action": "delete"}, "none of accept"),
        ({"action": "mask", "wave_min": 4000, "wave_max": np.nan}, "needs WAVE_MIN"),
        ({"action": "reject"}, "needs an ION"),
        ({"action": "accept", "formatv": 3}, "upgrade"),
        ({"action": "unabsorbed"}, "needs WAVE_MIN"),
        ({"action": "fit_range", "wave_min": 4000}, "needs WAVE_MIN"),
        ({"action": "redshift"}, "row 1: redshift needs a Z"),
        ({"action": "redshift", "z": 19.2}, "from 0 to 12, not 19.2"),
        ({"action": "redshift", "z": "high"}, "row 1, column z: 'high' is not a number"),
        ({"action": "class"}, "row 1: class needs a CLASS, one of non-BAL"),
        ({"action": "class", "class": "BAL"}, "row 1: the class 'BAL' is none of non-BAL"),
        ({"action": "class", "class": "LoBAL", "subclass": "HiBAL"}, "none of FeLoBAL"),
        ({"action": "class", "class": "HiBAL", "subclass": "FeLoBAL"}, "HiBAL cannot have"),
        ({"action": "class", "class": "FeLoBAL", "subclass": "EHVO"}, "FeLoBAL cannot have"),
        ({"action": "class", "class": "LoBAL", "subclass": "no low-ion trough"}, "cannot have"),
    ],
)
def test_a_faulty_table_is_refused(columns, cause):
    with pytest.raises(balcore.BalcoreError, match=cause):
        with_override(**columns)


def test_rest_wavelengths_are_warned_of_and_decide_nothing(caplog):
    assert not with_override(action="reject", wave_min=1430, wave_max=1510)["REVIEWED"].any()
    assert "row 1, misses it" in caplog.text


@pytest.mark.parametrize(
    ("columns", "steering"),
    [
        ({"action": "redshift", "z": 2.25}, {"z": 2.25}),
        ({"action": "Fit range", "wave_min": 7000, "wave_max": 4000}, {"fit_range": (4000, 7000)}),
        (
            {"action": "unabsorbed", "wave_min": 4700, "wave_max": 4850},
            {"unabsorbed": [4700, 4850]},
        ),
    ],
)
def test_a_row_steers_as_measure_does(columns, steering):
    steered, other = with_override(**columns)
    expected = balcore.measure(quasar(), **steering)
    for name in ("Z", "BI_CIV", "CHI2", "SNR"):
        assert steered[name] == expected[name]
    assert steered["CHI2"] != other["CHI2"]
    assert (steered["REVIEWED"], other["REVIEWED"], steered["MAN_MASK"]) == (True, False, False)


def test_a_fit_range_in_the_rest_frame_is_warned_of_and_cuts_nothing(caplog):
    missed, other = with_override(action="fit_range", wave_min=1300, wave_max=2000)
    assert missed["CHI2"] == other["CHI2"]
    assert "row 1, misses it" in caplog.text


def test_a_users_own_z_is_read_only_beside_a_redshift():
    table = {"targetid": [1, 2], "action": ["accept", "redshift"], "z": ["unsure", "2.25"]}
    found = balcore.find([quasar(TARGETID=1), quasar(TARGETID=2)], overrides=table)
    assert found["Z"].tolist() == [2.2, 2.25]
    old = {"targetid": [1], "action": ["accept"]}
    assert load_overrides(old | {"z": [3.0]}).digest() == load_overrides(old).digest()


@pytest.mark.parametrize(
    ("words", "meaning"),
    [
        ({"class": " Non BAL"}, ("non-BAL", "")),
        ({"class": "lo-bal qso", "subclass": "-"}, ("LoBAL", "")),
        ({"class": "Unknown"}, ("unknown", "")),
        ({"class": "Fe LoBAL"}, ("LoBAL", "FeLoBAL")),
        ({"class": "minibal"}, ("non-BAL", "mini-BAL")),
        ({"class": "LOBAL", "Sub-class": "ehvo"}, ("LoBAL", "EHVO")),
        ({"subclass": "No_low_ion_trough"}, ("unknown", "no low-ion trough")),
    ],
)
def test_a_class_changes_the_label_and_no_measurement(words, meaning):
    found = with_override(action="Class", **words)
    assert found["CLASS", "SUBCLASS", "REVIEWED"].as_array().tolist() == [
        (*meaning, True),
        ("HiBAL", "", False),
    ]
    labels = "CLASS", "SUBCLASS", "REVIEWED", "REVIEW_SCORE", "TARGETID", "NAME", "OBJECT_ID"
    assert_same_rows(found[:1], found[1:], labels)


def test_a_users_own_class_is_read_only_beside_that_action():
    old = {"targetid": [1], "action": ["accept"]}
    assert load_overrides(old | {"class": ["QSO"]}).digest() == load_overrides(old).digest()
    tables = ({"targetid": [1], "action": ["class"], "class": [c]} for c in ("LoBAL", "FeLoBAL"))
    assert len({load_overrides(table).digest() for table in tables}) == 2


def test_two_classes_conflict_only_if_they_differ(tmp_path):
    rows = "file,action,class,subclass\na.txt,class,FeLoBAL,\na.txt,class,LoBAL,"
    (tmp_path / "o.csv").write_text(rows + "felobal\n")
    assert set(load_overrides(tmp_path / "o.csv").classes) == {("LoBAL", "FeLoBAL")}
    (tmp_path / "o.csv").write_text(rows + "\n")
    with pytest.raises(ReadError, match="line 2 and line 3 give one spectrum different classes"):
        load_overrides(tmp_path / "o.csv")


def test_a_class_from_memory_is_kept_for_the_review_page(tmp_path):
    files.spec(path := tmp_path / "a.fits", quasar())
    table = {"file": ["a.fits"], "action": ["class"], "class": ["FeLoBAL"]}
    balcore.find(path, overrides=table, output=tmp_path / "c.fits")
    assert Revisit(read_catalogue(tmp_path / "c.fits")).measure(0).columns["SUBCLASS"] == "FeLoBAL"


def test_a_released_table_keeps_its_digest():
    expected = fits.getval(RELEASED / "catalogue.fits", "OVERSHA")
    assert load_overrides(RELEASED / "overrides.csv").digest() == expected


def test_an_ion_is_rejected_at_the_new_redshift():
    spectrum = altered(quasar(TARGETID=1), z=1.5)
    table = {
        "targetid": [1, 1],
        "action": ["reject", "redshift"],
        "ion": ["CIV", ""],
        "z": [0, 2.2],
    }
    (row,) = balcore.find(spectrum, overrides=table)
    assert (row["BI_CIV"], row["BI_SIIV"] > 0, spectrum.z) == (0, True, 1.5)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a.txt,,redshift,,,,2.2\na.txt,,redshift,,,,2.3", "different redshifts"),
        ("a.txt,,redshift,,,,2.2\n./a.txt,A,redshift,,,,2.3", "different redshifts"),
        ("a.txt,,fit_range,,4000,7000,\na.txt,,fit_range,,4000,8000,", "different fit ranges"),
        ("a.txt,,mask,,4000,4200,\na.txt,,unabsorbed,,4100,4300,", "4100 to 4200 Å .* both"),
    ],
)
def test_rows_that_conflict_are_refused_by_line(tmp_path, rows, cause):
    (tmp_path / "o.csv").write_text(TITLES + rows + "\n")
    with pytest.raises(ReadError, match=f"o.csv: line 2 and line 3 .*{cause}"):
        balcore.find(quasar(FILE="a.txt"), overrides=tmp_path / "o.csv")


def test_rows_that_agree_or_only_touch_are_not_refused(tmp_path):
    rows = ["redshift,,,,2.2", "fit_range,,4000,7000,"] * 2
    rows += ["mask,,4000,4200,", "unabsorbed,,4200,4300,"]
    (tmp_path / "o.csv").write_text(TITLES + "".join(f"a.txt,,{row}\n" for row in rows))
    assert balcore.find(quasar(FILE="a.txt"), overrides=tmp_path / "o.csv")["STATUS"][0] == "ok"


@pytest.mark.parametrize("redshifts", [None, 1.0, {"file": ["other.txt"], "z": [1.0]}])
def test_a_redshift_comes_before_any_other_or_none(tmp_path, redshifts):
    files.text(path := tmp_path / "a.txt", quasar())
    table = {"file": ["a.txt"], "action": ["redshift"], "z": [2.2]}
    found = balcore.find(path, redshifts=redshifts, overrides=table)
    assert_same_rows(found, balcore.find(path, redshifts=2.2), ["REVIEWED", "REVIEW_SCORE"])


def test_a_redshift_adds_a_target_that_the_table_lacks(tmp_path):
    spectra = [quasar(z, wavelength=files.DESI_WAVELENGTH) for z in (2.0, 2.2, 2.4)]
    files.desi(path := tmp_path / "coadd-main-dark-1.fits", *spectra, targets=[1, 2, 3])
    tables = {
        "redshifts": {"targetid": [3], "z": [2.4]},
        "overrides": {"targetid": [1], "action": ["redshift"], "z": [2.0]},
    }
    found = balcore.find(path, output=tmp_path / "c.fits", **tables)
    assert found["TARGETID", "Z", "STATUS"].as_array().tolist() == [(1, 2.0, "ok"), (3, 2.4, "ok")]
    revisit = Revisit(read_catalogue(str(tmp_path / "c.fits")))
    assert [revisit.measure(row).rows()["CHI2"][0] for row in (0, 1)] == found["CHI2"].tolist()
    assert balcore.find(path, listed_only=True, **tables)["TARGETID"].tolist() == [3]


def test_a_rest_frame_spectrum_takes_a_redshift_only_if_it_has_none(caplog):
    spectrum = quasar(TARGETID=1)
    at_rest = altered(spectrum, wavelength=spectrum.wavelength / 3.2, z=np.nan)
    table = {"targetid": [1], "action": ["redshift"], "z": [2.2]}
    (row,) = balcore.find(at_rest, rest_frame=True, overrides=table)
    assert row["BI_CIV"] == pytest.approx(balcore.measure(spectrum)["BI_CIV"], rel=1e-3)
    assert balcore.find(at_rest, rest_frame=True, redshifts=2.1, overrides=table)["Z"][0] == 2.1
    assert "row 1, cannot change its z" in caplog.text


def test_steering_reaches_the_continua_the_plot_the_page_and_a_resumed_run(command):
    files.text(Path("a.txt"), spectrum := quasar())
    rows = "a.txt,,fit_range,,4000,7000,\na.txt,,unabsorbed,,4700,4850,\na.txt,,redshift,,,,"
    Path("o.csv").write_text(f"{TITLES}{rows}2.2\n")
    words = "find", "a.txt", "--overrides", "o.csv", "-o", "c.fits", "--continua", "k.fits"
    command(*words)
    (row,) = fits.getdata("k.fits", memmap=False)
    wavelength = 10 ** (row["LOGLAM0"] + np.arange(row["LENGTH"]) / 1e4)
    inside = (spectrum.wavelength >= 4000) & (spectrum.wavelength <= 7000)
    np.testing.assert_allclose(wavelength, spectrum.wavelength[inside], 1e-6)
    assert row["MASK"][(wavelength > 4700) & (wavelength < 4850)].mean() < 0.1
    command("plot", "a.txt", "--overrides", "o.csv", "-o", "a.svg")
    assert all(
        text in Path("a.svg").read_text() for text in ("z = 2.2000", "outside the fit range")
    )
    assert "1 of 1" in command("review", "c.fits", "-o", "page.html")
    command(*words, "--resume")
    Path("o.csv").write_text(f"{TITLES}{rows}2.3\n")
    assert "not made from these inputs" in command(*words, "--resume", code=1)


def test_the_efficiency_is_of_the_steered_quasars(command):
    rows = ""
    for n in range(2):
        files.text(Path(f"{n}.txt"), quasar(2.02, 15, None, n))
        rows += f"{n}.txt,,redshift,,,,2.02\n{n}.txt,,fit_range,,3900,6500,\n"
    Path("o.csv").write_text(TITLES + rows)
    words = "--overrides", "o.csv", "--per-bin", 2, "--threads", 1, "-o", "e.fits"
    command("efficiency", "0.txt", "1.txt", *words)
    assert fits.getdata("e.fits", "HOSTS", memmap=False)["Z"].tolist() == [2.02, 2.02]
