"""``balcore fraction``"""

from argparse import ArgumentParser, Namespace

import numpy as np

from balcore.cli import arguments, population
from balcore.detection.response import THRESHOLDS
from balcore.io.fractions_folder import make_folder
from balcore.population import Assumptions, fractions
from balcore.population.estimators import ESTIMATORS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("catalogue", metavar="CATALOGUE", help="from balcore find")
    parser.add_argument(
        "--efficiency", required=True, metavar="FILE", help="from balcore efficiency"
    )
    parser.add_argument("--completeness", metavar="FILE", help="from balcore completeness")
    arguments.add_output(parser, "FOLDER", "for summary.json, report.html, tables and figures")
    parser.add_argument(
        "--estimator", choices=ESTIMATORS, help="default: allen2011 for that recipe, else unfolding"
    )
    words = "the criterion of detection; default: P_BAL if unfolding"
    parser.add_argument("--detector", choices=THRESHOLDS, help=words)
    words = "BAL quasars' typical E(B-V)"
    arguments.add_number(parser, "--bal-dust", float, Assumptions().bal_dust, words, "EBV")
    parser.add_argument("--compare", metavar="TABLE", help="a published catalogue with BI_CIV")
    words = "do not read the spectra again to measure their dust"
    parser.add_argument("--no-composites", action="store_true", help=words)
    population.add_groups(parser)
    population.add_survey(parser)
    arguments.add_seed(parser)


def run(options: Namespace) -> int:
    assumptions, survey = Assumptions(bal_dust=options.bal_dust), population.survey_of(options)
    make_folder(options.output, options.overwrite)
    result = fractions(
        options.catalogue,
        options.efficiency,
        options.completeness,
        survey=survey,
        by=options.by,
        seed=options.seed,
        estimator=options.estimator,
        detector=options.detector,
        assumptions=assumptions,
        composites=not options.no_composites,
        compare=options.compare,
    )
    inputs = options.catalogue, options.efficiency, options.completeness, options.compare
    population.save(result, options, inputs)
    return 0 if np.isfinite(result.f_obs) else 1
