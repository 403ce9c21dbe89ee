"""One spectrum, measured and kept with its continuum."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from balcore.absorption.troughs import TROUGHS
from balcore.arrays import Booleans, Floats
from balcore.catalogue.method import Method
from balcore.catalogue.pipeline import Measured
from balcore.columns import to_table
from balcore.continuum.user_continuum import UserContinuum
from balcore.spectra import grid
from balcore.spectra.spectrum import Spectrum, good_pixels

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


class Measurement(Mapping[str, Any]):
    """One measured spectrum, as `measure` returns it: a mapping from column names to values.

    Attributes
    ----------
    spectrum : Spectrum
        With the redshift that was used, and all its pixels, even outside a `fit_range`.
    continuum : array
        On the spectrum's own pixels and in its flux unit; NaN where there is none.
    continuum_error : array
        Its 1σ uncertainty, from the noise and from what no fit can model.
    mask : array of bool
        True where a pixel was left out of the fit.
    troughs : astropy.table.Table
        A row for each trough of each ion and index.
    """

    def __init__(
        self, spectrum: Spectrum, measured: Measured, method: Method, inside: Booleans | None = None
    ) -> None:
        self.spectrum, self._measured, self._method = spectrum, measured, method
        # The pixels that were measured.
        self._inside = np.full(spectrum.flux.shape, True) if inside is None else inside

    def __getitem__(self, column: str) -> Any:
        if column not in (self._measured.rows.dtype.fields or ()):
            raise KeyError(column)
        return self._measured.rows[column][0].item()

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self._method.layout)

    def __len__(self) -> int:
        return len(self._method.layout)

    def __repr__(self) -> str:
        if self["STATUS"] != "ok":
            return f"<Measurement {self['STATUS']}: {self['MESSAGE']}>"
        return (
            f"<Measurement {self['CLASS']}: BI_CIV = {self['BI_CIV']:.0f} km/s, "
            f"P_BAL_CIV = {self['P_BAL_CIV']:.2f}>"
        )

    @cached_property
    def continuum(self) -> Floats:
        if isinstance(self._method.model, UserContinuum):
            values = np.full(self._inside.shape, np.nan)
            values[self._inside] = self._method.model.values
            return values
        measured = self._measured
        return self._on_input_pixels(measured.continua.continuum * measured.batch.to_input_flux())

    @cached_property
    def continuum_error(self) -> Floats:
        error = self._measured.continua.total_error(self._method.recipe.prior)
        return self.continuum * (self._on_input_pixels(error) if error.any() else 0)

    @cached_property
    def mask(self) -> Booleans:
        kept = self._on_input_pixels(np.where(self._measured.left_out(), np.nan, 1.0))
        return np.asarray(np.isnan(kept) | ~good_pixels(self.spectrum))

    @cached_property
    def troughs(self) -> "Table":
        return to_table([self._measured.troughs], TROUGHS[1:], {})

    def plot(self) -> "Figure":
        """The spectrum with its continuum and mask, and each ion's troughs against velocity."""
        import matplotlib.pyplot as plt

        from balcore.figures.spectrum import draw
        from balcore.figures.view import View

        view = View(self._measured, self._method, None if self._inside.all() else self.spectrum)
        return draw(plt.figure(), view, self._method.ions)

    def _on_input_pixels(self, values: Floats) -> Floats:
        """Interpolated from the grid, and NaN where the nearest grid pixel is."""
        batch, wavelength = self._measured.batch, self.spectrum.wavelength
        result = np.full(wavelength.shape, np.nan)
        known = np.flatnonzero(np.isfinite(values))
        if known.size:
            real = np.flatnonzero(self._inside & np.isfinite(wavelength) & (wavelength > 0))
            place = grid.position_of(wavelength[real]) - batch.origin[0] - batch.shift[0]
            covered = np.isin(np.floor(place + 0.5), known)
            result[real[covered]] = np.interp(place[covered], known, values[known])
        return result
