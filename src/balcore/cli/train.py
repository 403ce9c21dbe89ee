"""``balcore train``"""

import sys
from argparse import ArgumentParser, Namespace

from tqdm import tqdm

from balcore.arguments import thread_count
from balcore.cli import arguments
from balcore.continuum.training.train import train_components
from balcore.io import storage
from balcore.recipe import Recipe
from balcore.run.train import in_small_batches


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_output(parser, "COMPONENTS", "a FITS file, for find's --components")
    arguments.add_recipe(parser)
    parser.add_argument("--name", help="for catalogues to record; default: the file's")
    arguments.add_seed(parser)
    arguments.add_threads(parser)
    arguments.add_input(parser)


def run(options: Namespace) -> int:
    storage.check_writable(options.output, options.overwrite)
    reader = arguments.reader_of(options)
    items = arguments.quasars_of(options, reader)
    components = train_components(
        in_small_batches(reader, tqdm(items, unit=" files", disable=None, leave=False)),
        Recipe.named(options.recipe),
        options.name or options.output.stem,
        options.seed,
        thread_count(options.threads),
    )
    components.write(options.output, overwrite=options.overwrite)
    print(f"Wrote {options.output}", file=sys.stderr)
    return 0
