"""From the files, folders and patterns that a user names to a list of files."""

import glob
import os
from collections.abc import Collection, Iterator

from balcore.io.companions import is_companion
from balcore.io.listed import listed_files
from balcore.io.matching import Matcher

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
            yield from listed_files(_walk(path, leave_out, set()), listed)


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
