"""The warnings that a run logs about its inputs."""

import logging

import numpy as np

from balcore.errors import shortened
from balcore.io.reader import Reader
from balcore.run.job import InputsUsed
from balcore.spectra.notes import log_new_notes

log = logging.getLogger(__name__)


class RunLog:
    """Each assumption once, and at the end the rows of the user's tables that went unused."""

    def __init__(self, reader: Reader) -> None:
        self._table, self._overrides = reader.table, reader.overrides
        self._matched = np.zeros(len(self._table or ()), dtype=bool)  # the tables' rows so far
        self._decided = np.zeros(len(self._overrides.action) if self._overrides else 0, bool)
        self._logged: set[str] = set()
        self._waiting: dict[int, list[list[str]]] = {}  # so that a note names its first file
        self.chunks_logged = 0

    def add(self, number: int, parts: list[InputsUsed]) -> None:
        self._waiting[number] = [note for *_, notes in parts for note in notes.tolist()]
        while self.chunks_logged in self._waiting:
            log_new_notes(self._waiting.pop(self.chunks_logged), self._logged)
            self.chunks_logged += 1
        for redshift_rows, override_rows, _ in parts:
            self._matched[redshift_rows] = True
            self._decided[override_rows] = True

    def close(self) -> None:
        if self._table and (unused := np.flatnonzero(~self._matched)).size:
            where = self._table.where(unused[:6].tolist())
            _log_unused(self._table.name, unused.size, len(self._table), where)
        if self._overrides and (unused := np.flatnonzero(~self._decided)).size:
            where = f"the first is {self._overrides.where(unused[0])}"
            _log_unused(self._overrides.name, unused.size, self._decided.size, where)


def _log_unused(table: str, unused: int, rows: int, where: str) -> None:
    log.warning(
        "%s", shortened(f"{table}: {unused} of its {rows} rows match no spectrum ({where})")
    )
