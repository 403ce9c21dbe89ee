"""Tables of redshifts: a user's own, DR7Q to DR16Q, and DESI's quasar catalogues."""

import copy
import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from balcore.arrays import Columns, digest
from balcore.io import epoch_columns, identifiers, quasar_catalogues
from balcore.io.content import Refusal, blaming, load
from balcore.io.kept_columns import KeptColumns
from balcore.io.matching import FIBRE, Matcher, Meta
from balcore.io.options import ReadOptions
from balcore.io.sheet import Sheet, open_sheet, sheet_in, split_name
from balcore.io.text.numbers import is_missing
from balcore.spectra.failure import Failure
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum

# In order of preference: beside a column "redshift", z is a magnitude. DR12Q's best is Z_VI.
REDSHIFT_NAMES = ("redshift", "z", "zvi", "zqso", "zem", "zsys", "zspec", "zbest", "zhw", "zpipe")
_CARRIED = ("NAME", "RA", "DEC", "THING_ID", "TARGETID", *FIBRE)
_HIGHEST = 12.0
TABLE_ROW = "TABLE_ROW"  # in a spectrum's meta, if columns are kept


class Choices(NamedTuple):
    """The columns that the user named."""

    z: str | None
    name: str | None
    ebv: str | None
    kept: tuple[str, ...]
    needs_z: bool = True  # False if redshifts are to be fitted


class RedshiftTable:
    def __init__(self, sheet: Sheet, name: str, choices: Choices) -> None:
        self.name = name
        self.file_arguments: tuple[Any, ...] | None = None  # of `_read`, if it came from a file
        if not any(sheet.titles):
            raise Refusal("has no header; add a line that names its columns, such as file,z")
        self._needs_z = choices.needs_z
        column = sheet.named(choices.z) if choices.z else redshift_column(sheet, choices.needs_z)
        self.has_z = column is not None  # or it only lists quasars, which keep their files' own
        if column is None:
            self.z_column, self.z_is_a_guess = "", False
            self.z = np.full(len(sheet.column(0)), np.nan)
        else:
            self.z_column = sheet.titles[column]
            self.z_is_a_guess = not choices.z and is_a_guess(sheet, column)
            self.z = sheet.floats(column)
        if self.z.ndim != 1 or self.z.size == 0:
            raise Refusal("has no rows" if self.z.size == 0 else "has arrays for redshifts")
        if np.mean(self.z > _HIGHEST) > 0.5:
            raise Refusal(f"has magnitudes or the like in {self.z_column}; use --z-column")
        repeats = quasar_catalogues.repeat_spectra(sheet)  # first, while memory is free
        self.ebv = None
        if choices.ebv:
            self.ebv = quasar_catalogues.colour_excess(sheet, sheet.named(choices.ebv))
        names = sheet.named(choices.name) if choices.name else None
        self.matcher = Matcher(identifiers.identity_columns(sheet, names), repeats=repeats)
        self._by_file = not {"PLATE", "TARGETID", "CATALOGID"} & set(self.matcher.columns)
        self._carried = {key: v for key, v in self.matcher.columns.items() if key in _CARRIED}
        self._carried |= quasar_catalogues.selection_columns(sheet) | _object_column(sheet)
        if self._by_file and {"FILE", "NAME"} & set(self.matcher.columns):
            self._carried |= epoch_columns.epoch_columns(sheet, name)
        self.kept = KeptColumns(sheet, choices.kept)
        self._lines = None if sheet.lines is None else np.array(sheet.lines)
        self._doubtful_row = len(self.z) - 1 if sheet.doubtful_end else None

    def __len__(self) -> int:
        return len(self.z)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker reads a table's file once, rather than being sent the table with each task."""
        arguments = self.file_arguments
        return (_read, arguments) if arguments else super().__reduce_ex__(protocol)

    def where(self, rows: Sequence[int]) -> str:
        places = [row + 1 if self._lines is None else self._lines[row] for row in rows[:5]]
        kind = "row" if self._lines is None else "line"
        more = ", ..." if len(rows) > 5 else ""
        return f"{kind}{'s' * (len(rows) > 1)} {', '.join(map(str, places))}{more}"

    def digest(self) -> str:
        tables = self.matcher.columns, self.matcher.repeats or {}, self._carried
        columns = [self.z, self.ebv, *(values for table in tables for values in table.values())]
        columns += [*self.kept.values, np.array(ascii(self.kept.declared))]
        return digest(values.tobytes() for values in columns if values is not None)

    def apply(self, spectra: Sequence[Spectrum]) -> tuple[list[int], dict[int, Failure]]:
        """Give each spectrum its row's redshift. Returns the rows used, and why any has none."""
        matches, failures = self.matcher.match([spectrum.meta for spectrum in spectra]), {}
        for i, (spectrum, rows) in enumerate(zip(spectra, matches, strict=True)):
            spectrum.z = np.nan if self.has_z else spectrum.z
            if not rows:
                failures[i] = Failure("no_redshift", self.why_unmatched(spectrum.meta))
            elif len(rows) > 1 and (quantity := self._disagreement(rows)):
                cause = f"{self.name} has different {quantity} for it, in {self.where(rows)}"
                failures[i] = Failure("ambiguous_redshift", cause)
                if not self._needs_z:  # it may yet be measured
                    self._apply_rows(spectrum, rows)
                    if self.ebv is not None and _differ(self.ebv, rows):
                        cause = f"{self.name} has different E(B-V) for it, in {self.where(rows)}"
                        failures[i] = Failure("bad_ebv", cause)
            else:
                self._apply_rows(spectrum, rows[:1])
                self._add_notes(spectrum.meta, rows)
            if self.kept.values:
                spectrum.meta[TABLE_ROW] = -1 if i in failures else rows[0]
        return [row for rows in matches for row in rows], failures

    def why_unmatched(self, meta: Meta) -> str:
        rows = self.matcher.rows_of_file(meta.get("FILE", "")) if meta.get("SHARES_FILE") else []
        if vague := [row for row in rows if self.matcher.number("ENTRY", row) == -1]:
            return (
                f"its file holds several spectra, and {self.name} ({self.where(vague)}) does not "
                "say that this one is meant; give the table a column entry or name, or use --z"
            )
        return f"no row of {self.name} matches this spectrum"

    def _disagreement(self, rows: Sequence[int]) -> str:
        for quantity, values in (("redshifts", self.z), ("E(B-V)", self.ebv)):
            if values is not None and _differ(values, rows):
                return quantity
        return ""

    def _add_notes(self, meta: dict[str, Any], rows: Sequence[int]) -> None:
        if len(rows) > 1:
            kept = "; the columns of the first are kept" * bool(self.kept.values)
            add_note(meta, f"it has duplicate rows in {self.name}, which agree on z{kept}")
        if rows[0] == self._doubtful_row:
            add_note(meta, f"{self.where(rows)} of {self.name} may have been cut off")
        if self.has_z and np.isnan(self.z[rows[0]]):
            meta["WHY_NO_Z"] = f"{self.where(rows)} of {self.name} has none"
        if self._by_file and not self.matcher.agrees_on_file(rows[0], meta):
            add_note(meta, f"its row in {self.name} names a file in another folder")

    def _apply_rows(self, spectrum: Spectrum, rows: Sequence[int]) -> None:
        """Give the spectrum each value on which these rows agree."""
        row = rows[0]
        if self.has_z and not _differ(self.z, rows):
            spectrum.z = float(self.z[row])
        if self.ebv is not None:
            spectrum.ebv = np.nan if _differ(self.ebv, rows) else float(self.ebv[row])
        meta = spectrum.meta
        # A row matched by position may give the plate of some other spectrum of the quasar.
        is_identified = "PLATE" in meta or "TARGETID" in meta or "CATALOGID" in meta
        for key, column in self._carried.items():
            value = column[row].item()
            if not _is_known(value) or (is_identified and key in FIBRE) or _differ(column, rows):
                continue
            if key not in ("RA", "DEC", "TARGETID") or not _is_known(meta.get(key, -1)):
                meta[key] = value.decode() if isinstance(value, bytes) else value


