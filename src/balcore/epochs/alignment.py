"""One redshift for all the epochs of a quasar, and one grid of pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore.absorption.stretches import Stretches
from balcore.arrays import Booleans, Floats, Integers
from balcore.catalogue.description import overall_snr
from balcore.catalogue.method import Method
from balcore.catalogue.overrides import Decisions
from balcore.catalogue.redshifts import prepared
from balcore.redshift.fit import fit_redshifts, speed_between
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.spectrum import Spectrum


def common_redshift(
    spectra: Sequence[Spectrum], method: Method, decisions: Decisions
) -> tuple[float, str]:
    """The mean of the epochs' redshifts, weighted by (S/N)²; and a note if they disagree.

    If they disagree, only those near the redshift that fits the best epoch are averaged.
    """
    z = np.array([each.z if each.flux.size and each.z > -0.1 else np.nan for each in spectra])
    if (by_a_person := decisions.spectrum[decisions.action == "redshift"]).size:
        z = np.where(np.isin(np.arange(z.size), by_a_person), z, np.nan)
    refit, given = method.refit_redshift and not by_a_person.size, np.unique(z[np.isfinite(z)])
    if given.size < 2 and not refit:
        return (float(given[0]) if given.size else np.nan), ""

    batch, near = prepared(spectra, method.recipe, decisions), method.recipe.epochs.same_redshift
    weight, best = np.nan_to_num(overall_snr(batch)).clip(0.01) ** 2, z
    disagree = given.size > 1 and speed_between(given[0], given[-1]) > near
    if method.redshift_model and (refit or disagree):
        fitted = fit_redshifts(batch, method.redshift_model, everywhere=True)
        if (is_quasar := np.isfinite(fitted.z) & fitted.is_quasar).any():
            best = np.where(is_quasar, fitted.z, np.nan)
            z = best if refit else z
    if np.isnan(z).all():
        return np.nan, ""
    anchor = z[np.nanargmin(np.abs(z - best[np.argmax(weight * np.isfinite(best))]))]
    counted = np.abs(speed_between(anchor, z)) <= near
    common = float(anchor + np.average(z[counted] - anchor, weights=weight[counted]))
    return common, f"the redshifts given run from {given[0]:g} to {given[-1]:g}" if disagree else ""


@dataclass(frozen=True)
class Alignment:
    """Between a batch's (pixels,) and (epochs, columns). No pixel moves by over half of one."""

    batch: RestFrameBatch
    origin: float  # the rest-frame grid position of the first column
    starts: Integers  # (epochs,) the column of each one's first pixel
    columns: int

    @staticmethod
    def of(batch: RestFrameBatch, multiple: int) -> "Alignment":
        """The number of columns is a `multiple`."""
        origin = batch.origin[batch.lengths > 0].min()
        starts = np.where(batch.lengths > 0, np.rint(batch.origin - origin), 0).astype(np.int64)
        columns = int(np.max(starts + batch.lengths))
        return Alignment(batch, float(origin), starts, columns + -columns % multiple)

    @property
    def positions(self) -> Floats:
        """(columns,)"""
        return self.origin + np.arange(self.columns, dtype=np.float64)

    @property
    def offsets(self) -> Floats:
        """(epochs,) how far to the red of its column each pixel really is."""
        return self.batch.origin - self.origin - self.starts

    def spread(self, values: NDArray[Any], fill: float = 0) -> NDArray[Any]:
        rows = np.full((len(self.batch), self.columns), fill, values.dtype)
        rows[self._filled()] = values
        return rows

    def gather(self, rows: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(rows[self._filled()])

    def inside(self, stretches: Stretches) -> Booleans:
        """(stretches, columns)"""
        return (self.positions >= stretches.blue[:, None]) & (
            self.positions <= stretches.red[:, None]
        )

    def _filled(self) -> Booleans:
        pixel = np.arange(self.columns) - self.starts[:, None]
        return np.asarray((pixel >= 0) & (pixel < self.batch.lengths[:, None]))
