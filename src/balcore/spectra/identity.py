"""A spectrum's label, and its IAU name from its position."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Floats, Integers
from balcore.errors import UsageError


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

    def digits(values: Integers, count: int) -> list[Integers]:
        return [values // 10**place % 10 + ord("0") for place in reversed(range(count))]

    def sexagesimal(seconds: Integers) -> list[Integers]:
        return digits(seconds // 3600 * 10_000 + seconds // 60 % 60 * 100 + seconds % 60, 6)

    point = np.full(ra.shape, ord("."))
    sign = np.where(dec < 0, ord("-"), ord("+"))
    codes = np.stack(
        [
            *(*sexagesimal(time // 100), point, *digits(time, 2)),
            *(sign, *sexagesimal(angle // 10), point, *digits(angle, 1)),
        ],
        axis=1,
    )
    return np.ascontiguousarray(codes * known[:, None], dtype=np.uint32).view("U18")[:, 0]
