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
    """The distributions of luminosity, colour and dust that the intrinsic fraction assumes.

    `balcore.population.fractions` averages the completeness over them. The defaults are those of
    Allen et al. 2011 (§8.4, §8.5). Every E(B-V) is in mag, and luminosities are in erg/s.

    Parameters
    ----------
    slope : float, optional
        The number of quasars in a dex of λL1700 falls as λL1700 to the power ``-slope``.
    blue_share : float, optional
        The fraction of quasars with the blue continuum.
    dust_free : float, optional
        The fraction of non-BAL quasars with no dust.
    dust_tail : float, optional
        The scale of the exponential in E(B-V) that the rest follow. The paper's own tail is
        unpublished.
    bal_dust : float, optional
        The centre of BAL quasars' Gaussian in E(B-V), in the fixed scheme; 0 to 0.2.
    bal_dust_width : float, optional
        The σ of that Gaussian, in every scheme.
    evolving_dust : tuple of tuple, optional
        The centre in the redshift-dependent scheme, as pairs ``(z, centre)`` that rise in
        redshift. It is linear between them.
    luminosity_edges : tuple of float, optional
        The lower edges of the bins of log λL1700 for the intrinsic fraction. The last is open.
    least_completeness : float, optional
        A quasar is left out where unreddened quasars like it are less complete than this (§8.6).

    Examples
    --------
    If BAL quasars have less dust, fewer were lost, and this mock's 40 % comes out too low:

    >>> from balcore.population import Assumptions, fractions
    >>> files = "survey.fits", "efficiency.fits", "completeness.fits"
    >>> fractions(*files, assumptions=Assumptions(bal_dust=0.02)).f_int < 0.3
    True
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
        """Give the distribution of non-BAL quasars' E(B-V).

        Returns
        -------
        numpy.ndarray, shape (21,)
            The fraction of them at each E(B-V) from 0 to 0.2 mag, in steps of 0.01. It sums to 1.

        Examples
        --------
        >>> import numpy as np
        >>> from balcore.population import Assumptions
        >>> ebv = np.linspace(0, 0.2, 21)
        >>> print(f"mean E(B-V) = {Assumptions().non_bal_dust() @ ebv:.3f}")
        mean E(B-V) = 0.009
        """
        tail = -np.diff(np.exp(-_EBV_EDGES / self.dust_tail))
        return np.asarray(self.dust_free * (EBV == 0) + (1 - self.dust_free) * tail / tail.sum())

    def bal_dust_about(self, centres: Floats) -> Floats:
        """Give the distribution of BAL quasars' E(B-V) about each of several centres.

        Parameters
        ----------
        centres : numpy.ndarray, shape (centres,)
            The centres of the Gaussian in E(B-V), in mag. Its σ is ``bal_dust_width``.

        Returns
        -------
        numpy.ndarray, shape (centres, 21)
            The fraction at each E(B-V) from 0 to 0.2 mag, in steps of 0.01. Each row sums to 1.

        Examples
        --------
        The Gaussian is cut at 0, so its mean lies above a low centre:

        >>> import numpy as np
        >>> from balcore.population import Assumptions
        >>> ebv = np.linspace(0, 0.2, 21)
        >>> print((Assumptions().bal_dust_about(np.array([0.02, 0.08])) @ ebv).round(3))
        [0.033 0.08 ]
        """
        from scipy.special import ndtr

        fractions = np.diff(ndtr((_EBV_EDGES - centres[:, None]) / self.bal_dust_width))
        return np.asarray(fractions / fractions.sum(axis=1, keepdims=True))

    def evolving_centres(self, z: Floats) -> Floats:
        """Give the centre of BAL quasars' E(B-V) in the redshift-dependent scheme.

        Parameters
        ----------
        z : array_like
            Redshifts.

        Returns
        -------
        numpy.ndarray
            E(B-V) in mag: linear between the pairs of ``evolving_dust``, and constant beyond them.

        Examples
        --------
        >>> from balcore.population import Assumptions
        >>> print(Assumptions().evolving_centres([2, 3, 4]).round(3))
        [0.033 0.062 0.092]
        """
        return np.asarray(np.interp(z, *np.transpose(self.evolving_dust)))
