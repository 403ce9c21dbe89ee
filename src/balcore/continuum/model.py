"""The interface of a continuum model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Columns, Floats
from balcore.columns import Layout
from balcore.recipe import TroughPrior
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.failure import Failure


class LineShift(NamedTuple):
    """How far to the red of their rest wavelengths the emission lines lie, in km/s."""

    speed: Floats  # (spectra,) NaN where there is no fit
    error: Floats


@dataclass(frozen=True)
class Continua:
    """The unabsorbed emission of each spectrum of a batch, lines and all."""

    continuum: Floats  # (pixels,) in the batch's scaled flux; NaN where there is none
    error: Floats  # (pixels,) 1σ from noise alone, as a fraction of the continuum
    mask: NDArray[np.uint8]  # (pixels,) the batch's flags, and others for pixels left out of a fit
    diagnostics: Columns = field(default_factory=dict)  # (spectra,) for the model's columns
    failures: Mapping[int, Failure] = field(default_factory=dict)  # by spectrum
    exact: bool = False  # it has no systematic error, and does not assume a quasar's spectrum
    # (pixels,) the whole fractional error, if the model knows it, flaws of calibration included.
    posterior_error: Floats | None = None
    # (pixels,) the continuum times the Lyα forest's mean transmission, if the model has one.
    behind_forest: Floats | None = None
    line_shift: LineShift | None = None  # if the model measures it

    @property
    def expected_flux(self) -> Floats:
        """(pixels,) what would be seen if the quasar had no troughs."""
        return self.continuum if self.behind_forest is None else self.behind_forest

    @property
    def known_error(self) -> Floats:
        """(pixels,) fractional: the whole error if the model knows it, or else that from noise."""
        return self.error if self.posterior_error is None else self.posterior_error

    def total_error(self, prior: TroughPrior) -> Floats:
        """(pixels,) fractional, with the systematic error that no S/N removes."""
        if self.posterior_error is not None:
            return self.posterior_error
        if self.exact:
            return self.error
        squares = np.square(self.error)  # np.hypot would cost as much as the whole fit
        squares += prior.continuum_floor**2
        return np.sqrt(squares, out=squares)


class ContinuumModel(Protocol):
    @property
    def name(self) -> str:
        """What files record. Two models of one name must give the same continua."""

    @property
    def columns(self) -> Layout:
        """Its diagnostics, which become columns of the catalogue."""

    def fit(self, batch: RestFrameBatch) -> Continua:
        """It must not alter the batch, and no spectrum's result may depend on another's."""


def fit_continua(batch: RestFrameBatch, model: ContinuumModel) -> Continua:
    """Fit the model. The continuum is NaN for a spectrum that failed, or lacks z or E(B-V)."""
    continua = model.fit(batch)
    failed = np.isnan(batch.z + batch.ebv)
    failed[list(continua.failures)] = True
    pixels = batch.pixels_between(np.flatnonzero(failed), -np.inf, np.inf)
    if np.isnan(continua.continuum[pixels]).all():
        return continua
    continuum = np.where(np.repeat(failed, batch.lengths), np.nan, continua.continuum)
    return replace(continua, continuum=continuum)
