"""From whatever the user passes to batches of spectra, with their redshifts and overrides."""

import copy
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from balcore.arrays import Booleans, Integers
from balcore.catalogue.overrides import NO_DECISIONS, Decisions
from balcore.errors import ReadError, UsageError
from balcore.io import paths, refitting
from balcore.io.content import Content, blaming, load
from balcore.io.epoch_columns import LISTED_AT_REST
from balcore.io.joined_rows import UNLISTED, joined_rows
from balcore.io.options import ReadOptions
from balcore.io.overrides_table import Overrides, load_overrides
from balcore.io.readers import memory
from balcore.io.readers.any_format import read_content
from balcore.io.redshifts import RedshiftTable, load_redshifts
from balcore.io.sheet import is_table
from balcore.spectra.failure import Failure, failure_in
from balcore.spectra.file_names import holds_many, identity_in
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum, note_tiny_flux

log = logging.getLogger(__name__)

LARGEST_BATCH = 768  # spectra; a batch costs 2 ms whatever its size
_BATCH_PIXELS = 4_000_000  # so that a folder of echelle spectra needs no more memory than a survey
_WAS_REST_FRAME = "WAS_REST_FRAME"  # in a spectrum's meta, if there are overrides
_NO_EBV = "the table gives it no E(B-V), so none is corrected for"


@dataclass(frozen=True)
class Pick:
    """A file or a spectrum, with a redshift for it or a choice among its spectra."""

    source: str | Spectrum
    z: float | None = None  # in place of its own
    entries: tuple[int, ...] = ()  # only these of the file's spectra, from 1


# A file, a spectrum in memory, or one of those picked. A tuple is one quasar's, and is never split.
Item = str | Spectrum | Pick | tuple[Pick, ...]
_Row = tuple[Spectrum, Failure | None]  # what could not be read still has a name and a redshift


class InputBatch(NamedTuple):
    spectra: list[Spectrum]  # at the redshifts, and within the fit ranges, of any overrides
    uncut: dict[int, Spectrum]  # by spectrum, all of each that has a fit range
    decisions: Decisions
    failures: dict[int, Failure]  # by spectrum
    quasars: list[int]  # for each spectrum, a number shared by those of one quasar
    notes: dict[str, str]  # each assumption, and the first file that it was made for
    redshift_rows: Integers  # those of the user's tables that were used
    override_rows: Integers


