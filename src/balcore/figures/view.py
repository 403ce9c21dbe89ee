"""The arrays and captions that the plot and the review page show for one spectrum."""

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import CIV, IONS, Ion
from balcore.absorption.multiplets import multiplet_of
from balcore.arrays import Floats
from balcore.catalogue.method import Method
from balcore.catalogue.pipeline import Measured
from balcore.catalogue.warnings import REASONS
from balcore.errors import printable
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch, to_rest_frame
from balcore.spectra.spectrum import Spectrum

ION_NAMES = {ion.name: multiplet_of(ion).label for ion in IONS}
_ULTRAVIOLET = (1900.0, 3050.0)  # rest Å: the high ions are below the first, and Mg II the second
_SHOWN_SNR = 12.0  # the flux is smoothed until it has about this S/N
_WIDEST_SMOOTHING = 15  # pixels


class View:
    """Arrays are on the grid's pixels, in the spectrum's own flux unit, and NaN where bad."""

    def __init__(self, measured: Measured, method: Method, uncut: Spectrum | None) -> None:
        """Of a batch that holds one spectrum. `uncut` is all of it, if it has a fit range."""
        batch, continua, scale = measured.batch, measured.continua, measured.batch.to_input_flux()
        self.row, self.troughs = measured.rows()[0], measured.troughs()
        self.masks, self.absorbers = measured.masks(), measured.absorbers()
        self.ions, self.multiplets = method.ions, method.multiplets
        self.has_redshift = bool(0 <= self.row["Z"] < np.inf)
        self.z = float(self.row["Z"]) if self.has_redshift else 0.0
        pixels = _pixels(batch)
        blue, red = (pixels[:, :0],) * 2 if uncut is None else _beyond(batch, uncut, method)
        positions, self.flux, self.noise = np.hstack([blue, pixels, red])
        self.wavelength = grid.wavelength_at(positions)
        self.rest_wavelength = self.wavelength / (1 + self.z)
        ends = blue.shape[1], red.shape[1]
        self.outside = np.pad(np.zeros(batch.flux.size, bool), ends, constant_values=True)
        continuum = continua.continuum * scale
        error = continuum * continua.total_error(method.recipe.prior)
        self.continuum = np.pad(continuum, ends, constant_values=np.nan)
        self.continuum_error = np.pad(error, ends, constant_values=np.nan)
        behind_forest = np.pad(continua.expected_flux * scale, ends, constant_values=np.nan)
        self.ratio = self.flux / behind_forest
        flags = np.pad(continua.mask, ends)
        self.masked = flags & (_kernels.BROAD | _kernels.DIP | _kernels.MANUAL) != 0
        self.unabsorbed = flags & _kernels.UNABSORBED != 0
        snr = self.row["SNR"]
        wanted = (_SHOWN_SNR / snr) ** 2 if snr > 1 else _WIDEST_SMOOTHING
        self.smoothing = int(min(wanted, _WIDEST_SMOOTHING)) // 2 * 2 + 1

    def smoothed(self, values: Floats) -> Floats:
        good = np.isfinite(values)
        if not good.any():
            return values
        padded = np.pad([np.where(good, values, 0), good], ((0, 0), (self.smoothing // 2,) * 2))
        total, count = (np.convolve(each, np.ones(self.smoothing), "valid") for each in padded)
        return np.where(good, total / np.maximum(count, 1), np.nan)

    def ultraviolet(self) -> tuple[float, float] | None:
        """The rest wavelengths to show, if the ultraviolet is under half of the spectrum."""
        known = self.rest_wavelength[np.isfinite(self.flux)]
        blue, red = known.min(initial=np.inf), known.max(initial=0)
        high_ions, end = _ULTRAVIOLET
        is_squeezed = self.has_redshift and blue < high_ions and red - end > end - blue
        return (float(blue), end) if is_squeezed else None

    def heading(self) -> str:
        heading = "    ".join(filter(None, (self.row["NAME"], self.redshift(), self.outcome())))
        return printable(heading)

    def outcome(self) -> str:
        return self.kind() if self.row["STATUS"] == "ok" else "not measured"

    def notes(self) -> str:
        """Why it was not measured, or else its warnings."""
        return str(self.row["MESSAGE"]) or "; ".join(self.reasons())

    def reasons(self) -> list[str]:
        hints = {"WARN_REDSHIFT": self._other_redshift()}
        return [
            words + hints.get(name, "") for name, (_, words) in REASONS.items() if self.row[name]
        ]

    def _other_redshift(self) -> str:
        fitted, rough = self.row["Z_FIT"], self.row["Z_LINES"]
        if np.isfinite(fitted):
            return f" (perhaps {fitted:.4f})" * bool(fitted != self.row["Z"])
        return f" (perhaps {rough:.2f})" if np.isfinite(rough) else ""

    def kind(self) -> str:
        subclass = self.row["SUBCLASS"]
        return f"{self.row['CLASS']} ({subclass})" if subclass else str(self.row["CLASS"])

    def redshift(self) -> str:
        """In words; empty if there is none."""
        if not self.has_redshift:
            return ""
        given = self.row["Z_INPUT"]
        if given == self.row["Z"]:
            return f"z = {self.z:.4f}"
        return f"z = {self.z:.4f} (fitted{f'; given {given:.4f}' if given >= 0 else ''})"

    def summary(self, ion: Ion) -> str:
        def value(column: str) -> float:
            return float(self.row[f"{column}_{ion.name}"])

        name = multiplet_of(ion).label
        if np.isnan(value("BI")):
            return f"{name}: not measured"
        fastest = self.row["BI_EHVO"] if ion == CIV else 0
        return (
            f"{name}{' (in part)' if value('INC') else ''}: BI = {value('BI'):.0f} ± "
            f"{value('ERR_BI'):.0f},  BI_FIT = {value('BI_FIT'):.0f},  P_BAL = {value('P_BAL'):.2f}"
        ) + (f",  BI_EHVO = {fastest:.0f}" if fastest > 0 else "")


def _pixels(batch: RestFrameBatch) -> Floats:
    """(3, pixels) observed position, flux and noise."""
    scale, good = batch.to_input_flux(), batch.ivar > 0
    flux, ivar = np.where(good, batch.flux * scale, np.nan), np.where(good, batch.ivar, np.nan)
    return np.array([batch.observed_positions(), flux, scale / np.sqrt(ivar)])


def _beyond(batch: RestFrameBatch, uncut: Spectrum, method: Method) -> tuple[Floats, Floats]:
    """The `_pixels` of the uncut spectrum to the blue of the batch's, and to the red."""
    whole = _pixels(to_rest_frame([uncut], method.recipe.pixels))
    inside = batch.observed_positions()
    first, last = inside.min(initial=np.inf), inside.max(initial=-np.inf)
    is_blue = whole[0] < first - 0.5
    return whole[:, is_blue], whole[:, ~is_blue & (whole[0] >= last + 0.5)]
