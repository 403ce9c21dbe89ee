"""From the extensions and rows of a file to its spectra: which are parts of one, and which not."""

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


def spectra_of(raws: Sequence[Raw], options: ReadOptions) -> list[Spectrum | Failure]:
    """A source that cannot be read costs only its own row."""
    sources = _by_source(raws)
    found: list[tuple[Raw, Spectrum | Failure]] = []
    for parts in sources:
        try:
            found += _of_one_source(parts, options)
        except BalcoreError as error:
            if len(sources) == 1:
                raise
            found.append((parts[0], Failure("unreadable", f"{parts[0].title}: {error}", {})))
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


def _by_source(raws: Sequence[Raw]) -> list[list[Raw]]:
    """Where the format does not name the source, its identifiers, position and redshift do."""
    ra, dec = (np.array([raw.meta.get(k, np.nan) for raw in raws], float) for k in ("RA", "DEC"))
    placed = np.isfinite(ra + dec) & ((ra != 0) | (dec != 0))
    places = np.where(placed, quasar_numbers(ra, dec, SAME_POSITION), -1)
    sources: dict[Any, list[Raw]] = {}
    for raw, place in zip(raws, places, strict=True):
        names = (value for key, value in _stated(raw.meta).items() if key not in ("RA", "DEC"))
        sources.setdefault(raw.source or (place, str(raw.z), *names), []).append(raw)
    return list(sources.values())


def _of_one_source(
    raws: Sequence[Raw], options: ReadOptions
) -> Iterator[tuple[Raw, Spectrum | Failure]]:
    parts = [_assembled(raw, options) for raw in raws]
    if len(parts) > 1 and (raws[0].source or not _any_two_alike(parts)):
        joined, _ = join_parts(parts, [raw.title for raw in raws], not raws[0].on_one_scale)
        yield raws[0], joined
        return
    for raw, part in zip(raws, parts, strict=True):
        if len(parts) > 1:
            add_note(part.meta, "its extensions or rows share wavelengths, so each is a spectrum")
        yield raw, part


def _assembled(raw: Raw, options: ReadOptions) -> Spectrum:
    """With --join, arms or exposures that were saved end to end are scaled like any others."""
    runs = runs_in(raw.wavelength) if options.join and raw.wavelength.size == raw.flux.size else []
    if len(runs) < 2:
        return assemble(raw, options)
    parts = []
    for own in np.split(np.arange(raw.flux.size), [run[0] for run in runs[1:]]):
        noise = None if raw.noise is None else raw.noise[own]
        run = replace(raw, wavelength=raw.wavelength[own], flux=raw.flux[own], noise=noise)
        parts.append(assemble(run, options))
    return join_parts(parts, [f"its part {n + 1}" for n in range(len(parts))])[0]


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
