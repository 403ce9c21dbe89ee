import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from balcore.absorption.definitions import SIIV
from tests import files
from tests.mocks import BOSS, TARGET, between, boxes, quasar
from validation.masks import exported, has_mask, masked_at_civ
from validation.troughs import FlatTrough


def absorbed(*troughs):
    spectrum = quasar(snr=100, trough=None)
    spectrum.flux *= boxes(*troughs, z=2.2).flux
    return spectrum


def catalogue(command, *spectra, output="c.fits", **identifiers):
    names = [str(files.spec(Path(f"{n}.fits"), each, n + 1)) for n, each in enumerate(spectra)]
    Table({"file": names, "z": [each.z for each in spectra], **identifiers}).write("z.csv")
    command("find", *names, "--redshifts", "z.csv", "-o", output)


def test_velocities_are_converted_through_wavelength(command):
    catalogue(command, absorbed((-26_000, -10_000, 0.6)), absorbed(), thing_id=[7, 8])
    command("export", "c.fits", "--format", "picca", "-o", "p.fits")
    bal, clean = fits.getdata("p.fits", "BALCAT")
    np.testing.assert_allclose(bal["VMIN_CIV_2000"], [9497, -1, -1, -1, -1], rtol=0.004)
    assert bal["VMAX_CIV_2000"][0] == pytest.approx(23_655, abs=1)
    assert (bal["NCIV_2000"], clean["NCIV_2000"], clean["THING_ID"]) == (1, 0, 8)
    assert clean["VMIN_SIIV_450"].tolist() == [-1] * 17
    found = fits.getdata("c.fits")[0]
    assert (bal["P_BAL"], clean["P_BAL"]) == (1, 0)
    for name in ("BI_CIV", "AI_CIV", "ERR_AI_CIV", "SNR_REDSIDE", "SNR_FOREST"):
        assert bal[name] == found[name] > 0


@pytest.mark.slow
def test_an_export_says_that_its_redshifts_were_refitted(command):
    files.spec(Path("a.fits"), absorbed())
    Table({"file": ["a.fits"], "z": [2.1], "thing_id": [7]}).write("z.csv")
    command("find", "a.fits", "--redshifts", "z.csv", "--refit-redshift", "-o", "c.fits")
    assert "mask with that Z" in command("export", "c.fits", "--format", "picca", "-o", "p.fits")
    (row,), header = fits.getdata("p.fits", "BALCAT", header=True)
    assert (row["Z"], row["Z_INPUT"], header["REFITZ"]) == (pytest.approx(2.2, 0.01), 2.1, True)


def share_masked(row, spectrum, fast, slow):
    return np.mean(masked_at_civ(row, BOSS[between(spectrum, fast, slow)] / (1 + spectrum.z)))


@pytest.mark.parametrize(
    ("recipe", "stored_masks"),
    [("default", True), pytest.param("weighted2026", False, marks=pytest.mark.slow)],
)
def test_faint_troughs_are_masked_and_noise_is_not(recipe, stored_masks):
    troughs = [FlatTrough(-15_000, -8000, 0.5), FlatTrough(-3000, 1000, 0.7), None]
    spectra = [quasar(snr=2, trough=each, seed=seed) for each in troughs for seed in range(60)]
    table = exported(spectra, stored_masks, recipe=recipe)
    broad, slow, clean = np.split(table, 3)
    assert np.median([share_masked(row, spectra[0], -15_000, -8000) for row in broad]) > 0.9
    assert np.median([share_masked(row, spectra[0], -3000, -400) for row in slow]) > 0.9
    assert np.mean(has_mask(clean)) <= 0.05
    for ion in ("CIV", "SIIV"):
        assert np.all(table[f"AI_{ion}"] >= table[f"BI_{ion}"])
        np.testing.assert_array_equal(table[f"AI_{ion}"] > 0, table[f"N{ion}_450"] > 0)
        np.testing.assert_array_equal(table[f"BI_{ion}"] > 0, table[f"N{ion}_2000"] > 0)
        np.testing.assert_array_equal(table[f"BI_{ion}"] > 0, table[f"P_BAL_{ion}"] > 0.5)


def test_narrow_troughs_are_masked_unless_rejected_or_si_iv_alone():
    spectrum = absorbed((-20_000, -19_300, 0.5), (-14_000, -8000, 0.6), (-5000, -4000, 0.5))
    for fast, slow in ((-23_000, -22_000), (-5000, -4000)):
        spectrum.flux[between(spectrum, fast, slow, SIIV)] *= 0.5
    blue, red = BOSS[between(spectrum, -14_100, -7900)][[0, -1]]
    overrides = {"targetid": [1], "action": ["reject"], "wave_min": [blue], "wave_max": [red]}
    whole, rejected = exported([spectrum, spectrum], overrides=overrides)
    assert (whole["NCIV_450"], whole["NCIV_2000"], whole["NSIIV_450"]) == (3, 1, 1)
    assert (rejected["NCIV_450"], rejected["NCIV_2000"]) == (2, 0)
    assert share_masked(rejected, spectrum, -14_000, -8000) == 0
    assert share_masked(rejected, spectrum, -20_000, -19_300) == 1


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["default", "weighted2026", "allen2011"])
def test_real_faint_quasars_are_not_masked(data, recipe):
    spectra = list(balcore.read(data / "cases" / "faint_clean"))
    assert has_mask(exported(spectra, recipe=recipe)).sum() <= 1


