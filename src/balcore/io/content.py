"""Opening a file of unknown kind, within limits."""

import os
import re
import stat
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from io import BytesIO
from itertools import chain
from typing import BinaryIO, cast

from zlib_ng import zlib_ng

from balcore.errors import BalcoreError, ReadError, WriteError, is_lack_of_memory

MIB, GIB = 1 << 20, 1 << 30
MAX_FILE_BYTES = 64 * GIB  # packed or unpacked
MAX_WHOLE_BYTES = GIB  # of text that has to be held whole
MAX_PIXELS = 5_000_000  # in one spectrum

_HEAD_BYTES = 320_000  # holds HDUs 0 to 2 of any SDSS spec file
_MOST_IN_MEMORY = 32 * MIB  # of what a compressed file unpacks to
_MOST_AT_ONE_GO = 4 * MIB  # of a gzipped file, such as a spec file with all its exposures
FITS_START = b"SIMPLE  ="
# How a file begins, and the module that unpacks it.
_PACKED = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<bz2>BZh[1-9])|(?P<lzma>\xfd7zXZ)")
_LOAD_IT_YOURSELF = "load it yourself and pass its arrays to balcore.Spectrum, or save it as CSV"
_OTHER_KINDS = {
    rb"PK\x03\x04.{26}[\w .-]{1,200}\.npy": f"a NumPy .npz archive; {_LOAD_IT_YOURSELF}",
    rb"PK\x03\x04": "a zip archive or a spreadsheet workbook; unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet workbook; save it as CSV",
    rb".{257}ustar[\0 ]": "a tar archive; unpack it, and give the folder",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    rb"\x89HDF": f"an HDF5 file; {_LOAD_IT_YOURSELF}",
    rb"\x93NUMPY": f"a NumPy .npy file; {_LOAD_IT_YOURSELF}",
    rb"ARROW1\0|FEA1\0": "a Feather (Arrow) file; save it as Parquet, FITS or CSV",
    rb'(\xef\xbb\xbf)?[\s\[]*+\{\s*+"[^"]*+"\s*+:': f"JSON; {_LOAD_IT_YOURSELF}",
    rb'(\xef\xbb\xbf)?\s*+(\[\s*+)++([-+.\deE]++|"[^"]*+")\s*+,': f"JSON; {_LOAD_IT_YOURSELF}",
    rb"version https://git-lfs": "a Git LFS pointer, not the file itself",
}
_latest = threading.local()  # the last file unpacked to disk, whose rows may be asked for singly


class Refusal(BalcoreError):
    """The cause of a ReadError, raised where the file's name is not at hand."""


