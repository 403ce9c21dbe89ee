import numpy as np
import pytest

from balcore.selection.scatter import Scatter
from tests.reference import population as twins


@pytest.mark.parametrize("seed", [0, [7, 34_500]])
def test_the_draws_are_numpys_however_they_are_divided(seed):
    """A million reach the ziggurat's tail hundreds of times."""
    values, errors = np.random.default_rng(1).uniform(0.5, 2, (2, 200_000, 5))
    scatter, parts = Scatter(seed), (slice(0), slice(7), slice(7, None))
    found = np.concatenate([scatter(values[part], errors[part]) for part in parts])
    expected = twins.scatter(values, errors, np.random.default_rng(seed))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_errors_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="errors"):
        Scatter(0)(np.ones((4, 5)), np.ones((5, 4)))
