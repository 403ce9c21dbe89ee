"""The named recipes give the results that they gave when they were released."""

from dataclasses import fields, is_dataclass, replace
from functools import reduce

import pytest

import balcore
from tests.release import golden
from tests.release.inputs import RELEASED_IN

# The parameters of the fit that each recipe has switched off.
UNUSED = {
    "weighted2026": {"slope.min_z"},
    "allen2011": {
        *("narrow.spike_sigmas", "mask.depth", "noise_floor", "focus"),
        *("excess_floor", "excess_margin", "excess_sigmas", "excess_block"),
    },
}
# The real spectra that 0.1.0 wrongly flagged from PRIMTARGET, where LEGACY_TARGET1 is 0.
ON_SPECIAL_PLATES = {
    "HIZ": [254, *range(379, 384)],
    "LOWZ": [117, 122, 126, 128, 130, 247, *range(250, 256), *range(257, 262), *range(297, 304)],
}


@pytest.mark.parametrize("recipe", RELEASED_IN)
def test_mocks_keep_their_results(level, recipe):
    assert golden.changes(golden.of_mocks(recipe), recipe, "mocks") == {}
    assert golden.changes(golden.of_single_mocks(recipe), recipe, "single") == {}


def test_marginal_troughs_keep_their_classes_and_absorbers(level):
    assert golden.changes(golden.of_marginal_mocks("joint2026"), "joint2026", "marginal") == {}


@pytest.mark.parametrize("recipe", RELEASED_IN)
def test_real_spectra_keep_their_results(level, recipe, sample):
    results = golden.of_real_spectra(recipe, sample.spectra)
    for flag, rows in ON_SPECIAL_PLATES.items() if RELEASED_IN[recipe] == "0.1.0" else ():
        assert not results[flag][rows].any()
        results[flag][rows] = 1
    assert golden.changes(results, recipe, "real") == {}


def parameters(rule, prefix=""):
    for field in fields(rule):
        value = getattr(rule, field.name)
        if is_dataclass(value):
            yield from parameters(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name


def nudged(value, name):
    """By a tenth, or by 10 Å. What is off is switched on."""
    if isinstance(value, tuple):
        return tuple(nudged(each, name) for each in value) or ((1570, 1700),)
    if isinstance(value, bool):
        return not value
    if not value:
        return 2.0
    if value > 1000:
        return value - 10
    if isinstance(value, int):
        return value - (2 if name.endswith("window") else max(value // 10, 1))
    return value * 0.9


def with_value(rule, name, value):
    first, _, rest = name.partition(".")
    return replace(
        rule, **{first: with_value(getattr(rule, first), rest, value) if rest else value}
    )


@pytest.mark.slow
@pytest.mark.parametrize("recipe", UNUSED)
def test_every_parameter_that_the_fit_uses_changes_a_golden_result(recipe):
    released, unnoticed = balcore.Recipe.named(recipe), set()
    for name in parameters(released.continuum):
        value = reduce(getattr, name.split("."), released.continuum)
        changed = with_value(released, f"continuum.{name}", nudged(value, name))
        if not golden.changes(golden.of_mocks(changed), recipe, "mocks"):
            unnoticed.add(name)
    assert unnoticed == UNUSED[recipe]


@pytest.mark.parametrize(
    "name",
    [
        *("joint.bend", "prior.roughness", "absorbers.narrowest"),
        *("outflows.roughness", "outflows.iron.roughness"),
    ],
)
def test_a_change_to_a_stage_of_joint2026_changes_a_golden_result(name, sample):
    released = balcore.Recipe.named("joint2026")
    changed = with_value(released, name, 0.7 * reduce(getattr, name.split("."), released))
    marginal = golden.changes(golden.of_marginal_mocks(changed), "joint2026", "marginal")
    assert marginal or golden.changes(
        golden.of_real_spectra(changed, sample.spectra), "joint2026", "real"
    )
