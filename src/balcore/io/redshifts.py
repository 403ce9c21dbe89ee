"""Tables of redshifts: a user's own, DR7Q to DR16Q, and DESI's quasar catalogues."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from balcore.arrays import Columns, Floats, digest
from balcore.io import matching
from balcore.io.assembly import counts_rows
from balcore.io.content import Refusal, blaming, load
from balcore.io.options import ReadOptions
from balcore.io.readers.sdss import HIZ_BITS, I_BAND, LOWZ_BITS
from balcore.io.sheet import Sheet, open_sheet, sheet_in, split_name
from balcore.spectra.failure import Failure
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum

# In order of preference: beside a column "redshift", z is a magnitude. DR12Q's best is Z_VI.
_REDSHIFT = ("redshift", "z", "zvi", "zqso", "zem", "zsys", "zspec", "zbest", "zhw", "zpipe")
_TARGET_FLAGS = ("primtarget", "legacytarget1", "targetflagtarget", "tstargetflag")
_CARRIED = ("NAME", "RA", "DEC", "THING_ID", "TARGETID", "PLATE", "MJD", "FIBER")
_HIGHEST = 12.0
_FAINTEST = 40.0  # mag; 99 stands for none
_I_OVER_U_EXTINCTION = 0.405  # Schneider et al. 2010


class RedshiftTable:
    def __init__(
        self, sheet: Sheet, name: str, z_column: str | None, ebv_column: str | None
    ) -> None:
        self.name = name
        self.file_arguments: tuple[Any, ...] | None = None  # of `_read`, if it came from a file
        if not any(sheet.titles):
            raise Refusal("has no header; add a line that names its columns, such as file,z")
        column = sheet.named(z_column) if z_column else sheet.find(*_REDSHIFT)
        if column is None:
            raise Refusal(
                f"has no column z or redshift (it has {sheet.listing()}); name it with --z-column"
            )
        self.z_column = sheet.titles[column]
        self.z_is_a_choice = not z_column and sheet.names[column] not in _REDSHIFT[:2]
        self.z = sheet.floats(column)
        if self.z.ndim != 1 or self.z.size == 0:
            raise Refusal("has no rows" if self.z.size == 0 else "has arrays for redshifts")
        if np.mean(self.z > _HIGHEST) > 0.5:
            raise Refusal(f"has magnitudes or the like in {self.z_column}; use --z-column")
        self.ebv = sheet.floats(sheet.named(ebv_column)) if ebv_column else None
        self.matcher = matching.Matcher(matching.identity_columns(sheet))
        self._by_file = not {"PLATE", "TARGETID", "CATALOGID"} & set(self.matcher.columns)
        self._carried = {key: v for key, v in self.matcher.columns.items() if key in _CARRIED}
        self._carried |= _selection_columns(sheet)
        if (i := sheet.find("object")) is not None:  # which --join goes by
            self._carried["OBJECT"] = np.array([text.encode() for text in sheet.text(i)], "S")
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
        columns = [self.z, self.ebv, *self.matcher.columns.values(), *self._carried.values()]
        return digest(values.tobytes() for values in columns if values is not None)

    def apply(self, spectra: Sequence[Spectrum]) -> tuple[list[int], dict[int, Failure]]:
        """Give each spectrum its row's redshift. Returns the rows used, and why any has none."""
        matches, failures = self.matcher.match([spectrum.meta for spectrum in spectra]), {}
        for i, (spectrum, rows) in enumerate(zip(spectra, matches, strict=True)):
            spectrum.z = np.nan
            if not rows:
                failures[i] = Failure("no_redshift", f"no row of {self.name} matches this spectrum")
            elif len(rows) > 1 and np.unique(self.z[rows]).size > 1:
                cause = f"{self.name} has different redshifts for it, in {self.where(rows)}"
                failures[i] = Failure("ambiguous_redshift", cause)
            else:
                self._apply_row(spectrum, rows[0])
                self._add_notes(spectrum.meta, rows)
        return [row for rows in matches for row in rows], failures

    def _add_notes(self, meta: dict[str, Any], rows: Sequence[int]) -> None:
        if len(rows) > 1:
            add_note(meta, f"it has duplicate rows in {self.name}, which agree on z")
        if rows[0] == self._doubtful_row:
            add_note(meta, f"{self.where(rows)} of {self.name} may have been cut off")
        if np.isnan(self.z[rows[0]]):
            meta["WHY_NO_Z"] = f"{self.where(rows)} of {self.name} has none"
        if self._by_file and not self.matcher.agrees_on_file(rows[0], meta):
            add_note(meta, f"its row in {self.name} names a file in another folder")

    def _apply_row(self, spectrum: Spectrum, row: int) -> None:
        spectrum.z = float(self.z[row])
        if self.ebv is not None:
            spectrum.ebv = float(self.ebv[row])
        meta = spectrum.meta
        # A row matched by position may give the plate of some other spectrum of the quasar.
        is_identified = "PLATE" in meta or "TARGETID" in meta or "CATALOGID" in meta
        for key, column in self._carried.items():
            value = column[row].item()
            if not _is_known(value) or (is_identified and key in ("PLATE", "MJD", "FIBER")):
                continue
            if key not in ("RA", "DEC", "TARGETID") or not _is_known(meta.get(key, -1)):
                meta[key] = value.decode() if isinstance(value, bytes) else value


