import os

import matplotlib
import pytest
from hypothesis import settings

from balcore import _kernels, cli
from balcore.selection import completeness
from tests import files
from tests.mocks import TROUGH, quasar
from tests.stand_in import StandIn
from validation.sample import DATA, Sample

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the users of the costly fixtures on one worker, so that each is computed once."""
    for item in items:
        if {"maps", "faint"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("costly"))


def missing(reason):
    """Skip the test, except in CI, where everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def require():
    return lambda present, reason: None if present else missing(reason)


@pytest.fixture(scope="session")
def data(require):
    require((DATA / "quasars.csv").exists(), f"no real spectra in {DATA}; set BALCORE_TEST_DATA")
    return DATA


@pytest.fixture(scope="session")
def sample(data):
    return Sample()


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def level(request):
    """Runs the test once at each instruction level."""
    before = _kernels.simd_level()
    _kernels.cap_simd_level(request.param)
    try:
        if _kernels.simd_level() != request.param:
            pytest.skip(f"this CPU has no {request.param}")
        yield
    finally:
        _kernels.cap_simd_level(before)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs balcore in the test's folder. Returns standard error, having checked the exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        try:
            status = cli.main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        run.output, errors = capsys.readouterr()
        assert status == code, errors
        return errors

    return run


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """In place of every archive, so that no test can reach a real one. Pauses are made short."""
    from astroquery.sdss import conf
    from astroquery.simbad import SimbadClass
    from pyvo.dal import TAPService

    from balcore.io.download import desi, retries, sdss

    with StandIn() as server, conf.set_temp("skyserver_baseurl", server.url):
        simbad = property(lambda _: TAPService(f"{server.url}/simbad"))
        monkeypatch.setattr(SimbadClass, "tap", simbad)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(sdss, "ARCHIVE", f"{server.url}/sas")
        monkeypatch.setattr(desi, "ARCHIVE", server.url)
        monkeypatch.setattr(retries, "FIRST_PAUSE", 0.001)
        monkeypatch.chdir(tmp_path)
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def maps():
    """The default completeness, with a fifth of its realisations."""
    return completeness(realisations=2)


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """600 spec files, and so three batches. Hard links to six quasars, three with a trough."""
    originals, folder = tmp_path_factory.mktemp("originals"), tmp_path_factory.mktemp("archive")
    for n in range(6):
        spectrum = quasar(2 + n / 7, 8, TROUGH if n % 2 else None, n)
        files.spec(originals / f"{n}", spectrum, n + 1, PLUG_RA=n / 3, PLUG_DEC=1.0, THING_ID=n + 1)
    for n in range(600):
        (folder / f"{n:03d}.fits").hardlink_to(originals / f"{n % 6}")
    return folder
