"""All that decides a catalogue, so that a run is resumed only with what began it."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from balcore.arrays import digest, plain
from balcore.io.companions import is_companion, zbest_file
from balcore.io.header import header_of
from balcore.io.reader import Item, Pick
from balcore.run.job import Job
from balcore.run.workers import Workers
from balcore.spectra.file_names import holds_many, identity_in
from balcore.spectra.spectrum import Spectrum

_ITEMS_A_TASK = 2048


class _Inputs(NamedTuple):
    """A batch of the inputs, as a worker describes it."""

    listing: bytes  # a digest of the names and the spectra
    versions: bytes  # a digest of the files
    folders: list[str]


def fingerprint(job: Job, items: Sequence[Item], workers: Workers) -> dict[str, Any]:
    """The settings and inputs, under the names that an error gives them if they have changed."""
    header, reader = header_of(job.method, job.reader.overrides), job.reader
    describe = partial(_describe, os.path.join(reader.folder, ""))
    found = list(workers.in_order(describe, _batches(items, _ITEMS_A_TASK)))
    folders = list(dict.fromkeys(folder for each in found for folder in each.folders))
    size = len(folders) // max(len(found), 1) + 1
    companions = workers.in_order(_versions_of_companions, _batches(folders, size))
    return {
        "the version of balcore": header["BALCORE"],
        "the recipe": digest([header["PARAMS"].encode()]),
        "the components": header["COMPSHA"],
        "--smooth": header["SMOOTH"],
        "--refit-redshift": header["REFITZ"],
        "the ions and indices": header["IONS"] + header["INDICES"],
        "the overrides": header["OVERSHA"],
        "the redshifts": reader.table.digest() if reader.table else repr(reader.z),
        "the options for reading": json.dumps(asdict(reader.options), default=plain),
        **job.settings,
        "the list of input files or spectra": digest(each.listing for each in found),
        "the files that the inputs' names lead to": digest(
            [*(each.versions for each in found), *companions]
        ),
    }


def spectra_in(items: Iterable[Item]) -> list[Spectrum]:
    """The spectra that are in memory, and not in files."""
    sources = _sources_in([item for item in items if not isinstance(item, str)])
    return [each for each in sources if not isinstance(each, str)]


def _sources_in(items: Iterable[Item]) -> Iterator[str | Spectrum]:
    for item in items:
        if isinstance(item, tuple):
            yield from _sources_in(item)
        else:
            yield item.source if isinstance(item, Pick) else item


def _listing(items: Iterable[Item]) -> Iterator[bytes]:
    for item in items:
        if isinstance(item, str):
            yield os.fsencode(item) + b"\0"
        elif isinstance(item, Pick):
            yield from (*_listing([item.source]), repr(item.entries).encode())
        elif isinstance(item, tuple):
            yield from (b"(", *_listing(item), b")")
        else:
            yield from (values.tobytes() for values in (item.wavelength, item.flux, item.ivar))
            yield ascii((item.z, item.ebv, item.meta)).encode()


def _batches(each: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [each[start : start + size] for start in range(0, len(each), size)]


def _describe(start: str, items: Sequence[Item]) -> _Inputs:
    names = (each for each in _sources_in(items) if isinstance(each, str))
    files = [name if name.startswith(os.sep) else start + name for name in names]
    versions = digest(map(_version, [*files, *_zbest_files(files)]))
    folders = dict.fromkeys(file[: file.rfind(os.sep) + 1] for file in files)
    return _Inputs(digest(_listing(items)).encode(), versions.encode(), list(folders))


def _version(path: str) -> bytes:
    """Which file this is, and its last change; to read a whole survey for this would take hours.

    The inode stays when a folder is moved, and the device's number is left out because it differs
    between a cluster's machines. Unlike the time of modification, that of change cannot be copied.
    """
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return b"none;"
    return b"%d %d %d %d;" % (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _versions_of_companions(folders: Sequence[str]) -> bytes:
    """The digest of the files of redshifts or errors in them."""
    companions = []
    for folder in folders:
        with suppress(OSError, ValueError):
            companions += sorted(filter(is_companion, (folder + n for n in os.listdir(folder))))
    return digest(map(_version, companions)).encode()


def _zbest_files(files: Sequence[str]) -> Iterator[str]:
    for file in filter(holds_many, files):
        identity = identity_in(file)
        if "PLATE" in identity and (zbest := zbest_file(file, identity["PLATE"], identity["MJD"])):
            yield zbest
