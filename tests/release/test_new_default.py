"""Programs and files of 0.1.0, whose default was weighted2026, under today's default."""

from dataclasses import replace

import pytest

import balcore
from balcore.io.header import recipe_in
from balcore.population import fractions
from tests.mocks import assert_same_rows, quasar

DEFAULT, EARLIER = map(balcore.Recipe.named, ("default", "weighted2026"))


def changed(recipe, rule, **fields):
    return replace(recipe, **{rule: replace(getattr(recipe, rule), **fields)})


@pytest.mark.parametrize(
    "change",
    [
        lambda recipe: changed(recipe, "continuum", noise_floor=0.1),
        lambda recipe: changed(recipe, "continuum", never_masked=()),
        lambda recipe: changed(recipe, "training", bin_width=0.2),
        lambda recipe: changed(recipe, "prior", end_flaw=0.0),
        lambda recipe: changed(recipe, "prior", continuum_floor=0.05, paths=256),
        lambda recipe: replace(changed(recipe, "continuum", weighted=False), name="mine"),
        lambda recipe: replace(recipe, model="masked_fit"),
        lambda recipe: replace(recipe, components="sdss2026-weighted"),
    ],
)
def test_a_change_that_only_the_masked_fit_uses_selects_it(change):
    spectra = [quasar(snr=5)]
    found, expected = (balcore.find(spectra, recipe=change(each)) for each in (DEFAULT, EARLIER))
    assert_same_rows(found, expected)
    assert found.meta["RECIPE"] == expected.meta["RECIPE"]
    assert recipe_in(found.meta).model == "masked_fit"


def test_a_change_that_both_fits_use_keeps_the_joint_fit():
    found = balcore.find([], recipe=changed(DEFAULT, "pixels", bridge=3))
    assert (found.meta["RECIPE"], recipe_in(found.meta).model) == (
        "joint2026-modified",
        "joint_fit",
    )


def test_changes_to_both_fits_are_refused():
    both = changed(changed(DEFAULT, "continuum", noise_floor=0.1), "joint", bend=0.1)
    with pytest.raises(balcore.BalcoreError, match="would ignore those changes"):
        balcore.find([], recipe=both)


def test_components_of_the_masked_fit_select_the_recipe_that_trained_them(stored):
    own = balcore.Components.read("components.fits").recipe.removesuffix("-modified")
    for components, recipe in (("components.fits", own), ("sdss2026-allen2011", "allen2011")):
        found = balcore.find("spectra", components=components)[:20]
        assert found.meta["RECIPE"] == recipe
        assert_same_rows(found, balcore.find("spectra", components=components, recipe=recipe)[:20])


def test_the_masked_fit_keeps_its_default_components():
    by_argument = balcore.find([], recipe="weighted2026", components="default")
    by_field = balcore.find([], recipe=replace(EARLIER, components="default"))
    assert by_argument.meta["COMPNAME"] == by_field.meta["COMPNAME"] == "sdss2026-weighted"


def test_the_masked_fit_takes_components_that_the_default_trained():
    found = balcore.measure(quasar(), recipe="weighted2026", components="quasars2026-joint")
    assert found["BI_CIV"] == pytest.approx(balcore.measure(quasar())["BI_CIV"], rel=0.15)


def test_an_earlier_efficiency_pairs_with_a_note(stored):
    new, old = (
        fractions(balcore.find("spectra", recipe=recipe), "efficiency.fits")
        for recipe in ("default", "weighted2026")
    )
    notes = [[note for note in each.notes if "0.1.0" in note] for each in (new, old)]
    assert (len(notes[0]), len(notes[1])) == (1, 0)
    assert "%" in notes[0][0]
    assert new.f_sdss == pytest.approx(old.f_sdss, rel=0.2)


@pytest.mark.parametrize(
    "options",
    [{"smooth": 3}, {"recipe": "allen2011"}, {"recipe": changed(DEFAULT, "joint", bend=0.1)}],
)
def test_other_pairs_are_still_refused(stored, options):
    with pytest.raises(balcore.BalcoreError, match="make both with the same settings"):
        fractions(balcore.find("spectra", **options), "efficiency.fits")
