"""``balcore.train``"""

from collections.abc import Iterable, Iterator
from typing import Any, Unpack

from balcore.arguments import thread_count
from balcore.continuum.components import Components
from balcore.continuum.training.candidates import AT_ONCE
from balcore.continuum.training.train import train_components
from balcore.io.options import ReadingArguments, ReadOptions
from balcore.io.read import readable
from balcore.io.reader import Item, Reader
from balcore.recipe import Recipe
from balcore.run.grouping import grouped_to_join
from balcore.run.workers import Workers
from balcore.spectra.spectrum import Spectrum


def train(
    paths_or_spectra: Any,
    *,
    redshifts: Any = None,
    recipe: str | Recipe = "default",
    seed: int = 0,
    name: str = "custom",
    threads: int | None = None,
    join: bool = False,
    **reading: Unpack[ReadingArguments],
) -> Components:
    """Make components from a survey's own spectra.

    Spectra that are noisy, absorbed or unreadable are left out. The default recipe makes one set
    for all redshifts. The others make one for each of the paper's redshift bins; with under 200
    usable spectra in each the bins are widened, and a warning says so.

    Parameters
    ----------
    paths_or_spectra, redshifts, recipe, threads, join, **reading
        As for `find`.
    seed : int
        For the choice of spectra where there are too many, and for the starting point.
    name : str
        What catalogues will call the components.

    Returns
    -------
    Components
    """
    reader = Reader.create(redshifts, ReadOptions(**reading, join=join))
    items = grouped_to_join(reader, reader.items(paths_or_spectra), Workers(threads))
    batches = in_small_batches(reader, items)
    return train_components(batches, Recipe.named(recipe), name, seed, thread_count(threads))


def in_small_batches(reader: Reader, items: Iterable[Item]) -> Iterator[list[Spectrum]]:
    """Large ones would leave the spectra that are kept scattered over much more memory."""
    return readable(reader, items, AT_ONCE)
