import shutil

import pytest

from tests.release import inputs


@pytest.fixture(scope="session")
def mock_survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release") / "spectra"
    inputs.write_survey(folder)
    return folder


@pytest.fixture
def version():
    return "0.1.0"


@pytest.fixture
def stored(version, mock_survey, tmp_path, monkeypatch):
    """Works in a copy of the folder that a release left behind, with its spectra."""
    shutil.copytree(inputs.FOLDERS[version], tmp_path, dirs_exist_ok=True)
    shutil.copytree(mock_survey, tmp_path / "spectra", dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
