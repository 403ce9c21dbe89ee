"""From bytes to text."""

import re

from balcore.io.content import Refusal

# Of those that can read a file, the first is taken. The library's own ranking is made for prose,
# and prefers cp1252 for a UTF-8 header such as "λ,flux,σ".
_ENCODINGS = ["utf_32", "utf_16", "ascii", "utf_8", "cp1252", "latin_1", "utf_16_le"]
_MOST_CHAOS = 2  # its measure of unlikely characters; a table's symbols are many, for prose


def decode(data: bytes) -> str:
    from charset_normalizer import from_bytes

    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=_MOST_CHAOS)
    text = str(min(readings, key=lambda each: _ENCODINGS.index(each.encoding), default=""))
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\0")
    if not text or re.search(r"[\0-\x08]", text[:10_000]):
        raise Refusal("is neither FITS nor a text table")
    return text
