"""Gathering the spectra of each quasar, so that they are joined or compared."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Floats, Integers, Records
from balcore.catalogue import object_ids
from balcore.io.reader import Item, Pick, Reader
from balcore.recipe import Recipe
from balcore.redshift.fit import speed_between
from balcore.run.chunks import chunks
from balcore.run.workers import Workers

log = logging.getLogger(__name__)


class _Identities(NamedTuple):
    """Each but the first is (spectra,)."""

    counts: Integers  # (items,) of the spectra in each
    entry: Integers  # 0 if it is alone in its file
    keys: Records
    name: NDArray[np.str_]
    z: Floats


def grouped_to_join(reader: Reader, items: Iterable[Item], workers: Workers) -> Iterable[Item]:
    """The items as they are, unless the reader is to join them."""
    if not reader.options.join:
        return items
    grouped = group_by_quasar(reader, items, workers)
    if len(grouped) > 1 and not any(isinstance(item, tuple) for item in grouped):
        log.warning("no two spectra share a position, or an `object` in a table, so none is joined")
    return grouped


def grouped_as_epochs(
    reader: Reader, items: Iterable[Item], workers: Workers, recipe: Recipe
) -> list[Item]:
    return group_by_quasar(reader, items, workers, partial(_as_epochs, recipe.epochs.same_redshift))


def _by_identity(spectra: _Identities) -> Integers:
    return object_ids.numbers_of(spectra.keys)


def _as_epochs(same_redshift: float, spectra: _Identities) -> Integers:
    """Spectra that have no position, identifier or `object` are linked by their names.

    Where there is nothing else to go by, and one redshift, the user can only mean one quasar.
    """
    numbers, unknown = _by_identity(spectra), object_ids.own_ids(spectra.keys) == ""
    named = np.flatnonzero(unknown & (spectra.name != ""))
    _, first, name = np.unique(spectra.name[named], return_index=True, return_inverse=True)
    numbers[named] = numbers[named[first[name]]]
    z = spectra.z[spectra.z > -1]
    agree = z.size > 0 and speed_between(z.min(), z.max()) < same_redshift
    if agree and unknown.all() and 1 < numbers.size == np.unique(numbers).size:
        log.warning(
            "no spectrum has a position, an identifier or an `object` in a table, and their "
            "redshifts agree, so all are taken to be of one quasar"
        )
        return np.zeros_like(numbers)
    return numbers


def group_by_quasar(
    reader: Reader,
    items: Iterable[Item],
    workers: Workers,
    numbers_of: Callable[[_Identities], Integers] = _by_identity,
) -> list[Item]:
    """A tuple for each quasar that has several spectra, in the place of its first.

    The inputs are read once for this, and only what identifies each spectrum is kept.
    """
    items = list(items)
    found = dict(workers.run(partial(_identify, reader), enumerate(list(chunks(items)) or [[]])))
    fields = zip(*(found[number] for number in sorted(found)), strict=True)
    spectra = _Identities(*map(np.concatenate, fields))
    places = np.repeat(np.arange(len(items)), spectra.counts).tolist(), spectra.entry.tolist()
    quasars: dict[int, list[tuple[int, int]]] = {}
    for number, i, entry in zip(numbers_of(spectra).tolist(), *places, strict=True):
        quasars.setdefault(number, []).append((i, entry))

    def regrouped() -> Iterator[Item]:
        # A file's spectra that are alone stay together, so that it is opened once for them.
        for i, run in groupby(
            quasars.values(), lambda each: each[0][0] if len(each) == 1 else None
        ):
            if i is None:
                yield from (tuple(_pick(items[n], [entry]) for n, entry in each) for each in run)
            else:
                entries = [each[0][1] for each in run]
                yield items[i] if len(entries) == spectra.counts[i] else _pick(items[i], entries)

    return list(regrouped())


def _pick(item: Any, entries: Sequence[int]) -> Pick:
    pick = item if isinstance(item, Pick) else Pick(item)
    return replace(pick, entries=tuple(filter(None, entries)))


def _identify(reader: Reader, chunk: Sequence[Item]) -> _Identities:
    by_item = [
        [(each.meta, each.z) for batch in reader.batches([item]) for each in batch.spectra]
        for item in chunk
    ]
    metas = [meta for spectra in by_item for meta, _ in spectra]
    return _Identities(
        counts=np.array([*map(len, by_item)], dtype=np.int64),
        entry=np.array([meta.get("ENTRY", 0) for meta in metas], dtype=np.int64),
        keys=object_ids.keys_of(metas),
        name=np.array([meta.get("NAME", "") for meta in metas], dtype=str),
        z=np.array([z for spectra in by_item for _, z in spectra], dtype=np.float64),
    )
