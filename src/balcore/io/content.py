"""Opening a file of unknown kind, within limits."""

import gzip
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from typing import BinaryIO

from balcore.errors import BalcoreError, ReadError

GIB = 1 << 30
MAX_FILE_BYTES = 64 * GIB
MAX_UNPACKED_BYTES = GIB  # of a gzipped file, and of any text table
MAX_PIXELS = 5_000_000  # in one spectrum

_HEAD_BYTES = 320_000  # holds HDUs 0 to 2 of any SDSS spec file
_GZIP = b"\x1f\x8b"
_MOST_COMPRESSION = 1032  # that deflate can reach
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook; save it as CSV",
    b"BZh9": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x89HDF": "an HDF5 file; read it yourself, and pass the arrays to balcore.find",
    b"version https://git-lfs": "a Git LFS pointer, not the file itself",
}


class Refusal(BalcoreError):
    """The cause of a ReadError, raised where the file's name is not at hand."""


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into a ReadError that names it."""
    try:
        yield
    except (ReadError, MemoryError):
        raise
    except BalcoreError as error:
        raise ReadError(f"{name}: {error}") from None
    except OSError as error:
        raise ReadError(f"{name}: {error.strerror or error}") from error
    except Exception as error:  # astropy answers a damaged file with exceptions of every kind
        raise ReadError(f"{name}: is damaged ({type(error).__name__}: {error})") from error


@dataclass(frozen=True)
class Content:
    path: str
    head: bytes  # the start of the file; all of it if it was gzipped
    size: int  # unpacked

    @property
    def is_fits(self) -> bool:
        return self.head.startswith(b"SIMPLE  =")

    def open(self) -> BinaryIO:
        return BytesIO(self.head) if len(self.head) == self.size else open(self.path, "rb")

    def whole(self) -> bytes:
        if self.size > MAX_UNPACKED_BYTES:
            raise Refusal(f"is not FITS, and is over the {MAX_UNPACKED_BYTES // GIB} GiB for text")
        with self.open() as file:
            return file.read()


def load(path: str) -> Content:
    # Without O_NONBLOCK, opening a named pipe would wait for ever.
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        size = status.st_size
        if not stat.S_ISREG(status.st_mode):
            raise Refusal("is not an ordinary file")
        if size > MAX_FILE_BYTES:
            raise Refusal(f"is larger than the limit of {MAX_FILE_BYTES // GIB} GiB")
        head = os.read(descriptor, min(size, _HEAD_BYTES))
        if head.startswith(_GZIP):
            head = _unpacked(path, size)
            size = len(head)
    finally:
        os.close(descriptor)
    if not head:
        raise Refusal("is empty")
    if not head.startswith(b"SIMPLE"):
        _refuse_other_kinds(head)
    return Content(path, head, size)


def _unpacked(path: str, size: int) -> bytes:
    """Never holds much more than the limit. As for gunzip, what follows the stream is ignored."""
    if size * _MOST_COMPRESSION <= MAX_UNPACKED_BYTES:  # at one go, which is faster by a fifth
        with suppress(EOFError, gzip.BadGzipFile, zlib.error), open(path, "rb") as packed:
            return gzip.decompress(packed.read())
    parts, total = [], 0
    try:
        with gzip.open(path) as file:
            while total <= MAX_UNPACKED_BYTES and (part := file.read1(1 << 20)):
                parts.append(part)
                total += len(part)
    except EOFError:
        raise Refusal("is truncated: the gzip stream ends early") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        if not str(error).startswith("Not a gzipped file"):
            raise Refusal(f"is a damaged gzip file ({error})") from None
    if total > MAX_UNPACKED_BYTES:
        raise Refusal(f"unpacks to over {MAX_UNPACKED_BYTES // GIB} GiB; gunzip it first")
    return b"".join(parts)


def _refuse_other_kinds(head: bytes) -> None:
    for signature, kind in _OTHER_KINDS.items():
        if head.startswith(signature):
            raise Refusal(f"is {kind}")
    start = head[:1000].removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    pages = (b"<!doctype", b"<html", b"<?xml", b"<head", b"<body", b"<h1")
    if start.startswith(pages) and b"<votable" not in start:
        raise Refusal("is an HTML or XML page, probably left by a failed download")
