"""From a user's arguments to a Method."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

from balcore.absorption.definitions import IONS, Index, Ion
from balcore.absorption.multiplets import chosen
from balcore.arguments import PathLike
from balcore.catalogue.method import Method
from balcore.continuum.components import Components, suit_joint_fit
from balcore.continuum.joint_fit import JointFit
from balcore.continuum.masked_fit import MaskedFit
from balcore.continuum.model import ContinuumModel
from balcore.errors import UsageError
from balcore.io.components_file import load_components
from balcore.recipe import ALLEN2011, JOINT2026, WEIGHTED2026, Recipe, rebased

log = logging.getLogger(__name__)

_WIDEST_BOXCAR = 101


def make_method(
    recipe: str | Recipe = "default",
    components: Components | PathLike | None = None,
    smooth: int = 1,
    ions: Iterable[Ion | str] = (),
    indices: Iterable[Index] = (),
    refit_redshift: bool = False,
) -> Method:
    recipe = Recipe.named(recipe)
    if not isinstance(smooth, Integral) or smooth not in range(1, _WIDEST_BOXCAR + 1, 2):
        raise UsageError(
            f"smooth must be an odd number of pixels from 1 to {_WIDEST_BOXCAR}, not {smooth!r}"
        )
    components = recipe.components if components is None else components
    if isinstance(components, str) and components == "default" and recipe.model == MaskedFit.name:
        components = WEIGHTED2026.components
    components = load_components(components)
    trained_for = components.recipe.removesuffix("-modified")
    if recipe.model == JointFit.name and not suit_joint_fit(components):
        recipe = rebased(recipe, ALLEN2011 if trained_for == ALLEN2011.name else WEIGHTED2026)
        log.warning(
            "the components %s are for the masked fit, so the recipe is %s",
            components.name,
            recipe.name,
        )
    if trained_for != recipe.name.removesuffix("-modified"):
        message = "the components %s were trained for the recipe %s, not %s"
        log.warning(message, components.name, trained_for, recipe.name)
    model = _model_of(recipe, components)
    every_ion = tuple(dict.fromkeys([*IONS, *_ions_in(ions)]))
    indices = _all_of(Index, indices)
    redshift_model = _redshift_model(recipe) if refit_redshift or recipe.redshift.enabled else None
    return Method(
        recipe,
        components,
        model,
        int(smooth),
        every_ion,
        indices,
        redshift_model,
        bool(refit_redshift),
    )


def with_redshift_model(method: Method) -> Method:
    return replace(method, redshift_model=_redshift_model(method.recipe))


def _redshift_model(recipe: Recipe) -> JointFit:
    # Only the shipped components are known to cover every line, and to be in the systemic frame.
    return JointFit(load_components(JOINT2026.components), recipe)


def _model_of(recipe: Recipe, components: Components) -> ContinuumModel:
    if not isinstance(recipe.model, str):
        return recipe.model
    if recipe.model == JointFit.name:
        return JointFit(components, recipe)
    if recipe.model == MaskedFit.name:
        return MaskedFit(components, recipe)
    names = f"{JointFit.name!r} and {MaskedFit.name!r}"
    raise UsageError(f"balcore has no continuum model {recipe.model!r}; its own are {names}")


def _ions_in(ions: Any) -> tuple[Ion, ...]:
    listed = ions if isinstance(ions, Iterable) and not isinstance(ions, str) else [ions]
    return _all_of(Ion, [chosen(each).ion if isinstance(each, str) else each for each in listed])


def _all_of(kind: type[Any], values: Any) -> tuple[Any, ...]:
    listed = tuple(values) if isinstance(values, Iterable) else (values,)
    if not all(isinstance(value, kind) for value in listed):
        raise UsageError(f"expected a list of balcore.{kind.__name__}, not {values!r}")
    return listed
