import numpy as np
import pytest

import balcore
from balcore.spectra import grid
from tests.mocks import BOSS, quasar


@pytest.mark.parametrize("recipe", ["default", "allen2011"])
def test_the_forest_codes_signal_to_noise_is_a_mean_over_good_pixels(recipe):
    spectrum = quasar(z=2.6, snr=5)
    spectrum.ivar[::7] = 0
    found, without_forest = (balcore.measure(s, recipe=recipe) for s in (spectrum, quasar(z=1.8)))
    for name, blue, red in (("SNR_REDSIDE", 1420, 1480), ("SNR_FOREST", 1040, 1205)):
        inside = grid.in_bands(BOSS / 3.6, [(blue, red)]) & (spectrum.ivar > 0)
        expected = np.mean((spectrum.flux * np.sqrt(spectrum.ivar))[inside])
        assert found[name] == pytest.approx(expected, rel=0.005)
    assert np.isnan(without_forest["SNR_FOREST"])
    assert without_forest["SNR_REDSIDE"] > 0
