"""--listed-only: choosing an archive's files by their names."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from balcore.errors import UsageError
from balcore.io.matching import Matcher
from balcore.spectra.file_names import base_name, identity_in

_FIRST_FIELD = 15_000  # of SDSS-V; a coadd across fields has a placeholder below it


def listed_files(paths: Iterator[str], matcher: Matcher) -> Iterator[str]:
    """The files of an archive whose names show that they may hold a spectrum of the table.

    An archive has one spectrum several times over: in its plate, and as a full and a lite file.
    """
    columns = matcher.columns
    if not {"PLATE", "TARGETID", "CATALOGID", "FILE", "NAME"} & set(columns):
        raise UsageError(
            "--listed-only goes by files' names, so the table needs more than positions"
        )

    @cache
    def combinations(keys: tuple[str, ...]) -> set[tuple[Any, ...]]:
        tables = (table for table in (columns, matcher.repeats or {}) if set(keys) <= set(table))
        return {row for t in tables for row in zip(*(t[k].tolist() for k in keys), strict=True)}

    def has_row_like(identity: dict[str, Any]) -> bool:
        shared = {key: value for key, value in identity.items() if key in columns}
        values = tuple(v.encode() if isinstance(v, str) else v for v in shared.values())
        return not shared or values in combinations(tuple(shared))

    chosen: dict[Any, str] = {}  # by the spectrum or the plate, where the name gives one
    for path in paths:
        identity, name = identity_in(path), base_name(path)
        if name.startswith("coadd-"):
            wanted, key = "TARGETID" in columns and has_row_like(identity), None
        elif name.startswith("spPlate-"):
            wanted, key = "PLATE" in columns and has_row_like(identity), _key(identity)
        else:
            wanted, key = _has_row(matcher, {**identity, "FILE": path}), _key(identity)
        if wanted:
            chosen.setdefault(key or path, path)
    for key, path in chosen.items():
        is_one_fibre = isinstance(key, tuple) and key[2] is not None
        if not (
            is_one_fibre and _key({"PLATE": key[0], "MJD": key[1]}) in chosen
        ):  # its whole plate is read
            yield path


def _has_row(matcher: Matcher, identity: dict[str, Any]) -> bool:
    """A row with a FIELD lists that one spectrum of an SDSS-V target."""
    return any(
        matcher.agrees_on_field(row, identity)
        and not ("COADD" in identity and matcher.number("FIELD", row) >= _FIRST_FIELD)
        for row in matcher.match([identity])[0]
    )


def _key(identity: dict[str, Any]) -> tuple[Any, ...] | None:
    keys = ("PLATE", "MJD", "FIBER", "CATALOGID", "FIELD", "COADD")
    return tuple(map(identity.get, keys)) if "MJD" in identity else None
