"""Ions and absorption indices: what is looked for, and where."""

import math
import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from balcore.arguments import range_in
from balcore.arrays import Floats
from balcore.errors import UsageError
from balcore.spectra.grid import LIGHT_SPEED, PIXEL_WIDTH

# With this round figure, log velocities give the wavelengths that §5 quotes for -25 000 km/s.
PAPER_LIGHT_SPEED = 300_000.0
PIXEL_SPEED = PIXEL_WIDTH * PAPER_LIGHT_SPEED  # km/s, across a pixel of the grid
_FASTEST = 150_000.0

Convention = Literal["log", "linear", "relativistic"]


@dataclass(frozen=True)
class Ion:
    """An absorbing ion, to be measured as well as the usual ones.

    Parameters
    ----------
    name : str
        The ending of its columns: ``"NV"`` gives ``BI_NV`` and the rest. Up to 24 letters, digits
        and underscores.
    wavelength : float
        Its zero of velocity, in rest-frame vacuum Å. The paper takes a doublet's red line.

    Examples
    --------
    >>> import balcore
    >>> cii = balcore.Ion("CII", 1335.71)
    >>> catalogue = balcore.find("repeats/spectra", ions=[cii])
    >>> print(catalogue["BI_CII"].unit)
    km / s
    """

    name: str
    wavelength: float

    def __post_init__(self) -> None:
        _check_name(self.name, "an ion")
        _check_numbers(self, "wavelength")
        if not 100 < self.wavelength < 50_000:
            raise UsageError(f"{self.name}: {self.wavelength} is no wavelength in Å")


@dataclass(frozen=True)
class Index:
    """An absorption index of your own, in the manner of the balnicity index (BI).

    It is the integral of ``1 - f / reference`` over velocity within troughs, in km/s, where ``f``
    is flux over continuum. The defaults give BI, which is the paper's equation 1.

    Parameters
    ----------
    name : str
        The start of its columns: ``"MINI"`` gives ``MINI_CIV``, and the same for each other ion.
    slowest, fastest : float, optional
        The range of outflow speeds that is searched, in km/s. Their sign is ignored.
    width : float, optional
        A trough must be wider than this, in km/s.
    threshold : float, optional
        In a trough, ``f`` stays below this.
    reference : float, optional
        The value of ``f`` from which absorption is measured. It is ``threshold`` or more.
    whole_trough : bool, optional
        Count all of a trough, rather than only what is left after its fastest ``width``.
    min_chi2 : float, optional
        The least mean of ((1 - f) / σ)² over a trough.
    convention : {"log", "linear", "relativistic"}, optional
        How a wavelength becomes a velocity.

    Examples
    --------
    >>> import balcore
    >>> wide = balcore.Index("WIDE", width=1000, whole_trough=True)
    >>> spectrum = next(balcore.read("mock/spectra/spec-0001-50000-0007.fits"))
    >>> m = balcore.measure(spectrum, indices=[wide])
    >>> m["WIDE_CIV"] > m["BI_CIV"] > 0
    True
    """

    name: str
    slowest: float = 3000.0
    fastest: float = 25_000.0
    width: float = 2000.0
    threshold: float = 0.9
    reference: float = 0.9
    whole_trough: bool = False
    min_chi2: float = 0.0
    convention: Convention = "log"

    def __post_init__(self) -> None:
        _check_name(self.name, "an index")
        _check_numbers(self, "slowest", "fastest", "width", "threshold", "reference", "min_chi2")
        if not abs(self.slowest) < abs(self.fastest) <= _FASTEST:
            raise UsageError(f"{self.name}: needs |slowest| < |fastest| <= {_FASTEST:.0f} km/s")
        if not 0 <= self.width < abs(self.fastest) - abs(self.slowest):
            raise UsageError(f"{self.name}: a width of {self.width} km/s does not fit its range")
        if not 0 < self.threshold <= self.reference:
            raise UsageError(f"{self.name}: needs 0 < threshold <= reference")
        if self.convention not in ("log", "linear", "relativistic"):
            raise UsageError(f"{self.name}: convention must be log, linear or relativistic")


def _check_name(name: str, kind: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,23}", name):
        raise UsageError(f"{name!r} cannot name {kind}: use up to 24 letters, digits and _")


def _check_numbers(definition: Ion | Index, *fields: str) -> None:
    for field in fields:
        value = getattr(definition, field)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise UsageError(
                f"{definition.name}: {field} must be a plain, finite number, not {value!r}"
            )


def velocity_range(v1: object, v2: object) -> tuple[float, float]:
    """A user's two velocities, as the fast one and the slow."""
    fast, slow = sorted(range_in("km/s", (v1, v2), "a window's velocities"))
    if max(-fast, slow) > _FASTEST or slow - fast < 1:
        raise UsageError(
            f"a window must be 1 km/s wide or more, and within {_FASTEST:.0f} km/s of its line; "
            f"not {fast:g} to {slow:g}"
        )
    return fast, slow


def velocity_of(wavelength: ArrayLike, zero: float, convention: Convention = "log") -> Floats:
    """In km/s, negative for outflow, from a rest-frame wavelength."""
    ratio = np.asarray(wavelength, dtype=np.float64) / zero
    if convention == "log":
        return np.asarray(PAPER_LIGHT_SPEED * np.log(ratio))
    if convention == "linear":
        return np.asarray(LIGHT_SPEED * (ratio - 1))
    return np.asarray(LIGHT_SPEED * (ratio**2 - 1) / (ratio**2 + 1))


def wavelength_of(velocity: ArrayLike, zero: float, convention: Convention = "log") -> Floats:
    """The inverse of `velocity_of`."""
    velocity = np.asarray(velocity, dtype=np.float64)
    if convention == "log":
        return np.asarray(zero * np.exp(velocity / PAPER_LIGHT_SPEED))
    beta = velocity / LIGHT_SPEED
    if convention == "linear":
        return np.asarray(zero * (1 + beta))
    return np.asarray(zero * np.sqrt((1 + beta) / (1 - beta)))


# §5
SIIV = Ion("SIIV", 1402.77)
CIV = Ion("CIV", 1550.77)
ALIII = Ion("ALIII", 1862.79)
MGII = Ion("MGII", 2803.53)
IONS = (SIIV, CIV, ALIII, MGII)

BI = Index("BI")  # Weymann et al. 1991; equation 1
AI = Index("AI", slowest=0, width=450)  # after Hall et al. 2002; a recipe may test its troughs
BI0 = Index("BI0", slowest=0)  # Gibson et al. 2009
AI_TRUMP = Index(  # Trump et al. 2006
    "AI_TRUMP", slowest=0, fastest=29_000, width=1000, reference=1, whole_trough=True, min_chi2=10
)

# Rodríguez Hidalgo et al. 2020
EHVO = Index("BI_EHVO", slowest=30_000, fastest=60_000, width=1000, convention="relativistic")
EHVO_CIV = replace(CIV, wavelength=1549.06)
CIV_BLUE_LINE = 1548.20
SIIV_BLUE_LINE = 1393.76
