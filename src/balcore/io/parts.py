"""From the extensions and rows of a file to its spectra: which are parts of one, and which not."""

import copy
import re
from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.errors import BalcoreError
from balcore.io.assembly import Raw, assemble, runs_in
from balcore.io.options import ReadOptions
from balcore.spectra.failure import Failure
from balcore.spectra.joining import join_parts
from balcore.spectra.notes import add_note
from balcore.spectra.positions import SAME_POSITION, quasar_numbers
from balcore.spectra.spectrum import Spectrum, good_pixels

# Two stretches are no arms or orders if they share this much of the shorter, and of the whole.
_OF_THE_SHORTER, _OF_THE_WHOLE = 0.75, 0.25
_ARM = re.compile(r"(?i)[\s_-]\(?(blue|red|uvb|vis|nir)([\s_-]?arm)?\)?$")  # at the end of a name


def spectra_of(raws: Sequence[Raw], options: ReadOptions) -> list[Spectrum | Failure]:
    """A source that cannot be read costs only its own row."""
    sources = _by_source(_without_pointing(raws))
    found: list[tuple[Raw, Spectrum | Failure]] = []
    for parts in sources:
        try:
            found += _of_one_source(parts, options)
        except BalcoreError as error:
            if len(sources) == 1:
                raise
            found.append((parts[0], Failure("unreadable", f"{parts[0].title}: {error}")))
    for raw, each in found:
        meta = meta_of(each)
        meta |= raw.target if len(found) == 1 else {"NAME": raw.source}
        meta |= _stated(raw.meta)
    return [each for _, each in found]


def meta_of(found: Spectrum | Failure) -> Any:
    return found.meta if isinstance(found, Spectrum) else found.identity


def _stated(meta: Any) -> dict[str, Any]:
    blank = ("RA", "DEC") if meta.get("RA") == meta.get("DEC") == 0 else ()
    return {k: v for k, v in meta.items() if v == v and v != "" and k not in blank}


def _name(raw: Raw) -> str:
    return _ARM.sub("", raw.meta.get("NAME", ""))


def _without_pointing(raws: Sequence[Raw]) -> list[Raw]:
    """A position that sources of different names have in common is the telescope's."""
    names = defaultdict(set)
    for raw in filter(_name, raws):
        names[raw.meta.get("RA"), raw.meta.get("DEC")].add(_name(raw))
    return [
        replace(raw, meta={**raw.meta, "RA": np.nan, "DEC": np.nan})
        if len(names[raw.meta.get("RA"), raw.meta.get("DEC")]) > 1
        else raw
        for raw in raws
    ]


def _by_source(raws: Sequence[Raw]) -> list[list[Raw]]:
    """A name, an identifier, a position or a redshift parts them if the file has two of it."""
    if len(raws) == 1:
        return [list(raws)]
    ra, dec = (np.array([raw.meta.get(k, np.nan) for raw in raws], float) for k in ("RA", "DEC"))
    placed = np.isfinite(ra + dec) & ((ra != 0) | (dec != 0))
    places = np.where(placed, quasar_numbers(ra, dec, SAME_POSITION), np.nan)
    marks = [
        _stated({**raw.meta, "RA": "", "DEC": "", "NAME": _name(raw), "place": place, "z": raw.z})
        for raw, place in zip(raws, places, strict=True)
    ]
    counts = Counter(key for key, _ in {item for each in marks for item in each.items()})
    sources = defaultdict(list)
    for raw, each in zip(raws, marks, strict=True):
        sources[raw.source, *(each.get(key) for key in counts if counts[key] > 1)].append(raw)
    return list(sources.values())


def _of_one_source(
    raws: Sequence[Raw], options: ReadOptions
) -> Iterator[tuple[Raw, Spectrum | Failure]]:
    parts = [_on_one_scale(assemble(raw, options)) for raw in raws]
    if len(parts) > 1 and (raws[0].source or not _any_two_alike(parts)):
        joined, _ = join_parts(parts, [raw.title for raw in raws], raws[0].on_one_scale)
        joined.z = next((raw.z for raw in raws if raw.z > -1), joined.z)
        yield replace(raws[0], meta=ChainMap(*(_stated(raw.meta) for raw in raws))), joined
        return
    for raw, part in zip(raws, parts, strict=True):
        if len(parts) > 1:
            add_note(part.meta, "its extensions or rows share wavelengths, so each is a spectrum")
        yield raw, part


def _on_one_scale(whole: Spectrum) -> Spectrum:
    """Arms or exposures that were saved end to end are put on one scale, like any others."""
    if len(runs := runs_in(whole.wavelength)) < 2:
        return whole
    parts = [copy.copy(whole) for _ in runs]
    for part, run in zip(parts, runs, strict=True):
        inner = run[1:-1]  # a mistyped wavelength ends a run or starts one, and is no overlap
        part.wavelength, part.flux, part.ivar = (
            values[inner] for values in (whole.wavelength, whole.flux, whole.ivar)
        )
    joined, scales = join_parts(parts, [f"its part {n + 1}" for n in range(len(parts))])
    if np.any((scales := np.nan_to_num(scales, nan=1)) != 1):
        factors = np.repeat(scales, np.diff([0, *(run[0] for run in runs[1:]), whole.flux.size]))
        whole.flux, whole.ivar = whole.flux * factors, whole.ivar / factors**2
        whole.meta["NOTES"] = joined.meta["NOTES"]
    return whole


def _any_two_alike(parts: Sequence[Spectrum]) -> bool:
    covered = (part.wavelength[good_pixels(part) & (part.wavelength > 0)] for part in parts)
    limits = np.log([(each.min(), each.max()) for each in covered if each.size]).reshape(-1, 2)
    blue, red = limits.T
    for i in range(1, len(limits)):
        shared = np.minimum(red[:i], red[i]) - np.maximum(blue[:i], blue[i])
        shorter = np.minimum(red[:i] - blue[:i], red[i] - blue[i])
        if np.any((shared > _OF_THE_SHORTER * shorter) & (shared > _OF_THE_WHOLE * np.ptp(limits))):
            return True
    return False
