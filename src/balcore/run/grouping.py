"""Gathering the spectra of each quasar, so that they are joined or measured together."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from balcore.arrays import Integers
from balcore.io.reader import Item, Pick, Reader
from balcore.run.chunks import chunks
from balcore.run.workers import Workers
from balcore.spectra.positions import SAME_POSITION, quasar_numbers

log = logging.getLogger(__name__)

_KEYS = np.dtype("f8, f8, i8, i8, i8")
_UNKNOWN = {"RA": np.nan, "DEC": np.nan, "THING_ID": -1, "TARGETID": -1, "CATALOGID": -1}


class _Identity(NamedTuple):
    entry: int | None
    object: str  # as the user's table calls it
    keys: tuple[Any, ...]


def grouped_to_join(reader: Reader, items: Iterable[Item], workers: Workers) -> Iterable[Item]:
    """The items as they are, unless the reader is to join them."""
    if not reader.options.join:
        return items
    grouped = group_by_quasar(reader, items, SAME_POSITION, workers)
    if len(grouped) > 1 and not any(isinstance(item, tuple) for item in grouped):
        log.warning("no two spectra share a position, or an `object` in a table, so none is joined")
    return grouped


def group_by_quasar(
    reader: Reader, items: Iterable[Item], radius: float, workers: Workers
) -> list[Item]:
    """A tuple for each quasar that has several spectra, in the place of its first.

    The inputs are read once for this, and only what identifies each spectrum is kept.
    """
    items = list(items)
    found = dict(workers.run(partial(_identify, reader), enumerate(chunks(items))))
    by_item = [each for number in sorted(found) for each in found[number]]
    spectra = [(i, identity) for i, each in enumerate(by_item) for identity in each]
    quasars: dict[int, list[tuple[int, int | None]]] = {}
    numbers = _numbers([identity for _, identity in spectra], radius)
    for (i, identity), number in zip(spectra, numbers.tolist(), strict=True):
        quasars.setdefault(number, []).append((i, identity.entry))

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


def _numbers(spectra: Sequence[_Identity], radius: float) -> Integers:
    """Spectra are of one quasar if they share an identifier, or lie within `radius` arcseconds.

    Where that would mix objects that the table tells apart, such as a lens's images, it decides.
    """
    keys = np.array([each.keys for each in spectra], dtype=_KEYS)
    ra, dec, *identifiers = (keys[name] for name in _KEYS.names or ())
    objects = np.unique(["", *(each.object for each in spectra)], return_inverse=True)[1][1:]
    numbers = quasar_numbers(ra, dec, radius, *identifiers, objects)
    named = np.unique(np.stack([numbers, objects])[:, objects > 0], axis=1)[0]
    mixed = np.bincount(named, minlength=numbers.size)[numbers] > 1
    return np.where(mixed & (objects > 0), -objects, numbers)


def _pick(item: Any, entries: Sequence[int | None]) -> Pick:
    pick = item if isinstance(item, Pick) else Pick(item)
    return replace(pick, entries=tuple(filter(None, entries)))


def _identify(reader: Reader, chunk: Sequence[Item]) -> list[list[_Identity]]:
    def identity(meta: dict[str, Any]) -> _Identity:
        keys = tuple(meta.get(name, unknown) for name, unknown in _UNKNOWN.items())
        return _Identity(meta.get("ENTRY"), str(meta.get("OBJECT", "")), keys)

    return [
        [identity(each.meta) for batch in reader.batches([item]) for each in batch.spectra]
        for item in chunk
    ]
