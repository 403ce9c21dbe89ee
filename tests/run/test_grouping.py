from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from hypothesis import given, strategies as st

import balcore
from balcore.io.catalogue_file import read_catalogue
from balcore.io.options import ReadOptions
from balcore.io.reader import Reader
from balcore.run.grouping import group_by_quasar
from balcore.run.job import Job
from balcore.run.runner import Outputs, run_survey
from balcore.run.settings import make_method
from balcore.run.workers import Workers
from balcore.spectra.positions import quasar_numbers
from tests import files
from tests.mocks import assert_same_rows, quasar


@given(st.integers(0, 10**6), st.integers(0, 25))
def test_quasars_are_the_chains_of_near_or_identified_spectra(seed, count):
    random = np.random.default_rng(seed)
    ra, dec = (random.integers(-6, 6, (2, count)) * 1.3 / 3600 + [[0], [30]]) % 360
    ra[random.random(count) < 0.3] = np.nan
    identifier = random.choice([-1, 0, 0, 0, 0, 7, 39627000000000001, 39627000000000002], count)
    sky = SkyCoord(ra, dec, unit="deg")
    linked = (sky[:, None].separation(sky).arcsec < 2) | np.eye(count, dtype=bool)
    linked |= (identifier[:, None] == identifier) & (identifier > 0)
    numbers = quasar_numbers(ra, dec, 2.0, identifier)
    np.testing.assert_array_equal(numbers[:, None] == numbers, np.linalg.matrix_power(linked, 32))


@pytest.fixture
def inputs(tmp_path):
    """Two quasars have spectra in several files, one of which holds many."""
    targets = [quasar(2 + n / 9, seed=n, wavelength=files.DESI_WAVELENGTH) for n in range(3)]
    return [
        files.spec(tmp_path / "a.fits", quasar(), 1, PLUG_RA=10.0, PLUG_DEC=5.0),
        files.desi(tmp_path / "coadd-1.fits", *targets, targets=[11, 12, 13]),
        tmp_path / "absent.fits",
        quasar(seed=4, TARGETID=12),
        files.spec(tmp_path / "b.fits", quasar(seed=5), 2, PLUG_RA=10.0, PLUG_DEC=5.0003),
    ]


def test_a_quasars_spectra_come_in_one_batch_however_small(inputs):
    reader = Reader()
    with ThreadPoolExecutor(2) as executor:
        quasars = group_by_quasar(reader, reader.items(inputs), Workers(1, executor))
    names = [
        [each.meta.get("TARGETID") or each.meta.get("FIBER") for each in batch.spectra]
        for batch in reader.batches(quasars, size=1)
    ]
    assert names == [[1, 2], [11], [12, 12], [13], [None]]
    assert next(reader.batches(quasars)).quasars == [0, 0, 1, 2, 2, 3, 4]


@pytest.mark.parametrize("redshifts", [None, [2.2, 2.1, 2.0, 2.21, 2.19]])
def test_the_runner_gives_the_same_rows_by_quasar(inputs, tmp_path, redshifts):
    job = Job(Reader.create(redshifts, ReadOptions()), make_method())
    quasars = group_by_quasar(job.reader, job.reader.items(inputs), Workers(2))
    assert list(
        run_survey(job, quasars, Outputs(tmp_path / "c.fits", None, False, False), Workers(2), len)
    )
    expected = balcore.find(inputs, redshifts=redshifts)[[0, 6, 1, 2, 5, 3, 4]]
    assert_same_rows(Table(read_catalogue(tmp_path / "c.fits").rows), expected)
    assert np.sum(expected["BI_CIV"] > 0) == 6
