"""``balcore.find``"""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple, Unpack

from balcore.absorption.absorbers import ABSORBERS
from balcore.absorption.definitions import Index, Ion
from balcore.absorption.troughs import TROUGHS
from balcore.arguments import PathLike
from balcore.arrays import Records
from balcore.columns import Layout, to_records, to_table
from balcore.continuum.components import Components
from balcore.io.catalogue_file import read_finished_run
from balcore.io.header import header_of
from balcore.io.options import ReadingArguments, ReadOptions
from balcore.io.reader import Reader
from balcore.recipe import Recipe
from balcore.run.choice_of_workers import workers_for
from balcore.run.grouping import grouped_to_join
from balcore.run.job import FURTHER, Job, Part, renumbered
from balcore.run.repeats import RowKeys, repeats_among
from balcore.run.runner import Outputs, run_survey
from balcore.run.settings import make_method


def find(
    paths_or_spectra: Any,
    *,
    redshifts: Any = None,
    recipe: str | Recipe = "default",
    components: Components | PathLike | None = None,
    smooth: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    overrides: Any = None,
    ions: Iterable[Ion | str] = (),
    indices: Iterable[Index] = (),
    troughs: bool = False,
    absorbers: bool = False,
    join: bool = False,
    keep: Sequence[str] = (),
    refit_redshift: bool = False,
    output: PathLike | None = None,
    continua: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **reading: Unpack[ReadingArguments],
) -> Any:
    """Measure the broad absorption in each of many spectra, and make a catalogue.

    Parameters
    ----------
    paths_or_spectra : path-like or balcore.Spectrum or tuple or iterable
        A file, folder or glob pattern; a `balcore.Spectrum`, a specutils spectrum or an
        astropy ``HDUList``; a tuple ``(wavelength, flux, ivar, z)`` whose flux has a row for
        each spectrum; or an iterable of those.
    redshifts : path-like or astropy.table.Table or float or list of float, optional
        Redshifts in place of the files' own; see `balcore.read`.
    recipe : {"default", "joint2026", "weighted2026", "allen2011"} or balcore.Recipe, optional
        The parameters of the method. ``"allen2011"`` follows the paper.
    components : balcore.Components or path-like or str, optional
        The continuum's components, their file, or the name of a shipped set. By default, those
        shipped for the recipe.
    smooth : int, optional
        The width of a boxcar over flux / continuum: an odd number of pixels, each 69 km/s wide.
        Gibson et al. 2009 used 3.
    threads : int, optional
        The number of workers; by default, one for each core. The result does not depend on it. On
        Linux these are forked processes from about 2000 files on; and for as many spectra in a
        list, beyond 4 threads.
    executor : concurrent.futures.Executor, optional
        A pool or cluster whose workers read and measure the spectra, in place of ``threads``.
    overrides : path-like or astropy.table.Table, optional
        Decisions saved from the review page, or typed: masks, redshifts, classes and others.
    ions : list of balcore.Ion or list of str, optional
        Ions to give indices for as well as Si IV, C IV, Al III and Mg II, and to measure in each
        outflow. A name is enough for ``"NV"``, ``"OVI"``, ``"PV"`` and ``"LYA"``.
    indices : list of balcore.Index, optional
        Absorption indices to measure as well as the published ones.
    troughs : bool, optional
        Return the table of individual troughs too.
    absorbers : bool, optional
        Return the table of absorbers too: each outflow, measured in every ion.
    join : bool, optional
        Give one row for the spectra of each quasar, joined as by `balcore.join`. They are of one
        quasar if they share a position, or a value in the redshift table's column ``object``.
    keep : list of str, optional
        Columns of the redshift table to copy into the catalogue.
    refit_redshift : bool, optional
        Measure each spectrum at the redshift that fits it best, ``Z_FIT``, so that it needs none.
        One that is given is kept as ``Z_INPUT``, and is used only if it is from ``overrides``, if
        no redshift can be fitted, or if the spectrum is no quasar.
    output : path-like, optional
        Also write the catalogue, as .fits, .ecsv or .csv, for ``balcore review`` and
        ``balcore export``. Finished work is kept beside it until the end, so that a run can be
        resumed.
    continua : path-like, optional
        With ``output``, write the continua and masks to this FITS file.
    resume : bool, optional
        Go on with a run into ``output`` that was stopped. If it had finished, the file is read,
        and then only FITS can give ``troughs`` or ``absorbers``.
    overwrite : bool, optional
        Replace files that exist.
    **reading
        How to read the files, such as ``ebv`` or ``flux_unit``; see `balcore.read`.

    Returns
    -------
    catalogue : astropy.table.Table
        A row for each spectrum, in the order given. One that cannot be measured has NaN values,
        and its ``STATUS`` and ``MESSAGE`` say why.
    troughs : astropy.table.Table
        Only with ``troughs=True``: a row for each trough of each ion and index. Its ``ROW`` is
        the spectrum's row in the catalogue.
    absorbers : astropy.table.Table
        Only with ``absorbers=True``: a row for each ion of each outflow, also with ``ROW``.

    Examples
    --------
    >>> import balcore
    >>> catalogue = balcore.find("mock/spectra")
    >>> catalogue["CLASS"][:3].tolist()
    ['HiBAL', 'non-BAL', 'non-BAL']
    >>> print(f"{(catalogue['P_BAL_CIV'] > 0.5).mean():.1f} of {len(catalogue)} have a trough")
    0.4 of 300 have a trough

    Take the redshifts from a table, copy one of its columns, and write a file:

    >>> catalogue, absorbers = balcore.find(
    ...     "mock/spectra",
    ...     redshifts="mock/truth.ecsv",
    ...     keep=["BAL"],
    ...     absorbers=True,
    ...     output="catalogue.fits",
    ... )
    >>> strong = absorbers[(absorbers["ION"] == "CIV") & (absorbers["EW"] > 10)]
    >>> set(catalogue["BAL"][strong["ROW"]].tolist())
    {True}
    """
    outputs = Outputs(output, continua, resume, overwrite)
    method = make_method(recipe, components, smooth, ions, indices, refit_redshift)
    options = ReadOptions(**reading, keep=keep, join=join)
    wanted: dict[str, Layout] = {"troughs": TROUGHS} if troughs else {}
    wanted |= {"absorbers": ABSORBERS} if absorbers else {}
    reader = Reader.create(redshifts, options, overrides, refit_redshift)
    job = Job(reader, method, bool(continua), FURTHER if outputs.paths else tuple(wanted))
    items = job.reader.items(paths_or_spectra, outputs.paths, method.components.source)
    with workers_for(job, paths_or_spectra, items, threads, executor) as (workers, inputs):
        quasars = grouped_to_join(job.reader, inputs, workers)
        run = run_survey(job, quasars, outputs, workers, partial(_keep, tuple(wanted)))
        finished = {chunk.number: chunk.parts for chunk in run}
    if finished:
        parts = [part for number in sorted(finished) for part in finished[number]]
        repeats = repeats_among([part.keys for part in parts], method.recipe)
        placed = list(zip(repeats, parts, strict=True))
        rows = [each.applied_to(part.rows) for each, part in placed]
        further = [
            [renumbered(each.first_row, part.further[name]) for each, part in placed]
            for name in wanted
        ]
    else:
        stored = read_finished_run(outputs.paths[-1], job.layout)
        rows = [to_records(stored.rows, job.layout)]
        further = [[to_records(getattr(stored, name)(), each)] for name, each in wanted.items()]
    catalogue = to_table(rows, job.layout, header_of(method, job.reader.overrides))
    tables = [to_table(*each, {}) for each in zip(further, wanted.values(), strict=True)]
    return (catalogue, *tables) if tables else catalogue


class _Kept(NamedTuple):
    """What the workers send back of a part."""

    keys: RowKeys
    rows: Records
    further: dict[str, Records]


def _keep(further: Sequence[str], part: Part) -> _Kept:
    tables = {name: getattr(part, name) for name in further}
    return _Kept(RowKeys.of(part.rows), part.rows, tables)
