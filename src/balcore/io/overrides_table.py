"""The table of a person's decisions, as the review page saves it or a user types it."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from balcore.absorption.definitions import AI_TRUMP, IONS, wavelength_of
from balcore.arrays import Booleans, Columns, Floats, Integers, digest
from balcore.catalogue.overrides import HIGHEST_Z, Decisions
from balcore.errors import ReadError, UsageError
from balcore.io import identifiers, matching
from balcore.io.class_words import classes_in
from balcore.io.content import Refusal, excerpt
from balcore.io.sheet import Sheet, open_sheet
from balcore.io.text.units import angstroms_in
from balcore.spectra import grid
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum

_STEERING = ("unabsorbed", "fit_range", "redshift", "class")
# Each with the format version that brought it in. A table is saved as the lowest that holds it.
ACTIONS = dict.fromkeys(("accept", "reject", "mask", "bad"), 1) | dict.fromkeys(_STEERING, 2)
FORMAT_VERSION = max(ACTIONS.values())
_IN_MEMORY = "the overrides table"
_KNOWN = identifiers.KNOWN | {"action", "ion", "wavemin", "wavemax"}
_ZEROS = {ion.name: ion.wavelength for ion in IONS}


class Overrides:
    def __init__(self, sheet: Sheet, name: str) -> None:
        self.name = name
        _check_version(sheet)
        action, ion = sheet.find("action"), sheet.find("ion")
        if action is None:
            raise Refusal(f"has no column ACTION (it has {sheet.listing()})")
        words = [re.sub(r"[\s-]+", "_", excerpt(text).lower()) for text in sheet.text(action)]
        self.action = np.array(words, dtype=str)
        ions = [""] * len(self.action) if ion is None else sheet.text(ion)
        self.ion = np.array([excerpt(re.sub(r"[\W_]", "", t)).upper() for t in ions], dtype=str)
        ends = [_wavelengths(sheet, name, len(self.action)) for name in ("wavemin", "wavemax")]
        is_redshift = self.action == "redshift"
        self.z, self.has_redshifts = _redshifts(sheet, is_redshift), bool(is_redshift.any())
        is_class = self.action == "class"
        self.classes = classes_in(sheet, is_class)
        for row in range(len(self.action)):
            if fault := self._fault(row, ends[0][row], ends[1][row]):
                raise Refusal(f"{sheet.where(row)}: {fault}")
        in_order = np.minimum(*ends), np.maximum(*ends)
        self.blue, self.red = np.where(is_redshift | is_class, np.nan, in_order)
        self.matcher = matching.Matcher(identifiers.identity_columns(sheet), same_file=True)
        self._states_entries = sheet.find("entry") is not None
        self._places = [sheet.where(row) for row in range(len(self.action))]
        self._steers = np.isin(self.action, _STEERING)  # only such a row can conflict with another
        alike: dict[str, list[int]] = {}
        for row in range(len(self.action) if self._steers.any() else 0):
            alike.setdefault(repr(self.identity(row)), []).append(row)
        if conflict := self._conflict(alike.values()):
            raise Refusal(conflict)

    def _fault(self, row: int, blue: float, red: float) -> str:
        action, ion = str(self.action[row]), str(self.ion[row])
        if action not in ACTIONS:
            return f"the action {action!r} is none of {', '.join(ACTIONS)}"
        if action == "redshift":
            usable = 0 <= self.z[row] <= HIGHEST_Z
            given = f", not {self.z[row]:g}" * (not np.isnan(self.z[row]))
            return "" if usable else f"redshift needs a Z from 0 to {HIGHEST_Z:g}{given}"
        has_range = min(blue, red) >= grid.SHORTEST and np.isfinite(blue + red)
        if action in ("accept", "class") or has_range:
            return ""
        if action == "reject" and np.isnan(blue) and np.isnan(red):
            choices = ", ".join(_ZEROS)
            return "" if ion in _ZEROS else f"reject needs an ION ({choices}) or wavelengths"
        return f"{action} needs WAVE_MIN and WAVE_MAX, in observed Å"

    def _conflict(self, by_spectrum: Iterable[Sequence[int]]) -> str:
        """The first two rows that cannot both hold for one spectrum, and why; empty if none."""
        for rows in (each for each in by_spectrum if any(self._steers[row] for row in each)):
            for one, other in combinations(sorted(rows), 2):
                if cause := self._clash(one, other):
                    return f"{self.where(one)} and {self.where(other)} {cause}"
        return ""

    def _clash(self, one: int, other: int) -> str:
        actions, both = {self.action[one], self.action[other]}, [one, other]
        if actions == {"redshift"} and self.z[one] != self.z[other]:
            return "give one spectrum different redshifts; keep one"
        if actions == {"class"} and self.classes[one] != self.classes[other]:
            return "give one spectrum different classes; keep one"
        if actions == {"fit_range"} and (np.ptp(self.blue[both]) or np.ptp(self.red[both])):
            return "give one spectrum different fit ranges; keep one"
        if actions == {"mask", "unabsorbed"} and self.blue[both].max() < self.red[both].min():
            shared = f"{self.blue[both].max():g} to {self.red[both].min():g} Å"
            return f"mark {shared} of one spectrum as both masked and unabsorbed"
        return ""

    def where(self, row: int) -> str:
        return self._places[row]

    def identity(self, row: int) -> dict[str, Any]:
        values = {name: column[row].item() for name, column in self.matcher.columns.items()}
        return {name: v.decode() if isinstance(v, bytes) else v for name, v in values.items()}

    def source(self) -> Any:
        """What `load_overrides` would take, as JSON can hold it: the file, or else the columns."""
        if self.name != _IN_MEMORY:
            return self.name
        return {
            name: (np.strings.decode(values) if values.dtype.kind == "S" else values).tolist()
            for name, values in self._columns().items()
        }

    def _columns(self) -> Columns:
        ends = {"WAVE_MIN": self.blue, "WAVE_MAX": self.red}
        # Only where they are used, or the digest of version 1 would change.
        later: Columns = {"Z": self.z} if self.has_redshifts else {}
        if "class" in self.action:
            later["CLASS"], later["SUBCLASS"] = np.array(self.classes).T
        return {"ACTION": self.action, "ION": self.ion} | ends | later | self.matcher.columns

    def digest(self) -> str:
        """Without an ENTRY that is only implied, so that a table of 0.1.0 keeps its digest."""
        columns = self._columns()
        if not self._states_entries:
            columns.pop("ENTRY", None)
        return digest(values.tobytes() for values in columns.values())

    def rows_for(self, spectra: Sequence[Spectrum]) -> list[list[int]]:
        """Rows that name one spectrum in different ways are found to conflict only here."""
        matches = self.matcher.match([spectrum.meta for spectrum in spectra])
        if conflict := self._conflict(matches):
            raise (UsageError if self.name == _IN_MEMORY else ReadError)(f"{self.name}: {conflict}")
        return matches

    def redshift_row(self, rows: Sequence[int]) -> int | None:
        """The one of a spectrum's rows that gives its redshift."""
        return next((row for row in rows if self.action[row] == "redshift"), None)

    def decisions_for(
        self, spectra: Sequence[Spectrum], matches: Sequence[Sequence[int]]
    ) -> tuple[Decisions, Integers]:
        """The decisions about these spectra, from `rows_for`, and the rows that they came from."""
        spectrum_of = np.repeat(np.arange(len(spectra)), [len(rows) for rows in matches])
        rows = np.array([row for rows in matches for row in rows], dtype=np.int64)
        blue, red = self.blue[rows], self.red[rows]
        by_ion = (self.action[rows] == "reject") & np.isnan(blue)
        for i in np.flatnonzero(by_ion):
            zero = _ZEROS[self.ion[rows[i]]]
            blue[i], red[i] = wavelength_of([-AI_TRUMP.fastest - 100, 100], zero)
        keep = np.ones(rows.size, dtype=bool)
        for i in np.flatnonzero(np.isfinite(self.blue[rows])):
            spectrum = spectra[spectrum_of[i]]
            below, above = spectrum.wavelength <= red[i], spectrum.wavelength >= blue[i]
            needs_a_pixel = self.action[rows[i]] == "fit_range"
            keep[i] = np.any(below & above) if needs_a_pixel else below.any() & above.any()
            if not keep[i] and spectrum.flux.size:
                note = f"{self.name}, {self.where(rows[i])}, misses it; are those observed Å?"
                add_note(spectrum.meta, note)
        classed = np.flatnonzero(self.action[rows] == "class")
        named = {int(spectrum_of[i]): self.classes[rows[i]] for i in classed}
        kept = spectrum_of[keep], self.action[rows][keep], blue[keep], red[keep], by_ion[keep]
        return Decisions(*kept, named), rows


def _check_version(sheet: Sheet) -> None:
    column = sheet.find("formatv")
    if column is not None and (version := sheet.integers(column).max(initial=0)) > FORMAT_VERSION:
        raise Refusal(f"has format version {version}, from a later balcore; upgrade this one")


def _redshifts(sheet: Sheet, wanted: Booleans) -> Floats:
    """Beside any other action, a column of this name is the user's own, and is not read."""
    column = sheet.find("z", "redshift") if wanted.any() else None
    return np.full(wanted.size, np.nan) if column is None else sheet.floats_in(column, wanted)


def _wavelengths(sheet: Sheet, name: str, rows: int) -> Floats:
    column = sheet.find(name)
    if column is None:
        return np.full(rows, np.nan)
    size = angstroms_in(sheet.units[column]) if sheet.units[column] else 1.0
    if size is None:
        title, unit = excerpt(sheet.titles[column]), excerpt(sheet.units[column])
        raise Refusal(f"has {title} in '{unit}', which is no length")
    return sheet.floats(column) * size


def load_overrides(source: Any) -> Overrides:
    """From a file, or a table in memory."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else _IN_MEMORY
    with open_sheet(source, _KNOWN, name) as sheet:
        return Overrides(sheet, name)
