"""What a picture of one measured spectrum shows."""

from dataclasses import dataclass

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import CIV, Ion
from balcore.arrays import Booleans, Floats, Records
from balcore.catalogue.method import Method
from balcore.catalogue.pipeline import Measured
from balcore.catalogue.warnings import REASONS
from balcore.spectra import grid

ION_NAMES = {"SIIV": "Si IV", "CIV": "C IV", "ALIII": "Al III", "MGII": "Mg II"}
_SHOWN_SNR = 12.0  # the flux is smoothed until it has about this S/N
_WIDEST_SMOOTHING = 15  # pixels


@dataclass(frozen=True)
class View:
    """Arrays are on the grid's pixels, in the spectrum's own flux unit, and NaN where bad."""

    row: np.void
    troughs: Records
    wavelength: Floats  # observed
    flux: Floats
    noise: Floats
    continuum: Floats
    continuum_error: Floats
    masked: Booleans  # as absorbed, or by a person

    @property
    def rest_wavelength(self) -> Floats:
        return self.wavelength / (1 + self.z)

    @property
    def has_redshift(self) -> bool:
        return bool(0 <= self.row["Z"] < np.inf)

    @property
    def z(self) -> float:
        return float(self.row["Z"]) if self.has_redshift else 0.0

    @property
    def smoothing(self) -> int:
        snr = self.row["SNR"]
        wanted = (_SHOWN_SNR / snr) ** 2 if snr > 1 else _WIDEST_SMOOTHING
        return int(min(wanted, _WIDEST_SMOOTHING)) // 2 * 2 + 1

    def smoothed(self, values: Floats) -> Floats:
        good = np.isfinite(values)
        if not good.any():
            return values
        padded = np.pad([np.where(good, values, 0), good], ((0, 0), (self.smoothing // 2,) * 2))
        total, count = (np.convolve(each, np.ones(self.smoothing), "valid") for each in padded)
        return np.where(good, total / np.maximum(count, 1), np.nan)

    def reasons(self) -> list[str]:
        hints = {"WARN_REDSHIFT": f", perhaps {self.row['Z_LINES']:.2f}"}
        return [
            words + hints.get(name, "") for name, (_, words) in REASONS.items() if self.row[name]
        ]

    def summary(self, ion: Ion) -> str:
        def value(column: str) -> float:
            return float(self.row[f"{column}_{ion.name}"])

        name = ION_NAMES.get(ion.name, ion.name)
        if np.isnan(value("BI")):
            return f"{name}: not measured"
        fastest = self.row["BI_EHVO"] if ion == CIV else 0
        return (
            f"{name}{' (in part)' if value('INC') else ''}: BI = {value('BI'):.0f} ± "
            f"{value('ERR_BI'):.0f},  BI_FIT = {value('BI_FIT'):.0f},  P_BAL = {value('P_BAL'):.2f}"
        ) + (f",  BI_EHVO = {fastest:.0f}" if fastest > 0 else "")


def view_of(measured: Measured, method: Method) -> View:
    """Of a batch that holds one spectrum."""
    batch, continua = measured.batch, measured.continua
    scale, ivar = batch.to_input_flux(), np.where(batch.ivar > 0, batch.ivar, np.nan)
    return View(
        row=measured.rows[0],
        troughs=measured.troughs,
        wavelength=grid.wavelength_at(batch.observed_positions()),
        flux=np.where(batch.ivar > 0, batch.flux * scale, np.nan),
        noise=scale / np.sqrt(ivar),
        continuum=continua.continuum * scale,
        continuum_error=continua.continuum * scale * continua.total_error(method.recipe.prior),
        masked=continua.mask & (_kernels.BROAD | _kernels.DIP | _kernels.MANUAL) != 0,
    )
