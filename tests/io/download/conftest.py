import pytest

from tests import files
from tests.mocks import TROUGH, quasar


@pytest.fixture(scope="session")
def spec_file(tmp_path_factory):
    """The bytes of a fibre's file. Its redshift is 2 + fiber / 100, and its RA is the fiber."""
    folder = tmp_path_factory.mktemp("served")

    def content(plate, mjd, fiber):
        path = folder / f"{plate}-{mjd}-{fiber}"
        if not path.exists():
            about = {"PLATE": plate, "MJD": mjd, "PLUG_RA": float(fiber), "PLUG_DEC": -1.0}
            files.spec(path, quasar(2 + fiber / 100, 8, TROUGH, fiber), fiber, **about)
        return path.read_bytes()

    return content


@pytest.fixture
def serve(stand_in, spec_file):
    def add(plate, mjd, fiber, reduction=None):
        stand_in.fibres.append((float(fiber), -1.0, plate, mjd, fiber))
        return stand_in.add(plate, mjd, fiber, spec_file(plate, mjd, fiber), reduction)

    return add
