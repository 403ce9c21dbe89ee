"""``balcore export``"""

import sys
from argparse import ArgumentParser, Namespace

from balcore.cli import arguments
from balcore.io import storage
from balcore.io.catalogue_file import read_catalogue
from balcore.io.export import FORMATS, export


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("catalogue", metavar="CATALOGUE", help="from balcore find")
    parser.add_argument(
        "--format", required=True, choices=FORMATS, help="for a forest code, or the paper's Table 1"
    )
    arguments.add_output(parser, "FILE", ".fits; allen2011 may also be .ecsv or .csv")


def run(options: Namespace) -> int:
    storage.refuse_to_replace(options.output, [options.catalogue])
    storage.check_writable(options.output, options.overwrite)
    catalogue = read_catalogue(options.catalogue)
    storage.refuse_to_replace(options.output, catalogue.files())
    rows = export(catalogue, options.format, options.output, options.overwrite)
    print(f"Wrote {rows} rows to {options.output}", file=sys.stderr)
    return 0