def _is_known(value: Any) -> bool:
    return value == value if isinstance(value, float) else value not in (-1, b"")


def _selection_columns(sheet: Sheet) -> Columns:
    columns: Columns = {}
    if (magnitude := _i_magnitude(sheet)) is not None:
        columns["IMAG"] = np.where((magnitude > 0) & (magnitude < _FAINTEST), magnitude, np.nan)
    if (i := sheet.find(*_TARGET_FLAGS)) is not None:
        flags = sheet.integers(i)
        columns["HIZ"] = np.where(flags == -1, -1, flags & HIZ_BITS != 0)
        columns["LOWZ"] = np.where(flags == -1, -1, flags & LOWZ_BITS != 0)
    for key in ("HIZ", "LOWZ"):
        if (i := sheet.find(key.lower())) is not None:
            truth = {"1": 1, "1.0": 1, "true": 1, "t": 1, "yes": 1}
            truth |= {"0": 0, "0.0": 0, "false": 0, "f": 0, "no": 0}
            columns[key] = np.array([truth.get(cell.lower(), -1) for cell in sheet.text(i)])
    return columns


def _i_magnitude(sheet: Sheet) -> Floats | None:
    """Corrected for extinction. A lone column of i magnitudes is taken to be so already."""
    psf, extinction = sheet.find("psfmag"), sheet.find("extinction", "galext")
    if psf is not None and extinction is not None:
        magnitudes, dimming = sheet.floats(psf), sheet.floats(extinction)
        if magnitudes.shape[1:] == dimming.shape[1:] == (5,):
            return np.asarray(magnitudes[:, I_BAND] - dimming[:, I_BAND])
    if (i := sheet.find("imag", "magi", "imagnitude", "i")) is None:
        return None
    if counts_rows(sheet.floats(i)):
        return None
    u_band = sheet.find("au")
    return sheet.floats(i) - (0 if u_band is None else _I_OVER_U_EXTINCTION * sheet.floats(u_band))


def load_redshifts(source: Any, options: ReadOptions) -> RedshiftTable:
    ebv_column = options.ebv if isinstance(options.ebv, str) else None
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        with blaming(name):
            status = os.stat(name)
        version = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
        return _read(os.path.abspath(name), name, options.z_column, ebv_column, version)
    role = "the redshift table"
    with open_sheet(source, (), role) as sheet:
        return RedshiftTable(sheet, role, options.z_column, ebv_column)


@lru_cache(maxsize=1)
def _read(
    path: str, name: str, z_column: str | None, ebv_column: str | None, version: tuple[int, ...]
) -> RedshiftTable:
    known = matching.KNOWN | {*_REDSHIFT, split_name(z_column or "z")[0]}
    with blaming(name), sheet_in(load(path), known) as sheet:
        table = RedshiftTable(sheet, name, z_column, ebv_column)
    table.file_arguments = (path, name, z_column, ebv_column, version)
    return table
