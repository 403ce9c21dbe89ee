"""What the commands about a population share."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from balcore.cli import arguments
from balcore.errors import UsageError
from balcore.io import storage
from balcore.population import FittedPopulation, Fractions
from balcore.population.results import main_fractions
from balcore.selection import Survey


def _magnitudes(text: str) -> list[float]:
    return [float(each) for each in arguments.names(text)]


def add_survey(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a survey with a plain magnitude limit, in place of SDSS-I/II"
    )
    words = "speclite's, such as decam2014-g,decam2014-r,decam2014-z"
    group.add_argument("--filters", type=arguments.names, metavar="A,B,C", help=words)
    group.add_argument("--band", help="the one that the limit is in, such as r")
    group.add_argument("--limit", type=float, metavar="MAG", help="AB, without Galactic dust")
    words = "5 sigma, for each filter; default: 2 mag beyond the limit"
    group.add_argument("--depths", type=_magnitudes, metavar="MAG,MAG,MAG", help=words)


def survey_of(options: Namespace) -> Survey:
    given = {name: getattr(options, name) for name in ("filters", "band", "limit", "depths")}
    if any(given.values()) and None in (options.filters, options.band, options.limit):
        raise UsageError("a survey other than SDSS-I/II needs --filters, --band and --limit")
    return Survey(**given)


def add_groups(parser: ArgumentParser) -> None:
    words = "compare the groups that this column makes, matched in redshift, luminosity and S/N"
    parser.add_argument("--by", metavar="COLUMN", help=words)


def save(result: Fractions | FittedPopulation, options: Namespace, inputs: Iterable[Any]) -> None:
    for name in result.tables:
        storage.refuse_to_replace(options.output / f"{name}.ecsv", inputs)
    result.write(options.output, overwrite=options.overwrite)
    names = (name for name in ("f_int_fixed", "f_int_evolving") if "paper_schemes" in result.tables)
    lines = [f"{name:6} {result.quoted(name)}" for name in (*main_fractions(result), *names)]
    print(*lines, f"Wrote {options.output / 'report.html'}", sep="\n", file=sys.stderr)
