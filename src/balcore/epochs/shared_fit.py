"""One continuum for all of a quasar's epochs, which each has at its own flux and slope."""

from dataclasses import dataclass, replace

import numpy as np

from balcore import _kernels
from balcore.absorption.normalisation import Normalised, normalise
from balcore.absorption.stretches import Stretches
from balcore.arrays import Booleans, Floats, ratio
from balcore.catalogue.method import Method
from balcore.continuum.model import Continua, fit_continua
from balcore.epochs.alignment import Alignment
from balcore.epochs.calibration import Binned, Calibration, Modes, calibrate
from balcore.spectra.batch import RestFrameBatch, concatenate, set_aside


@dataclass(frozen=True)
class SharedFit:
    epochs: Normalised
    means: Normalised  # the spectra that were fitted: one for each of the calibration's groups
    calibration: Calibration
    alignment: Alignment


def fit_together(
    alone: Normalised, usable: Booleans, troughs: Stretches, others: Stretches, method: Method
) -> SharedFit:
    """`troughs` are each epoch's own, in every ion. The flux may vary in `others` too."""
    batch, rule = alone.batch, method.recipe.epochs.calibration
    alignment = Alignment.of(batch, rule.bin)
    absorbed = np.zeros(batch.flux.size, dtype=bool)
    absorbed[troughs.pixels_in(batch)] = True
    may_vary = np.asarray(alignment.inside(Stretches.joined(troughs, others)).any(axis=0))

    binned = _binned(alone, alignment, may_vary, rule.bin)
    centres = alignment.positions.reshape(-1, rule.bin).mean(axis=1)
    calibration = calibrate(binned, Modes.of(centres, binned.continuum, rule), usable, rule)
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


def _binned(alone: Normalised, alignment: Alignment, may_vary: Booleans, pixels: int) -> Binned:
    """A bin counts if it is clear and mostly good, so that the epochs sample it alike."""
    batch = alone.batch

    def in_bins(values: Floats, fill: float = 0) -> Floats:
        return alignment.spread(values.astype(np.float64), fill).reshape(len(batch), -1, pixels)

    ivar = in_bins(np.where(set_aside(batch.flags), 0, batch.ivar))
    continuum = in_bins(alone.continua.expected_flux, np.nan).mean(axis=2)
    weight = ivar.sum(axis=2)
    flux = np.nan_to_num(ratio((ivar * in_bins(batch.flux)).sum(axis=2), weight))
    clear = ~may_vary.reshape(-1, pixels).any(axis=1) & (continuum > 0)
    clear &= 2 * np.count_nonzero(ivar, axis=2) > pixels
    variance = np.where(clear, ratio(np.ones(1), weight), np.inf)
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
