"""``balcore completeness``"""

import sys
from argparse import ArgumentParser, Namespace

from balcore.cli import arguments, population


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_output(parser, "FILE", "a FITS file; its figure goes beside it, as .png")
    words = "use nearest neighbours, as the paper did; it is slower"
    parser.add_argument("--lookup", action="store_true", help=words)
    population.add_survey(parser)
    arguments.add_seed(parser)
    arguments.add_threads(parser)


def run(options: Namespace) -> int:
    from matplotlib.figure import Figure

    from balcore.figures import style
    from balcore.figures.completeness import draw
    from balcore.selection import completeness

    picture = arguments.picture_beside(options)
    result = completeness(
        survey=population.survey_of(options),
        seed=options.seed,
        lookup=options.lookup,
        threads=options.threads,
    )
    result.write(options.output, overwrite=options.overwrite)
    style.save(draw(Figure(), result), picture, options.overwrite)
    print(f"Wrote {options.output} and {picture}", file=sys.stderr)
    return 0
