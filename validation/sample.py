"""The real spectra, their labels, and the choice of those that the components are trained on."""

import os
from pathlib import Path

import numpy as np
from astropy.table import Table

import balcore

DATA = Path(os.environ.get("BALCORE_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
FOLDS = 5
UNFIT_FOR_TRAINING = ("trough", "likely-bal", "doubtful", "suspect")


class Missing(Exception):
    """The data are ones that `make data` cannot fetch, and are not at hand."""


def data_at(name: str) -> Path:
    if not (DATA / name).exists():
        raise Missing(name)
    return DATA / name


def published_ehvos(recipe: str | balcore.Recipe) -> tuple[Table, Table]:
    """The values of Rodríguez Hidalgo et al. 2020, and balcore's catalogue of the same spectra."""
    published = Table.read(data_at("ehvo") / "published.csv")
    files = [DATA / "ehvo" / file for file in published["file"]]
    return published, balcore.find(files, redshifts=published["z"], recipe=recipe)


class Sample:
    """`labels` has a row of quasars.csv for each of `spectra`."""

    def __init__(self) -> None:
        table = DATA / "quasars.csv"
        self.labels = Table.read(table)
        for name, blank in (("screen", ""), ("published", ""), ("gibson_bi", -1), ("snr_1700", 0)):
            self.labels[name] = np.ma.filled(self.labels[name], blank)
        files = [DATA / file for file in self.labels["file"]]
        self.spectra = list(balcore.read(files, redshifts=table))
        self.fold = np.unique(self.labels["object"], return_inverse=True)[1] % FOLDS

    def screened(self, *kinds: str) -> np.ndarray:
        return np.isin(self.labels["screen"], kinds)

    def trainable(self) -> np.ndarray:
        """No spectrum of a quasar that any label calls absorbed or doubtful."""
        unfit = self.screened(*UNFIT_FOR_TRAINING) | (self.labels["published"] == "bal")
        return ~np.isin(self.labels["object"], self.labels["object"][unfit])

    def take(self, chosen: np.ndarray) -> list[balcore.Spectrum]:
        return [self.spectra[i] for i in np.flatnonzero(chosen)]

    def held_out_components(self, recipe: str | balcore.Recipe) -> list[balcore.Components]:
        """For each fold, components that never saw any spectrum of its quasars."""
        return [
            balcore.train(self.take(self.trainable() & (self.fold != fold)), recipe=recipe)
            for fold in range(FOLDS)
        ]
