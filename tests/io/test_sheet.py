import pytest

from balcore.errors import BalcoreError
from balcore.io.sheet import from_memory


def test_a_bare_title_comes_before_one_with_a_unit_as_its_ending():
    assert from_memory({"z_mag": [18.6], "Z": [2.1]}).find("z") == 1
    assert from_memory({"name": ["a"], "wave_nm": [400.0]}).find("wave") == 1
    with pytest.raises(BalcoreError, match="two different columns"):
        from_memory({"z": [18.6], "Z": [2.1]}).find("z")
