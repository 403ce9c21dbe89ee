"""The assumptions and doubts of reading a spectrum. Each is logged once."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

from balcore.errors import shortened

log = logging.getLogger(__name__)


def add_note(meta: dict[str, Any], note: str) -> None:
    """An assumption or a doubt, to be logged for the first spectrum that has it."""
    meta["NOTES"] = (*meta.get("NOTES", ()), shortened(note))


def log_new_notes(notes: Iterable[Sequence[str]], logged: set[str]) -> None:
    """Each of `notes` is its text, and the first file that it holds for."""
    for note, file in notes:
        if note not in logged:
            logged.add(note)
            named = note.startswith(f"{file} is joined")  # as the note of a join is
            log.warning("%s", shortened(note if named else f"{file} (and any like it): {note}"))
