"""Flux over continuum, with bad pixels and sky lines bridged (§4.8, §5)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from balcore import _kernels
from balcore.arrays import Floats, Integers, Records
from balcore.continuum.model import Continua
from balcore.recipe import PixelRule
from balcore.spectra.batch import RestFrameBatch


@dataclass(frozen=True)
class Normalised:
    """A batch divided by its continua. See cpp/absorption/normalise.hpp."""

    batch: RestFrameBatch
    continua: Continua
    ratio: Floats  # (pixels,) NaN in a gap
    weight: Floats  # (pixels,) the inverse variance of the unsmoothed ratio
    state: NDArray[np.uint8]  # (pixels,) not 0 if it is bad or on a sky line
    extent: Records  # (spectra,) the pixels that have both data and a continuum

    def copy(self) -> "Normalised":
        """With a ratio that may be altered."""
        return replace(self, ratio=_kernels.copy(self.ratio))

    def remove_absorption(self, pixels: Integers) -> None:
        """In place. Gaps stay gaps."""
        self.ratio[pixels] = np.where(np.isnan(self.ratio[pixels]), np.nan, 1)


def normalise(
    batch: RestFrameBatch, continua: Continua, rule: PixelRule, smooth: int = 1
) -> Normalised:
    arrays = _kernels.normalise(batch, continua.expected_flux, rule.bridge, rule.broad_gap, smooth)
    return Normalised(batch, continua, *arrays)
