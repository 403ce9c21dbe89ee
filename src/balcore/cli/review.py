"""``balcore review``"""

import sys
from argparse import ArgumentParser, Namespace

from balcore.cli import arguments
from balcore.figures.review import review_page
from balcore.io import storage
from balcore.io.catalogue_file import read_catalogue
from balcore.run.revisit import Revisit


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("catalogue", metavar="CATALOGUE", help="from balcore find")
    arguments.add_output(parser, "PAGE", "an HTML file, which works offline")
    arguments.add_number(parser, "--limit", arguments.positive, 200, "the most spectra to show")
    moved = parser.add_argument_group("if they have moved since balcore find")
    moved.add_argument("--folder", help="where the catalogue's relative paths start")
    moved.add_argument("--components", metavar="FILE", help="that made the catalogue")
    moved.add_argument("--overrides", metavar="FILE", help="that made the catalogue")


def run(options: Namespace) -> int:
    given = options.catalogue, options.components, options.overrides
    storage.refuse_to_replace(options.output, given)
    storage.check_writable(options.output, options.overwrite)
    catalogue = read_catalogue(options.catalogue)
    storage.refuse_to_replace(options.output, catalogue.files(options.folder))
    revisit = Revisit(catalogue, options.folder, options.components, options.overrides)
    page, count = review_page(revisit, options.limit)
    with storage.atomically(options.output, options.overwrite) as temporary:
        temporary.write_text(page, "utf-8")
    print(f"Wrote {options.output}, with {count} of {len(catalogue)} spectra", file=sys.stderr)
    return 0
