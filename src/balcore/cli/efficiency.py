"""``balcore efficiency``"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from tqdm import tqdm

from balcore.cli import arguments
from balcore.cli.cluster import cluster
from balcore.detection.design import QUASARS_PER_BIN
from balcore.detection.experiment import ion_named, run_experiment
from balcore.detection.profiles import load_profiles
from balcore.detection.response import THRESHOLDS
from balcore.detection.skies import load_skies
from balcore.detection.unabsorbed_quasars import QuasarSearch
from balcore.io import storage
from balcore.io.catalogue_file import is_catalogue, read_catalogue
from balcore.run.job import Job
from balcore.run.workers import Workers


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_output(parser, "FILE", "a FITS file; its figure goes beside it, as .png")
    parser.add_argument("--skies", nargs="+", metavar="INPUT", help="sky fibres to add as noise")
    words = "trough shapes: a table, or a catalogue to draw five from"
    parser.add_argument("--profiles", metavar="FILE", help=words)
    parser.add_argument("--ion", default="CIV", help="SIIV, CIV (the default), ALIII or MGII")
    words = "quasars in each redshift bin"
    arguments.add_number(parser, "--per-bin", arguments.positive, QUASARS_PER_BIN, words)
    arguments.add_seed(parser)
    arguments.add_method(parser)
    arguments.add_threads(parser)
    arguments.add_scheduler(parser)
    arguments.add_input(parser)


def run(options: Namespace) -> int:
    from matplotlib.figure import Figure

    from balcore.figures import efficiency, style

    picture = arguments.picture_beside(options)
    storage.refuse_to_replace(options.output, _files_of_profiles(options.profiles))
    job = Job(arguments.reader_of(options), arguments.method_of(options))
    items = arguments.quasars_of(options, job.reader)
    search = QuasarSearch(job, ion_named(options.ion), options.per_bin, options.seed)
    inputs = items, load_profiles(options.profiles), load_skies(options.skies, [options.output])
    with (
        cluster(options.scheduler) as executor,
        tqdm(unit=" quasars", disable=None, leave=False) as bar,
    ):

        def progress(done: int, quasars: int) -> None:
            bar.total = quasars
            bar.update(done - bar.n)

        result = run_experiment(search, *inputs, Workers(options.threads, executor), progress)
    result.write(options.output, overwrite=options.overwrite)
    style.save(efficiency.draw(Figure(), result, "BI"), picture, options.overwrite)

    trials, absorbed = result.trials, result.trials["DEPTH_IN"] > 0
    lines = [f"Put {absorbed.sum()} troughs into {len(result.hosts)} quasars, at all S/N tried:"]
    for criterion, threshold in THRESHOLDS.items():
        test, found = f"{criterion} > {threshold}", trials[criterion] > threshold
        hits, false_alarms = found[absorbed].mean(), found[~absorbed].mean()
        lines.append(f"  {test} found {hits:.0%}, with {false_alarms:.1%} false alarms")
    print(*lines, f"Wrote {options.output} and {picture}", sep="\n", file=sys.stderr)
    return 0


def _files_of_profiles(source: str | None) -> Iterator[str | None]:
    """Profiles are drawn from a catalogue by reading its spectra again."""
    yield from read_catalogue(source).files() if source and is_catalogue(source) else [source]
