import numpy as np

from balcore.continuum import forest
from balcore.recipe import JOINT2026
from balcore.spectra import grid
from tests.mocks import batch_of, quasar


def test_the_kernel_dims_by_the_forests_mean_transmission(level):
    rule, batch = JOINT2026.joint.forest, batch_of(*(quasar(z=z) for z in (1.0, 2.5, 4.8)))
    rest = grid.wavelength_at(np.rint(batch.rest_positions()))
    depth = np.repeat(forest.strength(batch.z, rule), batch.lengths) * forest.profile(rest, rule)
    assert depth.max() > 1
    expected = batch.flux * np.exp(-depth)
    np.testing.assert_allclose(forest.dimmed(batch.flux, batch, rule), expected, rtol=1e-5)
