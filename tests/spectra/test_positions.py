import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy.sparse.csgraph import connected_components

from balcore.spectra.positions import quasar_numbers


@pytest.mark.parametrize("dec", [0.1, -40, 89.9])
def test_crowds_are_chained_as_by_all_their_pairs(dec):
    random = np.random.default_rng(0)
    offsets = np.repeat(random.uniform(0, 30, (2, 80)), 8, axis=1) + random.normal(0, 0.3, (2, 640))
    ra, dec = (offsets[0] - 15) / 3600 / np.cos(np.radians(dec)) % 360, dec + offsets[1] / 3600
    sky = SkyCoord(ra, dec, unit="deg")
    count, expected = connected_components(sky[:, None].separation(sky).arcsec < 2)
    assert 10 < count < 60
    np.testing.assert_array_equal(quasar_numbers(ra, dec, 2.0), expected)


def test_a_crowd_needs_memory_in_proportion():
    ra, dec = 20 + np.random.default_rng(0).uniform(0, 1 / 3600, (2, 6000))
    quasar_numbers(ra[:2], dec[:2], 2.0)  # so that SciPy's import is not counted
    tracemalloc.start()
    numbers = quasar_numbers(ra, dec, 2.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not numbers.any()
    assert peak < 1000 * ra.size


@pytest.mark.parametrize(("apart", "count"), [(1.99, 5000), (2.01, 10_000)])
def test_pairs_are_found_anywhere_on_the_sky(apart, count):
    random = np.random.default_rng(1)
    one = SkyCoord(
        random.uniform(0, 2 * np.pi, 5000), np.arcsin(random.uniform(-1, 1, 5000)), unit="rad"
    )
    other = one.directional_offset_by(random.uniform(0, 360, 5000) * u.deg, apart * u.arcsec)
    ra, dec = np.append(one.ra.deg, other.ra.deg), np.append(one.dec.deg, other.dec.deg)
    assert np.unique(quasar_numbers(ra, dec, 2.0)).size == count
