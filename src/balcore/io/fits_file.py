"""FITS files through astropy, once their headers have been checked against their size."""

import math
import re
import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Booleans, Integers
from balcore.io.content import MAX_PIXELS, Content, Refusal
from balcore.io.storage import FITS_BLOCK
from balcore.io.text.numbers import sexagesimal_degrees

_CARD = 80
_MAX_HEADER_BLOCKS = 10_000
_MAX_AXES = _MAX_COLUMNS = 999  # by the standard
_SIZE_CARD = re.compile(rb"(BITPIX|NAXIS\d*|PCOUNT|GCOUNT|TFIELDS) *= *([-+]?\d+)")


@contextmanager
def open_fits(content: Content) -> Iterator[Any]:
    """The HDUList. Images are left unscaled, so that `image_rows` can read a few rows alone."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    # Survey files break small rules of the standard that do not touch their data. The filter is
    # added rather than scoped, because catch_warnings is not safe among threads.
    warnings.filterwarnings("ignore", category=AstropyWarning, module=r"astropy\.io\.fits")
    with content.open() as file:
        _check_sizes(file, content.size)
        file.seek(0)
        with fits.open(file, do_not_scale_image_data=True) as hdus:
            yield hdus


def _check_sizes(file: BinaryIO, size: int) -> None:
    start = unit = 0
    while start < size:
        file.seek(start)
        if unit > 0 and file.read(8) != b"XTENSION":
            return  # some writers leave padding after the last unit
        file.seek(start)
        cards = _size_cards(file, unit)
        axes = cards.get("NAXIS", 0)
        if not 0 <= axes <= _MAX_AXES or not 0 <= cards.get("TFIELDS", 0) <= _MAX_COLUMNS:
            raise Refusal(f"is damaged: HDU {unit} claims an impossible number of axes or columns")
        lengths = [cards.get(f"NAXIS{axis + 1}", 0) for axis in range(axes)]
        heap, groups = cards.get("PCOUNT", 0), cards.get("GCOUNT", 1)
        if min(heap, groups, *lengths) < 0:
            raise Refusal(f"is damaged: HDU {unit} claims a negative size")
        elements = groups * (heap + math.prod(lengths)) if axes else 0
        needed, held = elements * abs(cards.get("BITPIX", 8)) // 8, size - file.tell()
        if needed > held:
            raise Refusal(f"is truncated: HDU {unit} claims {needed} bytes, and {held} are there")
        start = file.tell() + -(-needed // FITS_BLOCK) * FITS_BLOCK
        unit += 1


def _size_cards(file: BinaryIO, unit: int) -> dict[str, int]:
    cards: dict[str, int] = {}
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(FITS_BLOCK)
        if len(block) < FITS_BLOCK:
            raise Refusal(f"is truncated: it ends within the header of HDU {unit}")
        for at in range(0, FITS_BLOCK, _CARD):
            if block.startswith(b"END     ", at):
                return cards
            if found := _SIZE_CARD.match(block, at):
                cards.setdefault(found[1].decode(), int(found[2]))
    raise Refusal(f"is damaged: the header of HDU {unit} has no end")


def check_pixels(count: int) -> None:
    if count > MAX_PIXELS:
        raise Refusal(f"has {count} pixels in a spectrum, over the limit of {MAX_PIXELS}")


def doubles(values: Any) -> NDArray[np.float64]:
    """A copy in the machine's byte order. Some NaNs raise NumPy's warning when they are widened."""
    with np.errstate(invalid="ignore"):
        return np.array(values, dtype=np.float64)


class Image:
    """For reading a few rows at a time, which takes less than astropy does to look up a card."""

    def __init__(self, hdu: Any) -> None:
        check_pixels(hdu.shape[-1])
        self._stored, blank = hdu.data, hdu.header.get("BLANK")
        self._blank = blank if self._stored.dtype.kind in "iu" and isinstance(blank, int) else None
        self._scale, self._zero = hdu.header.get("BSCALE", 1), hdu.header.get("BZERO", 0)

    def rows(self, rows: Integers | slice) -> NDArray[np.float64]:
        values = doubles(stored := self._stored[rows])
        if self._blank is not None:
            values[stored == self._blank] = np.nan
        is_scaled = (self._scale, self._zero) != (1, 0)
        return np.asarray(values * self._scale + self._zero) if is_scaled else values

    def is_set(self, rows: Integers) -> Booleans:
        """Where it is not 0."""
        if self._blank is None and self._scale == 1:
            return np.asarray(self._stored[rows] != -self._zero)
        return np.asarray(self.rows(rows) != 0)


def image_rows(hdu: Any, rows: Integers | slice = slice(None)) -> NDArray[np.float64]:
    return Image(hdu).rows(rows)


def table_columns(hdu: Any) -> dict[str, str]:
    """Each column's own name, by that name in capitals. Empty for an image."""
    if hdu.is_image or not hasattr(hdu, "columns"):
        return {}
    return {name.upper(): name for name in hdu.columns.names}


def unit_of(image: Any) -> str:
    return str(image.header.get("BUNIT", "")).strip()


def cards_of(hdu: Any, hdus: Any, own_first: bool = False) -> Mapping[str, Any]:
    """The primary header's and the HDU's own."""
    headers = [hdus[0].header, hdu.header]
    return ChainMap(*headers[:: -1 if own_first else 1])


def number(values: Mapping[str, Any], *keys: str) -> float:
    """The first of these entries that is a number, or NaN."""
    for key in keys:
        try:
            value = values.get(key)
            if value is not None and value == value and not isinstance(value, bool):
                return float(value.replace("D", "E") if isinstance(value, str) else value)
        except Exception:  # astropy raises its own for a card that it cannot parse
            continue
    return math.nan


def integers(values: Mapping[str, Any], **keys: str) -> dict[str, int]:
    """{name: values[key]} for those that are whole numbers, with no detour through floats."""
    found = {}
    for name, key in keys.items():
        try:
            value = values.get(key)
            if value is not None and abs(int(value)) < 1 << 63:
                found[name] = int(value)
        except Exception:  # as above
            continue
    return found


def object_identity(header: Mapping[str, Any]) -> dict[str, Any]:
    """NAME, RA and DEC from a general header, where a position may be sexagesimal text."""
    identity: dict[str, Any] = {
        "NAME": str(header.get("DESIG") or header.get("OBJECT") or "").strip()
    }
    for key, unit in (("RA", "hourangle"), ("DEC", "deg")):
        identity[key] = number(header, key)
        with suppress(ValueError):
            identity[key] = sexagesimal_degrees(str(header.get(key)), unit)
    return identity
