"""Rules for every file that balcore writes: it appears whole, and it says what it is."""

import glob
import os
import secrets
import stat
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from balcore.arguments import PathLike
from balcore.errors import ReadError, UsageError, WriteError
from balcore.version import __version__

FITS_BLOCK = 2880  # bytes
CHECKPOINT_SUFFIX = ".partial"


def check_writable(path: PathLike, overwrite: bool) -> None:
    """Fail now, rather than after hours of work."""
    path = Path(path)
    mode = _mode(path, path)
    if stat.S_ISDIR(mode):
        raise WriteError(f"{path}: is a folder; give a file name")
    if mode and not stat.S_ISREG(mode):
        raise WriteError(f"{path}: is not an ordinary file, so it is not replaced")
    if mode and not overwrite:
        raise WriteError(f"{path}: already exists; use --overwrite (overwrite=True) to replace it")
    if not os.path.isdir(path.parent):
        raise WriteError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise WriteError(f"{path}: no permission to write in {path.parent}")
    _mode(_temporary(path), path)  # whose name is longer


def _mode(path: Path, output: Path) -> int:
    """0 if there is no such file."""
    try:
        return path.stat().st_mode
    except FileNotFoundError:
        return 0
    except (OSError, ValueError) as error:
        raise _unwritable(output, error) from error


def _unwritable(path: Path, error: Exception) -> WriteError:
    return WriteError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}")


def _temporary(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(4)}.{path.name}")


def refuse_to_replace(output: Path, inputs: Iterable[PathLike | None]) -> None:
    """Even --overwrite must not cost the user an input."""
    if not os.path.exists(output):
        return
    for name in (os.path.expanduser(each) for each in inputs if each):
        if os.path.isfile(name) and output.samefile(name):
            raise UsageError(f"{output}: is an input; give the output another name")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from error


@contextmanager
def atomically(path: PathLike, overwrite: bool, sync: bool = True) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only if the block succeeds.

    Without `sync` it is quicker, but a loss of power can leave the file damaged.
    """
    path = Path(path)
    check_writable(path, overwrite)
    temporary = _temporary(path)
    try:
        yield temporary
        if sync:
            with temporary.open("rb") as written:
                os.fsync(written.fileno())
        check_writable(path, overwrite)
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove_leftovers(path: Path) -> None:
    """Of writers of `path` that were killed. No other writer may be at work on it."""
    for leftover in path.parent.glob(f".{'[0-9a-f]' * 8}.{glob.escape(path.name)}"):
        with suppress(OSError):  # another user's does no harm
            leftover.unlink()


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The header entries that say what a file is."""
    return {"BALCORE": __version__, "CONTENT": kind, "FORMATV": version}


def check_stamp(header: Mapping[str, Any], kind: str, newest: int, path: PathLike) -> None:
    if header.get("CONTENT") != kind:
        raise ReadError(f"{path}: is not a balcore {kind} file")
    version = header.get("FORMATV")
    if not isinstance(version, int):
        raise ReadError(f"{path}: is damaged: it has lost FORMATV, its format version")
    if version > newest:
        raise ReadError(
            f"{path}: has format version {version}, from balcore {header.get('BALCORE')}; "
            f"balcore {__version__} reads up to version {newest}, so upgrade it"
        )


def write_fits(
    path: PathLike, cards: Mapping[str, Any], parts: Mapping[str, Any], overwrite: bool
) -> None:
    """A header, and an HDU for each named table or plain array."""
    from astropy.io import fits
    from astropy.table import Table

    hdus = [fits.PrimaryHDU(header=fits.Header(ascii_cards(cards)))]
    for name, part in parts.items():
        if part.dtype.names is None:
            hdus.append(fits.ImageHDU(part, name=name))
            continue
        table = Table(part)
        for column in (each for each in table.colnames if table[each].dtype.kind == "U"):
            table[column] = np.array([ascii_text(text) for text in table[column]], dtype="S")
        hdus.append(fits.BinTableHDU(table, name=name))
    with atomically(path, overwrite) as temporary:
        fits.HDUList(hdus).writeto(temporary, checksum=True)


@contextmanager
def reading_fits(path: PathLike, kind: str, newest: int) -> Iterator[tuple[dict[str, Any], Any]]:
    """The header and HDUs of a balcore file. An error within the block becomes a ReadError."""
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            open(path, "rb") as file,
            fits.open(file, memmap=False) as hdus,
        ):
            cards = hdus[0].header.items()
            header = {k: original_text(v) if isinstance(v, str) else v for k, v in cards}
            check_stamp(header, kind, newest, path)
            yield header, hdus
    except (OSError, KeyError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ReadError(f"{path}: cannot be read as a balcore {kind} file: {cause}") from error


def part_of(hdu: Any) -> Any:
    """A table or array as it was given to `write_fits`."""
    if hdu.verify_datasum() == 0:
        raise ValueError(f"{hdu.name} does not match its checksum")
    data = hdu.data
    if data.dtype.names is None:
        return data.astype(data.dtype.newbyteorder("="))
    columns = [
        np.array([original_text(text) for text in data[each].tolist()], dtype=str)
        if data.dtype[each].kind in "SU"
        else data[each].astype(data.dtype[each].newbyteorder("="))
        for each in data.dtype.names
    ]
    return np.asarray(np.rec.fromarrays(columns, names=data.dtype.names))


def ascii_cards(header: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(k, ascii_text(v) if isinstance(v, str) else v) for k, v in header.items()]


def ascii_text(text: str) -> str:
    """Text fit for FITS, which allows only printable ASCII. The rest becomes Python escapes."""
    return text.encode("unicode_escape").decode()


def original_text(text: str) -> str:
    """The inverse of `ascii_text`."""
    return text.encode().decode("unicode_escape") if "\\" in text else text
