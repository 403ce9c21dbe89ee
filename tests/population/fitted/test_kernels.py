import numpy as np
import pytest

from balcore import _kernels
from tests.reference import population as twins


@pytest.mark.parametrize("pixels", [1, 15, 16, 101])
def test_band_fluxes_are_those_of_the_twin(level, pixels):
    random = np.random.default_rng(pixels)
    boxes = random.uniform([-5, -5, 0], [pixels + 5, pixels + 5, 1], (40, 4, 3)).reshape(40, -1)
    responses, terms = random.random((3, pixels)), random.normal(size=(2, pixels))
    given = responses, terms, random.normal(size=(40, 2)), boxes
    assert np.allclose(_kernels.band_fluxes(*given), twins.band_fluxes(*given), 1e-4, 1e-5)


def test_a_box_with_no_place_dims_nothing():
    boxes = [[np.nan, 3, 1, 0, np.nan, 1, -np.inf, np.inf, 0]]
    assert _kernels.band_fluxes(np.ones((1, 5)), np.zeros((1, 5)), [[0]], boxes) == 5


def sample(objects):
    random = np.random.default_rng(objects)
    factors = [random.normal(size=shape) for shape in ((4, 1), (6, 3), (4, 9))]
    levels, bins = random.integers(4, size=(objects, 3)), random.integers(7, size=(objects, 2))
    return random.normal(size=objects), levels, factors, bins, 7


@pytest.mark.parametrize("objects", [0, 1, 300])
def test_expected_counts_are_those_of_the_twin(level, objects):
    given = sample(objects)
    assert np.allclose(_kernels.expected_counts(*given), twins.expected_counts(*given))


@pytest.mark.parametrize(("place", "value"), [(1, -1), (1, 4), (3, -1), (3, 7)])
def test_an_index_beyond_its_table_is_refused(place, value):
    given = sample(5)
    given[place][2, 0] = value
    with pytest.raises(ValueError, match=r"levels|bins"):
        _kernels.expected_counts(*given)
