"""One table's parts in a checkpoint, which the workers turn into its part of a file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, groupby

from balcore.arrays import Records
from balcore.io.table_writer import Encoder
from balcore.run.checkpoint import Checkpoint
from balcore.run.workers import Workers

Edit = Callable[[Records], Records]
_TASK_BYTES = 8_000_000  # of the checkpoint, so that tasks are few and yet need little memory


@dataclass(frozen=True)
class SavedParts:
    checkpoint: Checkpoint
    name: str  # of the field of a Part
    edits: Mapping[tuple[int, int], Edit] = field(default_factory=dict)  # by chunk and part

    def encoded(self, workers: Workers, encode: Encoder) -> Iterator[bytes]:
        edits: dict[int, list[Edit]] = {number: [] for number in self.checkpoint.numbers()}
        for (number, _), edit in sorted(self.edits.items()):
            edits[number].append(edit)
        ends = accumulate(map(self.checkpoint.size_of, edits))
        chunks = groupby(zip(ends, edits.items(), strict=True), lambda each: each[0] // _TASK_BYTES)
        tasks = [[chunk for _, chunk in run] for _, run in chunks]
        return workers.in_order(partial(_encoded, self.checkpoint, self.name, encode), tasks)


def _encoded(
    checkpoint: Checkpoint, name: str, encode: Encoder, chunks: Sequence[tuple[int, list[Edit]]]
) -> bytes:
    return b"".join(
        encode(edits[place](records) if edits else records)
        for number, edits in chunks
        for place, records in enumerate(checkpoint.each(number, name))
    )
