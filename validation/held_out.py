"""Measuring spectra with components that never saw their quasars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import balcore
from balcore.catalogue.pipeline import Measured, measure_batch
from balcore.continuum.joint_fit import JointFit
from balcore.run.settings import make_method
from balcore.spectra import grid
from validation.collection import Collection
from validation.injection import Injection
from validation.sample import Missing


@dataclass(frozen=True)
class Fit:
    """One spectrum on the rest-frame grid, with its row of the catalogue."""

    row: np.void
    wavelength: np.ndarray  # Å
    flux: np.ndarray  # NaN for a bad pixel
    continuum: np.ndarray
    masked: np.ndarray

    def between(self, blue: float, red: float) -> np.ndarray:
        return (self.wavelength > blue) & (self.wavelength < red)


@dataclass(frozen=True)
class HeldOut:
    collection: Collection
    recipe: str | balcore.Recipe
    components: list[balcore.Components]  # for each fold

    @cached_property
    def injection(self) -> Injection:
        return Injection(self.collection.sample, self.recipe, self.components)

    @cached_property
    def _fits(self) -> dict[int, Fit]:
        return {}

    def fits(self, chosen: np.ndarray | None = None) -> list[Fit]:
        """Of the chosen spectra of the collection, or all. Each is measured only once."""
        spectra = self.collection.spectra
        wanted = range(len(spectra)) if chosen is None else np.flatnonzero(chosen).tolist()
        if not wanted:
            raise Missing
        new = [i for i in wanted if i not in self._fits]
        self._fits.update(zip(new, self.measure([spectra[i] for i in new], new), strict=True))
        return [self._fits[i] for i in wanted]

    def rows(self, chosen: np.ndarray | None = None) -> np.ndarray:
        return rows_of(self.fits(chosen))

    def measure(
        self, spectra: Sequence[balcore.Spectrum], origins: Sequence[int], refit: bool = False
    ) -> list[Fit]:
        """`origins` are the rows of the collection that the spectra were made from."""
        folds = np.asarray(self.collection.table["fold"])[np.asarray(origins, dtype=int)]
        fits = {}
        for fold in np.unique(folds):
            members = np.flatnonzero(folds == fold)
            method = make_method(self.recipe, self.components[fold], refit_redshift=refit)
            if isinstance(method.model, JointFit):  # or the redshifts would use the shipped set
                method = replace(method, redshift_model=method.model)
            measured = measure_batch([spectra[i] for i in members], method)
            fits.update(zip(members, _fits_of(measured), strict=True))
        return [fits[i] for i in range(len(spectra))]


def rows_of(fits: Sequence[Fit]) -> np.ndarray:
    if not fits:
        raise Missing
    return np.array([fit.row for fit in fits])


def _fits_of(measured: Measured) -> list[Fit]:
    batch, continua = measured.batch, measured.continua
    wavelength = grid.wavelength_at(batch.rest_positions())
    flux = np.where(batch.ivar > 0, batch.flux, np.nan)
    arrays = wavelength, flux, continua.continuum, continua.mask != 0
    return [
        Fit(row, *(array[batch.pixels_of(i)] for array in arrays))
        for i, row in enumerate(measured.rows())
    ]
