"""A table's magnitudes, their errors and the Galactic extinction, in a survey's bands."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from balcore.arrays import Floats
from balcore.io.content import Refusal
from balcore.io.kept_columns import PREFIX
from balcore.io.sheet import Sheet
from balcore.spectra.dereddening import R_V

# Titles in lower case, without punctuation, and with {} for the band. One that has no band left
# in it, such as psfmag, may be a column of arrays.
_MAGNITUDES = ("{}", "psfmag{}", "{}psfmag", "{}psf", "psf{}", "mag{}", "{}mag", "{}magnitude")
_ERRORS = (
    *("{}err", "err{}", "e{}", "{}error", "sig{}", "{}sig", "sigma{}", "{}sigma", "psfmagerr{}"),
    *("errpsfmag{}", "{}psferr", "magerr{}", "{}magerr", "e{}mag", "err{}mag"),
)
_EXTINCTIONS = ("a{}", "extinction{}", "{}extinction", "ext{}", "galext{}")
_UNIT = re.compile(r"\s*[(\[][^)\]]*(mag|ab)[^)\]]*[)\]]$")
_BRIGHTEST = 8.0  # mag


class Photometry(NamedTuple):
    """Each is (rows, bands), with NaN for what is missing."""

    magnitudes: Floats  # as observed
    errors: Floats | None
    extinction: Floats | None


def known_titles(bands: Sequence[str]) -> set[str]:
    patterns = (*_MAGNITUDES, *_ERRORS, *_EXTINCTIONS)
    return {pattern.format(_plain(band)) for pattern in patterns for band in bands}


def photometry_in(sheet: Sheet, bands: Sequence[str], a_over_ebv: Floats) -> Photometry:
    """`a_over_ebv` is the Galaxy's, in each band."""
    found = [_in_bands(sheet, pattern, bands, are_magnitudes=True) for pattern in _MAGNITUDES]
    magnitudes = min(found, key=lambda columns: sum(each is None for each in columns))
    if lacking := [band for band, each in zip(bands, magnitudes, strict=True) if each is None]:
        raise Refusal(
            f"has no magnitudes in {', '.join(lacking)}: name each column after its band, as in "
            f"{lacking[0]} or mag_{lacking[0]} (it has {sheet.listing()})"
        )
    values = np.column_stack([each for each in magnitudes if each is not None])
    errors = next(_complete(sheet, _ERRORS, bands), None)
    return Photometry(
        np.where(values > 0, values, np.nan),
        None if errors is None else np.where((errors >= 0) & (errors < np.inf), errors, np.nan),
        _extinction(sheet, bands, a_over_ebv),
    )


def holds_magnitudes(values: Floats) -> bool:
    """Whether most are too large for a redshift or an extinction, as a column z may hold."""
    return bool(np.sum(values > _BRIGHTEST) > np.sum((values > 0) & (values < _BRIGHTEST)))


def _extinction(sheet: Sheet, bands: Sequence[str], a_over_ebv: Floats) -> Floats | None:
    """From every band's, or one band's, or E(B-V), or A_V."""
    alone = (
        np.outer(column / coefficient, a_over_ebv)
        for pattern in _EXTINCTIONS
        for column, coefficient in zip(_in_bands(sheet, pattern, bands), a_over_ebv, strict=True)
        if column is not None
    )
    by_ebv = (
        np.outer(column / coefficient, a_over_ebv)
        for name, coefficient in (("ebv", 1), ("av", R_V))
        for column in _columns(sheet, name)
    )
    for values in (*_complete(sheet, _EXTINCTIONS, bands), *alone, *by_ebv):
        if np.any(values > 0) and not holds_magnitudes(values):  # AI is no extinction in i
            return np.where((values > -1) & (values < _BRIGHTEST), values, np.nan)
    return None


def _complete(sheet: Sheet, patterns: Sequence[str], bands: Sequence[str]) -> Iterator[Floats]:
    for pattern in patterns:
        columns = [each for each in _in_bands(sheet, pattern, bands) if each is not None]
        if len(columns) == len(bands):
            yield np.column_stack(columns)


def _in_bands(
    sheet: Sheet, pattern: str, bands: Sequence[str], are_magnitudes: bool = False
) -> list[Floats | None]:
    for arrays in _columns(sheet, pattern.format(""), dimensions=2):
        if arrays.shape[1] == len(bands):
            return list(arrays.T)

    def fits(values: Floats) -> bool:
        return not are_magnitudes or holds_magnitudes(values)

    return [next(filter(fits, _columns(sheet, pattern.format(_plain(b)))), None) for b in bands]


def _columns(sheet: Sheet, name: str, dimensions: int = 1) -> Iterator[Floats]:
    """A column that `find` kept from a user's table comes before the catalogue's own."""
    for wanted in (_plain(PREFIX) + name, name) if name else ():
        for i, title in enumerate(sheet.titles):
            if _plain(title) == wanted and np.ndim(sheet.column(i)) == dimensions:
                yield sheet.floats(i)


def _plain(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", _UNIT.sub("", title.lower()))
