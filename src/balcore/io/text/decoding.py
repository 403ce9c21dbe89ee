"""From bytes to text."""

import copy
import re
from collections.abc import Iterator
from functools import partial
from io import StringIO, TextIOWrapper
from itertools import islice

from balcore.io.content import GIB, MAX_WHOLE_BYTES, MIB, Content, Refusal

# Of those that can read a file, the first is taken. The library's own ranking is made for prose,
# and prefers cp1252 for a UTF-8 header such as "λ,flux,σ".
_ENCODINGS = ["utf_32", "utf_16", "ascii", "utf_8", "cp1252", "latin_1", "utf_16_le"]
_MOST_CHAOS = 1e9  # its measure of unlikely characters, by which a table's symbols would fail
_SHORT_BYTES = 8 * MIB  # a longer file is never held whole
LONGEST_LINE = MIB  # characters


def decode(data: bytes) -> str:
    return _decoded(data)[0]


def _decoded(data: bytes) -> tuple[str, str]:
    """The text, and its encoding."""
    from charset_normalizer import from_bytes

    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=_MOST_CHAOS)
    for reading in sorted(readings, key=lambda each: _ENCODINGS.index(each.encoding)):
        if (text := _tidy(str(reading))) and not re.search(r"[\0-\x08]", text[:10_000]):
            return text, reading.encoding
    raise Refusal("is neither FITS nor a text table")


def _tidy(text: str) -> str:
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\0")


class Text:
    """A file's text. `start` is all of it, if it `is_short`."""

    def __init__(self, content: Content) -> None:
        self._content, self.is_short = content, content.size <= _SHORT_BYTES
        with content.open() as file:
            sample = file.read(min(content.size, _SHORT_BYTES))
            if not self.is_short and b"\0" not in sample:  # the first accent may be far down
                lines = iter(partial(file.readline, LONGEST_LINE), b"")
                accented = (line for line in lines if not line.isascii())
                sample += next(lines, b"") + b"".join(islice(accented, 100))
        start, self._encoding = _decoded(sample)
        self.start = start if self.is_short else start[:MIB]

    def lines(self) -> Iterator[str]:
        """Each with its ending. One over the longest comes in pieces."""
        if self.is_short:
            yield from StringIO(self.start, newline="")
            return
        with TextIOWrapper(self._content.open(), self._encoding, newline="") as file:
            yield from map(_tidy, iter(partial(file.readline, LONGEST_LINE + 1), ""))

    def replaced_by(self, whole: str) -> "Text":
        """A copy with other content. Only for a text that `is_short`."""
        other = copy.copy(self)
        other.start = whole
        return other

    def whole(self) -> str:
        text = StringIO(newline="")
        for line in self.lines():
            text.write(line)
            if text.tell() > MAX_WHOLE_BYTES:
                limit = f"{MAX_WHOLE_BYTES // GIB} GiB"
                raise Refusal(f"is over the {limit} for its format; save it as FITS or CSV")
        return text.getvalue()
