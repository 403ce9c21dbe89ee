"""Units as people write them in headers, which is seldom as a strict parser wants.

Signs, slashes and order vary too much to go by, as in "erg/cm/s/Ang", so a flux's unit is known by
its set of words. Every word and number must be accounted for, or the unit is not understood.
"""

import re
import unicodedata
from functools import lru_cache
from typing import Any

from balcore.arrays import Floats

_LENGTHS = {
    r"a|aa|ang|angs|angstro?e?ms?|0\.1 ?nm": 1.0,
    r"nm|nanomet(er|re)s?": 10.0,
    r"um|μm|mum|microns?|micromet(er|re)s?": 1e4,
    r"cm": 1e8,
    r"m|met(er|re)s?": 1e10,
}
_SCALE = re.compile(
    r"(?<![a-wyz\d.])(?:(?P<times>\d+\.?\d*)\s*[x*]\s*)?(?:"
    r"10\s*(?:(?:\^|\*\*)\s*\(?|(?=-))(?P<power>[-+]?\d+)"  # 10^-17, 10**(-17), 10-17
    r"|(?!10e)(?P<digits>\d+\.?\d*)?[ed](?P<exponent>[-+]?\d+))"  # but 10e-17 often means 1e-17
)
_EXPONENT = re.compile(r"(?<=[a-z])\s*(\^|\*\*)?\s*\(?[-+]?[12](?!\.?\d)")
_JANSKYS = {"jy": 1.0, "mjy": 1e-3, "ujy": 1e-6, "μjy": 1e-6, "microjy": 1e-6, "njy": 1e-9}
_ERGS_A_SECOND = {"erg": 1.0, "ergs": 1.0, "w": 1e7, "watt": 1e7, "mw": 1e4}
_SQUARE_CM = {"cm": 1.0, "m": 1e4}
_FILLERS = ("s", "sec", "x", "per", "in", "units", "of")
_LONGEST = 200  # characters; a longer text is no unit, and is not searched for one
_LEAST_INVERTED = 8  # a power of ten


def _simplified(text: str) -> str:
    """Lower case, with Å as a, superscripts as plain digits, and no LaTeX."""
    if len(text := " ".join(text.split())) > _LONGEST:
        return ""
    text = unicodedata.normalize("NFKD", text).lower().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"\\(mathrm|mathring|rm|text)|[${}]", "", text).replace("\\times", "×")
    text = text.replace("\\mu", "μ").replace("\\", " ").replace("×", " x ")
    return "".join(c for c in text if not unicodedata.combining(c)).strip()


@lru_cache(maxsize=256)
def angstroms_in(text: str) -> float | None:
    """The size in Å of the unit of length that the text names; None if it names none."""
    words = re.sub(r"\b(air|vac|vacuum|obs|observed|rest|frame|in)\b|[,;]", " ", _simplified(text))
    for pattern, size in _LENGTHS.items():
        if re.fullmatch(pattern, words.strip(" -")):
            return size
    return None


def to_angstroms(values: Floats, unit: str) -> Floats | None:
    """From a length, a frequency, a wavenumber or an energy; None if the unit is none of them."""
    if (size := angstroms_in(unit)) is not None:
        return values * size
    import astropy.units as u

    from balcore.spectra.units import to_angstrom

    parsed = u.Unit(unit, parse_strict="silent")
    return to_angstrom(values, parsed) if parsed.is_equivalent(u.AA, u.spectral()) else None


def ratio_of_units(one: str, other: str) -> float:
    """Of two units of flux; 1 unless both are known."""
    if not one or not other or one == other:
        return 1.0
    unit, base = flux_unit(one), flux_unit(other)
    return float(unit.to(base)) if unit.is_equivalent(base) else 1.0


@lru_cache(maxsize=256)
def flux_unit(text: str) -> Any:
    """An astropy unit. It is dimensionless for counts, and for anything not understood."""
    import astropy.units as u

    mega = 1e9 if "MJy" in text else 1.0  # which lower case makes milli
    scale, text = _split_scale(re.sub(r"0\.1 ?nm", "aa", _simplified(text)))
    text = _EXPONENT.sub(" ", text)
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", text) if word not in _FILLERS]
    if "mag" in words or "abmag" in words:
        return u.mag
    if len(words) == 1 and words[0] in _JANSKYS:
        return u.Unit(scale * mega * _JANSKYS[words[0]] * u.Jy)
    if words == ["flam"] or (not words and scale < 10.0**-_LEAST_INVERTED):
        words = ["erg", "cm", "aa"]

    power = next((word for word in words if word in _ERGS_A_SECOND), None)
    area = next((word for word in _SQUARE_CM if word in words), None)
    if len(words) != 3 or power is None or area is None:
        return u.dimensionless_unscaled
    words.remove(power)
    words.remove(area)
    size = angstroms_in(words[0])
    if size is None and words[0] != "hz":
        return u.dimensionless_unscaled
    interval = u.Hz if size is None else size * u.AA
    scale *= _ERGS_A_SECOND[power] / _SQUARE_CM[area]
    return u.Unit(scale * u.erg / u.s / u.cm**2 / interval)


def is_density(text: Any) -> bool:
    return isinstance(text, str) and str(flux_unit(text)) not in ("", "mag")


def _split_scale(text: str) -> tuple[float, str]:
    """The power of ten, wherever it stands, and the text without it."""
    found = _SCALE.search(text)
    if found is None:
        return 1.0, text
    power = int(found["power"] or found["exponent"])
    factor = float(found["times"] or 1) * float(found["digits"] or 1)
    if factor == 0 or abs(power) > 99:
        return 1.0, text
    scale = factor * 10.0**power
    # "erg/s/cm2/A × 1e17" tells what the flux was multiplied by: no source is that bright.
    return 1 / scale if power >= _LEAST_INVERTED else scale, text.replace(found[0], " ", 1)
