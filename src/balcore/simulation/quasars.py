"""Mock quasars' emission, drawn from the shipped components."""

import numpy as np

from balcore.arrays import Floats
from balcore.io.components_file import load_components
from balcore.recipe import WEIGHTED2026
from balcore.spectra import grid

SDSS_WAVELENGTH = grid.wavelength_at(np.arange(35_798, 39_639))  # 3800 to 9200 Å
_SLOPE_SCATTER, _PIVOT = 0.4, 1700.0
_LINE_SCATTER = 0.3


def emission(z: float, rest: Floats, random: np.random.Generator) -> Floats:
    """The shipped components, with weights like the training set's, times a power law."""
    components = next(
        each for each in reversed(load_components(WEIGHTED2026.components).sets) if each.min_z <= z
    )
    scatter = np.linalg.cholesky(components.weight_covariance) @ random.standard_normal(
        components.weight_mean.size
    )
    # The components that only scale the lines have a mean of 0, and too wide a prior.
    weights = np.maximum(
        components.weight_mean + scatter * np.where(components.weight_mean > 0, 1, _LINE_SCATTER), 0
    )
    shape = np.interp(rest, components.wavelength, weights @ components.components)
    return np.asarray(shape * (rest / _PIVOT) ** random.normal(0, _SLOPE_SCATTER))
