"""The folder that fractions are saved as."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from balcore.io import storage

FORMAT_VERSION = 1


def make_folder(folder: Path, overwrite: bool) -> None:
    storage.make_folder(folder)
    for name in ("summary.json", "report.html"):
        storage.check_writable(folder / name, overwrite)


def write_fractions(
    folder: Path,
    summary: Mapping[str, Any],
    notes: Sequence[str],
    tables: Mapping[str, Any],
    report: Mapping[str, bytes],
    overwrite: bool,
    content: str = "fractions",
) -> None:
    """`report` has the page and its figures, by their files' names. `make_folder` comes first."""
    stamp = storage.stamp(content, FORMAT_VERSION)
    names = [*(f"{name}.ecsv" for name in tables), *(n for n in report if n != "report.html")]
    for name in names:
        storage.check_writable(folder / name, overwrite)
    # No table of an earlier run may stand beside those of this one.
    with suppress(OSError, ValueError, KeyError, TypeError):
        for stale in json.loads((folder / "summary.json").read_text())["files"]:
            (folder / Path(stale).name).unlink(missing_ok=True)
    for name, table in tables.items():
        table.meta.update(stamp)
        with storage.atomically(folder / f"{name}.ecsv", True) as temporary:
            table.write(temporary)
    known = {name: value if value == value else None for name, value in summary.items()}
    text = json.dumps(known | {"notes": notes, "files": names} | stamp, indent=1)
    for name, data in {**report, "summary.json": text.encode()}.items():
        with storage.atomically(folder / name, True) as temporary:
            temporary.write_bytes(data)
