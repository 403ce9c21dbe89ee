"""The assumed luminosity function, colours and dust of quasars (§8.4, §8.5)."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from balcore.arguments import broadcast_floats
from balcore.arrays import Floats
from balcore.errors import UsageError

EBV = np.linspace(0, 0.2, 21)  # the paper counts no quasar that is redder
_EBV_EDGES = np.array([EBV[0], *(EBV[1:] + EBV[:-1]) / 2, EBV[-1]])

_LIMITS = {
    "slope": (0.01, 10),
    "blue_share": (0, 1),
    "dust_free": (0, 1),
    "dust_tail": (0.001, 10),
    "bal_dust": (0, EBV[-1]),
    "bal_dust_width": (0.01, 10),  # no narrower than the steps of EBV
    "least_completeness": (0, 1),
}


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The distributions that the completeness is averaged over. The defaults are the paper's.

    Attributes
    ----------
    slope : float
        The number of quasars falls as 10 ** (-slope × log λL1700).
    blue_share : float
        The fraction of quasars with the blue continuum.
    dust_free, dust_tail : float
        The fraction of non-BAL quasars with no dust, and the scale of the exponential in E(B-V)
        that the rest follow. The paper's own tail is unpublished.
    bal_dust, bal_dust_width : float
        The centre and σ of BAL quasars' Gaussian in E(B-V), in the fixed scheme.
    evolving_dust : pairs of (z, centre)
        The same centre in the redshift-dependent scheme; it is linear between them.
    luminosity_edges : floats
        The bins of log λL1700 for the intrinsic fraction. The last bin is open.
    least_completeness : float
        A quasar is left out where unreddened quasars like it are less complete than this (§8.6).
    """

    slope: float = 2.2
    blue_share: float = 0.1
    dust_free: float = 0.81
    dust_tail: float = 0.05
    bal_dust: float = 0.08
    bal_dust_width: float = 0.03
    evolving_dust: tuple[tuple[float, float], ...] = ((1.675, 0.023), (4.25, 0.099))
    luminosity_edges: tuple[float, ...] = (45.8, 46.0, 46.2, 46.4, 46.7)
    least_completeness: float = 0.1

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not least <= float(value) <= most:
                raise UsageError(f"{name} must be from {least:g} to {most:g}, not {value!r}")
        (edges,) = broadcast_floats(luminosity_edges=self.luminosity_edges)
        if edges.ndim != 1 or not edges.size or not np.all(np.diff([40, *edges, 50]) > 0):
            raise UsageError("luminosity_edges must be logarithms that rise, between 40 and 50")
        (line,) = broadcast_floats(evolving_dust=self.evolving_dust)
        if line.shape[1:] != (2,) or not (
            np.all(np.diff(line[:, 0]) > 0) and np.all((line[:, 1] >= 0) & (line[:, 1] <= EBV[-1]))
        ):
            raise UsageError(f"evolving_dust must be pairs of a rising z and 0 to {EBV[-1]:g}")

    def non_bal_dust(self) -> Floats:
        """The fraction of quasars at each of EBV."""
        tail = -np.diff(np.exp(-_EBV_EDGES / self.dust_tail))
        return np.asarray(self.dust_free * (EBV == 0) + (1 - self.dust_free) * tail / tail.sum())

    def bal_dust_about(self, centres: Floats) -> Floats:
        """(centres, EBV)"""
        from scipy.special import ndtr

        fractions = np.diff(ndtr((_EBV_EDGES - centres[:, None]) / self.bal_dust_width))
        return np.asarray(fractions / fractions.sum(axis=1, keepdims=True))

    def evolving_centres(self, z: Floats) -> Floats:
        return np.asarray(np.interp(z, *np.transpose(self.evolving_dust)))
