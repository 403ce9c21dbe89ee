import numpy as np
import pytest

from tests.mocks import boxes
from validation.troughs import FlatTrough, observe_again


def test_a_sharp_troughs_balnicity_is_the_closed_form():
    assert FlatTrough(-15_000, -7000, 0.55, edge=1).balnicity() == pytest.approx(3000, abs=3)


def test_a_spectrum_observed_again_has_the_noise_that_it_claims():
    random, spectrum = np.random.default_rng(0), boxes(snr=10)
    spectrum.flux += random.normal(0, 0.1, spectrum.flux.size)
    again = observe_again(spectrum, 0.6, 1.2, random)
    assert np.std((again.flux - 0.6) * np.sqrt(again.ivar)) == pytest.approx(1, abs=0.03)
