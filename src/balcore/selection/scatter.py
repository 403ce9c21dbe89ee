"""Gaussian errors for very many magnitudes."""

from collections.abc import Sequence

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats


class Scatter:
    """With the draws that ``np.random.default_rng(seed).standard_normal`` would make."""

    def __init__(self, seed: int | Sequence[int]) -> None:
        start = np.random.PCG64(seed).state["state"]
        halves = *divmod(start["state"], 1 << 64), *divmod(start["inc"], 1 << 64)
        self._draws = _kernels.NormalDraws(halves)

    def __call__(self, magnitudes: Floats, errors: Floats) -> Floats:
        """(objects, bands), and fastest in Fortran order."""
        return self._draws.scatter(magnitudes.T, errors.T).T
