"""The ``balcore`` command. Only this package prints or exits."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from balcore.errors import BalcoreError, UsageError
from balcore.version import __version__

_COMMANDS = {
    "find": "Measure spectra into a catalogue.",
    "plot": "Draw a spectrum with its continuum, mask and troughs.",
    "review": "Write a page for inspecting the spectra that most need it.",
    "export": "Write a catalogue in another tool's layout.",
    "train": "Make components from your own survey's spectra.",
    "efficiency": "Measure how many troughs find would miss in spectra like these.",
    "completeness": "Work out which quasars the SDSS's target selection loses.",
    "fraction": "Correct a catalogue's BAL fraction for missed troughs and for target selection.",
    "simulate": "Write a mock survey as spec files, with a table of the truth.",
    "demo": "Simulate a survey, and recover its intrinsic BAL fraction from the spectra alone.",
}
_FAILED, _WRONG_USAGE, _INTERRUPTED = 1, 2, 130


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Only the command that is named is imported."""
    top = argparse.ArgumentParser(
        prog="balcore",
        description="Find broad absorption line quasars in spectra, and how common they are.",
    )
    top.add_argument("--version", action="version", version=f"balcore {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # An abbreviated option would stop working when a longer one is added.
        parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:
            module = import_module(f"balcore.cli.{name}")
            module.add_arguments(parser)
            parser.set_defaults(run=module.run)
    return top.parse_args(words)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's code
    options = parse(sys.argv[1:] if arguments is None else arguments)
    from tqdm.contrib.logging import logging_redirect_tqdm

    log, handler = logging.getLogger("balcore"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("balcore: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with logging_redirect_tqdm([log]):
            return int(options.run(options))
    except BalcoreError as error:
        print(f"balcore: error: {error}", file=sys.stderr)
        return _WRONG_USAGE if isinstance(error, UsageError) else _FAILED
    except KeyboardInterrupt:
        hint = "; go on with --resume" if "resume" in options and options.output else ""
        print(f"balcore: interrupted{hint}", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as from `| head`; without this, Python complains again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
