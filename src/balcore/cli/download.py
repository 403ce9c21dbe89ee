"""``balcore download``"""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from balcore.cli import arguments
from balcore.errors import printable
from balcore.io.download import listing, sdss
from balcore.io.download.entries import DOWNLOADED, FAILED, NOT_FOUND, PRESENT, Entry
from balcore.io.download.wanted import wanted
from balcore.run.download import download_entries

_MOST_LISTED = 20
_IN_WORDS = {
    DOWNLOADED: "downloaded",
    PRESENT: "already there",
    NOT_FOUND: "not found",
    FAILED: "failed",
}


def add_arguments(parser: ArgumentParser) -> None:
    words = (
        "a table with plate, mjd and fiber; or DESI's targetid; or ra and dec; or name. "
        "Or one quasar, as 4000-55555-12, a TARGETID, 147.4212,29.922 or 'PG 0946+301'"
    )
    parser.add_argument("quasars", nargs="+", metavar="TABLE", help=words)
    words = f"for the spectra, and {listing.NAME}"
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", required=True, help=words)
    words = "the table's column of redshifts, if it is not z or redshift"
    parser.add_argument("--z-column", metavar="NAME", help=words)
    words = (
        f"a mirror of {sdss.ARCHIVE}; for a release before DR17, end it as in /dr16. "
        "DESI's spectra come from NOIRLab's SPARCL, unless only those are asked for: "
        "then this names a SPARCL server"
    )
    parser.add_argument("--archive", metavar="URL", help=words)
    arguments.add_number(parser, "--threads", arguments.positive, 4, "files at a time")


def run(options: Namespace) -> int:
    asked = wanted(options.quasars, options.z_column)
    entries = download_entries(
        asked, options.output, options.archive, options.threads, sys.stderr.isatty()
    )
    print(*_summary(entries, options.output), sep="\n", file=sys.stderr)
    is_whole = not any(each.status == FAILED for each in entries)
    return 0 if is_whole and any(each.file for each in entries) else 1


def _summary(entries: Sequence[Entry], folder: Path) -> Iterator[str]:
    entries = [*{each.file_name or row: each for row, each in enumerate(entries)}.values()]
    counts, table = Counter(each.status for each in entries), folder / listing.NAME
    yield "Spectra: " + ", ".join(f"{counts[k]} {v}" for k, v in _IN_WORDS.items() if counts[k])
    missing = [each for each in entries if not each.file]
    for each in missing[:_MOST_LISTED]:
        yield printable(f"  {_IN_WORDS[each.status]}: {each.label}: {each.message}")
    if len(missing) > _MOST_LISTED:
        yield f"  and {len(missing) - _MOST_LISTED} more"
    yield f"Wrote {table}"
    if counts[FAILED]:
        yield "Run the same command again for those that failed"
    elif len(missing) < len(entries):
        words = ["find", str(folder), "--redshifts", str(table), "-o", "catalogue.fits"]
        yield f"Next: balcore {shlex.join(words)}"
