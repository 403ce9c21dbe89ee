"""Each kind of file that 0.1.0 wrote opens whole, and works in every command that takes it."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import balcore
from balcore.io.catalogue_file import read_catalogue
from balcore.io.header import recipe_in
from balcore.population import fractions
from tests.release import golden
from tests.release.stored import assert_holds, assert_measured_alike, plain

CATALOGUES = ["catalogue.fits", "catalogue.ecsv", "catalogue.csv"]
CORRECTIONS = ["--efficiency", "efficiency.fits", "--completeness", "completeness.fits"]
# 0.1.0's default is named, since the default moves on.
AS_STORED = ["--recipe", "weighted2026", "--overrides", "overrides.csv"]


@pytest.mark.parametrize("name", CATALOGUES)
def test_a_catalogue_opens_whole(stored, name):
    catalogue = read_catalogue(name)
    assert (catalogue.header["BALCORE"], len(catalogue)) == ("0.1.0", 57)
    assert_holds(catalogue.with_missing_columns().rows, plain("catalogue.fits"))


def test_its_troughs_open_whole(stored):
    assert_holds(read_catalogue("catalogue.fits").troughs(), plain("catalogue.fits", hdu=2))


def test_a_users_ions_indices_and_columns_are_kept(stored):
    found, expected = (
        read_catalogue("with-nv.fits").with_missing_columns().rows,
        plain("with-nv.fits"),
    )
    assert {"BI_NV", "MINI_CIV", "REMARK"} < set(expected)
    assert_holds({name: found[name] for name in expected}, expected)


@pytest.mark.parametrize("suffix", ["ecsv", "csv"])
def test_a_column_added_to_a_text_catalogue_is_kept(stored, suffix):
    table = Table.read(f"catalogue.{suffix}")
    added = {"MASS": np.linspace(8, 9, 57), "ID": 10**17 + np.arange(57), "WHO": np.full(57, "me")}
    table.add_columns(list(added.values()), names=list(added))
    table.write(f"edited.{suffix}")
    assert_holds(read_catalogue(f"edited.{suffix}").with_missing_columns().rows, added)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_catalogue_that_a_spreadsheet_saved_again_opens_whole(stored, separator, mark):
    def as_saved(cell):
        return "" if cell == "nan" else re.sub(r"^(-?\d+)\.(\d[-+\de]*)$", rf"\1{mark}\2", cell)

    rows = list(csv.reader(Path("catalogue.csv").read_text("utf-8").splitlines()))
    rows = [[*rows[0], "z"], *([*map(as_saved, row), "Å"] for row in rows[1:]), []]
    with open("saved.csv", "w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    assert_holds(read_catalogue("saved.csv").with_missing_columns().rows, plain("catalogue.fits"))
    assert set(read_catalogue("saved.csv").rows["z"]) == {"Å"}


def test_a_faulty_line_of_a_catalogue_is_named(stored):
    lines = Path("catalogue.csv").read_text("utf-8").splitlines()
    Path("cut.csv").write_text("\n".join([*lines[:3], lines[3][:200]]), "utf-8")
    with pytest.raises(balcore.BalcoreError, match=r"cut\.csv.*line 4: has \d+ values"):
        read_catalogue("cut.csv")


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_no_column_of_a_users_changes_the_fractions(stored, suffix):
    table = Table.read(f"catalogue.{suffix}", **({"hdu": 1} if suffix == "fits" else {}))
    table["WARN_NOTE"], table["WARN_MINE"] = "look", True
    table["BIG"] = np.ma.masked_equal(np.arange(57, dtype="u8") + 2**63, 2**63)
    if suffix == "ecsv":
        table["WHERE"] = SkyCoord(np.arange(57), 0, unit="deg")
    table.write(f"edited.{suffix}")
    edited = fractions(f"edited.{suffix}", "efficiency.fits").tables["checks"]
    released = plain("unfolding/checks.ecsv")["F_SDSS"]
    np.testing.assert_allclose(edited["F_SDSS"], released[: len(edited)], rtol=1e-4)


def test_an_export_is_refused_without_a_column_of_the_troughs(stored, command):
    with fits.open("catalogue.fits") as hdus:
        hdus["TROUGHS"].columns.del_col("VMIN")
        hdus.writeto("cut.fits")
    words = "export", "cut.fits", "--format", "picca", "-o", "new.fits"
    assert "cut.fits: has no column VMIN" in command(*words, code=1)


def test_a_lost_column_is_nan_but_no_result_is_made_without_it(stored, command):
    table = Table.read("catalogue.ecsv")
    del table["P_BAL_CIV", "BI_MGII"]
    table.write("cut.ecsv")
    assert np.isnan(read_catalogue("cut.ecsv").with_missing_columns().rows["P_BAL_CIV"]).all()
    for words in (["fraction", *CORRECTIONS], ["export", "--format", "allen2011"]):
        assert "cut.ecsv: has no column BI_MGII" in command(
            *words, "cut.ecsv", "-o", f"{words[0]}.csv", code=1
        )
    del table["P_BAL_SIIV"]
    table["BI_MGII"] = 0.0
    with pytest.raises(balcore.BalcoreError, match="has no column P_BAL_CIV"):
        fractions(table, "efficiency.fits")


@pytest.mark.parametrize("name", [*CATALOGUES, "with-nv.fits"])
def test_a_catalogue_is_exported(stored, command, name):
    command("export", name, "--format", "allen2011", "-o", "new.fits")
    np.testing.assert_array_equal(
        plain("new.fits")["CIV_BI"], np.nan_to_num(plain(name)["BI_CIV"]).astype("f4")
    )


def test_the_exports_keep_their_columns_and_real_troughs(stored, command):
    command("export", "catalogue.fits", "--format", "picca", "-o", "new.fits")
    new, old = plain("new.fits"), plain("picca.fits")
    # The troughs that noise made are gone, and so the slots and indices may differ.
    assert [(name, new[name].shape) for name in old] == [(n, v.shape) for n, v in old.items()]
    assert_holds(new, {name: old[name] for name in list(old)[:5]})
    strong = old["BI_CIV"] > 500
    assert strong.any()
    for name in ("BI_CIV", "ERR_BI_CIV", "AI_CIV", "ERR_AI_CIV"):
        np.testing.assert_array_equal(new[name][strong], old[name][strong])
    red, blue = (new[f"{edge}_CIV_450"][strong] for edge in ("VMIN", "VMAX"))
    deepest = old["POSMIN_CIV_2000"][strong, :1]
    assert np.any((red <= deepest) & (deepest <= blue), axis=1).all()
    assert np.isnan([new["SNR_REDSIDE"], new["SNR_FOREST"]]).all()
    assert (new["P_BAL"][strong] > 0.5).all()
    command("export", "catalogue.fits", "--format", "allen2011", "-o", "new.csv")
    new = Path("new.csv").read_text().replace(balcore.__version__, "0.1.0")
    assert new == Path("table1.csv").read_text()


@pytest.mark.parametrize(
    ("name", "count"), [("catalogue.fits", 56), ("catalogue.ecsv", 56), ("two.fits", 2)]
)
def test_a_catalogue_is_reviewed(stored, command, name, count):
    assert f"with {count} of" in command("review", name, "-o", "page.html", "--folder", ".")
    rows, page = plain(name), Path("page.html").read_text()
    assert np.mean([f"C IV: BI = {bi:.0f} " in page for bi in rows["BI_CIV"] if bi > 0]) > 0.9


@pytest.mark.slow
def test_a_catalogue_gives_profiles_and_a_comparison(stored, command):
    words = "efficiency", "spectra", "--profiles", "catalogue.fits", "--per-bin", 2, "-o", "e.fits"
    assert "troughs into 10 quasars" in command(*words, *AS_STORED)
    compared = fractions("catalogue.csv", "e.fits", compare="catalogue.fits").tables["comparison"]
    assert len(compared) == 56
    np.testing.assert_array_equal(compared["PUBLISHED"], compared["BI_CIV"])


def test_overrides_decide_what_they_did(stored, command):
    command("find", "spectra", "absent.fits", *AS_STORED, "-o", "new.fits")
    found, expected = plain("new.fits"), plain("catalogue.fits")
    assert_measured_alike(found, expected)
    flags = [name for name in expected if name.startswith(("CBP", "CPF", "MAN_MASK", "REVIEWED"))]
    assert_holds(found, {name: expected[name] for name in flags})
    assert found["REVIEWED"].sum() == 4
    command("plot", "spectra", "--select", 4, *AS_STORED, "-o", "one.png")


def test_components_give_the_continua_that_they_gave(stored, command):
    components = balcore.Components.read("components.fits")
    components.write("again.fits")
    with fits.open("components.fits") as before, fits.open("again.fits") as after:
        for old in before[1:]:
            np.testing.assert_array_equal(after[old.name, old.ver].data, old.data)
    assert components.checksum == fits.getval("two.fits", "COMPSHA")

    method = "--recipe", "weighted2026", "--components", "components.fits"
    command("find", "spectra/*-000[12].fits", *method, "-o", "new.fits", "--continua", "k.fits")
    assert_measured_alike(plain("new.fits"), plain("two.fits"))
    found, expected = plain("k.fits"), plain("continua.fits")
    assert np.mean(found.pop("MASK") != expected.pop("MASK")) < 1e-3
    assert_holds(found, expected, rtol=golden.TOLERANCE)
    command("plot", "spectra/*-0001.fits", *method, "-o", "one.png")
    assert "into" in command("efficiency", "spectra", *method, "--per-bin", 2, "-o", "e.fits")


def test_training_gives_the_components_that_it_gave(stored):
    """Rounding grows as a factorisation goes on, so the continua are compared, not the factors."""
    old, new = (
        balcore.Components.read("components.fits"),
        balcore.train("spectra", recipe="weighted2026"),
    )
    assert (new.trained_on, new.redshift_bins) == (old.trained_on, old.redshift_bins)
    for spectrum in balcore.read("spectra/*-000?.fits"):
        found = (balcore.measure(spectrum, recipe="weighted2026", components=c) for c in (new, old))
        assert np.nanmedian(np.abs(np.divide(*(each.continuum for each in found)) - 1)) < 1e-3


@pytest.mark.parametrize("kind", [balcore.Efficiency, balcore.Completeness])
def test_a_correction_opens_whole(stored, kind):
    name = f"{kind.__name__.lower()}.fits"
    kind.read(name).write("again.fits")
    with fits.open(name) as before, fits.open("again.fits") as after:
        for key in set(before[0].header) - {"BALCORE", "CHECKSUM"}:
            assert after[0].header[key] == before[0].header[key]
        for old in before[1:]:
            if old.is_image:
                np.testing.assert_array_equal(after[old.name].data, old.data)
            else:
                assert_holds(plain("again.fits", hdu=old.name), plain(name, hdu=old.name), 1e-9)


@pytest.mark.parametrize("estimator", ["unfolding", "allen2011"])
def test_the_fractions_are_as_they_were(stored, estimator):
    """The bootstrap's draws are NumPy's, so a change of its streams would move the errors."""
    result = fractions("catalogue.fits", *CORRECTIONS[1::2], estimator=estimator, composites=True)
    summary = json.loads(Path(estimator, "summary.json").read_text())
    figures = {name: value for name, value in summary.items() if isinstance(value, int | float)}
    del figures["FORMATV"]
    assert {name: result[name] for name in figures} == pytest.approx(figures, rel=1e-4)
    assert "f_int_calibrated" in figures
    for path in Path(estimator).glob("*.ecsv"):
        found = {name: np.asarray(each) for name, each in result.tables[path.stem].columns.items()}
        assert_holds(found, plain(path), rtol=1e-4)


@pytest.mark.slow
def test_a_folder_of_fractions_is_replaced_whole(stored, command):
    command(
        "fraction",
        "catalogue.ecsv",
        *CORRECTIONS[:2],
        "--no-composites",
        "-o",
        "unfolding",
        "--overwrite",
    )
    assert not Path("unfolding/intrinsic.ecsv").exists()
    new, old = (
        json.loads(Path(each, "summary.json").read_text()) for each in ("unfolding", "allen2011")
    )
    assert new["f_obs"] == old["f_obs"]


def test_the_recipe_is_the_one_that_the_files_record(stored):
    for name in ("catalogue.fits", "efficiency.fits"):
        assert recipe_in(fits.getheader(name)) == balcore.Recipe.named("weighted2026")
    assert recipe_in(fits.getheader("with-nv.fits", 1)).continuum.noise_floor == 0.1
    with pytest.raises(balcore.BalcoreError, match="differ in the recipe"):
        fractions("with-nv.fits", "efficiency.fits")

    later = asdict(balcore.Recipe.named("weighted2026"))
    later["continuum"]["unheard_of"] = 1
    with pytest.raises(balcore.BalcoreError, match="unheard_of is from a later balcore"):
        recipe_in({"PARAMS": json.dumps(later)})


# A later release, as edits to this one: each file, a line of it, and what comes before that line.
LATER = [
    ("absorption/troughs.py", '    Column("FMIN"', '    Column("WIDTH", REAL, "width", SPEED),\n'),
    (
        "absorption/troughs.py",
        "    order = np",
        '    columns["WIDTH"] = columns["VMIN"] - columns["VMAX"]\n',
    ),
    (
        "absorption/troughs.py",
        '    Column("N_BR"',
        '    Column("N_TR", COUNT, "troughs", field="troughs"),\n',
    ),
    ("continuum/emission.py", '    Column("EW_CIV"', '    Column("NEW", REAL, "a new column"),\n'),
    ("continuum/emission.py", '        "EW_CIV":', '        "NEW": line["midpoint"],\n'),
    ("recipe/masked_fit.py", "    max_iterations:", "    new_limit: float = 1.0\n"),
    ("recipe/__init__.py", "    pixels: PixelRule", "    new_rule: NarrowRule = NarrowRule()\n"),
]
IN_THE_LATER_RELEASE = """
import numpy as np, balcore
from balcore.cli import main
from balcore.io.catalogue_file import read_catalogue
from balcore.population import fractions
from tests.release.test_stored_files import CATALOGUES, assert_holds, plain

