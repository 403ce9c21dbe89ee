"""The options that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from balcore.absorption.definitions import Ion
from balcore.catalogue.method import Method
from balcore.errors import ReadError, UsageError
from balcore.io import storage
from balcore.io.options import NOISE_KINDS, ReadOptions
from balcore.io.reader import Item, Reader
from balcore.io.table_writer import format_of
from balcore.recipe import RECIPES
from balcore.run.grouping import grouped_to_join
from balcore.run.settings import make_method
from balcore.run.workers import Workers


def _whole(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise ArgumentTypeError(f"must be a whole number of {least} or more, not {text!r}")
    return int(text)


def positive(text: str) -> int:
    return _whole(text, 1)


def _number_or_name(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _columns(text: str) -> list[str | int]:
    return [int(name) if name.isdecimal() else name for name in names(text)]


def _ions(text: str) -> list[Ion | str]:
    def ion(name: str, given: str, wavelength: str) -> Ion | str:
        return Ion(name.strip(), float(wavelength)) if given else name

    try:
        return [ion(*each.partition("=")) for each in filter(None, names(text))]
    except ValueError as error:
        raise ArgumentTypeError(f"must be like NV,PV or CIII=977.02: {error}") from None


def add_number(
    parser: ArgumentParser, flag: str, kind: Any, default: float, words: str, name: str = "N"
) -> None:
    words += f"; default: {default:g}"
    parser.add_argument(flag, type=kind, default=default, metavar=name, help=words)


def add_output(parser: ArgumentParser, name: str, words: str, required: bool = True) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar=name, required=required, help=words)
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_resume(parser: ArgumentParser) -> None:
    parser.add_argument("--resume", action="store_true", help="go on with a run that was stopped")


def add_input(parser: ArgumentParser, can_join: bool = True) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a file, folder or pattern")
    words = "make one spectrum of the files that share a position, or the table's `object`"
    if can_join:
        parser.add_argument("--join", action="store_true", help=words)
    group = parser.add_argument_group("redshifts and dust")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--redshifts", metavar="TABLE", help="redshifts to use in place of the files' own"
    )
    source.add_argument("--z", type=float, help="one redshift for every spectrum")
    group.add_argument("--z-column", metavar="NAME", help="the table's column of redshifts")
    group.add_argument("--name-column", metavar="NAME", help="the table's column of names or files")
    group.add_argument(
        "--listed-only", action="store_true", help="open only the files that the table lists"
    )
    group.add_argument(
        "--ebv", type=_number_or_name, help="Galactic E(B-V) to correct for, or the table's column"
    )

    group = parser.add_argument_group("what a file may not say")
    medium = group.add_mutually_exclusive_group()
    medium.add_argument("--air", action="store_const", const=True, help="wavelengths are in air")
    medium.add_argument(
        "--vacuum", action="store_const", const=False, dest="air", help="wavelengths are in vacuum"
    )
    group.add_argument("--rest-frame", action="store_true", help="wavelengths are rest-frame")
    group.add_argument("--wavelength-unit", metavar="UNIT", help="angstrom, nm, um, m or log10")
    group.add_argument("--flux-unit", metavar="UNIT", help="such as mJy, or relative")
    group.add_argument(
        "--columns", type=_columns, metavar="WAVE,FLUX[,NOISE]", help="by name, or number from 1"
    )
    group.add_argument("--noise", choices=NOISE_KINDS, help="what the noise column holds")


def add_recipe(parser: ArgumentParser) -> None:
    words = "default, which is joint2026; weighted2026; or allen2011, which follows the paper"
    parser.add_argument("--recipe", default="default", choices=RECIPES, metavar="NAME", help=words)


def add_method(parser: ArgumentParser, can_smooth: bool = True) -> None:
    add_recipe(parser)
    parser.add_argument("--components", metavar="FILE", help="from balcore train")
    if can_smooth:
        add_number(parser, "--smooth", int, 1, "a boxcar of N pixels, such as Gibson's 3")
    parser.add_argument("--overrides", metavar="FILE", help="decisions from balcore review")


def add_ions(parser: ArgumentParser) -> None:
    words = "further ions: NV, OVI, PV, LYA, or a name and its vacuum Å, as in CIII=977.02"
    parser.add_argument(
        "--ions", action="extend", type=_ions, default=[], metavar="A,B", help=words
    )


def add_refit(parser: ArgumentParser) -> None:
    words = "measure at the redshift that fits best; none need be given"
    parser.add_argument("--refit-redshift", action="store_true", help=words)


def add_threads(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", type=positive, metavar="N", help="default: one for each core")


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")


def add_seed(parser: ArgumentParser) -> None:
    add_number(parser, "--seed", _whole, 0, "for the random draws")


def picture_beside(options: Namespace) -> Path:
    """The figure that goes with a FITS output, once both are known to be writable."""
    format_of(options.output, ["fits"])
    picture = Path(options.output).with_suffix(".png")
    for path in (options.output, picture):
        storage.check_writable(path, options.overwrite)
    return picture


def method_of(options: Namespace) -> Method:
    given = {k: v for k, v in vars(options).items() if k in ("smooth", "ions", "refit_redshift")}
    return make_method(options.recipe, options.components, **given)


def reader_of(options: Namespace) -> Reader:
    if options.z is not None and not 0 <= options.z < 20:
        raise UsageError(f"--z {options.z} is no redshift")
    given = vars(options)
    reading = ReadOptions(**{k: v for k, v in given.items() if k in ReadOptions.__annotations__})
    redshifts = options.z if options.redshifts is None else options.redshifts
    refit = given.get("refit_redshift", False)
    return Reader.create(redshifts, reading, given.get("overrides"), refit)


def items_of(options: Namespace, reader: Reader) -> list[Item]:
    given = vars(options)
    outputs = [path for path in map(given.get, ("output", "continua", "normalised")) if path]
    items = list(reader.items(options.inputs, outputs, given.get("components")))
    if not items:
        listed = f" that {options.redshifts} lists" if options.listed_only else ""
        raise ReadError(f"{', '.join(options.inputs)}: holds no files{listed}")
    return items


def quasars_of(options: Namespace, reader: Reader) -> list[Item]:
    """The items, grouped on this machine if they are to be joined."""
    workers = Workers(vars(options).get("threads"))
    return list(grouped_to_join(reader, items_of(options, reader), workers))
