"""``balcore simulate``"""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from tqdm import tqdm

from balcore.cli import arguments
from balcore.errors import UsageError
from balcore.simulation.spec_files import write_survey
from balcore.simulation.survey import Troughs, plain_survey
from balcore.simulation.universe import Universe

_MOST = 2_000_000  # beyond this the plates' numbers would be BOSS's


def add_arguments(parser: ArgumentParser) -> None:
    def add_range(group: Any, name: str, words: str, default: Any = None) -> None:
        ends = "LOW", "HIGH"
        group.add_argument(name, nargs=2, type=float, metavar=ends, default=default, help=words)

    parser.add_argument("-n", type=arguments.positive, required=True, help="the number of quasars")
    arguments.add_output(parser, "FOLDER", "for spectra/ and truth.ecsv")
    arguments.add_number(parser, "--fraction", float, 0.4, "of BAL quasars", "F")
    add_range(parser, "--depths", "troughs' mean depths; default: 0.15 0.75", Troughs().depths)
    add_range(parser, "--widths", "troughs' widths in km/s; default: 2500 14000", Troughs().widths)
    arguments.add_seed(parser)
    plain = parser.add_argument_group("a plain survey, with no dust and no selection")
    add_range(plain, "--snr", "at 1700 Å; default: 2 20")
    add_range(plain, "--z-range", "default: 1.7 3.5")
    words = "spectra of each quasar, a year apart, between which its trough changes"
    plain.add_argument("--epochs", type=arguments.positive, default=1, metavar="N", help=words)
    universe = parser.add_argument_group("a universe, of which the SDSS's targets are observed")
    universe.add_argument(
        "--universe", action="store_true", help="--fraction is then the intrinsic one"
    )
    universe.add_argument(
        "--high-z-fraction", type=float, metavar="F", help="at z = 4.5, if it evolves"
    )


def run(options: Namespace) -> int:
    if options.n > _MOST:
        raise UsageError(f"-n must be at most {_MOST}")
    troughs = Troughs(tuple(options.depths), tuple(options.widths))
    given = {"snr": options.snr, "redshifts": options.z_range}
    ranges = {name: tuple(limits) for name, limits in given.items() if limits}
    if options.universe and ranges:
        raise UsageError("in a universe, the S/N and redshifts follow from the selection")
    if options.universe and options.epochs > 1:
        raise UsageError("--epochs is for a plain survey, not for --universe")
    if options.universe:
        universe = Universe(
            fraction=options.fraction, high_z_fraction=options.high_z_fraction, troughs=troughs
        )
        mocks = universe.survey(options.n, options.seed)
    elif options.high_z_fraction is not None:
        raise UsageError("--high-z-fraction needs --universe")
    else:
        mocks = plain_survey(
            options.n, options.fraction, options.seed, troughs, epochs=options.epochs, **ranges
        )
    count = options.n * options.epochs
    recorded = "fraction", "high_z_fraction", "universe", "seed"
    about = {name.upper(): getattr(options, name) for name in recorded}
    with tqdm(mocks, total=count, unit=" spectra", disable=None, leave=False) as shown:
        spectra = write_survey(shown, options.output, about, options.overwrite)
    truth = options.output / "truth.ecsv"
    print(f"Wrote {count} simulated spectra to {spectra}, and {truth}", file=sys.stderr)
    return 0
