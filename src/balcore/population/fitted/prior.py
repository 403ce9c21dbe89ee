"""The parameters of every slice, as a linear function of independent standard normal numbers."""

from collections.abc import Mapping, Sequence

import numpy as np

from balcore.arrays import Floats
from balcore.population.fitted.model import Parameter, Values

_NEGLIGIBLE = 1e-3  # of a prior's variation, squared


class Prior:
    """Parameters in `held` are not fitted, and take the values given there."""

    def __init__(
        self, parameters: Sequence[Parameter], z: Floats, held: Mapping[str, Floats | float]
    ) -> None:
        from scipy.linalg import block_diag

        self.names = [each.name for each in parameters]
        self._means = np.array([held.get(each.name, each.mean) + 0 * z for each in parameters])
        modes = [np.zeros((z.size, 0)) if p.name in held else _modes(p, z) for p in parameters]
        # (parameters, slices, coordinates)
        self.basis: Floats = block_diag(*modes).reshape(len(parameters), z.size, -1)

    def values(self, coordinates: Floats) -> Values:
        return dict(zip(self.names, self._means + self.basis @ coordinates, strict=True))

    def coordinates(self, values: Values) -> Floats:
        """Those that come nearest to giving these values."""
        wanted = np.array([values[name] for name in self.names]) - self._means
        along = np.tensordot(wanted, self.basis, 2)
        return np.asarray(
            along / np.square(self.basis).sum(axis=(0, 1))
        )  # the modes are orthogonal


def _modes(parameter: Parameter, z: Floats) -> Floats:
    nearness = np.exp(-0.5 * np.square((z[:, None] - z) / parameter.length))
    variances, modes = np.linalg.eigh(parameter.spread**2 + parameter.variation**2 * nearness)
    kept = variances > _NEGLIGIBLE * z.size * parameter.variation**2 + 1e-9
    return np.asarray(modes[:, kept] * np.sqrt(variances[kept]))
