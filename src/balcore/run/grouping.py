"""Gathering the spectra of each quasar, so that they are measured together."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from balcore.io.reader import Item, Pick, Reader
from balcore.run.chunks import chunks
from balcore.run.workers import Workers
from balcore.spectra.positions import quasar_numbers

_KEYS = np.dtype("f8, f8, i8, i8, i8")
_UNKNOWN = {"RA": np.nan, "DEC": np.nan, "THING_ID": -1, "TARGETID": -1, "CATALOGID": -1}


def group_by_quasar(
    reader: Reader, items: Iterable[Item], radius: float, workers: Workers
) -> list[Item]:
    """An item for each quasar, in order of its first spectrum, for the runner to take.

    Spectra are of one quasar if they share an identifier, or lie within `radius` arcseconds.
    The inputs are read once for this, and only what identifies each spectrum is kept.
    """
    found = dict(workers.run(partial(_identify, reader), enumerate(chunks(items))))
    spectra = [each for number in sorted(found) for each in found[number]]
    keys = np.array([key for _, key in spectra], dtype=_KEYS)
    ra, dec, *identifiers = (keys[name] for name in _KEYS.names or ())
    quasars: dict[int, list[Pick]] = {}
    for i, number in enumerate(quasar_numbers(ra, dec, radius, *identifiers)):
        quasars.setdefault(number, []).append(spectra[i][0])
    return [tuple(picks) for picks in quasars.values()]


def _identify(reader: Reader, chunk: Sequence[Any]) -> list[tuple[Pick, tuple[Any, ...]]]:
    found = []
    for item in chunk:
        pick = item if isinstance(item, Pick) else Pick(item)
        metas = (spectrum.meta for batch in reader.batches([pick]) for spectrum in batch.spectra)
        for place, meta in enumerate(metas):
            keys = tuple(meta.get(name, unknown) for name, unknown in _UNKNOWN.items())
            found.append((replace(pick, place=place), keys))
    return found
