"""The columns that come of comparing all of a catalogue's rows: PRIMARY and OBJECT_ID."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Booleans, Floats, Integers, Records
from balcore.catalogue import object_ids
from balcore.catalogue.primary import choose_primaries, primary_keys
from balcore.recipe import Recipe


class RowKeys(NamedTuple):
    """What is kept of a part's rows until all have been measured."""

    primary: Floats
    identity: Records

    @staticmethod
    def of(rows: Records) -> "RowKeys":
        return RowKeys(primary_keys(rows), object_ids.keys_in(rows))


class Repeats(NamedTuple):
    """PRIMARY and OBJECT_ID, for the rows of one part."""

    first_row: int  # of the part, in the catalogue
    primary: Booleans
    repeated: Integers  # the rows that are of a quasar with several
    object_ids: NDArray[np.str_]  # of those

    def applied_to(self, rows: Records) -> Records:
        """In place, unless a name is longer than the rows have room for."""
        if self.repeated.size and self.object_ids.itemsize > rows.dtype["OBJECT_ID"].itemsize:
            types = {name: rows.dtype[name] for name in rows.dtype.names or ()}
            rows = rows.astype(list((types | {"OBJECT_ID": self.object_ids.dtype}).items()))
        rows["OBJECT_ID"][self.repeated] = self.object_ids
        rows["PRIMARY"] = self.primary
        return rows


def repeats_among(keys: Sequence[RowKeys], recipe: Recipe) -> list[Repeats]:
    primary = choose_primaries(
        np.hstack([each.primary for each in keys]), recipe.review.repeat_radius
    )
    repeated, names = object_ids.of_repeats(np.concatenate([each.identity for each in keys]))
    first = np.cumsum([0, *(len(each.identity) for each in keys)])
    place = np.searchsorted(repeated, first)
    return [
        Repeats(int(start), primary[start:stop], repeated[a:b] - start, names[a:b])
        for start, stop, a, b in zip(first, first[1:], place, place[1:], strict=False)
    ]
