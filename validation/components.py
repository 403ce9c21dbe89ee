"""Trains the shipped components. `make components` runs it."""

import sys
from pathlib import Path

from astropy.table import Table

import balcore
from balcore import cli
from balcore.recipe import ALLEN2011, JOINT2026, WEIGHTED2026, Recipe
from balcore.spectra.identity import label
from validation.collection import Collection
from validation.sample import DATA, Sample


def train_masked(sample: Sample, recipe: Recipe, folder: Path) -> int:
    files = [str(DATA / file) for file in sample.labels["file"][sample.trainable()]]
    options = ["--redshifts", str(DATA / "quasars.csv"), "--recipe", recipe.name, "--overwrite"]
    return cli.main(["train", *files, *options, "-o", f"{folder / recipe.components}.fits"])


def train_joint(collection: Collection, folder: Path) -> None:
    name = JOINT2026.components
    components = balcore.train(collection.training_spectra(), recipe=JOINT2026, name=name)
    components.write(folder / f"{name}.fits", overwrite=True)
    manifest(collection, components).write(folder / f"{name}.csv", overwrite=True)


def manifest(collection: Collection, components: balcore.Components) -> Table:
    """Every spectrum that was offered to the training, and whether it was used."""
    table = collection.table[collection.table["trainable"]]
    sets = [*table["set"], *["templates"] * len(collection.templates)]
    rows = [
        (
            kind,
            label(spectrum.meta),
            round(spectrum.z, 4),
            label(spectrum.meta) in components.trained_on,
        )
        for kind, spectrum in zip(sets, collection.training_spectra(), strict=True)
    ]
    return Table(rows=rows, names=("set", "spectrum", "z", "used"))


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    collection = Collection()
    train_joint(collection, folder)
    return max(train_masked(collection.sample, each, folder) for each in (WEIGHTED2026, ALLEN2011))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
