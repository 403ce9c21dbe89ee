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
    """The non-negative components that continua are built from.

    Get them from `balcore.train` or `balcore.Components.read`, and pass them as ``components=``.
    Two are equal if they have the same name and checksum.

    Attributes
    ----------
    name : str
        The name that catalogues record, as ``COMPNAME``.
    recipe : str
        The name of the recipe that trained them.
    sets : tuple
        The components of each redshift bin. Their layout is private.
    template : numpy.ndarray
        The composite spectrum of all redshifts, in relative flux.
    template_first_pixel : int
        Where ``template`` starts on the rest-frame grid, as 10 000 log10(λ / Å).
    source : str or None
        The file that they were read from, if any.

    Examples
    --------
    >>> import balcore
    >>> components = balcore.train("survey/spectra/spec-0001-*", name="mine")
    >>> components
    Components(name='mine', recipe='joint2026')
    >>> components.redshift_bins
    [(0.0, inf)]
    """

    name: str
    recipe: str
    sets: tuple[ComponentSet, ...] = field(repr=False)
    template: Floats = field(repr=False)
    template_first_pixel: int = field(repr=False)
    source: str | None = field(default=None, repr=False)

    @property
    def redshift_bins(self) -> list[tuple[float, float]]:
        """The lowest and highest redshift of each set of components, as a list of pairs."""
        return [(each.min_z, each.max_z) for each in self.sets]

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of every number that affects a measurement, as in a catalogue's header."""
        numbers: list[Any] = [self.template_first_pixel, self.template]
        for each in self.sets:
            numbers += [each.min_z, each.max_z, each.first_pixel, each.composite, each.components]
            numbers += [each.weight_mean, each.weight_covariance, *each.mixings]
            numbers += [] if each.residual is None else [each.residual]
        return digest(np.asarray(values, dtype="<f8").tobytes() for values in numbers)

    @cached_property
    def trained_on(self) -> frozenset[str]:
        """The set of the training spectra, each by plate-MJD-fibre, ``TARGETID`` or file name."""
        return frozenset(name for each in self.sets for name in each.trained_on)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Components) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[str, str]:
        return self.name, self.checksum

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the components to a FITS file.

        Parameters
        ----------
        path : path-like
            The file to write.
        overwrite : bool, optional
            Replace the file if it exists.

        Returns
        -------
        None

        Examples
        --------
        >>> import balcore
        >>> balcore.train("survey/spectra/spec-0001-*", name="mine").write("mine.fits")
        >>> balcore.find("repeats/spectra", components="mine.fits").meta["COMPNAME"]
        'mine'
        """
        from balcore.io.components_file import write_components

        write_components(self, path, overwrite)

    @staticmethod
    def read(path: PathLike) -> "Components":
        """Read components from a FITS file.

        Parameters
        ----------
        path : path-like
            A file from `balcore.Components.write` or ``balcore train``.

        Returns
        -------
        balcore.Components
            The components that were written.

        Examples
        --------
        >>> import balcore
        >>> components = balcore.train("survey/spectra/spec-0001-*")
        >>> components.write("components.fits")
        >>> balcore.Components.read("components.fits") == components
        True
        """
        from balcore.io.components_file import read_components

        return read_components(path)


def suit_joint_fit(components: Components) -> bool:
    return components.sets[0].residual is not None
