"""One spectrum, measured and kept with its continuum."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from balcore.absorption import integrals
from balcore.absorption.absorbers import ABSORBERS, measure_window
from balcore.absorption.definitions import Ion, velocity_range
from balcore.absorption.multiplets import chosen
from balcore.absorption.stretches import Stretches
from balcore.absorption.troughs import TROUGHS
from balcore.arguments import range_in
from balcore.arrays import Booleans, Floats, Records
from balcore.catalogue.method import Method
from balcore.catalogue.normalised_table import NORMALISED, normalised_pixels
from balcore.catalogue.pipeline import Measured
from balcore.columns import ANGSTROM, SPEED, to_records, to_table
from balcore.continuum.user_continuum import UserContinuum
from balcore.spectra import grid
from balcore.spectra.spectrum import Spectrum, good_pixels

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from balcore.figures.view import View


class Measurement(Mapping[str, Any]):
    """One measured spectrum, as `balcore.measure` returns it.

    It is a read-only mapping from the catalogue's column names to their values, so ``m["BI_CIV"]``
    and ``dict(m)`` work. In a notebook it shows a summary with a plot.

    Attributes
    ----------
    spectrum : balcore.Spectrum
        With the redshift that was used, and all its pixels, even outside a ``fit_range``.

    Examples
    --------
    >>> import balcore
    >>> m = balcore.measure(next(balcore.read("mock/spectra/spec-0001-50000-0007.fits")))
    >>> m["CLASS"], m["P_BAL_CIV"] > 0.99
    ('HiBAL', True)
    >>> m.continuum.shape == m.spectrum.flux.shape
    True
    >>> m.absorbers[m.absorbers["DETECTED"]]["ION"].tolist()
    ['CIV', 'SIIV']
    >>> m.normalised.colnames[:5]
    ['WAVELENGTH', 'REST_WAVELENGTH', 'FLUX', 'ERROR', 'MASK']
    """

    def __init__(
        self, spectrum: Spectrum, measured: Measured, method: Method, inside: Booleans | None = None
    ) -> None:
        self.spectrum, self._measured, self._method = spectrum, measured, method
        self._kinds = {column.name: column.kind for column in method.layout}
        # The pixels that were measured.
        self._inside = np.full(spectrum.flux.shape, True) if inside is None else inside

    def __getitem__(self, column: str) -> Any:
        kind = self._kinds[column]
        return self._measured.columns[column].astype(kind).item()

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
        """The unabsorbed flux on the spectrum's own pixels, in its unit; NaN where not fitted."""
        if isinstance(self._method.model, UserContinuum):
            values = np.full(self._inside.shape, np.nan)
            values[self._inside] = self._method.model.values
            return values
        measured = self._measured
        return self._on_input_pixels(measured.continua.continuum * measured.batch.to_input_flux())

    @cached_property
    def continuum_error(self) -> Floats:
        """The continuum's 1σ error in the same unit, from noise and from what no fit can model."""
        error = self._measured.continua.total_error(self._method.recipe.prior)
        return self.continuum * (self._on_input_pixels(error) if error.any() else 0)

    @cached_property
    def mask(self) -> Booleans:
        """A boolean array that is True for the pixels left out of the fit, bad or absorbed."""
        kept = self._on_input_pixels(np.where(self._measured.left_out(), np.nan, 1.0))
        return np.asarray(np.isnan(kept) | ~good_pixels(self.spectrum))

    @cached_property
    def troughs(self) -> "Table":
        """A table of the value, edges and depth of each trough of each ion and index."""
        return to_table([self._measured.troughs()], TROUGHS[1:], {})

    @cached_property
    def absorbers(self) -> "Table":
        """A table of the equivalent width, centroid and column density of each outflow's ions."""
        return to_table([self._absorbers], ABSORBERS[1:], {})

    @cached_property
    def _absorbers(self) -> Records:
        return self._measured.absorbers()

    @cached_property
    def normalised(self) -> "Table":
        """A table of flux over continuum, with its error, on the spectrum's own pixels.

        Its ``MASK`` marks the pixels that are bad or have no continuum, and never a trough.
        """
        arrays = self.continuum, self.continuum_error, self.mask
        pixels = normalised_pixels(self.spectrum, *arrays, self["NOISE_SCALE"])
        # FITS has no card for NaN.
        return to_table([pixels], NORMALISED, {"Z": self["Z"]} if np.isfinite(self["Z"]) else {})

    def window(self, ion: str | Ion, v1: float, v2: float) -> dict[str, Any]:
        """Measure the absorption between two velocities, whether or not it holds a trough.

        Parameters
        ----------
        ion : str or balcore.Ion
            ``"CIV"``, ``"SIIV"``, ``"NV"``, ``"OVI"``, ``"PV"``, ``"LYA"``, ``"ALIII"``,
            ``"MGII"``, or one of your own.
        v1, v2 : float or astropy.units.Quantity
            The ends of the window, in either order. They are in km/s from the ion's reddest line,
            and negative for outflow.

        Returns
        -------
        dict
            The columns of `balcore.Measurement.absorbers` from ``ION`` to ``INC``, such as ``EW``
            in rest Å, ``VCENT`` in km/s and ``LOG_N``. The measured values are NaN if under half
            of the window is covered.

        Examples
        --------
        >>> import balcore
        >>> m = balcore.measure(next(balcore.read("mock/spectra/spec-0001-50000-0007.fits")))
        >>> civ = m.window("CIV", -16000, -8000)
        >>> print(f"EW = {civ['EW']:.0f} Å, log N > {civ['LOG_N']:.0f}")
        EW = 14 Å, log N > 16
        >>> m.window("ALIII", -16000, -8000)["DETECTED"]
        False
        """
        method, measured = self._method, self._measured
        multiplet, (fast, slow) = chosen(ion, method.multiplets), velocity_range(v1, v2)
        window = Stretches.between(np.zeros(1, np.int64), [fast], [slow], multiplet.ion.wavelength)
        others = self._absorbers, method.multiplets
        columns = measure_window(measured.unsmoothed, window, multiplet, *others, method.recipe)
        (row,) = to_records(columns, integrals.COLUMNS)
        return {each.name: row[each.name].item() for each in integrals.COLUMNS}

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        ion: str | Ion | Sequence[str | Ion] | None = None,
        *,
        xlim: tuple[float, float] | None = None,
    ) -> "Figure":
        """Plot the spectrum with its continuum, or its ions against velocity.

        With no argument, it draws a page with the continuum, the mask and the troughs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list of matplotlib.axes.Axes, optional
            The axes to draw in: one, or one for each ion. With no ``ion``, they get the spectrum
            and its continuum. By default there is a new figure.
        ion : str or balcore.Ion or list, optional
            Draw flux over continuum against this ion's velocity. Several are stacked on one
            velocity axis, and ``"all"`` gives every ion that is covered.
        xlim : tuple of float, optional
            The ends of the horizontal axis: in km/s with an ``ion``, and otherwise in rest Å.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn in.

        Examples
        --------
        >>> import balcore
        >>> m = balcore.measure(next(balcore.read("mock/spectra/spec-0001-50000-0007.fits")))
        >>> m.plot().savefig("spectrum.pdf")
        >>> figure = m.plot(ion=["CIV", "SIIV", "ALIII"], xlim=(-20000, 2000))
        >>> len(figure.axes)
        3
        """
        import matplotlib.pyplot as plt

        from balcore.figures.choice import draw_choice

        limits = (
            None if xlim is None else range_in(ANGSTROM if ion is None else SPEED, xlim, "xlim")
        )
        return draw_choice(plt.figure, self._view(), ax, ion, limits)

    def _repr_html_(self) -> str:
        from balcore.figures.summary import as_html

        return as_html(self._view())

    def _view(self) -> "View":
        from balcore.figures.view import View

        return View(self._measured, self._method, None if self._inside.all() else self.spectrum)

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
