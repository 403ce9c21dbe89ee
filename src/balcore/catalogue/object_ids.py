"""Which spectra are of one quasar, and the name that they then share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Integers, Records
from balcore.columns import ID, PRECISE, TEXT, Column, to_records
from balcore.spectra.identity import coordinate_names, gathered
from balcore.spectra.positions import SAME_POSITION, quasar_numbers

OBJECT_ID = Column("OBJECT_ID", TEXT, "shared by the spectra of one quasar; empty if unknown")
_AT_ONCE = 4096  # spectra that are named, since that takes 500 bytes for each
_IDENTIFIERS = ("THING_ID", "TARGETID", "CATALOGID")
_UNKNOWN = {"RA": np.nan, "DEC": np.nan} | dict.fromkeys(_IDENTIFIERS, -1)
_KEYS = (
    *(Column(key, ID if key in _IDENTIFIERS else PRECISE, "") for key in _UNKNOWN),
    Column("OBJECT", TEXT, "from the user's table"),
)


def keys_from(columns: Any, objects: NDArray[np.str_]) -> Records:
    """All that links spectra, from columns of the catalogue."""
    return to_records({key: columns[key] for key in _UNKNOWN} | {"OBJECT": objects}, _KEYS)


def keys_of(metas: Sequence[Mapping[str, Any]]) -> Records:
    columns = {key: gathered(metas, key, blank, type(blank)) for key, blank in _UNKNOWN.items()}
    return keys_from(columns, gathered(metas, "OBJECT", "", str))


def keys_in(rows: Records) -> Records:
    """Of a catalogue's rows, while each still has its `own_ids`."""
    unnamed = own_ids(keys_from(rows, np.full(len(rows), "")))
    objects = np.where(rows["OBJECT_ID"] == unnamed, "", rows["OBJECT_ID"])
    return keys_from(rows, np.array(objects.tolist(), dtype=str))  # which is no wider than need be


def own_ids(keys: Records) -> NDArray[np.str_]:
    """The table's `object`, or else the position's name, or else a survey's identifier."""
    ra, dec = keys["RA"], keys["DEC"]
    names = coordinate_names(np.where((ra == 0) & (dec == 0), np.nan, ra), dec)
    for key in _IDENTIFIERS:
        if (wanted := (names == "") & (keys[key] > 0)).any():
            names = np.where(wanted, np.strings.add(f"{key} ", keys[key].astype(str)), names)
    return np.where(keys["OBJECT"] != "", keys["OBJECT"], names)


def numbers_of(keys: Records) -> Integers:
    """A number for each spectrum, shared by those with one identifier, `object` or position.

    Spectra that the table gives different `object`s, such as a lens's images, are kept apart.
    """
    if len(keys) < 2:
        return np.arange(len(keys))  # SciPy takes longer to import than one spectrum to measure
    objects = np.unique(np.append("", keys["OBJECT"]), return_inverse=True)[1][1:]
    identifiers = (keys[name] for name in _IDENTIFIERS)
    numbers = quasar_numbers(keys["RA"], keys["DEC"], SAME_POSITION, *identifiers, objects)
    named = np.unique(np.stack([numbers, objects])[:, objects > 0], axis=1)[0]
    mixed = np.bincount(named, minlength=numbers.size)[numbers] > 1
    return np.where(mixed & (objects > 0), -objects, numbers)


def shared_ids(keys: Records, numbers: Integers) -> NDArray[np.str_]:
    """For each spectrum, its quasar's `object`, or else the first of its spectra's `own_ids`."""
    ids = np.concatenate(
        [own_ids(part) for part in np.array_split(keys, len(keys) // _AT_ONCE + 1)]
    )
    order = np.lexsort((ids, ids == "", keys["OBJECT"] == "", numbers))
    return np.asarray(ids[order[np.searchsorted(numbers[order], numbers)]])


def of_repeats(keys: Records) -> tuple[Integers, NDArray[np.str_]]:
    """The spectra whose quasar has several, and their `shared_ids`."""
    _, numbers, counts = np.unique(numbers_of(keys), return_inverse=True, return_counts=True)
    repeated = np.flatnonzero(counts[numbers] > 1)
    return repeated, shared_ids(keys[repeated], numbers[repeated])
