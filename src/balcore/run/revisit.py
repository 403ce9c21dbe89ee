"""The spectra behind a stored catalogue, read and fitted again as they were."""

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.absorption.definitions import Ion
from balcore.arrays import Integers
from balcore.catalogue.overrides import HIGHEST_Z
from balcore.catalogue.pipeline import Measured, measure_batch
from balcore.errors import ReadError
from balcore.io.catalogue_file import StoredCatalogue
from balcore.io.components_file import is_shipped
from balcore.io.content import blaming
from balcore.io.header import recipe_in
from balcore.io.joined_rows import parts_in
from balcore.io.options import ReadOptions
from balcore.io.overrides_table import load_overrides
from balcore.io.reader import InputBatch, Item, Pick, Reader
from balcore.run.settings import make_method
from balcore.spectra.batch import RestFrameBatch, concatenate, to_rest_frame
from balcore.spectra.spectrum import Spectrum

IDENTIFIERS = ("FILE", "ENTRY", "PLATE", "MJD", "FIBER", "TARGETID", "CATALOGID", "FIELD")
_NEEDED = ("FILE", "Z", "EBV")  # a spectrum cannot be read again without these columns
_FINGERPRINT = ("SNR", "CHI2", "LOG_F1700", "AI_SIIV", "AI_CIV", "AI_ALIII", "AI_MGII")
# These depend on the redshift that was given, and not only on the one that was used.
_FROM_THE_REFIT = ("Z_FIT", "Z_LINES", "WARN_REDSHIFT", "WARN_NOT_QUASAR", "CLASS", "SUBCLASS")


class Revisit:
    """Reads a stored catalogue's spectra again, and refits them by its recorded method.

    Each is at the catalogue's Z: a redshift that was fitted is not fitted again.
    The optional arguments say where things are that have moved since the catalogue was made.
    """

    def __init__(
        self,
        catalogue: StoredCatalogue,
        folder: str | None = None,
        components: str | None = None,
        overrides: Any = None,
    ) -> None:
        header, self.catalogue = catalogue.header, catalogue
        if "SOURCES" not in header:
            raise ReadError(
                f"{catalogue.path}: does not say how its spectra were read. Use a .fits or .ecsv "
                "catalogue written by balcore find, or by balcore.find with output="
            )
        sources = json.loads(header["SOURCES"])
        # The catalogue's relative paths start from it.
        self._folder = folder or (sources["folder"] if os.path.isdir(sources["folder"]) else ".")
        if not (components or sources["components"]):
            raise ReadError(
                f"{catalogue.path}: was made with components that were in no file; save them with "
                "their write method, and give that file with --components"
            )
        name = sources["components"]
        components = components or (name if is_shipped(name) else os.path.join(self._folder, name))
        if overrides is None and isinstance(overrides := sources["overrides"], str):
            overrides = os.path.join(self._folder, overrides)
        self.overrides = None if overrides is None else load_overrides(overrides)
        ions = [Ion(*each) for each in json.loads(header["IONS"]).items()]
        with blaming(catalogue.path):
            self.method = make_method(recipe_in(header), components, header["SMOOTH"], ions)
        if self.method.components.checksum != header["COMPSHA"]:
            raise ReadError(f"{components}: are not the components that made {catalogue.path}")
        # The catalogue's row takes the place of the user's table of redshifts.
        columns: dict[str, Any] = {"ebv": "EBV", "z_column": None, "name_column": None, "keep": ()}
        self._options = ReadOptions(**sources["reading"] | columns)
        # Spectra that were passed in memory may have been edited since they left their files.
        self.from_memory = sources.get("in_memory", False)
        self.rows = catalogue.with_missing_columns().rows | {n: catalogue.rows[n] for n in _NEEDED}

    def identity(self, row: int) -> dict[str, Any]:
        return {name: self.rows[name][row].item() for name in IDENTIFIERS}

    def read(self, row: int) -> InputBatch:
        if not (file := str(self.rows["FILE"][row])):
            raise ReadError(f"{self.catalogue.path}: row {row} came from memory, not from a file")
        entry = {n: self.rows[n][row : row + 1] for n in (*IDENTIFIERS, "NAME", *_NEEDED)}
        entry["Z"] = np.array([self._z_of_reading(row)])
        reader = Reader.create(entry, self._options)
        reader = replace(
            reader, overrides=self.overrides, folder=self._folder, override_redshifts=False
        )
        place = int(self.rows["ENTRY"][row])
        item = self._joined(row) or Pick(file, entries=(place,) * (place > 0))
        batch = _first_batch(reader, item, file)
        for spectrum in (*batch.spectra, *batch.uncut.values()):
            spectrum.z = float(self.rows["Z"][row])
        return batch

    def _z_of_reading(self, row: int) -> float:
        """Z_INPUT if it is known, since it gave a rest-frame spectrum its observed wavelengths."""
        given = float(self.rows["Z_INPUT"][row])
        return given if -1 < given <= HIGHEST_Z else float(self.rows["Z"][row])

    def _joined(self, row: int) -> Spectrum | None:
        if not (record := str(self.rows["JOINED"][row])):
            return None
        parts = parts_in(record)
        if not all(file for file, _ in parts):
            raise ReadError(f"{self.catalogue.path}: row {row} came partly from memory")
        picks = tuple(Pick(f, self._z_of_reading(row), (n,) if n else ()) for f, n in parts)
        options = replace(self._options, ebv=None, listed_only=False)
        return _first_batch(Reader(options, folder=self._folder), picks, parts[0][0]).spectra[0]

    def rest_frame(self, rows: Integers) -> RestFrameBatch:
        if self.from_memory:
            return concatenate([self.measure(row).batch for row in rows.tolist()])
        spectra = [self.read(row).spectra[0] for row in rows.tolist()]
        return to_rest_frame(spectra, self.method.recipe.pixels)

    def measure(self, row: int, batch: InputBatch | None = None) -> Measured:
        """`batch` is what `read` gave for this row, if that is at hand."""
        batch, rows = batch or self.read(row), self.catalogue.rows
        measured = measure_batch(batch.spectra, self.method, batch.decisions)
        names, tolerance = (_FINGERPRINT, 1e-3) if self.from_memory else (("SNR",), 0.2)
        now, then = zip(*((measured.columns[n][0], rows[n][row]) for n in names), strict=True)
        if not np.allclose(now, then, tolerance, equal_nan=True):
            cause = f"{rows['FILE'][row]}: no longer holds the spectrum that was measured"
            raise ReadError(cause + ", which may have been changed in memory" * self.from_memory)
        if not self.catalogue.header.get("REFITZ"):
            return measured
        refitted = {name: self.rows[name][row : row + 1] for name in _FROM_THE_REFIT}
        return replace(measured, columns=measured.columns | refitted)


def _first_batch(reader: Reader, item: Item, file: str) -> InputBatch:
    batch = next(reader.batches([item], size=1), None)
    if batch is None or batch.failures:
        raise ReadError(min(batch.failures.items())[1].message if batch else f"{file}: has changed")
    return batch
