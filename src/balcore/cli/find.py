"""``balcore find``"""

import sys
import time
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from balcore.arguments import thread_count
from balcore.arrays import Records
from balcore.cli import arguments
from balcore.cli.cluster import survey_workers
from balcore.cli.printout import Tally, short_table
from balcore.cli.standard_output import print_lines
from balcore.io.catalogue_file import read_finished_run
from balcore.run.grouping import grouped_to_join
from balcore.run.job import FURTHER, NO_TABLE, Job, Part
from balcore.run.runner import Outputs, run_survey


def add_arguments(parser: ArgumentParser) -> None:
    words = ".fits, .ecsv or .csv; without it, a short table is printed"
    arguments.add_output(parser, "CATALOGUE", words, required=False)
    parser.add_argument(
        "--continua", type=Path, metavar="FILE", help="save continua and masks, as FITS"
    )
    arguments.add_resume(parser)
    words = "the redshift table's columns to copy into the catalogue"
    parser.add_argument(
        "--keep", action="extend", type=arguments.names, default=[], metavar="A,B", help=words
    )
    arguments.add_method(parser)
    arguments.add_ions(parser)
    arguments.add_refit(parser)
    arguments.add_threads(parser)
    arguments.add_scheduler(parser)
    arguments.add_input(parser)


def run(options: Namespace) -> int:
    """As `balcore.find`, except that no catalogue is kept in memory if it goes to a file."""
    started, threads = time.perf_counter(), thread_count(options.threads)
    outputs = Outputs(options.output, options.continua, options.resume, options.overwrite)
    reader, method = arguments.reader_of(options), arguments.method_of(options)
    job = Job(reader, method, bool(options.continua), FURTHER if outputs.paths else ())
    items, tally, printed = arguments.items_of(options, job.reader), Tally(), {}
    with (
        survey_workers(options.scheduler, threads, job, items) as workers,
        tqdm(total=len(items), unit=" files", disable=None, leave=False, smoothing=0) as bar,
    ):
        items = list(grouped_to_join(job.reader, items, workers))
        bar.total = len(items)
        for chunk in run_survey(job, items, outputs, workers, partial(_shown, not outputs.paths)):
            bar.update(chunk.items)
            for counted, _ in chunk.parts:
                tally.add(counted)
            printed[chunk.number] = [rows for _, rows in chunk.parts]
    if not printed:
        stored = read_finished_run(outputs.paths[-1])
        print(f"{options.output} is already complete", file=sys.stderr)
        return 0 if "ok" in stored.rows["STATUS"] else 1
    if not outputs.paths:
        print_lines(short_table([rows for n in sorted(printed) for rows in printed[n]]))
    print(*tally.summary(time.perf_counter() - started), sep="\n", file=sys.stderr)
    if outputs.paths:
        print(f"Wrote {' and '.join(map(str, outputs.paths))}", file=sys.stderr)
    return 0 if tally.measured else 1


def _shown(with_rows: bool, part: Part) -> tuple[Tally, Records]:
    return Tally.of(part.rows), part.rows if with_rows else NO_TABLE
