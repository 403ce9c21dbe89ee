"""The noise as it really is, whatever the stated errors say. See cpp/spectra/noise.hpp."""

from dataclasses import replace

from balcore import _kernels
from balcore.arrays import Columns
from balcore.columns import FLAG, REAL, Column
from balcore.recipe import NoiseRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

COLUMNS = (
    Column("NOISE_SCALE", REAL, "the errors that were used, over those stated"),
    Column("WARN_NOISE", FLAG, "the stated errors disagree with the flux's scatter"),
)


def with_true_noise(batch: RestFrameBatch, rule: NoiseRule, threads: int = 1) -> RestFrameBatch:
    """Errors that plainly disagree with the flux's scatter are rescaled, and spikes made bad."""
    if not rule.enabled:
        return batch
    ivar, scale = _kernels.correct_noise(batch, grid.position_of(rule.windows), rule, threads)
    return replace(batch, ivar=ivar, noise_scale=scale)


def noise_columns(batch: RestFrameBatch) -> Columns:
    return {"NOISE_SCALE": batch.noise_scale, "WARN_NOISE": batch.noise_scale != 1}
