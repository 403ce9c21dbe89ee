"""Gathering the spectra of each quasar, so that they are joined or compared."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from balcore.arrays import Integers
from balcore.catalogue import object_ids
from balcore.io.reader import Item, Pick, Reader
from balcore.recipe import Recipe
from balcore.run.chunks import chunks
from balcore.run.workers import Workers
from balcore.spectra import grid

log = logging.getLogger(__name__)

_Identity = dict[str, Any]  # a spectrum's z, and these of its meta
_KEPT = (*object_ids.KEYS, "ENTRY", "NAME")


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
    """Spectra that have no position, identifier or `object` can be linked in two more ways."""

    def numbers_of(spectra: Sequence[_Identity]) -> Integers:
        keys = object_ids.keys_of(spectra)
        numbers, unknown = object_ids.numbers_of(keys), object_ids.own_ids(keys) == ""
        z = np.array([each["z"] for each in spectra])
        speeds = grid.LIGHT_SPEED * np.log1p(z[z > -1])
        names = np.array([str(each.get("NAME", "")) for each in spectra], dtype=str)
        _, first, name = np.unique(names[unknown], return_index=True, return_inverse=True)
        if (
            unknown.all()
            and len(spectra) > 1
            and not _repeats(names)
            and speeds.size
            and (np.ptp(speeds) < recipe.epochs.same_redshift)
        ):
            log.warning(
                "no spectrum has a position, an identifier or an `object` in a table, and their "
                "redshifts agree, so all are taken to be of one quasar"
            )
            return np.zeros_like(numbers)
        by_name = numbers[unknown][first][name]
        numbers[unknown] = np.where(names[unknown] == "", numbers[unknown], by_name)
        return numbers

    return group_by_quasar(reader, items, workers, numbers_of)


def _repeats(names: Any) -> bool:
    given = names[names != ""]
    return bool(np.unique(given).size < given.size)


def _by_identity(spectra: Sequence[_Identity]) -> Integers:
    return object_ids.numbers_of(object_ids.keys_of(spectra))


def group_by_quasar(
    reader: Reader,
    items: Iterable[Item],
    workers: Workers,
    numbers_of: Callable[[Sequence[_Identity]], Integers] = _by_identity,
) -> list[Item]:
    """A tuple for each quasar that has several spectra, in the place of its first.

    The inputs are read once for this, and only what identifies each spectrum is kept.
    """
    items = list(items)
    found = dict(workers.run(partial(_identify, reader), enumerate(chunks(items))))
    by_item = [each for number in sorted(found) for each in found[number]]
    spectra = [(i, identity) for i, each in enumerate(by_item) for identity in each]
    quasars: dict[int, list[tuple[int, int | None]]] = {}
    numbers = numbers_of([identity for _, identity in spectra])
    for (i, identity), number in zip(spectra, numbers.tolist(), strict=True):
        quasars.setdefault(number, []).append((i, identity.get("ENTRY")))

    def regrouped() -> Iterator[Item]:
        # A file's spectra that are alone stay together, so that it is opened once for them.
        for i, run in groupby(
            quasars.values(), lambda each: each[0][0] if len(each) == 1 else None
        ):
            if i is None:
                yield from (tuple(_pick(items[n], [entry]) for n, entry in each) for each in run)
            else:
                entries = [each[0][1] for each in run]
                yield items[i] if len(entries) == len(by_item[i]) else _pick(items[i], entries)

    return list(regrouped())


def _pick(item: Any, entries: Sequence[int | None]) -> Pick:
    pick = item if isinstance(item, Pick) else Pick(item)
    return replace(pick, entries=tuple(filter(None, entries)))


def _identify(reader: Reader, chunk: Sequence[Item]) -> list[list[_Identity]]:
    return [
        [
            {key: each.meta[key] for key in _KEPT if key in each.meta} | {"z": each.z}
            for batch in reader.batches([item])
            for each in batch.spectra
        ]
        for item in chunk
    ]
