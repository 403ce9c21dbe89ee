"""Every kind of file that balcore reads back is refused, by name, if a later release wrote it."""

import re
from pathlib import Path

import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from balcore.io import header
from balcore.simulation.survey import plain_survey
from tests import files
from tests.mocks import quasar


@pytest.fixture(scope="module")
def efficiency():
    unabsorbed = plain_survey(8, 0, 0, snr=(9, 20), redshifts=(2.0, 2.14))
    return balcore.detection.efficiency([each.spectrum for each in unabsorbed], per_bin=2)


@pytest.fixture
def completeness():
    return balcore.selection.completeness(redshifts=[2, 3], magnitudes=[18, 19], realisations=1)


@pytest.fixture
def later_catalogue(command, monkeypatch):
    def write(name):
        with monkeypatch.context() as later:
            later.setattr(header, "CATALOGUE_VERSION", header.CATALOGUE_VERSION + 1)
            command("find", files.spec(Path("one.fits"), quasar()), "-o", name)
        return name

    return write


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_a_later_catalogue_is_refused(command, later_catalogue, suffix):
    name = later_catalogue(f"c.{suffix}")
    error = command("export", name, "--format", "allen2011", "-o", "t.fits", code=1)
    assert re.search(f"{name}: has format version .*upgrade", error)


def test_a_later_catalogue_is_refused_when_astropy_has_read_it(later_catalogue, efficiency):
    table = Table.read(later_catalogue("c.fits"), hdu="CATALOGUE")
    with pytest.raises(balcore.BalcoreError, match="upgrade"):
        balcore.population.fractions(table, efficiency)


@pytest.mark.parametrize("kind", ["efficiency", "completeness"])
def test_a_later_or_unversioned_correction_is_refused(request, tmp_path, kind):
    result, path = request.getfixturevalue(kind), tmp_path / "saved.fits"
    result.write(path)
    fits.setval(path, "FORMATV", value=fits.getval(path, "FORMATV") + 1)
    with pytest.raises(balcore.BalcoreError, match=r"saved\.fits: has format version .*upgrade"):
        type(result).read(path)
    fits.delval(path, "FORMATV")
    with pytest.raises(balcore.BalcoreError, match=r"saved\.fits: is damaged"):
        type(result).read(path)