def _differ(values: Any, rows: Sequence[int]) -> bool:
    return len(rows) > 1 and np.unique(values[list(rows)]).size > 1


def _is_known(value: Any) -> bool:
    return value == value if isinstance(value, float) else value not in (-1, b"")


def redshift_column(sheet: Sheet, needed: bool) -> int | None:
    """Never `z_mag` or `z (mag)`, whose name without its unit is z."""
    candidates = copy.copy(sheet)
    columns = zip(sheet.names, sheet.units, strict=True)
    candidates.names = ["" if unit.lower() == "mag" else name for name, unit in columns]
    if (column := candidates.find(*REDSHIFT_NAMES)) is None and needed:
        raise Refusal(
            f"has no column z or redshift (it has {sheet.listing()}); name it with --z-column"
        )
    return column


def is_a_guess(sheet: Sheet, column: int) -> bool:
    """Whether it may be one of a catalogue's several redshifts, as Z_VI is."""
    return sheet.names[column] not in REDSHIFT_NAMES[:2]


def _object_column(sheet: Sheet) -> Columns:
    """OBJECT, for --join. Beside CAMCOL, as in DR7Q, it is only a number in an imaging field."""
    if "camcol" in sheet.names or (i := sheet.find("object")) is None:
        return {}
    names = ["" if is_missing(cell) or cell == "-1" else cell for cell in sheet.text(i)]
    return {"OBJECT": identifiers.encoded(names)}


def load_redshifts(source: Any, options: ReadOptions, needs_z: bool = True) -> RedshiftTable:
    ebv_column = options.ebv if isinstance(options.ebv, str) else None
    named = options.z_column, options.name_column, ebv_column, tuple(options.keep)
    choices = Choices(*named, needs_z)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        with blaming(name):
            status = os.stat(name)
        version = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
        return _read(os.path.abspath(name), name, choices, version)
    role = "the redshift table"
    with open_sheet(source, (), role) as sheet:
        return RedshiftTable(sheet, role, choices)


@lru_cache(maxsize=1)
def _read(path: str, name: str, choices: Choices, version: tuple[int, ...]) -> RedshiftTable:
    titles = filter(None, (choices.z, choices.name, choices.ebv, *choices.kept))
    known = {*REDSHIFT_NAMES, *(split_name(str(title))[0] for title in titles)} - {""}
    with (
        blaming(name),
        sheet_in(
            load(path), identifiers.KNOWN | epoch_columns.KNOWN | quasar_catalogues.KNOWN | known
        ) as sheet,
    ):
        table = RedshiftTable(sheet, name, choices)
    table.file_arguments = (path, name, choices, version)
    return table
