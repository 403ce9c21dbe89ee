"""Trained NMF components."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from balcore.arguments import PathLike
from balcore.arrays import Floats, digest
from balcore.spectra import grid


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentSet:
    """The components of one redshift bin, min_z <= z < max_z."""

    min_z: float
    max_z: float
    first_pixel: int  # rest-frame grid position
    composite: Floats  # (pixels,)
    components: Floats  # (components, pixels)
    weight_mean: Floats  # (components,) over the training spectra
    weight_covariance: Floats  # (components, components)
    # Largest first. The components of a smaller set (§4.6) are mixing @ components.
    mixings: tuple[Floats, ...] = ()
    trained_on: tuple[str, ...] = ()
    # (pixels,) spectra's fractional scatter about their fits, beyond noise, for the joint fit.
    residual: Floats | None = None

    @property
    def wavelength(self) -> Floats:
        return grid.wavelength_at(self.first_pixel + np.arange(self.composite.size))


@dataclass(frozen=True, eq=False, kw_only=True)
class Components:
    """NMF components for each redshift bin, from `balcore.train` or `Components.read`.

    Attributes
    ----------
    name : str
        The name that catalogues record.
    recipe : str
        The name of the recipe that trained them.
    redshift_bins : list of (float, float)
    checksum : str
        SHA-256 of every number that affects a measurement.
    """

    name: str
    recipe: str
    sets: tuple[ComponentSet, ...] = field(repr=False)
    template: Floats = field(repr=False)  # the composite of all redshifts
    template_first_pixel: int = field(repr=False)
    source: str | None = field(default=None, repr=False)  # the file that they were read from

    @property
    def redshift_bins(self) -> list[tuple[float, float]]:
        return [(each.min_z, each.max_z) for each in self.sets]

    @cached_property
    def checksum(self) -> str:
        numbers: list[Any] = [self.template_first_pixel, self.template]
        for each in self.sets:
            numbers += [each.min_z, each.max_z, each.first_pixel, each.composite, each.components]
            numbers += [each.weight_mean, each.weight_covariance, *each.mixings]
            numbers += [] if each.residual is None else [each.residual]
        return digest(np.asarray(values, dtype="<f8").tobytes() for values in numbers)

    @cached_property
    def trained_on(self) -> frozenset[str]:
        return frozenset(name for each in self.sets for name in each.trained_on)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Components) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[str, str]:
        return self.name, self.checksum

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save as a FITS file."""
        from balcore.io.components_file import write_components

        write_components(self, path, overwrite)

    @staticmethod
    def read(path: PathLike) -> "Components":
        """Load a file that `write` or ``balcore train`` made."""
        from balcore.io.components_file import read_components

        return read_components(path)


def suit_joint_fit(components: Components) -> bool:
    return components.sets[0].residual is not None