@dataclass(frozen=True)
class Reader:
    """Everything that a worker needs to read its chunk. It is sent to other processes."""

    options: ReadOptions = field(default_factory=ReadOptions)
    overrides: Overrides | None = None
    table: RedshiftTable | None = None
    z: float | Sequence[float] | None = None  # for all spectra, or one for each item
    folder: str = field(default_factory=os.getcwd)  # which relative paths start from
    override_redshifts: bool = True  # False if the table's have been overridden already
    refit: bool = False  # redshifts are to be fitted, so a spectrum needs none
    # The table's column `frame` is obeyed. A catalogue could not record that for its review.
    frames_from_table: bool = False

    @staticmethod
    def create(
        redshifts: Any, options: ReadOptions, overrides: Any = None, refit: bool = False
    ) -> "Reader":
        overrides = None if overrides is None else load_overrides(overrides)
        if isinstance(redshifts, str | os.PathLike) or is_table(redshifts):
            table = load_redshifts(redshifts, options, needs_z=not refit)
            if table.z_is_a_guess:
                log.warning(
                    "%s: the redshift is %s; else use --z-column", table.name, table.z_column
                )
            if not table.has_z:
                log.warning("%s: has no column z, so it only lists the quasars", table.name)
            return Reader(options, overrides, table, refit=refit)
        named = options.z_column or options.name_column or len(options.keep)
        if isinstance(options.ebv, str) or named or options.listed_only:
            raise UsageError(
                "a column's name, as in --keep, and --listed-only each need a table of redshifts"
            )
        try:
            z = None if redshifts is None else np.asarray(redshifts, dtype=np.float64)
        except (TypeError, ValueError):
            raise UsageError(f"redshifts must be a table or numbers, not {redshifts!r}") from None
        listed = None if z is None else z.ravel().tolist() if z.ndim else float(z)
        return Reader(options, overrides, z=listed, refit=refit)

    def items(
        self, sources: Any, outputs: Sequence[Path] = (), components: str | None = None
    ) -> Iterator[Item]:
        """One for each file or spectrum. The run's tables and outputs are left out of folders."""
        tables = [*(table.name for table in (self.table, self.overrides) if table), components]
        matcher = self.table.matcher if self.table and self.options.listed_only else None
        found = self._sources(sources, paths.FileSearch(outputs, tables, matcher))
        if not isinstance(self.z, Sequence):
            return found
        if len(listed := list(found)) != len(self.z):
            raise UsageError(f"there are {len(self.z)} redshifts for {len(listed)} inputs")
        return map(Pick, listed, self.z)

    def _sources(self, source: Any, search: paths.FileSearch) -> Iterator[str | Spectrum]:
        if isinstance(source, Spectrum):
            search.protect([source.meta.get("FILE")])
            yield source
        elif isinstance(source, str | os.PathLike):
            yield from search.expand(os.path.expanduser(source))
        elif memory.is_hdu_list(source):
            search.protect([source.filename()])
            yield from self._spectra_of_hdus(source)
        elif memory.is_specutils(source):
            yield from memory.from_specutils(source)
        elif memory.is_arrays(source):
            yield from memory.from_arrays(*source)
        elif isinstance(source, Iterable) and not (isinstance(source, bytes) or is_table(source)):
            for each in source:
                yield from self._sources(each, search)
        else:
            raise UsageError(
                "spectra must be paths, Spectrum, specutils or HDUList objects, or a tuple "
                f"(wavelength, flux, ivar, z) of arrays, not {type(source).__name__}"
            )

    def batches(self, items: Iterable[Item], size: int = LARGEST_BATCH) -> Iterator[InputBatch]:
        """Every input has a row in one, whether or not it can be read."""
        groups: list[list[_Row]] = []
        spectra = pixels = 0
        for group in (group for item in items for group in self._groups(item)):
            groups.append(group)
            spectra += len(group)
            for spectrum, _ in group:
                pixels += spectrum.flux.size
            if spectra >= size or pixels > _BATCH_PIXELS:
                yield self.batch_of(groups)
                groups, spectra, pixels = [], 0, 0
        if groups:
            yield self.batch_of(groups)

    def _groups(self, item: Item) -> Iterable[list[_Row]]:
        if isinstance(item, Spectrum):
            return [[self._row_in_memory(item)]]
        if isinstance(item, tuple):
            return [[row for pick in item for row in self._rows(pick)]]
        return ([row] for row in self._rows(item if isinstance(item, Pick) else Pick(item)))

    def _rows(self, pick: Pick) -> Iterator[_Row]:
        if isinstance(pick.source, str):
            rows: Iterable[_Row] = self._rows_of_file(pick.source, pick.entries)
        else:
            rows = [self._row_in_memory(pick.source)]
        for spectrum, failure in rows:
            spectrum.z = spectrum.z if pick.z is None else pick.z
            yield spectrum, failure

    def _row_in_memory(self, source: Spectrum) -> _Row:
        spectrum = copy.copy(source)  # the user's own is never changed
        note_tiny_flux(spectrum)
        if self.options.air and "FILE" not in spectrum.meta:
            from balcore.spectra.units import air_to_vacuum

            spectrum.wavelength = air_to_vacuum(spectrum.wavelength)
        return spectrum, failure_in(spectrum)

    def _spectra_of_hdus(self, hdus: Any) -> Iterator[Spectrum]:
        name = hdus.filename() or "HDUList"
        for spectrum, failure in self._rows_of(name, lambda: memory.content_of(hdus), ()):
            spectrum.meta["FILE"] = hdus.filename() or ""
            yield carrying(spectrum, failure) if failure else spectrum

    def _rows_of_file(self, path: str, entries: Sequence[int]) -> Iterator[_Row]:
        return self._rows_of(path, lambda: load(os.path.join(self.folder, path)), entries)

    def _rows_of(
        self, path: str, content: Callable[[], Content], entries: Sequence[int]
    ) -> Iterator[_Row]:
        def choose(metas: Sequence[dict[str, Any]]) -> Integers:
            for entry, meta in enumerate(metas if len(metas) > 1 else (), 1):
                meta |= {"SHARES_FILE": True, "ENTRY": entry}
            chosen = np.arange(len(metas))
            # A survey's file is mostly of other objects, but any other is measured whole.
            is_survey = any("TARGETID" in meta or "FIBER" in meta for meta in metas[:1])
            if self.table and (is_survey or self.options.listed_only):
                named = [{**meta, "FILE": path} for meta in metas]
                listed = np.array([bool(rows) for rows in self.table.matcher.match(named)], bool)
                chosen = np.flatnonzero(listed | self._chosen_by_overrides(named))
            return chosen[np.isin(chosen + 1, entries)] if entries else chosen

        found = None
        try:
            with blaming(path):
                for found in read_content(content(), self.options, choose):
                    yield _row(found, path)
        except ReadError as error:
            yield _row(Failure("unreadable", str(error)), path)
        else:
            if found is None and not self.options.listed_only:
                where = f" that is in {self.table.name}" if self.table else ""
                yield _row(Failure("no_redshift", f"{path}: has no spectrum{where}"), path)

    def _chosen_by_overrides(self, metas: Sequence[dict[str, Any]]) -> Booleans:
        """Those of a survey's file that have a redshift there, whether or not the table has."""
        overrides = self.overrides if self.override_redshifts else None
        if not (overrides and overrides.has_redshifts) or self.options.listed_only:
            return np.zeros(len(metas), dtype=bool)
        matches = overrides.matcher.match(metas)
        return np.array([overrides.redshift_row(rows) is not None for rows in matches], dtype=bool)

    def batch_of(self, groups: Sequence[Sequence[_Row]]) -> InputBatch:
        rows = [row for group in groups for row in group]
        quasars = [number for number, group in enumerate(groups) for _ in group]
        spectra = [spectrum for spectrum, _ in rows]
        redshift_rows, failures = self.table.apply(spectra) if self.table else ([], {})
        failures |= {i: failure for i, (_, failure) in enumerate(rows) if failure}
        for spectrum in spectra:
            self._apply_options(spectrum)
        if self.refit:
            refitting.excuse_redshifts(spectra, failures)
        if self.options.join:
            joined = list(joined_rows(spectra, failures, quasars))
            spectra, quasars = [row[0] for row in joined], [row[2] for row in joined]
            failures = {i: failure for i, (_, failure, _) in enumerate(joined) if failure}
        decisions, override_rows = NO_DECISIONS, NO_DECISIONS.spectrum
        if self.overrides:
            matches = self.overrides.rows_for(spectra)
            refused: list[int] = []
            if self.override_redshifts:
                refused = self._take_redshifts(self.overrides, matches, spectra, failures)
            decisions, override_rows = self.overrides.decisions_for(spectra, matches)
            decisions = decisions.without_redshifts(refused)
        if self.refit:
            self._prepare_to_refit(spectra, failures)
        notes: dict[str, str] = {}
        for spectrum in spectra:
            for note in spectrum.meta.pop("NOTES", ()):
                notes.setdefault(note, spectrum.meta.get("FILE", "a spectrum"))
        used = np.array(redshift_rows, dtype=np.int64), override_rows
        cut = decisions.cut(spectra)
        uncut = {i: whole for i, whole in enumerate(spectra) if cut[i] is not whole}
        return InputBatch(cut, uncut, decisions, failures, quasars, notes, *used)

    def _prepare_to_refit(self, spectra: list[Spectrum], failures: dict[int, Failure]) -> None:
        """In place, once spectra have been joined and have any redshifts of the overrides."""
        ebv_is_listed = isinstance(self.options.ebv, str)
        for i, spectrum in enumerate(spectra):
            if refitting.lacks_frame(spectrum) and spectrum.flux.size:
                spectra[i], failures[i] = refitting.without_pixels(spectrum), refitting.NO_FRAME
            elif ebv_is_listed and UNLISTED in spectrum.meta and spectrum.ebv == 0:
                add_note(spectrum.meta, _NO_EBV)
        refitting.excuse_redshifts(spectra, failures)  # parts that were joined may disagree

    def _take_redshifts(
        self,
        overrides: Overrides,
        matches: Sequence[Sequence[int]],
        spectra: Sequence[Spectrum],
        failures: dict[int, Failure],
    ) -> list[int]:
        """In place; returns the spectra that cannot take theirs.

        A spectrum that failed only for want of a redshift no longer does.
        """
        refused = []
        for i, spectrum in enumerate(spectra):
            if (row := overrides.redshift_row(matches[i])) is None:
                continue
            if spectrum.meta.get(_WAS_REST_FRAME) and spectrum.z > -1:
                if round(spectrum.z - overrides.z[row], 4) == 0:
                    continue
                refused.append(i)
                # Its observed wavelengths follow from Z, here and when a catalogue is revisited.
                place = f"{overrides.name}, {overrides.where(row)}"
                add_note(spectrum.meta, f"it is in the rest frame, so {place}, cannot change its z")
                continue
            spectrum.z = float(overrides.z[row])
            self._to_observed_frame(spectrum)
            lacked = i in failures and failures[i].status in refitting.LACK_OF_REDSHIFT
            if spectrum.flux.size and lacked:
                del failures[i]
                if isinstance(self.options.ebv, str) and spectrum.ebv == 0:
                    add_note(spectrum.meta, _NO_EBV)
        return refused

    def _apply_options(self, spectrum: Spectrum) -> None:
        if isinstance(self.z, float):
            spectrum.z = self.z
        if self.options.ebv is not None and not isinstance(self.options.ebv, str):
            spectrum.ebv = float(self.options.ebv)
        self._to_observed_frame(spectrum)

    def _to_observed_frame(self, spectrum: Spectrum) -> None:
        at_rest = self.options.rest_frame
        if self.frames_from_table:
            at_rest = spectrum.meta.get(LISTED_AT_REST, at_rest)
        if not spectrum.meta.get("REST_FRAME", at_rest):
            return
        if not spectrum.z > -1:
            spectrum.meta[refitting.LEFT_AT_REST] = True
        else:
            spectrum.meta.pop(refitting.LEFT_AT_REST, None)
            spectrum.wavelength = spectrum.wavelength * (1 + spectrum.z)
            spectrum.meta["REST_FRAME"] = False
            # Whether the flux was moved to the rest frame too cannot be known.
            spectrum.meta["CALIBRATED"] = False
            if self.overrides:
                spectrum.meta[_WAS_REST_FRAME] = True


def _row(found: Spectrum | Failure, path: str) -> _Row:
    if isinstance(found, Spectrum):
        spectrum, failure = found, None
    else:
        spectrum, failure = Spectrum([], [], [], np.nan, meta=found.identity), found
        if found.status == "unreadable" and not found.message.startswith(path):
            failure = replace(found, message=f"{path}: {found.message}")
    spectrum.meta["FILE"] = path
    # So that an SDSS spectrum saved as text, or a damaged one, still finds its row in a table.
    if "MJD" not in spectrum.meta and "TARGETID" not in spectrum.meta and not holds_many(path):
        spectrum.meta |= identity_in(path)
    return spectrum, failure


def carrying(spectrum: Spectrum, failure: Failure) -> Spectrum:
    """For where only a Spectrum can be passed on. `failure_in` gets the failure back."""
    spectrum.meta |= {"STATUS": failure.status, "MESSAGE": failure.message}
    return spectrum
