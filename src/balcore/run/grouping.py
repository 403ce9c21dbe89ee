"""Gathering the spectra of each quasar, so that they are measured together."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from balcore.io.reader import Item, Pick, Reader
from balcore.run.chunks import chunks
from balcore.run.workers import run_tasks
from balcore.spectra.positions import quasar_numbers

_KEYS = np.dtype("f8, f8, i8, i8, i8")
_UNKNOWN = {"RA": np.nan, "DEC": np.nan, "THING_ID": -1, "TARGETID": -1, "CATALOGID": -1}


def group_by_quasar(
    reader: Reader, items: Iterable[Item], radius: float, threads: int, executor: Executor | None
) -> list[Item]:
    """An item for each quasar, in order of its first spectrum, for the runner to take.

    Spectra are of one quasar if they share an identifier, or lie within `radius` arcseconds.
    The inputs are read once for this, and only what identifies each spectrum is kept.
    """
    found = dict(run_tasks(partial(_identify, reader), enumerate(chunks(items)), threads, executor))
    spectra = [each for number in sorted(found) for each in found[number]]
    keys = np.array([key for _, key in spectra], dtype=_KEYS)
    ra, dec, *identifiers = (keys[name] for name in _KEYS.names or ())
    quasars: dict[int, list[Pick]] = {}
    for (pick, _), number in zip(
        spectra, quasar_numbers(ra, dec, radius, *identifiers), strict=True
    ):
        quasars.setdefault(number, []).append(pick)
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
