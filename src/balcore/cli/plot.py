"""``balcore plot``"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from io import BytesIO
from itertools import islice
from pathlib import Path

import numpy as np

from balcore.arguments import range_in
from balcore.catalogue.measurement import Measurement
from balcore.catalogue.method import Method
from balcore.catalogue.normalised_table import NORMALISED
from balcore.catalogue.pipeline import Measured, measure_batch
from balcore.cli import arguments
from balcore.columns import ANGSTROM, SPEED
from balcore.errors import ReadError, UsageError
from balcore.figures.view import View
from balcore.io import storage
from balcore.io.reader import InputBatch
from balcore.io.table_writer import format_of, whole, write
from balcore.spectra.identity import label
from balcore.spectra.notes import log_new_notes
from balcore.spectra.spectrum import with_redshift

_KINDS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
_MOST_PAGES = 500
_DOTS_PER_INCH = 130


def add_arguments(parser: ArgumentParser) -> None:
    words = ".png, .svg or .pdf; a PDF has a page for each spectrum"
    arguments.add_output(parser, "FIGURE", words, required=False)
    words = "write one spectrum's flux over continuum, as .fits, .ecsv or .csv"
    parser.add_argument("--normalised", "--normalized", type=Path, metavar="TABLE", help=words)
    words = "draw these ions on one velocity axis, such as CIV,SIIV,PV; or all"
    parser.add_argument("--stack", type=arguments.names, metavar="A,B", help=words)
    words = "the range: in km/s with --stack, and otherwise in rest Å"
    parser.add_argument("--xlim", type=float, nargs=2, metavar=("FROM", "TO"), help=words)
    parser.add_argument(
        "--select", metavar="ID", help="only this TARGETID, fibre, PLATE-MJD-FIBER or name"
    )
    arguments.add_method(parser)
    arguments.add_ions(parser)
    arguments.add_refit(parser)
    arguments.add_input(parser)


def run(options: Namespace) -> int:
    outputs = [path for path in (options.output, options.normalised) if path]
    method, most = arguments.method_of(options), _check_outputs(options, outputs)
    spectra = list(islice(_selected(options), most + 1))
    if len(spectra) > most:
        raise UsageError(
            f"a {outputs[-1].suffix.lower()} takes {most} of the spectra, and there are more; "
            f"choose one with --select, or draw up to {_MOST_PAGES} in a .pdf"
        )
    if not spectra:
        raise ReadError(f"{', '.join(options.inputs)}: has no spectrum {options.select or ''}")
    log_new_notes((note for each in spectra for note in each.notes.items()), set())
    results = [measure_batch(one.spectra, method, one.decisions, one.failures) for one in spectra]
    failures = [
        str(each.columns["MESSAGE"][0]) for each in results if each.columns["STATUS"][0] != "ok"
    ]
    if not any(each.batch.flux.size for each in results):
        raise ReadError(failures[0])

    if options.output:
        pairs = zip(results, spectra, strict=True)
        _draw((View(each, method, one.uncut.get(0)) for each, one in pairs), options)
    if options.normalised:
        _write_normalised(spectra[0], results[0], method, options)
    print(*failures, f"Wrote {' and '.join(map(str, outputs))}", sep="\n", file=sys.stderr)
    return 0 if len(failures) < len(results) else 1


def _check_outputs(options: Namespace, outputs: Sequence[Path]) -> int:
    """Returns how many spectra they can hold."""
    if not outputs:
        raise UsageError("give -o FIGURE, --normalised TABLE, or both")
    if options.output and _kind(options.output) not in _KINDS:
        raise UsageError(
            f"{options.output}: the name must end in .{', .'.join(_KINDS)}; "
            "for a table, use --normalised"
        )
    if options.normalised:
        format_of(options.normalised)
    for path in outputs:
        storage.check_writable(path, options.overwrite)
    return _MOST_PAGES if _kind(outputs[-1]) == "pdf" else 1


def _kind(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _draw(views: Iterator[View], options: Namespace) -> None:
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    from balcore.figures.choice import draw_choice

    limits = options.xlim and range_in(SPEED if options.stack else ANGSTROM, options.xlim, "--xlim")
    figures = (draw_choice(Figure, view, None, options.stack, limits) for view in views)
    content = BytesIO()  # matplotlib's writers hide a full disk behind errors of their own
    if (kind := _kind(options.output)) == "pdf":
        with PdfPages(content) as pages:
            for figure in figures:
                pages.savefig(figure)
    else:
        next(figures).savefig(content, format=kind, dpi=_DOTS_PER_INCH)
    with storage.atomically(options.output, options.overwrite) as temporary:
        temporary.write_bytes(content.getbuffer())


def _write_normalised(
    read: InputBatch, measured: Measured, method: Method, options: Namespace
) -> None:
    (cut,) = read.spectra
    spectrum = with_redshift(read.uncut.get(0, cut), float(measured.columns["Z"][0]))
    inside = np.isin(spectrum.wavelength, cut.wavelength)
    table = Measurement(spectrum, measured, method, inside).normalised
    header = storage.stamp("normalised", 1) | table.meta | {"RECIPE": method.recipe.name}
    pixels = whole("NORMALISED", NORMALISED, table.as_array())
    write(options.normalised, [pixels], header, options.overwrite)


def _selected(options: Namespace) -> Iterator[InputBatch]:
    """Each in a batch of its own."""
    reader = arguments.reader_of(options)
    for batch in reader.batches(arguments.quasars_of(options, reader), size=1):
        meta = batch.spectra[0].meta
        names = {str(meta.get(key)) for key in ("TARGETID", "FIBER", "NAME")}
        if options.select in (None, label(meta), *names):
            yield batch
