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
    """Make continuum components from a survey's own spectra.

    Spectra that are noisy, absorbed or unreadable are left out. The default recipe makes one set
    for all redshifts. The others make one for each of the paper's redshift bins; with under 200
    usable spectra in each the bins are widened, and a warning says so.

    Parameters
    ----------
    paths_or_spectra : path-like or iterable
        The survey's spectra, in any form that `balcore.find` takes.
    redshifts : path-like or astropy.table.Table or float or list of float, optional
        Redshifts in place of the files' own; see `balcore.read`.
    recipe : {"default", "joint2026", "weighted2026", "allen2011"} or balcore.Recipe, optional
        The recipe that the components will be used with.
    seed : int, optional
        The seed for the choice of spectra where there are too many, and for the starting point.
    name : str, optional
        What catalogues will call the components.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    join : bool, optional
        First make one spectrum of each quasar's arms, orders or exposures; see `balcore.find`.
    **reading
        How to read the files, such as ``ebv`` or ``flux_unit``; see `balcore.read`.

    Returns
    -------
    balcore.Components
        To be passed as ``components=``, or written to a file.

    Examples
    --------
    Train on one plate of a survey, and measure other spectra with the result:

    >>> import balcore
    >>> components = balcore.train("survey/spectra/spec-0001-*", name="mine")
    >>> catalogue = balcore.find("mock/spectra", components=components)
    >>> print(catalogue.meta["COMPNAME"], catalogue["CLASS"][:3].tolist())
    mine ['HiBAL', 'non-BAL', 'non-BAL']
    """
    reader = Reader.create(redshifts, ReadOptions(**reading, join=join))
    items = grouped_to_join(reader, reader.items(paths_or_spectra), Workers(threads))
    batches = in_small_batches(reader, items)
    return train_components(batches, Recipe.named(recipe), name, seed, thread_count(threads))


def in_small_batches(reader: Reader, items: Iterable[Item]) -> Iterator[list[Spectrum]]:
    """Large ones would leave the spectra that are kept scattered over much more memory."""
    return readable(reader, items, AT_ONCE)
