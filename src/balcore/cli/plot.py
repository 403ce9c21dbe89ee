"""``balcore plot``"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from io import BytesIO
from itertools import islice

from balcore.catalogue.pipeline import measure_batch
from balcore.cli import arguments
from balcore.errors import ReadError, UsageError
from balcore.figures.view import View
from balcore.io import storage
from balcore.io.reader import InputBatch
from balcore.spectra.identity import label
from balcore.spectra.notes import log_new_notes

_KINDS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
_MOST_PAGES = 500
_DOTS_PER_INCH = 130


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_output(parser, "FIGURE", ".png, .svg or .pdf; a PDF has a page for each spectrum")
    parser.add_argument(
        "--select", metavar="ID", help="only this TARGETID, fibre, PLATE-MJD-FIBER or name"
    )
    arguments.add_method(parser)
    arguments.add_refit(parser)
    arguments.add_input(parser)


def run(options: Namespace) -> int:
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    from balcore.figures.spectrum import draw

    kind = options.output.suffix.lower().removeprefix(".")
    if kind not in _KINDS:
        raise UsageError(f"{options.output}: the name must end in .{', .'.join(_KINDS)}")
    storage.check_writable(options.output, options.overwrite)
    method, most = arguments.method_of(options), _MOST_PAGES if kind == "pdf" else 1
    spectra = list(islice(_selected(options), most + 1))
    if len(spectra) > most:
        raise UsageError(
            f"a .{kind} takes {most} of the spectra, and there are more; "
            f"choose one with --select, or write up to {_MOST_PAGES} to a .pdf"
        )
    if not spectra:
        raise ReadError(f"{', '.join(options.inputs)}: has no spectrum {options.select or ''}")
    log_new_notes((note for each in spectra for note in each.notes.items()), set())
    results = [measure_batch(one.spectra, method, one.decisions, one.failures) for one in spectra]
    failures = [str(each.rows["MESSAGE"][0]) for each in results if each.rows["STATUS"][0] != "ok"]
    if not any(each.batch.flux.size for each in results):
        raise ReadError(failures[0])

    pairs = zip(results, spectra, strict=True)
    views = (View(each, method, one.uncut.get(0)) for each, one in pairs)
    figures = (draw(Figure(), view, method.ions) for view in views)
    content = BytesIO()  # matplotlib's writers hide a full disk behind errors of their own
    if kind == "pdf":
        with PdfPages(content) as pages:
            for figure in figures:
                pages.savefig(figure)
    else:
        next(figures).savefig(content, format=kind, dpi=_DOTS_PER_INCH)
    with storage.atomically(options.output, options.overwrite) as temporary:
        temporary.write_bytes(content.getbuffer())
    print(*failures, f"Wrote {options.output}", sep="\n", file=sys.stderr)
    return 0 if len(failures) < len(results) else 1


def _selected(options: Namespace) -> Iterator[InputBatch]:
    """Each in a batch of its own."""
    reader = arguments.reader_of(options)
    for batch in reader.batches(arguments.quasars_of(options, reader), size=1):
        meta = batch.spectra[0].meta
        names = {str(meta.get(key)) for key in ("TARGETID", "FIBER", "NAME")}
        if options.select in (None, label(meta), *names):
            yield batch
