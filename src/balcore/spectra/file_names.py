"""The identifiers in the name of a survey's file."""

import re
import unicodedata
from typing import Any

_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        r"spec-(?P<PLATE>\d{4,5})-(?P<MJD>\d{5})-(?P<FIBER>\d{4})(?!\d)",
        r"spSpec-(?P<MJD>\d{5})-(?P<PLATE>\d{4})-(?P<FIBER>\d{3})(?!\d)",
        r"spec-(?P<FIELD>\d{1,9})-(?P<MJD>\d{5})-(?P<CATALOGID>\d{7,18})(?!\d)",
        # SDSS-V's coadds across fields, such as allepoch and allepoch_apo.
        r"spec-(?P<COADD>[a-z]\w*)-(?P<MJD>\d{5})-(?P<CATALOGID>\d{7,18})(?!\d)",
        r"spPlate-(?P<PLATE>\d{4,5})-(?P<MJD>\d{5})(?!\d)",
        r"desi-(?P<TARGETID>\d{1,19})\.",  # from `balcore download`
        r"coadd-\d-(?P<TILEID>\d{1,9})-",
        r"coadd-(?P<SURVEY>[a-z]\w*)-(?P<PROGRAM>[a-z]+)-(?P<HPXPIXEL>\d{1,12})\.",
    )
]
PACKED = (".gz", ".bz2", ".xz")
_MANY_SPECTRA = ("coadd-", "spectra-", "spPlate-")


def base_name(path: str) -> str:
    """Without its folders, which a table made on Windows parts with backslashes."""
    return path.replace("\\", "/").rpartition("/")[2]


def unpacked_name(path: str) -> str:
    return path.rpartition(".")[0] if path.endswith(PACKED) else path


def file_stem(path: str) -> str:
    name = unpacked_name(unicodedata.normalize("NFC", base_name(path)))
    return re.sub(r"\.(fits?|txt|dat|csv|ecsv|tsv|ascii|parquet)$", "", name, flags=re.IGNORECASE)


def holds_many(path: str) -> bool:
    """Whether the file has many spectra: by its name, which is enough for dividing the work."""
    return base_name(path).startswith(_MANY_SPECTRA)


def identity_in(path: str) -> dict[str, Any]:
    """Under the catalogue's names. Empty for a name of no known form."""
    name = base_name(path)
    for pattern in _PATTERNS:
        if parts := pattern.match(name):
            return {key: int(v) if v.isdigit() else v for key, v in parts.groupdict().items()}
    return {}
