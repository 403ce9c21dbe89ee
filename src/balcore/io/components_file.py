"""The file that holds trained components, and those that are shipped."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from balcore.arguments import PathLike
from balcore.arrays import Floats
from balcore.continuum.components import Components, ComponentSet, suit_joint_fit
from balcore.errors import ReadError, UsageError
from balcore.io import storage
from balcore.recipe import RECIPES

_FORMAT_VERSION = 2  # adds RESIDUAL; a file without it is still written as version 1
_SHIPPED = Path(__file__).parents[1] / "data"


def write_components(components: Components, path: PathLike, overwrite: bool) -> None:
    from astropy.io import fits

    def image(data: Floats, name: str, version: int = 1, **cards: Any) -> Any:
        return fits.ImageHDU(data, fits.Header(list(cards.items())), name=name, ver=version)

    cards = storage.stamp("components", _FORMAT_VERSION if suit_joint_fit(components) else 1) | {
        "NAME": components.name,
        "RECIPE": components.recipe,
        "NSETS": len(components.sets),
        "SHA256": components.checksum,
    }
    hdus = [
        fits.PrimaryHDU(header=fits.Header(storage.ascii_cards(cards))),
        image(components.template, "TEMPLATE", FIRSTPIX=components.template_first_pixel),
    ]
    for version, each in enumerate(components.sets, 1):
        names = np.array([storage.ascii_text(name) for name in each.trained_on], dtype="S")
        hdus += [
            image(each.components, "COMPONENTS", version, FIRSTPIX=each.first_pixel),
            image(each.composite, "COMPOSITE", version),
            image(np.array([each.min_z, each.max_z]), "REDSHIFTS", version),
            image(np.vstack([each.weight_mean, each.weight_covariance]), "WEIGHTS", version),
            image(np.vstack([np.eye(len(each.components)), *each.mixings]), "MIXING", version),
            fits.BinTableHDU(names.view([("LABEL", names.dtype)]), name="TRAINED", ver=version),
        ]
        hdus += [] if each.residual is None else [image(each.residual, "RESIDUAL", version)]
    with storage.atomically(path, overwrite) as temporary:
        fits.HDUList(hdus).writeto(temporary)


def read_components(path: PathLike) -> Components:
    with storage.reading_fits(path, "components", _FORMAT_VERSION) as (header, hdus):
        components = Components(
            name=header["NAME"],
            recipe=header["RECIPE"],
            sets=tuple(_read_set(hdus, 1 + i) for i in range(header["NSETS"])),
            template=hdus["TEMPLATE"].data.astype(np.float32),
            template_first_pixel=hdus["TEMPLATE"].header["FIRSTPIX"],
            source=os.fspath(path),
        )
    if components.checksum != header.get("SHA256"):
        raise ReadError(f"{path}: is damaged: its numbers do not match its checksum")
    return components


def _read_set(hdus: Any, version: int) -> ComponentSet:
    weights = hdus["WEIGHTS", version].data.astype(np.float64)
    stacked = hdus["MIXING", version].data.astype(np.float64)
    # The sets are stacked by falling size, starting with the identity for the full one.
    ends = np.cumsum(np.arange(weights.shape[1], 0, -1))
    min_z, max_z = hdus["REDSHIFTS", version].data.tolist()
    labels = hdus["TRAINED", version].data["LABEL"].tolist()
    return ComponentSet(
        min_z=min_z,
        max_z=max_z,
        first_pixel=hdus["COMPONENTS", version].header["FIRSTPIX"],
        composite=hdus["COMPOSITE", version].data.astype(np.float32),
        components=hdus["COMPONENTS", version].data.astype(np.float32),
        weight_mean=weights[0],
        weight_covariance=weights[1:],
        mixings=tuple(np.split(stacked, ends[ends < len(stacked)])[1:]),
        trained_on=tuple(map(storage.original_text, labels)),
        residual=hdus["RESIDUAL", version].data.astype(np.float32) if "RESIDUAL" in hdus else None,
    )


@cache
def _shipped(name: str) -> Components:
    return replace(read_components(_SHIPPED / f"{name}.fits"), source=name)


def is_shipped(name: PathLike) -> bool:
    return name in {recipe.components for recipe in RECIPES.values()}


def load_components(source: Components | PathLike) -> Components:
    """Components given as themselves, as the name of a shipped set, or as a file."""
    if isinstance(source, Components):
        return source
    if not isinstance(source, str | os.PathLike):
        raise UsageError(f"components must be Components, a file or a name, not {source!r}")
    if source == "default":
        source = RECIPES["default"].components
    return _shipped(str(source)) if is_shipped(source) else read_components(source)
