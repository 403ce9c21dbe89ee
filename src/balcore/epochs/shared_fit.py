"""One continuum for all of a quasar's epochs, which each has at its own flux and slope."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore import _kernels
from balcore.absorption.definitions import ALIII, MGII
from balcore.absorption.normalisation import Normalised, normalise
from balcore.absorption.stretches import Stretches
from balcore.arrays import Booleans, Floats, ratio
from balcore.catalogue.method import Method
from balcore.continuum.model import Continua, fit_continua
from balcore.epochs.alignment import Alignment
from balcore.epochs.calibration import Binned, Calibration, Modes, calibrate
from balcore.recipe import CalibrationRule
from balcore.spectra.batch import RestFrameBatch, concatenate, set_aside


class Varying(NamedTuple):
    """Where absorption may differ between the epochs."""

    leading: Stretches  # the leading ions' troughs, and the user's windows
    any_ion: Stretches

    def with_outflows(
        self, windows: Stretches, ions: NDArray[np.str_], leading: Booleans, detected: Booleans
    ) -> "Varying":
        """Al III and Mg II are added only if detected, as their windows are good continuum."""
        likely = detected | ~np.isin(ions, [ALIII.name, MGII.name])
        return Varying(
            Stretches.joined(self.leading, windows[leading]),
            Stretches.joined(self.any_ion, windows[likely]),
        )


@dataclass(frozen=True)
class SharedFit:
    epochs: Normalised
    means: Normalised  # the spectra that were fitted: one for each of the calibration's groups
    calibration: Calibration
    alignment: Alignment


def fit_together(
    alone: Normalised, usable: Booleans, troughs: Stretches, varying: Varying, method: Method
) -> SharedFit:
    """`troughs` are each epoch's own, in every ion."""
    batch, rule = alone.batch, method.recipe.epochs.calibration
    alignment = Alignment.of(batch, rule.bin)
    absorbed = np.zeros(batch.flux.size, dtype=bool)
    absorbed[troughs.pixels_in(batch)] = True

    binned = _binned(alone, alignment, rule.bin)
    extra_variance = _extra_variance(alignment, varying, rule)
    centres = alignment.positions.reshape(-1, rule.bin).mean(axis=1)
    modes = Modes.of(centres, binned.continuum, rule)
    calibration = calibrate(binned, extra_variance, modes, usable, rule)
    log_scale, variance = (
        np.array([np.interp(alignment.positions, centres, row) for row in rows])
        for rows in (calibration.log_scale, calibration.variance)
    )
    scale, groups = np.exp(log_scale), calibration.groups

    means = concatenate([_mean(alignment, group, scale, absorbed) for group in groups])
    shared = fit_continua(means, method.model)
    continua = _for_each_epoch(shared, alignment, groups, scale, variance)
    pixels = method.recipe.pixels
    epochs = normalise(batch, continua, pixels)
    return SharedFit(epochs, normalise(means, shared, pixels), calibration, alignment)


def _extra_variance(alignment: Alignment, varying: Varying, rule: CalibrationRule) -> Floats:
    """(bins,) the fractional variance that absorption may add between epochs.

    It is infinite in the leading troughs. In the other ions' windows it is finite, since they may
    fill all of the spectrum to the blue.
    """
    leading, any_ion = (
        alignment.inside(each).any(axis=0).reshape(-1, rule.bin).any(axis=1) for each in varying
    )
    return np.select([leading, any_ion], [np.inf, rule.other_ions**2 * rule.trough_bins], 0)


def _binned(alone: Normalised, alignment: Alignment, pixels: int) -> Binned:
    """A bin counts if it is mostly good, so that the epochs sample it alike."""
    batch = alone.batch

    def in_bins(values: Floats, fill: float = 0) -> Floats:
        return alignment.spread(values.astype(np.float64), fill).reshape(len(batch), -1, pixels)

    ivar = in_bins(np.where(set_aside(batch.flags), 0, batch.ivar))
    continuum = in_bins(alone.continua.expected_flux, np.nan).mean(axis=2)
    weight = ivar.sum(axis=2)
    flux = np.nan_to_num(ratio((ivar * in_bins(batch.flux)).sum(axis=2), weight))
    counts = (continuum > 0) & (2 * np.count_nonzero(ivar, axis=2) > pixels)
    variance = np.where(counts, ratio(np.ones(1), weight), np.inf)
    return Binned(flux, variance, np.where(continuum > 0, continuum, np.nan))


def _mean(
    alignment: Alignment, group: list[int], scale: Floats, absorbed: Booleans
) -> RestFrameBatch:
    """Of the group's epochs, on the scale of its first.

    Where only some have a trough, it is the mean of those alone. Diluted by the rest, the trough
    could pass for continuum.
    """
    batch = alignment.batch
    flux, ivar, flags, absorbed = (
        alignment.spread(each)[group] for each in (batch.flux, batch.ivar, batch.flags, absorbed)
    )
    absorbed &= ivar > 0
    weight = ivar * scale[group] ** 2 * (absorbed | ~absorbed.any(axis=0))
    total = weight.sum(axis=0)
    mean = np.nan_to_num(ratio((weight * flux / scale[group]).sum(axis=0), total))
    marks = np.bitwise_or.reduce(flags, axis=0)
    marks[marks & _kernels.MANUAL > 0] &= ~np.uint8(_kernels.UNABSORBED)
    return replace(
        batch.take(np.array(group[:1])),
        offsets=np.array([0, alignment.columns]),
        origin=np.array([alignment.origin]),
        flux=mean.astype(np.float32),
        ivar=total.astype(np.float32),
        flags=marks,
    )


def _for_each_epoch(
    shared: Continua, alignment: Alignment, groups: list[list[int]], scale: Floats, variance: Floats
) -> Continua:
    """An epoch that is in no group has no continuum."""
    group_of = np.full(len(scale), -1)
    for number, group in enumerate(groups):
        group_of[group] = number

    def by_epoch(values: Floats) -> Floats:
        return np.asarray(values.reshape(len(groups), -1)[group_of])

    def flux(values: Floats) -> Floats:
        scaled = np.where(group_of[:, None] < 0, np.nan, by_epoch(values) * scale)
        return alignment.gather(scaled).astype(np.float32)

    def error(values: Floats) -> Floats:
        return alignment.gather(np.sqrt(by_epoch(values) ** 2 + variance)).astype(np.float32)

    return Continua(
        continuum=flux(shared.continuum),
        error=error(shared.error),
        mask=alignment.batch.flags,
        exact=shared.exact,
        posterior_error=None if shared.posterior_error is None else error(shared.posterior_error),
        behind_forest=flux(shared.expected_flux),
    )
