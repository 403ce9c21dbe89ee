"""Dividing the input into the chunks that workers take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from balcore.io.reader import LARGEST_BATCH, Item
from balcore.spectra.file_names import holds_many

CHUNK = 256  # items that a worker takes at a time
_SMALLEST_CHUNK, _LARGEST_CHUNK = 32, 2048
_ROUNDS_EVENED = 3  # up to so many chunks for each thread, they are made of one size


def chunks(items: Iterable[Item], size: int = CHUNK) -> Iterator[list[Item]]:
    """Each makes about one batch, or ends with one large file."""
    chunk: list[Item] = []
    for item in items:
        chunk.append(item)
        if len(chunk) == size or (isinstance(item, str) and holds_many(item)):
            yield chunk
            chunk = []
    if chunk:
        yield chunk


def chunks_for(threads: int, items: Iterable[Item]) -> Iterator[list[Item]]:
    """As large as memory allows, and of one size if there are few, so that no thread ends late."""
    size, rest = max(CHUNK, LARGEST_BATCH // threads), iter(items)
    first = list(islice(rest, _ROUNDS_EVENED * threads * size))
    rounds = math.ceil(len(first) / (threads * size))
    even = math.ceil(len(first) / (threads * rounds)) if first else size
    return chunks(chain(first, rest), max(even, _SMALLEST_CHUNK))


def dwindling_chunks(workers: int, items: Sequence[Item]) -> Iterator[list[Item]]:
    """Large at first, since each costs the parent as much as a few spectra cost a worker.

    The last are small, so that the workers end together.
    """
    start = 0
    while start < len(items):
        size = min(max((len(items) - start) // (2 * workers), CHUNK // 2), _LARGEST_CHUNK)
        yield from chunks(items[start : start + size], size)
        start += size