def test_more_troughs_than_slots_are_all_covered(command):
    edges = [(-24_500 + 3000 * n, -22_200 + 3000 * n + 100 * (n % 3), 0.6) for n in range(7)]
    catalogue(command, absorbed(*edges), targetid=[TARGET])
    assert "joined" in command("export", "c.fits", "--format", "qsonic", "-o", "q.fits")
    (row,) = fits.getdata("q.fits")
    for fast, slow, _ in edges:
        speed = 299_792.458 * (1 - 1550.77 * np.exp((fast + slow) / 6e5) / 1549)
        assert np.sum((row["VMIN_CIV_2000"] < speed) & (row["VMAX_CIV_2000"] > speed)) == 1


def test_of_repeated_identifiers_the_best_spectrum_is_kept(command):
    catalogue(command, quasar(snr=5), quasar(snr=20), quasar(), targetid=[TARGET, TARGET, -1])
    report = command("export", "c.fits", "--format", "qsonic", "-o", "q.fits")
    (row,) = fits.getdata("q.fits")
    assert (row["TARGETID"], row["SNR_CIV"]) == (TARGET, fits.getdata("c.fits")["SNR_CIV"][1])
    assert "1 spectra repeat a TARGETID" in report
    assert "1 spectra have no TARGETID" in report


def test_what_a_format_needs_and_lacks_is_named(command):
    catalogue(command, quasar(), quasar(2.4), thing_id=[1, 2])
    command("find", "0.fits", "--redshifts", "z.csv", "-o", "c.csv")
    with fits.open("c.fits") as hdus:
        hdus[1].data = hdus[1].data[1:]
        hdus.writeto("cut.fits")
    for source, kind, cause in (
        ("c.fits", "qsonic", "TARGETID"),
        ("c.csv", "picca", "Only FITS"),
        ("cut.fits", "picca", "cut, sorted or changed"),
        ("0.fits", "picca", "not a balcore catalogue"),
        ("z.csv", "allen2011", "not a balcore catalogue"),
    ):
        assert cause in command("export", source, "--format", kind, "-o", "out.fits", code=1)


def test_table_1_has_the_papers_columns_and_zeros(command):
    catalogue(command, quasar(), quasar(0.9, trough=None), output="c.csv")
    command("export", "c.csv", "--format", "allen2011", "-o", "t.ecsv")
    table = Table.read("t.ecsv")
    assert len(table.colnames) == 23 + 4 * 14
    assert table.colnames[13] == "Primary"  # "column 14" of §5
    assert table["CIV_BI"][0] == pytest.approx(balcore.measure(quasar())["BI_CIV"], rel=1e-4)
    assert list(table[1]["CIV_BI", "CIV_v_cov_max", "CIV_N_BR", "SN1700", "CIV_Inc"]) == [
        0,
        0,
        0,
        0,
        1,
    ]


@pytest.mark.peers
@pytest.mark.parametrize(
    ("package", "key"), [("picca", "THING_ID"), ("picca", "TARGETID"), ("qsonic", "TARGETID")]
)
def test_the_forest_codes_mask_the_very_pixels_of_the_trough(command, require, package, key):
    python = os.environ.get("BALCORE_FOREST_PYTHON")
    require(python, "set BALCORE_FOREST_PYTHON to a Python that has picca and qsonic")
    spectrum = absorbed((-14_000, -8000, 0.6), (-1500, 800, 0.7))
    catalogue(command, absorbed(), spectrum, **{key: [TARGET + 1, TARGET]})
    command("export", "c.fits", "--format", package, "-o", "out.fits")
    script = Path(__file__).with_name("forest_masks.py")
    printed = subprocess.check_output(
        [python, script, package, "out.fits", key, str(TARGET), "2.2"]
    )

    masked = np.isin(np.arange(BOSS.size), json.loads(printed.splitlines()[-1]))
    seen = between(spectrum, -14_000, -8000) | between(spectrum, -1500, 0)
    # Both codes ignore velocities to the red of 1549 Å, and mask Si IV and beyond as well.
    compared = (BOSS / 3.2 > 1410) & (BOSS / 3.2 < 1549)
    np.testing.assert_array_equal(masked[compared], seen[compared])
