from dataclasses import replace

import pytest

from balcore.io.quasar_table import read_quasar_table
from balcore.population.fitted.targets import targets_in
from balcore.selection.survey import model_of
from validation.skies import SKIES


@pytest.fixture(scope="session")
def nearby():
    """A universe that ends at z = 2, so that it is quick to fit."""
    return replace(SKIES["SMC bar"], highest_redshift=2.0)


@pytest.fixture(scope="session")
def listed(nearby):
    """Its SDSS targets, with a true fraction of 0.3."""
    return nearby.table(0.3, 2500, seed=1)


@pytest.fixture(scope="session")
def read():
    def targets(source, survey=None, trials=None):
        survey = model_of(survey)
        table = read_quasar_table(source, survey.bands, survey.camera.extinction, None, None)
        return targets_in(table, survey, trials)

    return targets
