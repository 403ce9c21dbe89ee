"""From a quasar's name to its position, and from that to its SDSS spectra, through astroquery."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from balcore.arguments import to_floats
from balcore.errors import UsageError
from balcore.io.content import Refusal
from balcore.io.download.entries import FAILED, NOT_FOUND, Entry, Outcome
from balcore.io.download.retries import TIMEOUT, Retries, Unavailable
from balcore.spectra.positions import SAME_POSITION, unit_vectors

_AT_ONCE = 500  # quasars in a query
_FIBRE = ["plate", "mjd", "fiberID"]
Query = Callable[[list[Entry]], list[list[Entry]]]  # what each entry gives way to


def looked_up(entries: list[Entry], release: int) -> list[Entry]:
    """In order. One that has only a name or a position gives way to each of its spectra."""
    if not (vague := next(filter(_is_vague, entries), None)):
        return entries
    if find_spec("astroquery") is None:
        raise UsageError(
            f"{vague.label}: finding the spectra at a name or a position needs the extra `names`, "
            "so pip install astroquery; or give plate, mjd and fiber"
        )
    unplaced = [_is_vague(each) and not each.has_position for each in entries]
    entries = [*_answered(entries, unplaced, "SIMBAD", _positions)]
    placed = [*map(_is_vague, entries)]
    return [*_answered(entries, placed, "SkyServer", partial(_spectra, release))]


def _is_vague(entry: Entry) -> bool:
    return not (entry.file_name or entry.status)


def _answered(
    entries: Sequence[Entry], asked: Sequence[bool], service: str, query: Query
) -> Iterator[Entry]:
    rows, retries = np.flatnonzero(asked).tolist(), Retries()
    answers: list[list[Entry]] = []
    for start in range(0, len(rows), _AT_ONCE):
        batch = [entries[row] for row in rows[start : start + _AT_ONCE]]
        try:
            answers += retries.attempt(partial(query, batch))
        except Unavailable as cause:
            answers += ([each.after(Outcome(FAILED, f"{service}: {cause}"))] for each in batch)
    answer_to = dict(zip(rows, answers, strict=True))
    for row, entry in enumerate(entries):
        yield from answer_to.get(row, [entry])


def _positions(entries: list[Entry]) -> list[list[Entry]]:
    from astroquery.simbad import SimbadClass

    found = SimbadClass().query_objects([each.name for each in entries])
    places = zip(to_floats(found["ra"]).tolist(), to_floats(found["dec"]).tolist(), strict=True)
    place_of = dict(zip(found["object_number_id"].tolist(), places, strict=True))
    unknown = Outcome(NOT_FOUND, "SIMBAD does not know this name; give its ra and dec")
    placed = (replace(e, ra=place_of[n][0], dec=place_of[n][1]) for n, e in enumerate(entries, 1))
    return [[each if each.has_position else each.after(unknown)] for each in placed]


def _spectra(release: int, entries: list[Entry]) -> list[list[Entry]]:
    ra, dec = np.transpose([(each.ra, each.dec) for each in entries])
    spectra = _cross_identified(ra, dec, release)
    places = unit_vectors(to_floats(spectra["ra"]), to_floats(spectra["dec"]))
    none = Outcome(NOT_FOUND, f"DR{release} has no spectrum within {SAME_POSITION:g} arcsec")

    def epochs(entry: Entry, place: Any) -> list[Entry]:
        near = np.linalg.norm(places - place, axis=-1) <= np.radians(SAME_POSITION / 3600)
        dated = sorted({(int(r["mjd"]), int(r["plate"]), int(r["fiberID"])) for r in spectra[near]})
        return [replace(entry, plate=p, mjd=m, fiber=f) for m, p, f in dated] or [entry.after(none)]

    return [*map(epochs, entries, unit_vectors(ra, dec))]


def _cross_identified(ra: Any, dec: Any, release: int) -> Any:
    """A row for each spectrum of the object that is nearest to each position."""
    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from astroquery.sdss import SDSS

    # The plain query_crossid would take a page of apology for a table with no rows.
    response = SDSS.query_crossid_async(
        SkyCoord(ra, dec, unit="deg"),
        radius=f"{SAME_POSITION} arcsec",
        photoobj_fields=["ra", "dec"],
        specobj_fields=_FIBRE,
        data_release=release,
        timeout=TIMEOUT,
        cache=False,
    )
    response.raise_for_status()
    with suppress(ValueError, KeyError):
        table = Table.read(response.text.splitlines(), format="ascii.csv", comment="#")
        return table["ra", "dec", *_FIBRE]
    raise Refusal("the reply is no table of spectra")
