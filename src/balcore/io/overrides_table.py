"""The table of a person's decisions, as the review page saves it or a user types it."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from balcore.absorption.definitions import AI_TRUMP, IONS, wavelength_of
from balcore.arrays import Columns, Floats, Integers, digest
from balcore.catalogue.overrides import ACTIONS, Decisions
from balcore.io import identifiers, matching
from balcore.io.content import Refusal, excerpt
from balcore.io.sheet import Sheet, open_sheet
from balcore.io.text.units import angstroms_in
from balcore.spectra import grid
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum

FORMAT_VERSION = 1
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
        self.action = np.array([excerpt(text).lower() for text in sheet.text(action)], dtype=str)
        ions = [""] * len(self.action) if ion is None else sheet.text(ion)
        self.ion = np.array([excerpt(re.sub(r"[\W_]", "", t)).upper() for t in ions], dtype=str)
        ends = [_wavelengths(sheet, name, len(self.action)) for name in ("wavemin", "wavemax")]
        for row in range(len(self.action)):
            if fault := self._fault(row, ends[0][row], ends[1][row]):
                raise Refusal(f"{sheet.where(row)}: {fault}")
        self.blue, self.red = np.minimum(*ends), np.maximum(*ends)
        self.matcher = matching.Matcher(identifiers.identity_columns(sheet), same_file=True)
        self._places = [sheet.where(row) for row in range(len(self.action))]

    def _fault(self, row: int, blue: float, red: float) -> str:
        action, ion = str(self.action[row]), str(self.ion[row])
        if action not in ACTIONS:
            return f"the action {action!r} is none of {', '.join(ACTIONS)}"
        if action == "accept" or (min(blue, red) >= grid.SHORTEST and np.isfinite(blue + red)):
            return ""
        if action == "reject" and np.isnan(blue) and np.isnan(red):
            choices = ", ".join(_ZEROS)
            return "" if ion in _ZEROS else f"reject needs an ION ({choices}) or wavelengths"
        return f"{action} needs WAVE_MIN and WAVE_MAX, in observed Å"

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
        return {"ACTION": self.action, "ION": self.ion} | ends | self.matcher.columns

    def digest(self) -> str:
        return digest(values.tobytes() for values in self._columns().values())

    def decisions_for(self, spectra: Sequence[Spectrum]) -> tuple[Decisions, Integers]:
        """The decisions about these spectra, and the rows that they came from."""
        matches = self.matcher.match([spectrum.meta for spectrum in spectra])
        spectrum_of = np.repeat(np.arange(len(spectra)), [len(rows) for rows in matches])
        rows = np.array([row for rows in matches for row in rows], dtype=np.int64)
        blue, red = self.blue[rows], self.red[rows]
        for i in np.flatnonzero((self.action[rows] == "reject") & np.isnan(blue)):
            rest = wavelength_of([-AI_TRUMP.fastest - 100, 100], _ZEROS[self.ion[rows[i]]])
            z = spectra[spectrum_of[i]].z
            blue[i], red[i] = rest * (1 + z if z > -1 else np.nan)
        keep = np.ones(rows.size, dtype=bool)
        for i in np.flatnonzero(np.isfinite(self.blue[rows])):
            spectrum = spectra[spectrum_of[i]]
            keep[i] = np.any(spectrum.wavelength <= red[i]) & np.any(spectrum.wavelength >= blue[i])
            if not keep[i] and spectrum.flux.size:
                note = f"{self.name}, {self.where(rows[i])}, misses it; are those observed Å?"
                add_note(spectrum.meta, note)
        return Decisions(spectrum_of[keep], self.action[rows][keep], blue[keep], red[keep]), rows


def _check_version(sheet: Sheet) -> None:
    column = sheet.find("formatv")
    if column is not None and (version := sheet.integers(column).max(initial=0)) > FORMAT_VERSION:
        raise Refusal(f"has format version {version}, from a later balcore; upgrade this one")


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
