"""The finished work of a run, kept on disk so that a kill or a full disk loses none of it."""

import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from balcore.arrays import Records
from balcore.errors import BalcoreError, UsageError, WriteError
from balcore.io.storage import CHECKPOINT_SUFFIX, atomically
from balcore.run.job import Part

_SETTINGS = "settings.json"
_LONGEST_HEADER = 1 << 20  # bytes; it lists every column


@dataclass(frozen=True)
class Checkpoint:
    """A folder with the run's settings, and one file for each finished chunk of the input."""

    folder: Path

    def settings(self) -> dict[str, Any] | None:
        with suppress(OSError, ValueError):
            return dict(json.loads((self.folder / _SETTINGS).read_text()))
        return None

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob("*.npz") if path.stem.isdigit())

    def has_work(self) -> bool:
        return bool(self.settings() and self.numbers())

    def begin(self, settings: Mapping[str, Any], resume: bool, overwrite: bool) -> set[int]:
        """The chunks that are already finished. One that a crash left damaged is not."""
        if self.has_work() and resume:
            before = self.settings() or {}
            if changed := [key for key in settings if before.get(key) != settings[key]]:
                raise UsageError(
                    f"{self.folder}: cannot resume, since these have changed: {', '.join(changed)}"
                    ". Restore them, or start afresh with --overwrite (overwrite=True) alone"
                )
            return {number for number in self.numbers() if self._is_whole(number)}
        if self.has_work() and not overwrite:
            raise WriteError(
                f"{self.folder}: holds an unfinished run; "
                "go on with --resume (resume=True), or start afresh with --overwrite"
            )
        for number in self.numbers():
            self._path(number).unlink()
        with atomically(self.folder / _SETTINGS, True, sync=False) as temporary:
            temporary.write_text(json.dumps(settings, indent=1))
        return set()

    def save(self, number: int, parts: list[Part]) -> None:
        arrays = {f"{i}.{k}": v for i, part in enumerate(parts) for k, v in part._asdict().items()}
        with atomically(self._path(number), True, sync=False) as temporary:
            np.savez(temporary, **arrays)

    def load(self, number: int) -> list[Part]:
        return [Part(*arrays) for arrays in self._arrays(number, Part._fields)]

    def each(self, number: int, name: str) -> Iterator[Records]:
        """One field of each of a chunk's parts."""
        return (only for (only,) in self._arrays(number, [name]))

    def size_of(self, number: int) -> int:
        return self._path(number).stat().st_size

    def remove(self) -> None:
        # Without its settings a checkpoint is void, so a kill from here on cannot mislead.
        (self.folder / _SETTINGS).unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _arrays(self, number: int, names: Sequence[str]) -> Iterator[list[Any]]:
        with np.load(self._path(number), max_header_size=_LONGEST_HEADER) as arrays:
            for i in range(len(arrays) // len(Part._fields)):
                yield [arrays[f"{i}.{name}"] for name in names]

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:07d}.npz"

    def _is_whole(self, number: int) -> bool:
        with (
            suppress(OSError, EOFError, zipfile.BadZipFile),
            zipfile.ZipFile(self._path(number)) as z,
        ):
            return z.testzip() is None
        return False


@contextmanager
def open_checkpoint(output: Path) -> Iterator[Checkpoint]:
    """The checkpoint beside `output`, for this process alone. One with no work in it is removed."""
    try:
        import fcntl
    except ImportError:
        raise BalcoreError("balcore needs Linux or macOS; on Windows, run it in WSL") from None
    checkpoint = Checkpoint(output.with_name(output.name + CHECKPOINT_SUFFIX))
    try:
        checkpoint.folder.mkdir(exist_ok=True)
        lock = (checkpoint.folder / "lock").open("w")
    except OSError as error:
        raise WriteError(f"{checkpoint.folder}: cannot be made: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise WriteError(f"{output}: another run is writing it now") from None
        except OSError:
            pass  # many clusters' file systems have no locks
        try:
            yield checkpoint
        finally:
            if not checkpoint.numbers():
                checkpoint.remove()