def excerpt(text: str, most: int = 40) -> str:
    """For a message to quote: on one line, and cut if it is long."""
    return " ".join(text[:most].splitlines()) + ("..." if len(text) > most else "")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever is wrong with a file into a ReadError that names it.

    A lack of memory or of disk is no fault of the file's, and passes.
    """
    try:
        yield
    except (ReadError, WriteError, MemoryError):
        raise
    except BalcoreError as error:
        raise ReadError(f"{name}: {error}") from None
    except Exception as error:  # astropy answers a damaged file with exceptions of every kind
        # An extension that fails to get memory, and does not say so, raises SystemError.
        if is_lack_of_memory(error) or isinstance(error, SystemError):
            raise MemoryError(f"in reading {name}") from error
        cause = excerpt(str(error), 200)
        if isinstance(error, OSError):
            raise ReadError(f"{name}: {error.strerror or cause}") from error
        raise ReadError(f"{name}: is damaged ({type(error).__name__}: {cause})") from error


@dataclass(frozen=True)
class Content:
    path: str
    head: bytes  # the start of the file, unpacked; all of it if it was compressed and is small
    size: int  # unpacked; of long compressed text, only as much as has been seen
    unpacked: Callable[[], BinaryIO] | None = None  # opens a long compressed file

    @property
    def is_fits(self) -> bool:
        return self.head.startswith(FITS_START)

    @property
    def is_parquet(self) -> bool:
        return self.head.startswith(b"PAR1\x15")  # and the first byte of a Thrift structure

    def open(self) -> BinaryIO:
        if self.unpacked:
            return self.unpacked()
        return BytesIO(self.head) if len(self.head) == self.size else open(self.path, "rb")


def load(path: str) -> Content:
    # Without O_NONBLOCK, opening a named pipe would wait for ever.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise Refusal("is not an ordinary file")
        if status.st_size > MAX_FILE_BYTES:
            raise Refusal(f"is larger than the limit of {MAX_FILE_BYTES // GIB} GiB")
        head = os.read(descriptor, min(status.st_size, _HEAD_BYTES))
    finally:
        os.close(descriptor)
    content = Content(path, head, status.st_size)
    if packed := _PACKED.match(head):
        content = _unpacked(content, str(packed.lastgroup), status)
    if not content.head:
        raise Refusal("is empty")
    if not content.is_fits:
        _refuse_other_kinds(content.head[:1000])
    return content


def forget_unpacked() -> None:
    """Give back the disk that the last long compressed file took, once no one is reading it."""
    _latest.__dict__.clear()


def _unpacked(packed: Content, module: str, status: os.stat_result) -> Content:
    path = packed.path
    if module == "gzip" and packed.size < _MOST_AT_ONE_GO:
        # `_parts` says what is wrong with a damaged file.
        with suppress(zlib_ng.error), packed.open() as file:  # type: ignore[arg-type]
            stream = zlib_ng.decompressobj(16 + zlib_ng.MAX_WBITS)
            whole = stream.decompress(file.read(), _MOST_IN_MEMORY)
            if stream.eof and not stream.unused_data:
                return Content(path, whole, len(whole))
    # A forked process must not share the position in its parent's temporary file.
    key = (os.getpid(), path, status.st_ino, status.st_size, status.st_ctime_ns)
    if getattr(_latest, "key", None) == key:
        return cast(Content, _latest.content)
    start, parts = bytearray(), _parts(path, module)
    while len(start) <= _MOST_IN_MEMORY:
        if not (part := next(parts, b"")):
            return Content(path, bytes(start), len(start))
        start += part
    head = bytes(start[:_HEAD_BYTES])
    if not head.startswith(FITS_START):  # text is read in order, so it needs no copy on disk
        return Content(path, head, len(start), partial(import_module(module).open, path))
    forget_unpacked()
    content = _on_disk(path, head, chain([start], parts))
    _latest.key, _latest.content = key, content
    return content


def _parts(path: str, module: str) -> Iterator[bytes]:
    """The unpacked bytes, a piece at a time. As by gunzip, what follows the stream is ignored."""
    kind, total = {"bz2": "bzip2", "lzma": "xz"}.get(module, module), 0
    library = import_module(module)
    with library.open(path) as file:
        try:
            while total <= MAX_FILE_BYTES and (part := file.read1(MIB)):
                total += len(part)
                yield part
        except EOFError:
            raise Refusal(f"is truncated: the {kind} stream ends early") from None
        except (OSError, getattr(library, "LZMAError", zlib.error)) as error:
            if not str(error).startswith("Not a gzipped file"):
                raise Refusal(f"is a damaged {kind} file ({error})") from None
    if total > MAX_FILE_BYTES:
        raise Refusal(f"unpacks to over the limit of {MAX_FILE_BYTES // GIB} GiB")


def _on_disk(path: str, head: bytes, parts: Iterator[bytes | bytearray]) -> Content:
    """The temporary file has no name, so it goes with the Content, however the process ends."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(tempfile.TemporaryFile())
            file.writelines(parts)
            file.flush()
            stack.pop_all()
    except OSError as error:
        raise WriteError(
            f"{path}: cannot be unpacked in {tempfile.tempdir or 'a temporary folder'}: "
            f"{error.strerror}; make room there, or set TMPDIR to another folder"
        ) from None

    def reopen() -> BinaryIO:
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        return open(os.dup(file.fileno()), "rb", buffering=0)  # since they share one position

    content = Content(path, head, file.tell(), reopen)
    weakref.finalize(content, file.close)
    return content


def _refuse_other_kinds(start: bytes) -> None:
    for signature, kind in _OTHER_KINDS.items():
        if re.match(signature, start, re.DOTALL):
            raise Refusal(f"is {kind}")
    start = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    pages = (b"<!doctype", b"<html", b"<?xml", b"<head", b"<body", b"<h1")
    if start.startswith(pages) and b"<votable" not in start:
        raise Refusal("is an HTML or XML page, probably left by a failed download")
