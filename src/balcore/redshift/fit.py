"""The systemic redshift: found by the scan, and refined with the joint fit."""

from dataclasses import dataclass, replace

import numpy as np

from balcore.arrays import Booleans, Columns, Floats, or_zero
from balcore.columns import PRECISE, REAL, Column
from balcore.continuum.joint_fit import JointFit
from balcore.continuum.model import LineShift
from balcore.recipe import RedshiftRule
from balcore.redshift.scan import scan_redshifts
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

COLUMNS = (
    Column("Z_INPUT", PRECISE, "the redshift that was given"),
    Column("Z_FIT", PRECISE, "the systemic redshift that fits best"),
    Column("ERR_Z_FIT", REAL, "its 1 sigma error"),
    Column("P_QUASAR", REAL, "probability of a quasar, against a star or a smooth spectrum"),
)


@dataclass(frozen=True)
class Redshifts:
    """Each is (spectra,), and NaN where a spectrum has no signal."""

    z: Floats
    error: Floats  # km/s
    p_peak: Floats  # that the lines were rightly identified, if this is a quasar
    p_quasar: Floats
    unsupported: Booleans  # as in Scan
    rule: RedshiftRule

    @property
    def is_quasar(self) -> Booleans:
        return np.asarray(self.p_quasar >= self.rule.not_quasar)

    def columns(self, used: Floats) -> Columns:
        """The warnings are about the redshifts that were `used`."""
        is_sure = self.p_peak > self.rule.sure
        in_doubt = ~is_sure | self.unsupported | (self.z < self.rule.lowest)
        rests_on_guess = (used == self.z) & in_doubt & self.is_quasar
        return {
            "Z_FIT": self.z,
            "ERR_Z_FIT": (1 + self.z) * self.error / grid.LIGHT_SPEED,
            "P_QUASAR": self.p_quasar,
            "Z_LINES": np.where(self.is_quasar & is_sure, self.z, np.nan),
            "WARN_REDSHIFT": self._beyond(self.rule.tolerance, used) | rests_on_guess,
            "WARN_NOT_QUASAR": (self.p_quasar < self.rule.not_quasar) & np.isfinite(used),
        }

    def misfit(self, used: Floats) -> Booleans:
        """True for what is no quasar, or has its lines far from the redshift `used`."""
        return self._beyond(self.rule.far, used) | (self.p_quasar < self.rule.not_quasar)

    def _beyond(self, speed: float, used: Floats) -> Booleans:
        apart = np.abs(speed_between(used, self.z)) > np.hypot(speed, self.rule.sigmas * self.error)
        return np.asarray(apart & self.is_quasar)


def fit_redshifts(
    batch: RestFrameBatch,
    model: JointFit,
    at_given: LineShift | None = None,
    everywhere: bool = False,
) -> Redshifts:
    """`at_given` is what `model` has already found at the batch's own redshifts."""
    rule = model.recipe.redshift
    scan = scan_redshifts(batch, model.components, model.recipe, everywhere)
    z, speed, error = scan.z.copy(), *np.full((2, len(batch)), np.nan)
    if at_given is not None:
        near = np.abs(speed_between(batch.z, scan.z)) < rule.reach
        z[near], speed[near], error[near] = batch.z[near], *(each[near] for each in at_given)

    # Dust of unknown amount is no bar, since the smooth term takes it up.
    batch, fits = replace(batch, ebv=or_zero(batch.ebv)), np.isfinite(speed).astype(int)
    while True:
        z = moved(z, or_zero(speed))
        unsettled = (fits == 0) | (np.abs(speed) > rule.settled) & (fits < rule.most_fits)
        if not (again := unsettled & np.isfinite(z)).any():
            break
        shift = model.line_shift(batch.at_redshifts(np.where(again, z, np.nan)))
        speed, error = np.where(again, shift.speed, 0), np.where(again, shift.error, error)
        fits += again

    has_signal = np.where(np.isnan(error), np.nan, 1)
    in_ultraviolet = batch.at_redshifts(z).origin < grid.position_of(rule.offset_below)
    z = moved(z, rule.offset * in_ultraviolet * has_signal).clip(0)
    error = np.hypot(rule.error_factor * error, rule.least_error)
    p_peak, p_quasar = scan.p_peak * has_signal, scan.p_quasar * has_signal
    return Redshifts(z, error, p_peak, p_quasar, scan.unsupported, rule)


def speed_between(z: Floats, other: Floats) -> Floats:
    """In km/s, positive if `other` is the higher."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(grid.LIGHT_SPEED * np.log((1 + other) / (1 + z)))


def moved(z: Floats, speed: Floats) -> Floats:
    return np.asarray((1 + z) * np.exp(speed / grid.LIGHT_SPEED) - 1)
