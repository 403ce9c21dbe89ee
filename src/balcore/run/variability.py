"""``balcore.variability``"""

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from threadpoolctl import threadpool_limits

from balcore.absorption.definitions import Ion, velocity_range
from balcore.absorption.multiplets import chosen
from balcore.arguments import PathLike
from balcore.catalogue.method import Method
from balcore.columns import to_records, to_table
from balcore.continuum.components import Components
from balcore.epochs.comparison import Window
from balcore.errors import UsageError, WriteError, shortened
from balcore.io import storage
from balcore.io.catalogue_file import read_catalogue
from balcore.io.options import ReadingArguments, ReadOptions
from balcore.io.reader import Reader
from balcore.recipe import Recipe
from balcore.run.choice_of_workers import workers_for
from balcore.run.epochs_job import KIND, EpochsJob, VariabilityWriter, variability_header
from balcore.run.grouping import grouped_as_epochs
from balcore.run.runner import Outputs, run_survey
from balcore.run.settings import make_method, with_redshift_model

if TYPE_CHECKING:
    from astropy.table import Table


def variability(
    paths_or_spectra: Any,
    redshifts: Any = None,
    *,
    windows: Iterable[tuple[str | Ion, float, float]] = (),
    plots: PathLike | None = None,
    recipe: str | Recipe = "default",
    components: Components | PathLike | None = None,
    overrides: Any = None,
    ions: Iterable[Ion | str] = (),
    refit_redshift: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **reading: Unpack[ReadingArguments],
) -> "Table":
    """Measure how each quasar's troughs change between its epochs.

    Spectra are of one quasar if they share a position, a survey's identifier, or a value in the
    redshift table's column ``object``. Its epochs are put at one redshift, and share one continuum.

    Parameters
    ----------
    paths_or_spectra : path-like or iterable
        The spectra, in any form that `balcore.find` takes. A `balcore.Spectrum` takes its date
        from the ``MJD`` in its ``meta``.
    redshifts : path-like or astropy.table.Table or float or list of float, optional
        Redshifts in place of the files' own; see `balcore.read`. A table that lists files may also
        have the columns ``object``, ``mjd`` or ``date``, and ``frame``, which is ``"rest"`` or
        ``"observed"``.
    windows : list of tuple, optional
        Ranges to compare in place of the troughs that are found. Each is ``(ion, v1, v2)``, with
        velocities in km/s, negative for outflow.
    plots : path-like, optional
        A folder, which gets a picture of each quasar's epochs and their differences.
    recipe : {"default", "joint2026", "weighted2026", "allen2011"} or balcore.Recipe, optional
        The parameters of the method. ``"allen2011"`` follows the paper.
    components : balcore.Components or path-like or str, optional
        The continuum's components, their file, or the name of a shipped set. By default, those
        shipped for the recipe.
    overrides : path-like or astropy.table.Table, optional
        Decisions saved from the review page, or typed: masks, redshifts, classes and others.
    ions : list of balcore.Ion or list of str, optional
        Ions to compare as well as the usual ones.
    refit_redshift : bool, optional
        Use the redshift that fits best, so that none is needed.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    executor : concurrent.futures.Executor, optional
        A pool or cluster whose workers read and measure the spectra, in place of ``threads``.
    output : path-like, optional
        Also write the table, as .fits, .ecsv or .csv.
    resume : bool, optional
        Go on with a run into ``output`` that was stopped. If it had finished, the file is read.
    overwrite : bool, optional
        Replace files that exist.
    **reading
        How to read the files, such as ``ebv`` or ``flux_unit``; see `balcore.read`.

    Returns
    -------
    astropy.table.Table
        A row for each trough and pair of epochs. ``DELTA_EW`` is the later equivalent width less
        the earlier, in rest Å, and ``CHANGE`` classifies it. A pair that has no trough or cannot
        be compared, and a quasar with one epoch, each have a row whose ``NOTE`` says so.

    Examples
    --------
    >>> import balcore
    >>> changes = balcore.variability("repeats/spectra")
    >>> for row in changes[changes["ION"] == "CIV"]:
    ...     print(row["OBJECT_ID"], row["CHANGE"], f"in {row['DT_REST']:.0f} days")
    233224.17+214656.9 stronger in 95 days
    080308.69-434154.1 emerged in 86 days
    171431.63-544236.5 stronger in 91 days
    """
    outputs = Outputs(output, None, resume, overwrite)
    method = make_method(recipe, components, ions=ions, refit_redshift=refit_redshift)
    reader = Reader.create(redshifts, ReadOptions(**reading), overrides, refit_redshift)
    job = epochs_job(reader, method, windows, plots, outputs)
    items = job.reader.items(paths_or_spectra, outputs.paths, method.components.source)
    with (
        threadpool_limits(1),  # or the jobs' threads could restore one another's limit
        workers_for(job, paths_or_spectra, items, threads, executor) as (workers, inputs),
    ):
        quasars = grouped_as_epochs(job.reader, inputs, workers, method.recipe)
        run = run_survey(job, quasars, outputs, workers, attrgetter("rows"), VariabilityWriter)
        finished = {chunk.number: chunk.parts for chunk in run}
    rows = [part for number in sorted(finished) for part in finished[number]]
    if not finished:
        rows = [to_records(read_catalogue(outputs.paths[-1], job.layout, KIND).rows, job.layout)]
    return to_table(rows, job.layout, variability_header(job))


def epochs_job(
    reader: Reader, method: Method, windows: Any, plots: PathLike | None, outputs: Outputs
) -> EpochsJob:
    try:
        listed = [(ion, v1, v2) for ion, v1, v2 in windows]
    except (TypeError, ValueError):
        raise UsageError(
            shortened(f"windows must be a list like [('CIV', -16000, -8000)], not {windows!r}")
        ) from None
    checked = (Window(chosen(ion, method.multiplets), *velocity_range(*v)) for ion, *v in listed)
    # With any recipe, it is the lines that settle a disagreement between the epochs' redshifts.
    reader, method = replace(reader, frames_from_table=True), with_redshift_model(method)
    return EpochsJob(reader, method, windows=tuple(checked), plots=_folder(plots, outputs))


def _folder(plots: PathLike | None, outputs: Outputs) -> Path | None:
    if plots is None:
        return None
    if not isinstance(plots, str | os.PathLike):
        raise UsageError(f"plots must be the name of a folder, not {plots!r}")
    storage.make_folder(folder := Path(plots).expanduser().absolute())
    if any(folder.glob("*.png")) and not (outputs.overwrite or outputs.resume):
        raise WriteError(
            f"{plots}: already holds pictures; use --overwrite (overwrite=True) to replace them"
        )
    return folder
