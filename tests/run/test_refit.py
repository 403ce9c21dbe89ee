"""--refit-redshift, along each path by which a spectrum or its redshift can arrive."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import balcore
from balcore.errors import UsageError
from balcore.io.catalogue_file import read_catalogue
from balcore.run.revisit import Revisit
from tests import files
from tests.mocks import TROUGH, altered, assert_same_rows, cut, mock_quasar, quasar
from tests.run.test_fingerprint import stop_before_writing

TRUE_Z = pytest.approx(2.2, abs=0.01)


def refit(spectra, **options):
    return balcore.find(spectra, refit_redshift=True, **options)


def assert_is_revisited(path):
    stored = read_catalogue(path)
    revisit = Revisit(stored)
    for row in range(len(stored)):
        again = revisit.measure(row).rows()[0]
        for name in ("Z", "CLASS", "WARN_REDSHIFT", "WARN_NOT_QUASAR"):
            assert again[name] == stored.rows[name][row]
        for name in ("BI_CIV", "CHI2"):
            assert again[name] == pytest.approx(stored.rows[name][row], rel=1e-3)


@pytest.mark.parametrize("recipe", ["default", "weighted2026"])
def test_any_redshift_or_none_gives_the_measurement_at_the_true_one(recipe):
    given = [np.nan, -1, 0.8, 2.17]
    spectra = [altered(quasar(), z=z) for z in given]
    found = refit(spectra, recipe=recipe)
    assert found["Z"].tolist() == found["Z_FIT"].tolist() == [TRUE_Z] * 4
    np.testing.assert_array_equal(found["Z_INPUT"][[0, 2, 3]], [np.nan, 0.8, 2.17])
    np.testing.assert_array_equal([spectrum.z for spectrum in spectra], given)
    expected = balcore.measure(quasar(), recipe=recipe, z=found["Z"][0])
    assert found["BI_CIV"][0] == pytest.approx(expected["BI_CIV"], rel=1e-3)


def test_arrays_need_no_redshift():
    spectrum = quasar()
    assert refit((spectrum.wavelength, spectrum.flux, spectrum.ivar))["Z"][0] == TRUE_Z


def test_the_option_is_offered_unless_it_was_tried():
    spectrum = altered(quasar(), z=np.nan)
    assert "fit one with --refit-redshift" in balcore.measure(spectrum)["MESSAGE"]
    blank = balcore.measure(altered(spectrum, flux=-np.abs(spectrum.flux)), refit_redshift=True)
    assert blank["STATUS"] == "no_redshift"
    assert blank["MESSAGE"].endswith("none could be fitted; give one with --z or --redshifts")


def test_a_measurement_has_the_redshift_that_was_used(tmp_path):
    (spectrum,) = balcore.read(files.text(tmp_path / "a.txt", quasar()))
    measured = balcore.measure(spectrum, refit_redshift=True, fit_range=(3700, 9500))
    assert measured.spectrum.z == measured["Z"] == TRUE_Z
    assert np.isnan(spectrum.z)
    again = balcore.measure(measured.spectrum, fit_range=(3700, 9500))
    np.testing.assert_allclose(measured.continuum, again.continuum, rtol=1e-3)
    hinted = balcore.measure(spectrum, z=1.0, refit_redshift=True)
    assert (hinted["Z_INPUT"], hinted["Z"]) == (1.0, TRUE_Z)


def test_a_users_continuum_is_used_at_the_fitted_redshift():
    mock = mock_quasar(2.2, 30, np.random.default_rng(0), TROUGH)
    own = {"continuum": mock.continuum}
    measured = balcore.measure(altered(mock.spectrum, z=np.nan), refit_redshift=True, **own)
    assert measured["Z"] == TRUE_Z
    expected = balcore.measure(mock.spectrum, z=measured["Z"], **own)["BI_CIV"]
    assert measured["BI_CIV"] == pytest.approx(expected, rel=1e-3)


def test_what_the_table_lacks_or_gives_twice_is_measured_but_not_with_a_guessed_ebv(caplog):
    table = {
        "targetid": [1, 3, 3, 4, 4],
        "name": ["one", "three", "three", "four", "four"],
        "z": [1.0, 1.0, 2.0, 1.0, 2.0],
        "dust": [0.02, 0.03, 0.03, 0.01, 0.02],
    }
    found = refit([quasar(TARGETID=n) for n in (1, 2, 3, 4)], redshifts=table, ebv="dust")
    assert found["STATUS"].tolist() == ["ok", "ok", "ok", "bad_ebv"]
    assert found["Z"][:3].tolist() == [TRUE_Z] * 3
    np.testing.assert_array_equal(found["Z_INPUT"], [1.0, np.nan, np.nan, np.nan])
    assert (found["EBV"][:3].tolist(), found["NAME"][2]) == ([0.02, 0, 0.03], "three")
    assert "different E(B-V) for it, in rows 4, 5" in found["MESSAGE"][3]
    for note in ("no row in the table", "no E(B-V)", "redshifts disagree"):
        assert note in caplog.text


def test_a_table_still_chooses_among_a_surveys_fibres_and_needs_no_redshifts(tmp_path):
    spectra = [altered(quasar(wavelength=files.DESI_WAVELENGTH), z=1.0)] * 2
    files.desi(path := tmp_path / "coadd-main-dark-1.fits", *spectra, targets=[1, 2])
    (tmp_path / "t.csv").write_text("targetid,mine\n2,7\n")
    (row,) = refit(path, redshifts=tmp_path / "t.csv", keep=["mine"])
    assert (row["TARGETID"], row["mine"], row["Z_INPUT"], row["Z"]) == (2, 7, 1.0, TRUE_Z)
    with pytest.raises(balcore.BalcoreError, match="has no column z"):
        balcore.find(path, redshifts=tmp_path / "t.csv")

    (tmp_path / "redrock-main-dark-1.fits").unlink()
    with fits.open(path, mode="update") as hdus:
        hdus["FIBERMAP"] = files.table_hdu("FIBERMAP", TARGETID=[1, 2], OBJTYPE=["SKY", "TGT"])
    found = refit(path)
    assert (found["STATUS"].tolist(), found["Z"][1]) == (["no_target", "ok"], TRUE_Z)


def test_listed_only_leaves_out_what_the_table_lacks(tmp_path):
    for name in ("a.txt", "b.txt"):
        files.text(tmp_path / name, quasar())
    found = refit(tmp_path, redshifts={"file": ["b.txt"]}, listed_only=True)
    assert (found["NAME"].tolist(), found["Z"][0]) == (["b.txt"], TRUE_Z)


@pytest.mark.parametrize(
    ("redshifts", "options"),
    [
        ((np.nan, np.nan), {}),
        ((1.0, 3.0), {}),
        ((1.0, 3.0), {"redshifts": {"file": ["red.fits"], "z": [1.5], "e": [0.02]}, "ebv": "e"}),
    ],
)
def test_arms_are_joined_whatever_their_redshifts(tmp_path, redshifts, options):
    whole = quasar()
    arms = {"blue.fits": whole.wavelength < 6000, "red.fits": whole.wavelength > 5600}
    for (name, pixels), z in zip(arms.items(), redshifts, strict=True):
        arm = altered(cut(whole, pixels), z=z)
        files.spec(tmp_path / name, arm, 1 + len(name), PLUG_RA=10.0, PLUG_DEC=1.0)
    (row,) = refit(tmp_path, join=True, output=tmp_path / "c.fits", **options)
    assert (row["STATUS"], row["Z"], row["EBV"]) == ("ok", TRUE_Z, 0.02 if options else 0)
    assert_is_revisited(tmp_path / "c.fits")


def test_a_rest_frame_spectrum_needs_the_redshift_that_it_was_shifted_by(tmp_path):
    spectrum = quasar()
    files.text(path := tmp_path / "a.txt", altered(spectrum, wavelength=spectrum.wavelength / 3.1))
    (row,) = refit(path, rest_frame=True, redshifts=2.1, output=tmp_path / "c.fits")
    assert (row["Z_INPUT"], row["Z"]) == (2.1, TRUE_Z)
    assert_is_revisited(tmp_path / "c.fits")

    # An override cannot move it, but can turn the fitted redshift down.
    for z, expected in ((2.3, TRUE_Z), (2.1, 2.1)):
        table = {"file": ["a.txt"], "action": ["redshift"], "z": [z]}
        assert refit(path, rest_frame=True, redshifts=2.1, overrides=table)["Z"][0] == expected

    (unshifted,) = balcore.read(path, rest_frame=True)
    lacking = {"rest_frame": True, "redshifts": {"file": ["b.txt"], "z": [2.1]}}
    for (row,) in (refit(path, rest_frame=True), refit(path, **lacking), refit(unshifted)):
        assert (row["STATUS"], np.isnan(row["Z"])) == ("no_redshift", True)
        assert "a.txt: it is in the rest frame" in row["MESSAGE"]
    with pytest.raises(UsageError, match="is in the rest frame"):
        balcore.measure(unshifted, refit_redshift=True)


def test_a_rest_frame_spectrum_that_was_not_declared_is_warned_of_here_and_in_review(tmp_path):
    spectrum = quasar()
    files.text(path := tmp_path / "a.txt", altered(spectrum, wavelength=spectrum.wavelength / 3.2))
    (row,) = refit(path, output=tmp_path / "c.fits")
    assert (0 <= row["Z"] < 0.005, row["WARN_REDSHIFT"]) == (True, True)
    assert_is_revisited(tmp_path / "c.fits")


def test_an_ion_is_rejected_at_the_fitted_redshift_and_a_persons_redshift_beats_the_fit():
    table = {"targetid": [1, 2, 3], "action": ["reject", "reject", "redshift"]}
    table |= {"ion": ["CIV", "CIV", ""], "z": [0, 0, 2.25]}
    spectra = [altered(quasar(TARGETID=n), z=z) for n, z in enumerate([np.nan, 1.2, 1.2], 1)]
    *rejected, decided = refit(spectra, overrides=table)
    for row in rejected:
        assert (row["BI_CIV"], row["CPF_CIV"], row["BI_SIIV"] > 0) == (0, True, True)
        assert (row["CLASS"], row["SUBCLASS"]) == ("non-BAL", "")
    assert (decided["Z"], decided["Z_INPUT"]) == (2.25, 2.25)


@pytest.mark.slow
def test_the_commands_work_at_the_fitted_redshift(command):
    files.spec(Path("a.fits"), spectrum := altered(quasar(), z=99))
    files.text(Path("b.txt"), spectrum)
    words = "find", "a.fits", "b.txt", "--refit-redshift", "-o", "c.fits", "--continua", "k.fits"
    command(*words)
    stored, continua = read_catalogue("c.fits"), fits.getdata("k.fits", memmap=False)
    assert stored.header["REFITZ"] is True
    assert continua["Z"].tolist() == stored.rows["Z"].tolist() == [TRUE_Z] * 2
    np.testing.assert_allclose(10 ** continua["LOGLAM0"], spectrum.wavelength[0], 1e-6)
    assert_is_revisited("c.fits")
    assert "2 of 2" in command("review", "c.fits", "-o", "page.html")
    command("plot", "b.txt", "--refit-redshift", "-o", "b.svg")
    assert f"z = {stored.rows['Z'][1]:.4f} (fitted)" in Path("b.svg").read_text()
    # This is how the other commands, such as efficiency, take the fitted redshifts.
    again = balcore.find(["a.fits", "b.txt"], redshifts="c.fits")
    assert again["Z"].tolist() == stored.rows["Z"].tolist()


@pytest.mark.slow
def test_a_run_is_resumed_only_as_it_began(command, monkeypatch):
    words = "find", files.spec(Path("a.fits"), quasar()), "-o", "c.fits"
    stop_before_writing(command, (*words, "--refit-redshift"), monkeypatch)
    assert "have changed: --refit-redshift" in command(*words, "--resume", code=2)
    command(*words, "--resume", "--refit-redshift")
    assert "not made from these inputs" in command(*words, "--resume", code=1)
    assert_same_rows(refit("a.fits", output="c.fits", resume=True), refit("a.fits"))
