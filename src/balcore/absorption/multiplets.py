"""The ions that are measured in each outflow. The atomic data are those of Morton 2003."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from balcore.absorption import definitions as known
from balcore.absorption.definitions import Ion, velocity_of
from balcore.errors import UsageError, shortened

_ROUNDING = 0.02  # Å
_SAME_LINES = 3000.0  # km/s; a user's ion this near its namesake is that multiplet


@dataclass(frozen=True)
class Multiplet:
    ion: Ion  # its name, and its zero of velocity
    label: str
    lines: tuple[float, ...]  # vacuum Å, from the blue
    strengths: tuple[float, ...] = ()  # oscillator strengths, if they are known

    @property
    def zero(self) -> float:
        """Its reddest line. The windows of one outflow end at one velocity from this."""
        red, stated = self.lines[-1], self.ion.wavelength
        return stated if abs(red - stated) < _ROUNDING else red

    @property
    def span(self) -> float:
        """From its bluest line to its reddest, in km/s."""
        return float(velocity_of(self.lines[-1], self.lines[0]))

    @property
    def strength(self) -> float:
        """Σ f λ, in Å; NaN if it is not known."""
        return float(np.dot(self.strengths, self.lines)) if self.strengths else np.nan


# Morton 2003 (ApJS 149, 205), table 2.
CIV = Multiplet(known.CIV, "C IV", (1548.204, 1550.781), (0.1899, 0.09475))
SIIV = Multiplet(known.SIIV, "Si IV", (1393.7602, 1402.7729), (0.513, 0.254))
NV = Multiplet(Ion("NV", 1242.80), "N V", (1238.821, 1242.804), (0.156, 0.0777))
OVI = Multiplet(Ion("OVI", 1037.62), "O VI", (1031.9261, 1037.6167), (0.1325, 0.0658))
PV = Multiplet(Ion("PV", 1128.01), "P V", (1117.9774, 1128.0078), (0.472, 0.233))
LYA = Multiplet(Ion("LYA", 1215.67), "Lyα", (1215.67,), (0.4164,))
ALIII = Multiplet(known.ALIII, "Al III", (1854.7184, 1862.791), (0.559, 0.278))
MGII = Multiplet(known.MGII, "Mg II", (2796.3543, 2803.5315), (0.6155, 0.3058))
MULTIPLETS = (CIV, SIIV, NV, OVI, PV, LYA, ALIII, MGII)
# Lines that are not measured, by the ion that they go with. They can pass for faster C IV or Mg II.
COMPANIONS = {
    "ALIII": (
        Multiplet(Ion("CII", 1335.71), "C II", (1334.5323, 1335.7077)),
        Multiplet(Ion("SIII", 1304.37), "O I and Si II", (1302.1685, 1304.3702)),
    ),
    "MGII": (Multiplet(Ion("FEII", 2632.11), "Fe II UV 1", (2586.65, 2632.11)),),
}
_ALIASES = {"LYALPHA": "LYA", "HI": "LYA"}


def multiplet_of(ion: Ion) -> Multiplet:
    """With that ion's name and zero, and the atomic data of its namesake if it has one."""
    for each in MULTIPLETS:
        apart = abs(velocity_of(ion.wavelength, each.ion.wavelength))
        if _key(ion.name) == each.ion.name and apart < _SAME_LINES:
            return replace(each, ion=ion)
    return Multiplet(ion, ion.name, (ion.wavelength,))


@lru_cache(maxsize=8)
def with_users(ions: tuple[Ion, ...]) -> tuple[Multiplet, ...]:
    """The usual ones, and then these. One with a usual name takes that one's place."""
    by_name = {each.ion.name: each for each in MULTIPLETS}
    return tuple((by_name | {_key(ion.name): multiplet_of(ion) for ion in ions}).values())


def chosen(ion: Any, among: Iterable[Multiplet] = MULTIPLETS) -> Multiplet:
    """From an `Ion`, or a name as people write it, such as "CIV", "C IV" or "Lyα"."""
    if isinstance(ion, Ion):
        return multiplet_of(ion)
    by_name = {_key(each.ion.name): each for each in among}
    if not isinstance(ion, str) or _key(ion) not in by_name:
        names = ", ".join(each.ion.name for each in by_name.values())
        raise UsageError(shortened(f"there is no ion {ion!r}; choose from {names}"))
    return by_name[_key(ion)]


def _key(name: str) -> str:
    key = re.sub(r"[\s_-]", "", name).replace("α", "a").upper()
    return _ALIASES.get(key, key)
