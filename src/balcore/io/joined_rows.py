"""--join: one row for the spectra of each quasar, with a record of what it was made from."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from balcore.errors import UsageError
from balcore.spectra.failure import Failure
from balcore.spectra.joining import join_parts
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum, good_pixels

_SAME_REDSHIFT = 0.01  # in ln(1 + z), or 3000 km/s; pipelines differ by less between epochs
UNLISTED = "UNLISTED"  # in the meta of a spectrum that is measured without a row of the table


def joined_rows(
    spectra: Sequence[Spectrum], failures: Mapping[int, Failure], quasars: Sequence[int]
) -> Iterator[tuple[Spectrum, Failure | None, int]]:
    """A spectrum that could not be read, or has no row in the table, keeps a row of its own."""
    for quasar, members in groupby(range(len(spectra)), quasars.__getitem__):
        rows = list(members)
        parts = [spectra[i] for i in rows if i not in failures]
        parts.sort(key=lambda part: UNLISTED in part.meta)  # the first gives the name and E(B-V)
        if len(parts) > 1:
            yield *join_quasar(parts), quasar
        apart = (i for i in rows if i in failures or len(parts) == 1)
        yield from ((spectra[i], failures.get(i), quasar) for i in apart)


def join_quasar(parts: Sequence[Spectrum]) -> tuple[Spectrum, Failure | None]:
    """It has the identity of the first, and the redshift of the one with the highest S/N."""
    metas, failure = [part.meta for part in parts], None
    names = [_name(meta, number) for number, meta in enumerate(metas, 1)]
    try:
        joined, scales = join_parts(parts, names)
    except UsageError as error:
        joined, scales = Spectrum([], [], [], np.nan, meta=metas[0]), np.full(len(parts), np.nan)
        failure = Failure("unreadable", str(error))
    record = [
        [
            meta.get("FILE", ""),
            meta.get("ENTRY"),
            None if np.isnan(scale) else float(f"{scale:.4g}"),
        ]
        for meta, scale in zip(metas, scales, strict=True)
    ]
    joined.meta["JOINED"] = json.dumps(record, ensure_ascii=False)
    if name := next((meta["OBJECT"] for meta in metas if meta.get("OBJECT")), None):
        joined.meta["NAME"] = name
    if placed := [meta for meta in metas if np.isfinite(meta.get("RA", np.nan))]:
        joined.meta |= {key: placed[0].get(key, np.nan) for key in ("RA", "DEC")}

    known = [part for part in parts if part.z > -1]
    joined.z = max(known, key=_signal).z if known else parts[0].z
    if len(redshifts := sorted({part.z for part in known})) > 1:
        span = (
            f"the spectra that are joined have redshifts from {redshifts[0]:g} to {redshifts[-1]:g}"
        )
        if np.ptp(np.log1p(redshifts)) > _SAME_REDSHIFT:
            joined.z, failure = np.nan, failure or Failure("ambiguous_redshift", span)
        else:
            add_note(joined.meta, "joined spectra differ in redshift; that of the best is used")
    return joined, failure


def parts_in(record: str) -> list[tuple[str, int | None]]:
    """Each file and entry in a catalogue's JOINED."""
    return [(file, entry) for file, entry, _ in json.loads(record)]


def _name(meta: Mapping[str, Any], number: int) -> str:
    entry = f" (entry {meta['ENTRY']})" if "ENTRY" in meta else ""
    return f"{meta['FILE']}{entry}" if meta.get("FILE") else f"spectrum {number}"


def _signal(spectrum: Spectrum) -> float:
    good = good_pixels(spectrum)
    snr = spectrum.flux[good] * np.sqrt(spectrum.ivar[good])
    return float(np.median(snr) * np.sqrt(snr.size)) if snr.size else -np.inf
