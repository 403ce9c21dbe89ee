"""``balcore demo``"""

import json
import shlex
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from balcore.arguments import thread_count
from balcore.cli import arguments, parse
from balcore.cli.standard_output import print_lines
from balcore.errors import BalcoreError, UsageError
from balcore.io.fractions_folder import make_folder
from balcore.population.results import in_per_cent

_QUASARS_PER_BIN = 25


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_output(parser, "FOLDER", "for the survey, at 60 kB a spectrum, and report.html")
    arguments.add_number(parser, "--fraction", float, 0.4, "the true intrinsic fraction", "F")
    arguments.add_number(parser, "-n", arguments.positive, 10_000, "spectra")
    arguments.add_seed(parser)
    arguments.add_threads(parser)


def run(options: Namespace) -> int:
    if not 0 <= options.fraction <= 1:
        raise UsageError("--fraction must be from 0 to 1")
    make_folder(options.output, options.overwrite)
    print("This survey is simulated: no figure is a measurement of the sky.", file=sys.stderr)
    commands = {
        str(words[0]): [*map(str, words), *["--overwrite"] * options.overwrite]
        for words in _commands(options)
    }
    # The completeness needs no spectra, so it has the cores that the simulation leaves idle.
    with _started(commands["completeness"], thread_count(options.threads) - 1) as finish:
        for name, command in commands.items():
            print(f"\n$ balcore {shlex.join(command)}", file=sys.stderr)
            if status := finish() if name == "completeness" else _run(command):
                return status
    print_lines(_comparison_with_truth(options.output, options.fraction))
    return 0


def _run(command: list[str]) -> int:
    step = parse(command)
    return int(step.run(step))


@contextmanager
def _started(command: list[str], threads: int) -> Iterator[Callable[[], int]]:
    """Start the command in another process, if there are threads for it.

    The function that is yielded finishes it, prints its messages and returns its exit status.
    """
    if not threads:
        yield lambda: _run(command)
        return

    def finish() -> int:
        print(process.communicate()[1], end="", file=sys.stderr)
        if process.returncode < 0:
            raise BalcoreError(f"balcore {command[0]} was killed, perhaps for lack of memory")
        return process.returncode

    words = [sys.executable, "-P", "-m", "balcore", *command, "--threads", str(threads)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield finish
        finally:
            process.terminate()


def _commands(options: Namespace) -> Iterator[Sequence[object]]:
    folder, seed = options.output, ("--seed", options.seed)
    threads = ("--threads", options.threads) if options.threads else ()
    survey, spectra = folder / "survey", folder / "survey" / "spectra"
    catalogue, efficiency, completeness = (
        folder / f"{name}.fits" for name in ("catalogue", "efficiency", "completeness")
    )
    universe = "--universe", "-n", options.n, "--fraction", options.fraction
    yield "simulate", *universe, "-o", survey, *seed
    yield "find", spectra, "-o", catalogue, *threads
    yield "efficiency", spectra, "--per-bin", _QUASARS_PER_BIN, "-o", efficiency, *seed, *threads
    yield "completeness", "-o", completeness, *seed, *threads
    corrections = "--efficiency", efficiency, "--completeness", completeness
    yield "fraction", catalogue, *corrections, "-o", folder, *seed


def _comparison_with_truth(folder: Path, fraction: float) -> Iterator[str]:
    """The truth is opened only here, with the analysis done."""
    from astropy.table import Table

    found = json.loads((folder / "summary.json").read_text())
    targeted = np.mean(Table.read(folder / "survey" / "truth.ecsv")["BAL"])
    yield f"\n{'BAL fraction of a simulated survey':40}{'true':>8}{'recovered':>18}"
    for title, name, truth in (
        ("observed, with BI > 0", "f_obs", ""),
        ("among the survey's targets", "f_sdss", f"{100 * targeted:.1f} %"),
        ("intrinsic", "f_int", f"{100 * fraction:.1f} %"),
    ):
        yield f"  {title:38}{truth:>8}{in_per_cent(found[name], found[f'{name}_err']):>18}"
