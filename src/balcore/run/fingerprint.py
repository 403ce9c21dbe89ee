"""All that decides a catalogue, so that a run is resumed only with what began it."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from balcore.arrays import digest, plain
from balcore.io.companions import is_companion, zbest_file
from balcore.io.header import header_of
from balcore.io.reader import Item, Pick
from balcore.run.job import Job
from balcore.spectra.file_names import holds_many, identity_in
from balcore.spectra.spectrum import Spectrum


def fingerprint(job: Job, items: Sequence[Item]) -> dict[str, Any]:
    """Under the names that an error will give."""
    header, reader = header_of(job.method, job.reader.overrides), job.reader
    start = os.path.join(reader.folder, "")  # joined by hand below, which saves seconds in a survey
    names = (each for each in sources_in(items) if isinstance(each, str))
    files = [name if name.startswith(os.sep) else start + name for name in names]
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
        "the list of input files or spectra": digest(_listing(items)),
        "the files that the inputs' names lead to": digest(
            map(_version, [*files, *_companions(files)])
        ),
    }


def sources_in(items: Iterable[Item]) -> Iterator[str | Spectrum]:
    for item in items:
        if isinstance(item, tuple):
            yield from sources_in(item)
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


def _companions(files: Sequence[str]) -> Iterator[str]:
    """The files of redshifts or errors that lie beside the inputs, or below a plate."""
    for folder in dict.fromkeys(file[: file.rfind(os.sep) + 1] for file in files):
        with suppress(OSError, ValueError):
            beside = (folder + name for name in os.listdir(folder))
            yield from sorted(filter(is_companion, beside))
    for file in filter(holds_many, files):
        identity = identity_in(file)
        if "PLATE" in identity and (zbest := zbest_file(file, identity["PLATE"], identity["MJD"])):
            yield zbest
