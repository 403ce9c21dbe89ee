"""A spectrum's label, and its IAU name from its position."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Floats, Integers
from balcore.errors import UsageError

# For each character of hhmmss.ss: what it counts, in hundredths of a second, and its base.
_PLACES = np.array([3_600_000, 360_000, 60_000, 6000, 1000, 100, 100, 10, 1], np.int32)
_BASES = np.array([10, 10, 6, 10, 6, 10, 1, 10, 10], np.int32)


def label(meta: Mapping[str, Any]) -> str:
    """The shortest text that tells one spectrum from all others; empty if there is none."""
    if meta.get("PLATE", -1) >= 0 and meta.get("FIBER", -1) >= 0:
        return f"{meta['PLATE']}-{meta.get('MJD', -1)}-{meta['FIBER']}"
    if meta.get("TARGETID", -1) != -1:
        return str(meta["TARGETID"])
    if not (file := os.path.basename(meta.get("FILE", ""))):
        return str(meta.get("NAME", ""))
    return f"{file}#{meta['ENTRY']}" if meta.get("ENTRY", -1) > 0 else file


def gathered(metas: Sequence[Mapping[str, Any]], key: str, unknown: Any, kind: Any) -> NDArray[Any]:
    """One entry of each spectrum's meta."""
    try:
        return np.array([meta.get(key, unknown) for meta in metas], dtype=kind)
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(f"a spectrum's meta has an unusable {key}: {error}") from None


def coordinate_names(ra: Floats, dec: Floats) -> NDArray[np.str_]:
    """hhmmss.ss±ddmmss.s, truncated as the IAU asks; empty where the position is unknown."""
    known = np.isfinite(ra) & (np.abs(dec) <= 90)
    ra, dec = np.where(known, ra, 0) % 360, np.where(known, dec, 0)
    # The small addition keeps a position that is exact in decimal from truncating downwards.
    time = (ra * 24_000 + 1e-6).astype(np.int64)  # hundredths of a second
    angle = (np.abs(dec) * 36_000 + 1e-6).astype(np.int64)  # tenths of an arcsecond

    codes = np.empty((ra.size, 18), np.uint32)
    codes[:, :9] = _characters(time, decimals=2)
    codes[:, 9] = np.where(dec < 0, ord("-"), ord("+"))
    codes[:, 10:] = _characters(angle, decimals=1)
    codes[~known] = 0
    return codes.view("U18")[:, 0]


def _characters(counts: Integers, decimals: int) -> Integers:
    """(counts, characters) the codes of hhmmss.s, from counts of its last decimal place."""
    places = _PLACES[: 7 + decimals] // 10 ** (2 - decimals)
    codes: Integers = counts.astype(np.int32)[:, None] // places % _BASES[: places.size] + ord("0")
    codes[:, 6] = ord(".")
    return codes