for name in CATALOGUES:
    whole = read_catalogue(name).with_missing_columns().rows
    assert_holds(whole, plain("catalogue.fits"))
    assert np.isnan(whole["NEW"]).all() and (whole["N_TR_CIV"] == -1).all()
troughs = read_catalogue("catalogue.fits").with_missing_columns().troughs()
assert_holds(troughs, plain("catalogue.fits", hdu=2))
assert np.isnan(troughs["WIDTH"]).all()
assert "BI_NV" in read_catalogue("with-nv.fits").with_missing_columns().rows
assert main("export catalogue.fits --format picca -o new-picca.fits".split()) == 0
assert main("review catalogue.fits --limit 2 -o page.html".split()) == 0

made = {"overrides": "overrides.csv", "output": "new.fits"}
catalogue = balcore.find("spectra", recipe="weighted2026", **made)
efficiency = balcore.detection.efficiency("spectra", recipe="weighted2026", per_bin=2)
assert "new_limit" in catalogue.meta["PARAMS"] and "new_rule" in efficiency.header["PARAMS"]
assert np.isfinite(catalogue["NEW"]).all()
pairs = [("new.fits", "efficiency.fits"), ("catalogue.fits", efficiency)]
print(*(fractions(*pair).f_sdss for pair in pairs))
"""


@pytest.mark.slow
def test_they_open_and_pair_in_a_release_with_more_columns_and_parameters(stored):
    package = shutil.copytree(Path(balcore.__file__).parent, Path("later/balcore"))
    for name, line, addition in LATER:
        source = (package / name).read_text("utf-8")
        assert source.count(f"\n{line}") == 1
        (package / name).write_text(source.replace(f"\n{line}", f"\n{addition}{line}"), "utf-8")
    paths = os.pathsep.join(["later", str(Path(__file__).parents[2])])
    printed = subprocess.check_output(
        [sys.executable, "-c", IN_THE_LATER_RELEASE], env=os.environ | {"PYTHONPATH": paths}
    )
    expected = json.loads(Path("unfolding/summary.json").read_text())["f_sdss"]
    assert [float(each) for each in printed.split()] == pytest.approx([expected] * 2, abs=0.01)
