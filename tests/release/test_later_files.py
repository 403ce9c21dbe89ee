"""The kinds and formats of file that 0.2.0 added open whole, and give what they gave."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import balcore
from balcore.io.catalogue_file import read_catalogue
from balcore.io.components_file import load_components
from balcore.io.header import recipe_in
from balcore.population import fractions
from tests.release import golden, inputs
from tests.release.stored import assert_holds, assert_measured_alike, plain

pytestmark = pytest.mark.usefixtures("stored")
AS_STORED = ["--recipe", "joint2026"]


@pytest.fixture
def version():
    return "0.2.0"


def test_joint2026_keeps_its_parameters_and_components():
    header, recipe = fits.getheader("catalogue.fits"), balcore.Recipe.named("joint2026")
    assert recipe_in(header) == recipe
    assert load_components(recipe.components).checksum == header["COMPSHA"]


def test_a_catalogue_opens_whole_and_is_reviewed(command):
    catalogue = read_catalogue("catalogue.fits")
    assert_holds(catalogue.with_missing_columns().rows, plain("catalogue.fits"))
    assert_holds(catalogue.troughs(), plain("catalogue.fits", hdu="TROUGHS"))
    assert "with 56 of" in command("review", "catalogue.fits", "-o", "page.html", "--folder", ".")


def test_its_forest_masks_are_exported_as_they_were(command):
    command("export", "catalogue.fits", "--format", "picca", "-o", "new.fits")
    assert plain("picca.fits")["NCIV_450"].sum() > 10
    assert_holds(plain("new.fits"), plain("picca.fits"), rtol=1e-6)


def test_overrides_decide_what_they_did(command):
    overrides = "--overrides", "overrides.csv"
    command("find", "spectra", "absent.fits", *AS_STORED, *overrides, "-o", "new.fits")
    found, expected = plain("new.fits"), plain("catalogue.fits")
    assert_measured_alike(found, expected)
    decided = {name: expected[name][:4] for name in ("Z", "CLASS", "SUBCLASS", "N_PIX", "REVIEWED")}
    assert_holds({name: found[name][:4] for name in decided}, decided)
    assert (found["Z"][2], found["SUBCLASS"][3]) == (2.0, "FeLoBAL")


def test_components_give_the_continua_that_they_gave(command):
    assert balcore.Components.read("components.fits").checksum == fits.getval("two.fits", "COMPSHA")
    method = *AS_STORED, "--components", "components.fits"
    command("find", "spectra/*-000[12].fits", *method, "-o", "new.fits", "--continua", "k.fits")
    assert_measured_alike(plain("new.fits"), plain("two.fits"))
    found, expected = plain("k.fits"), plain("continua.fits")
    assert np.mean(found.pop("MASK") != expected.pop("MASK")) < 1e-3
    assert_holds(found, expected, rtol=golden.TOLERANCE)


def test_an_efficiency_pairs_with_a_new_catalogue():
    old, new = (
        fractions(catalogue, "efficiency.fits", composites=False)
        for catalogue in (
            "catalogue.fits",
            balcore.find("spectra", recipe="joint2026", overrides="overrides.csv"),
        )
    )
    assert new.f_sdss == pytest.approx(old.f_sdss, rel=0.01)


def test_epochs_give_the_changes_that_they_gave():
    found = balcore.variability(list(inputs.epochs()), recipe="joint2026")
    expected = plain("variability.fits")
    assert {"weaker", "emerged", "none"} <= set(expected["CHANGE"])
    assert_holds(found.columns, {name: expected[name] for name in ("OBJECT_ID", "ION", "CHANGE")})
    for name in ("VMIN", "VMAX", "EW_1", "EW_2", "ERR_DELTA_EW", "SIGMA", "SHIFT", "ERR_SHIFT"):
        assert golden.same(found[name], expected[name]).all(), name
    assert set(expected) <= set(found.colnames)


def test_a_list_of_downloads_gives_redshifts_and_is_added_to(stand_in):
    listing = shutil.move("downloads.csv", "spectra")
    found = balcore.find("spectra", redshifts=listing, listed_only=True)
    assert (found["NAME"].tolist(), found["Z"].tolist()) == (["mine"], [2.0])
    balcore.download("1-50000-2", "spectra")
    assert plain(Path(listing))["FIBER"].tolist() == [1, 999, 2]
