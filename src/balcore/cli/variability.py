"""``balcore variability``"""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

import numpy as np
from tqdm import tqdm

from balcore.arguments import thread_count
from balcore.arrays import Records
from balcore.cli import arguments
from balcore.cli.cluster import survey_workers
from balcore.run.epochs_job import VariabilityWriter
from balcore.run.grouping import grouped_as_epochs
from balcore.run.runner import Outputs, run_survey
from balcore.run.variability import epochs_job


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_output(parser, "TABLE", ".fits, .ecsv or .csv")
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="a picture of each quasar")
    parser.add_argument(
        "--window",
        action="append",
        nargs=3,
        default=[],
        metavar=("ION", "V1", "V2"),
        help="compare these km/s, such as CIV -16000 -8000, in place of the troughs",
    )
    arguments.add_resume(parser)
    arguments.add_method(parser, can_smooth=False)
    arguments.add_ions(parser)
    arguments.add_refit(parser)
    arguments.add_threads(parser)
    arguments.add_scheduler(parser)
    arguments.add_input(parser, can_join=False)


def run(options: Namespace) -> int:
    """As `balcore.variability`, except that the table is not kept in memory."""
    threads, tally = thread_count(options.threads), _Tally()
    outputs = Outputs(options.output, None, options.resume, options.overwrite)
    reader, method = arguments.reader_of(options), arguments.method_of(options)
    items = arguments.items_of(options, reader)
    job = epochs_job(reader, method, options.window, options.plots, outputs)
    with survey_workers(options.scheduler, threads, job, items) as workers:
        quasars = grouped_as_epochs(job.reader, items, workers, method.recipe)
        with tqdm(total=len(quasars), unit=" quasars", disable=None, leave=False) as bar:
            wanted = attrgetter("rows")
            for chunk in run_survey(job, quasars, outputs, workers, wanted, VariabilityWriter):
                bar.update(chunk.items)
                for rows in chunk.parts:
                    tally.add(rows)
    if not tally.parts:
        print(f"{options.output} is already complete", file=sys.stderr)
        return 0
    wrote = f"Wrote {options.output}" + f", and pictures in {options.plots}" * bool(options.plots)
    print(*tally.summary(), wrote, sep="\n", file=sys.stderr)
    return 0 if tally.read else 1


class _Tally:
    def __init__(self) -> None:
        self.parts = self.read = self._doubted = self._undated = 0
        self._changes: Counter[str] = Counter()
        self._unmeasured: Counter[str] = Counter()  # by the start of the note
        self._examples: dict[str, str] = {}

    def add(self, rows: Records) -> None:
        compared = rows["CHANGE"] != ""
        self.parts += 1
        self.read += int(np.isfinite(rows["Z"]).sum())
        self._doubted += int(rows["WARN_MISMATCH"].sum())
        self._undated += int(np.sum(compared & np.isnan(rows["DT_REST"])))
        kinds = np.where(rows["ION"] == "", "with no trough", rows["CHANGE"])[compared]
        self._changes.update("unchanged" if each == "none" else each for each in kinds.tolist())
        for note in rows["NOTE"][~compared].tolist():
            self._unmeasured[cause := note.replace(";", ":").partition(":")[0]] += 1
            self._examples.setdefault(cause, note)

    def summary(self) -> Iterator[str]:
        yield f"Compared epochs in {self._changes.total()} row(s)"
        if self._changes:
            yield "  " + ", ".join(f"{n} {kind}" for kind, n in self._changes.most_common())
        if self._doubted:
            yield f"  {self._doubted} with WARN_MISMATCH; see their NOTE"
        if self._undated:
            yield f"  {self._undated} with no date, so in the order given; see their NOTE"
        for cause, count in self._unmeasured.most_common():
            yield f"  {count} not compared{', such as' * (count > 1)}: {self._examples[cause]}"
