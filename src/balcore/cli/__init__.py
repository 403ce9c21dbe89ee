"""The ``balcore`` command. Only this package prints or exits."""

import argparse
import io
import logging
import sys
from collections.abc import Container, Sequence
from importlib import import_module

from balcore.cli.standard_output import print_lines
from balcore.cli.stopping import FAILED, INTERRUPTED, WRONG_USAGE, prompt_interrupts
from balcore.errors import BalcoreError, UsageError, is_lack_of_memory, reporting_memory, shortened
from balcore.version import __version__

_COMMANDS = {
    "download": "Fetch quasars' spectra from the archives of the SDSS and DESI.",
    "find": "Measure spectra into a catalogue.",
    "plot": "Draw a spectrum with its continuum, mask and troughs.",
    "variability": "Measure how each quasar's troughs change between its epochs.",
    "review": "Write a page for inspecting the spectra that most need it.",
    "export": "Write a catalogue in another tool's layout.",
    "train": "Make components from your own survey's spectra.",
    "efficiency": "Measure how many troughs find would miss in spectra like these.",
    "completeness": "Work out which quasars a survey's target selection loses.",
    "fraction": "Correct a catalogue's BAL fraction for missed troughs and for target selection.",
    "infer": "Fit a survey's quasars, dust and all, for their intrinsic BAL fraction.",
    "simulate": "Write a mock survey as spec files, with a table of the truth.",
    "demo": "Simulate a survey, and recover its intrinsic BAL fraction from the spectra alone.",
}
_GOING_ON = {
    **dict.fromkeys(("find", "variability"), "; go on with --resume"),
    "download": "; run the same command again, to fetch the rest and list them all",
}


def parse(words: Sequence[str]) -> argparse.Namespace:
    return parser_of(words[:1]).parse_args(words)


def parser_of(named: Container[str] = _COMMANDS) -> argparse.ArgumentParser:
    """Only the commands that are `named` are imported, and have their options."""
    top = argparse.ArgumentParser(
        prog="balcore",
        description="Find broad absorption line quasars in spectra, and how common they are.",
    )
    top.add_argument("--version", action="version", version=f"balcore {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # An abbreviated option would stop working when a longer one is added.
        parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in named:
            module = import_module(f"balcore.cli.{name}")
            module.add_arguments(parser)
            parser.set_defaults(run=module.run)
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's code
    words = sys.argv[1:] if arguments is None else arguments
    has_output = any(word.startswith(("-o", "--output")) for word in words)
    interrupted = "interrupted" + (_GOING_ON.get(words[0], "") if has_output else "")
    try:
        with prompt_interrupts(interrupted), reporting_memory():
            return _run(words)
    except KeyboardInterrupt:
        message, code = interrupted, INTERRUPTED
    except BrokenPipeError:  # as from `| head`
        return 0
    except BalcoreError as error:
        message, code = f"error: {error}", WRONG_USAGE if isinstance(error, UsageError) else FAILED
    except OSError as error:  # such as a working folder that has been removed
        message, code = f"error: {shortened(str(error))}", FAILED
    print(f"balcore: {message}", file=sys.stderr)
    return code


def _run(words: Sequence[str]) -> int:
    try:
        options = parse(words)
    finally:
        print_lines([])  # the text of --help
    from tqdm.contrib.logging import logging_redirect_tqdm

    log, handler = logging.getLogger("balcore"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("balcore: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    report = sys.unraisablehook  # astropy's destructors need memory too, and would repeat the news
    sys.unraisablehook = lambda error: None if is_lack_of_memory(error.exc_value) else report(error)
    try:
        with logging_redirect_tqdm([log]):
            return int(options.run(options))
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
        sys.unraisablehook = report
