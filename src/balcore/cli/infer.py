"""``balcore infer``"""

from argparse import ArgumentParser, Namespace

from balcore.cli import arguments, population
from balcore.detection.response import THRESHOLDS
from balcore.io.fractions_folder import make_folder
from balcore.population import infer


def add_arguments(parser: ArgumentParser) -> None:
    words = "all of a survey's quasars, with their redshifts, magnitudes and C IV troughs"
    parser.add_argument("table", metavar="TABLE", help=words)
    arguments.add_output(parser, "FOLDER", "for summary.json, report.html, tables and figures")
    words = "from balcore efficiency, to allow for missed and false troughs"
    parser.add_argument("--efficiency", metavar="FILE", help=words)
    words = "the criterion of detection; default: P_BAL for a catalogue of balcore's, else BI"
    parser.add_argument("--detector", choices=THRESHOLDS, help=words)
    words = "also run the paper's fixed and evolving dust on the same targets"
    parser.add_argument("--paper-schemes", action="store_true", help=words)
    words = "from balcore completeness; it implies --paper-schemes, and saves them time"
    parser.add_argument("--completeness", metavar="FILE", help=words)
    population.add_groups(parser)
    population.add_survey(parser)
    arguments.add_seed(parser)
    arguments.add_threads(parser)


def run(options: Namespace) -> int:
    survey = population.survey_of(options)
    make_folder(options.output, options.overwrite)
    result = infer(
        options.table,
        options.efficiency,
        survey,
        options.seed,
        by=options.by,
        detector=options.detector,
        paper_schemes=options.completeness or options.paper_schemes,
        threads=options.threads,
    )
    population.save(result, options, (options.table, options.efficiency, options.completeness))
    return 0
