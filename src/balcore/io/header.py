"""The header that records the method of a catalogue or an efficiency, and reading it back."""

import json
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass, replace
from typing import Any

from balcore.catalogue.method import Method
from balcore.errors import UsageError
from balcore.io import storage
from balcore.io.components_file import load_components
from balcore.io.overrides_table import Overrides
from balcore.recipe import JOINT2026, NAMED, WEIGHTED2026, Recipe

CATALOGUE_VERSION = 1
SETTINGS = {"RECIPE": "recipe", "COMPNAME": "components", "SMOOTH": "smoothing"}

Header = Mapping[str, Any]


def header_of(method: Method, overrides: Overrides | None = None) -> dict[str, Any]:
    return storage.stamp("catalogue", CATALOGUE_VERSION) | {
        "RECIPE": method.recipe.name,
        "COMPNAME": method.components.name,
        "COMPSHA": method.components.checksum,
        "SMOOTH": method.smooth,
        "REFITZ": bool(method.refit_redshift),
        "VELOCITY": "300000 ln(wavelength / zero) km/s; the zeros are in IONS",
        "IONS": json.dumps({ion.name: ion.wavelength for ion in method.ions}),
        "INDICES": json.dumps([asdict(index) for index in method.user_indices], default=float),
        "PARAMS": json.dumps(replace(method.recipe, model=method.model.name), default=_plain),
        "OVERSHA": overrides.digest() if overrides else "none",
    }


def _plain(value: Any) -> Any:
    """A part of a recipe, for JSON. Unlike `asdict`, it copies nothing."""
    return vars(value) if is_dataclass(value) else float(value)


def recipe_in(header: Header) -> Recipe:
    """A parameter that the file's release did not have takes its value in the released recipes."""
    stored = json.loads(header["PARAMS"])
    released = NAMED.get(stored["name"].removesuffix("-modified"), WEIGHTED2026)
    recipe: Recipe = _overlaid(released, stored)
    return recipe


def _overlaid(released: Any, stored: Any) -> Any:
    if isinstance(stored, list):
        return tuple(_overlaid(None, each) for each in stored)
    if not is_dataclass(released) or isinstance(released, type):
        return stored
    if later := stored.keys() - vars(released).keys():
        raise UsageError(f"the recipe's {min(later)} is from a later balcore; upgrade this one")
    return replace(released, **{k: _overlaid(getattr(released, k), v) for k, v in stored.items()})


def pairs_with_earlier_default(catalogue: Header, efficiency: Header) -> bool:
    """Whether the catalogue is of today's default method, and the efficiency of 0.1.0's."""
    return _is_of(catalogue, JOINT2026) and _is_of(efficiency, WEIGHTED2026)


def _is_of(header: Header, recipe: Recipe) -> bool:
    checksum = load_components(recipe.components).checksum
    return header.get("RECIPE") == recipe.name and header.get("COMPSHA") == checksum


def require_same_method(catalogue: Header, efficiency: Header) -> None:
    """Refuse an efficiency that was made by another method, as far as the headers tell."""
    if pairs_with_earlier_default(catalogue, efficiency):
        catalogue = {key: catalogue[key] for key in {"SMOOTH"} & catalogue.keys()}
    differences = [
        f"the {words} ({catalogue[key]} for the catalogue, {efficiency[key]} for the efficiency)"
        for key, words in SETTINGS.items()
        if str(catalogue.get(key, efficiency[key])) != str(efficiency[key])
    ]
    if not differences and catalogue.get("COMPSHA", efficiency["COMPSHA"]) != efficiency["COMPSHA"]:
        differences.append(f"the components (two sets are called {efficiency['COMPNAME']})")
    if not differences and "PARAMS" in catalogue:
        one, other = vars(recipe_in(catalogue)), vars(recipe_in(efficiency))
        differences += [f"the recipe's {key}" for key in sorted(one) if one[key] != other[key]]
    if differences:
        raise UsageError(
            f"the catalogue and the efficiency differ in {' and '.join(differences)}; "
            "make both with the same settings"
        )
