"""From the files, folders and patterns that a user names to a list of files."""

import glob
import os
from collections.abc import Collection, Iterator
from functools import cache
from typing import Any

from balcore.errors import UsageError
from balcore.io.companions import is_companion
from balcore.io.matching import Matcher
from balcore.spectra.file_names import base_name, identity_in

# In a folder, these are passed over. Anything else gets a row, if only to say why it has no BI.
_NEVER_SPECTRA = (
    *(".md", ".rst", ".png", ".jpg", ".jpeg", ".gif", ".pdf", ".ps", ".svg", ".py", ".sh"),
    *(".ipynb", ".json", ".yaml", ".yml", ".toml", ".log", ".par", ".sha1sum", ".sha256sum"),
    *(".partial", "~"),
)


def expand(name: str, leave_out: Collection[str], listed: Matcher | None) -> Iterator[str]:
    """Files in name order. A name that matches nothing is kept, and fails when it is read."""
    if not os.path.exists(name) and glob.has_magic(name):
        matches = sorted(glob.glob(name, recursive=True)) or [name]
        names = [m for m in matches if not is_companion(m) and os.path.abspath(m) not in leave_out]
    else:
        names = [name]
    for path in names:
        if not os.path.isdir(path):
            yield path
        elif listed is None:
            yield from _walk(path, leave_out, set())
        else:
            yield from _listed(_walk(path, leave_out, set()), listed)


def _walk(folder: str, leave_out: Collection[str], visited: set[str]) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        with os.scandir(folder) as entries:
            found = sorted((entry.name, entry.is_dir()) for entry in entries)
    except OSError:
        yield folder  # so that a row says why
        return
    absolute = os.path.abspath(folder)
    unwanted = {os.path.basename(p) for p in leave_out if os.path.dirname(p) == absolute}
    for name, is_folder in found:
        lower = name.lower()
        if (
            lower.startswith((".", "readme", "truth."))
            or lower.endswith(_NEVER_SPECTRA)
            or name in unwanted
        ):
            continue
        path = os.path.join(folder, name)
        if is_folder:
            yield from _walk(path, leave_out, visited)
        elif not is_companion(path):
            yield path


def _listed(paths: Iterator[str], matcher: Matcher) -> Iterator[str]:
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
        return set(zip(*(columns[key].tolist() for key in keys), strict=True))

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
            wanted, key = bool(matcher.match([{**identity, "FILE": path}])[0]), _key(identity)
        if wanted:
            chosen.setdefault(key or path, path)
    for key, path in chosen.items():
        is_one_fibre = isinstance(key, tuple) and key[2] is not None
        if not (is_one_fibre and (*key[:2], None, None) in chosen):  # its whole plate is read
            yield path


def _key(identity: dict[str, Any]) -> tuple[int | None, ...] | None:
    keys = ("PLATE", "MJD", "FIBER", "CATALOGID")
    return tuple(map(identity.get, keys)) if "MJD" in identity else None
