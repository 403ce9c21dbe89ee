"""From the files, folders and patterns that a user names to a list of files."""

import glob
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import filterfalse
from operator import attrgetter
from pathlib import Path

from balcore.arguments import PathLike
from balcore.io.companions import is_companion
from balcore.io.earlier_output import holds_no_users_data
from balcore.io.listed import listed_files
from balcore.io.matching import Matcher
from balcore.io.storage import CHECKPOINT_SUFFIX, refuse_to_replace

# In a folder, these are passed over. Anything else gets a row, if only to say why it has no BI.
_NEVER_SPECTRA = (
    *(".md", ".rst", ".png", ".jpg", ".jpeg", ".gif", ".pdf", ".ps", ".eps", ".svg", ".py", ".sh"),
    *(".ipynb", ".json", ".yaml", ".yml", ".toml", ".log", ".par", ".sha1sum", ".sha256sum"),
    *(CHECKPOINT_SUFFIX, "~"),
)


class FileSearch:
    """The files of one run's arguments, none of which may be among its `outputs`.

    A file comes once, however many links, folders and patterns lead to it; only an argument that
    is given again gives its files again. The outputs and the run's `tables` are never found.
    """

    def __init__(
        self, outputs: Sequence[Path], tables: Sequence[PathLike | None], listed: Matcher | None
    ) -> None:
        self._listed = listed
        self._replaced = [path for path in outputs if os.path.isfile(path)]
        self._replaced_inodes = {path.stat().st_ino for path in self._replaced}
        self._with_users_data = [
            path
            for path in self._replaced
            if not (path.name.lower().endswith(_NEVER_SPECTRA) or holds_no_users_data(path))
        ]
        self.protect(tables)
        for path in self._with_users_data:  # a companion is read without being named or found
            refuse_to_replace(path, [path] if is_companion(str(path)) else [])
        self._real_folder = cache(_real_folder)
        self._left_out = {os.path.realpath(path) for path in (*outputs, *tables) if path}
        self._searches: dict[str, list[str]] = {}
        self._named: set[str] = set()  # real paths, as are those below
        self._only_found: set[str] = set()

    def protect(self, inputs: Sequence[PathLike | None]) -> None:
        for output in self._replaced:
            refuse_to_replace(output, inputs)

    def expand(self, name: str) -> list[str]:
        """Files in name order. A name that matches nothing is kept, and fails when it is read."""
        if name in self._searches:
            return self._searches[name]
        status = _status_of(name)
        if status is None and glob.has_magic(name) and (matches := sorted(_matches(name))):
            return self._search(name, matches)
        if _is_folder(name, status):
            return self._search(name, [name])
        if status and (_is_link(status) or status.st_ino in self._replaced_inodes):
            self.protect([name])
        real = self._real(name, status)
        has_row = real in self._only_found
        self._only_found.discard(real)
        self._named.add(real)
        return [] if has_row else [name]

    def _search(self, name: str, matches: Iterable[str]) -> list[str]:
        chosen: dict[str, str] = {}
        for path, real in self._files(matches):
            if real in self._left_out or real in self._named or real in self._only_found:
                continue
            # A file's own name may identify its spectrum, where that of a link to it would not.
            if real not in chosen or (os.path.islink(chosen[real]) and not os.path.islink(path)):
                chosen[real] = path
        self._only_found.update(chosen)
        return self._searches.setdefault(name, list(chosen.values()))

    def _files(self, matches: Iterable[str]) -> Iterator[tuple[str, str]]:
        """Each with its real path."""
        visited: set[str] = set()
        for match in matches:
            is_folder = _is_folder(match, status := _status_of(match))
            found = dict(_walk(match, visited)) if is_folder else {match: self._real(match, status)}
            for output in self._with_users_data:
                refuse_to_replace(output, found)
            spectra: Iterator[str] = filterfalse(is_companion, found)
            if is_folder and self._listed:
                spectra = listed_files(spectra, self._listed)
            yield from ((path, found[path]) for path in spectra)

    def _real(self, path: str, status: os.stat_result | None) -> str:
        """As os.path.realpath, which is ten times slower."""
        if "\0" in path:  # no file has this name, as its row will say
            return path
        if _is_link(status):
            return os.path.realpath(path)
        start = path.rfind(os.sep) + 1
        return self._real_folder(path[:start]) + path[start:]


def _status_of(path: str) -> os.stat_result | None:
    """Without following a link, so that one system call tells all about a plain file."""
    try:
        return os.lstat(path)
    except (OSError, ValueError):
        return None


def _is_folder(path: str, status: os.stat_result | None) -> bool:
    if _is_link(status):
        return os.path.isdir(path)
    return status is not None and stat.S_ISDIR(status.st_mode)


def _is_link(status: os.stat_result | None) -> bool:
    return status is not None and stat.S_ISLNK(status.st_mode)


def _real_folder(folder: str) -> str:
    return os.path.join(os.path.realpath(folder), "")


def _matches(pattern: str) -> Iterator[str]:
    """As glob, whose own ** would go round a loop of links, and hide a folder that is forbidden."""
    parts = pattern.split(os.sep)
    if "**" not in parts:
        in_checkpoint = CHECKPOINT_SUFFIX + os.sep
        yield from (each for each in glob.glob(pattern) if in_checkpoint not in each + os.sep)
        return
    place = parts.index("**")
    start, rest = os.sep.join([*parts[:place], ""]), os.sep.join(parts[place + 1 :])
    visited: set[str] = set()
    for top in sorted(glob.glob(start)) if start else [""]:
        if not rest:
            yield top or os.curdir
            continue
        for path, _ in _walk(top, visited, folders=True):
            if os.access(path or os.curdir, os.R_OK):
                yield from _matches(os.path.join(glob.escape(path), rest))
            else:
                yield path


def _walk(folder: str, visited: set[str], folders: bool = False) -> Iterator[tuple[str, str]]:
    """The files in it at any depth, or else the `folders`, each with its real path.

    What cannot be opened is among them.
    """
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        with os.scandir(folder or os.curdir) as entries:
            found = sorted(entries, key=attrgetter("name"))
    except OSError:
        yield folder, real  # so that a row says why
        return
    if folders:
        yield folder, real
    start, real_start = os.path.join(folder, ""), os.path.join(real, "")
    for entry in found:
        path, lower = start + entry.name, entry.name.lower()
        if lower.startswith((".", "readme", "truth.", "downloads.")) or lower.endswith(
            _NEVER_SPECTRA
        ):
            continue
        is_link = entry.is_symlink()
        # DirEntry's own test raises an error for a link that loops or is forbidden.
        if os.path.isdir(path) if is_link else entry.is_dir():
            yield from _walk(path, visited, folders)
        elif is_link and not folders:
            yield path, os.path.realpath(path)
        elif not folders:  # one string for both, if they are the same
            yield path, path if start == real_start else real_start + entry.name
