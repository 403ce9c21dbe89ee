import numpy as np
import pytest

from balcore.absorption.normalisation import normalise
from balcore.continuum.model import Continua
from balcore.recipe import PixelRule
from balcore.spectra.batch import to_rest_frame
from tests.mocks import quasar
from tests.reference import absorption as twin

GAP = 8  # of cpp/absorption/normalise.hpp


@pytest.mark.parametrize("rule", [PixelRule(), PixelRule(bridge=1, broad_gap=4, sky_width=30)])
@pytest.mark.parametrize("smooth", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_gaps_are_bridged_skipped_or_left_as_by_the_twin(level, rule, smooth, seed):
    spectrum, random = quasar(snr=5, seed=seed), np.random.default_rng(seed)
    on_sky_line = np.searchsorted(spectrum.wavelength, [5578, 6296])
    for length, start in enumerate([*random.integers(0, 4500, 20), *on_sky_line][::-1], 1):
        spectrum.ivar[start : start + length] = 0
    batch = to_rest_frame([spectrum], rule)
    continuum = random.uniform(1, 2, batch.flux.size).astype("f4")
    continuum[:seed] = continuum[3000:3003] = continuum[-30:] = np.nan

    found = normalise(batch, Continua(continuum, 0 * continuum, batch.flags), rule, smooth)
    ratio, gap = twin.normalise(batch.flux, batch.ivar, batch.flags > 0, continuum, rule, smooth)
    np.testing.assert_allclose(found.ratio, ratio, atol=1e-5)
    np.testing.assert_array_equal(found.state & GAP > 0, gap)
    bridged, skipped = (batch.ivar == 0) & np.isfinite(ratio), np.isnan(ratio) & ~gap
    assert all(each.any() for each in (bridged, skipped, gap[100:-100]))
