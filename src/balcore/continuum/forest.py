"""The mean absorption of the Lyα forest.

Its optical depth is a power of 1 + z, and so is the product of a strength, which depends on the
quasar's redshift alone, and a profile over rest wavelength.
"""

from functools import lru_cache

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats, or_zero
from balcore.recipe import ForestRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch


def strength(z: Floats, rule: ForestRule) -> Floats:
    return np.asarray(rule.depth * (1 + z) ** rule.index)


def profile(rest_wavelength: Floats, rule: ForestRule) -> Floats:
    by_line = (
        depth * line**-rule.index * np.clip((line - rest_wavelength) / rule.proximity, 0, 1)
        for line, depth in rule.lines
    )
    return np.asarray(sum(by_line) * rest_wavelength**rule.index)


def transmission(rest_wavelength: Floats, z: float, rule: ForestRule) -> Floats:
    return np.asarray(np.exp(-strength(np.array(z), rule) * profile(rest_wavelength, rule)))


def dimmed(values: Floats, batch: RestFrameBatch, rule: ForestRule) -> Floats:
    """(pixels,) `values` times the forest's mean transmission, at the nearest grid position."""
    strengths = strength(or_zero(batch.z), rule)
    return _kernels.attenuate(batch, values, strengths, _profile_on_grid(rule))


@lru_cache(maxsize=8)
def _profile_on_grid(rule: ForestRule) -> Floats:
    """From position 0 to the reddest line."""
    positions = np.arange(float(grid.position_of(max(rule.lines)[0])))
    return profile(grid.wavelength_at(positions), rule).astype(np.float32)
