"""The probability of being targeted for each kind of quasar (§8.3), and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balcore.arguments import PathLike, broadcast_floats
from balcore.arrays import Floats
from balcore.io import storage
from balcore.selection.assumptions import Assumptions
from balcore.selection.design import MODEL_DEPTHS, MODEL_PROFILES, REDDENINGS
from balcore.selection.sdss.targeting import BAND

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
FULL = 250  # what stands for a probability of 1 in the maps
_ARRAYS = ("redshifts", "magnitudes", "maps", "ends", "zero_points", "extinction", "troughs")
# The SDSS's own has no SURVEY or BAND.
_KEPT = ("SEED", "LOOKUP", "SELECT", "SPECTRUM", "DUST", "SURVEY", "BAND")


@dataclass(frozen=True, eq=False, kw_only=True)
class Completeness:
    """The probability that a quasar was targeted, by redshift, magnitude, dust and trough.

    Get one from `balcore.selection.completeness` or `balcore.Completeness.read`. In the arrays, the
    axis of reddenings is E(B-V) from 0 to 0.2 mag in steps of 0.05, and that of troughs is none
    and then each model profile at five depths.

    Attributes
    ----------
    header : dict
        The seed, the survey, and the names of any functions of your own.
    redshifts : numpy.ndarray
        The redshifts of the grid.
    magnitudes : numpy.ndarray
        The magnitudes of the grid, in the survey's band.
    maps : numpy.ndarray
        250 times the probability, averaged over the Lyman limit. Its axes are realisations,
        normal or blue, troughs, reddenings, redshifts and magnitudes.
    ends : numpy.ndarray
        The probability for normal quasars. Its axes are a Lyman limit of 912 or 600 Å, troughs,
        reddenings, redshifts and magnitudes.
    zero_points : numpy.ndarray
        The magnitude plus 2.5 log λL1700, both as observed. Its axes are normal or blue, troughs,
        reddenings and redshifts.
    extinction : numpy.ndarray
        Two rows: rest wavelengths in Å, and the A / E(B-V) of the quasars' dust.
    troughs : numpy.ndarray
        The BI and the fast and slow edges, in km/s, of each model profile at the eight depths of
        the efficiency.

    Examples
    --------
    >>> import balcore
    >>> c = balcore.Completeness.read("completeness.fits")
    >>> c.band, c.redshifts.size, c.magnitudes.size
    ('i', 61, 18)
    >>> print(c.probability(z=2, i=18.5).round(1))
    1.0
    """

    header: Mapping[str, Any] = field(repr=False)
    redshifts: Floats = field(repr=False)
    magnitudes: Floats = field(repr=False)
    maps: NDArray[Any] = field(repr=False)
    ends: Floats = field(repr=False)
    zero_points: Floats = field(repr=False)
    extinction: Floats = field(repr=False)
    troughs: Floats = field(repr=False)

    def __repr__(self) -> str:
        z, i = self.redshifts, self.magnitudes
        return f"<Completeness at z = {z[0]:g} to {z[-1]:g}, {self.band} = {i[0]:g} to {i[-1]:g}>"

    @property
    def band(self) -> str:
        """The name of the band that the magnitudes are in, which is ``"i"`` for the SDSS."""
        return str(self.header.get("BAND", BAND))

    def probability(
        self, *, z: ArrayLike, i: ArrayLike, ebv: ArrayLike = 0.0, depth: ArrayLike = 0.0
    ) -> Floats:
        """Give the probability that a quasar was targeted.

        It is averaged over Lyman limits, colours and trough profiles.

        Parameters
        ----------
        z : array_like
            The redshift.
        i : array_like
            The magnitude in the survey's band, dimmed by the quasar's own dust and troughs but not
            by the Galaxy.
        ebv : array_like, optional
            The E(B-V) of its own dust, from 0 to 0.2 mag.
        depth : array_like, optional
            The mean depth of its C IV trough, up to 0.9 of the continuum; 0 for none.

        Returns
        -------
        float or numpy.ndarray
            From 0 to 1, in the shape that the arguments broadcast to. It is NaN outside the grid,
            except that it stays 0 beyond a faint end where it has fallen to 0.

        Examples
        --------
        The SDSS loses most quasars near z = 2.7, and most dusty BAL quasars at z = 3.5:

        >>> import balcore
        >>> c = balcore.Completeness.read("completeness.fits")
        >>> print(c.probability(z=[2.0, 2.7, 3.5], i=18.5).round(1))
        [1.  0.1 0.8]
        >>> print(c.probability(z=3.5, i=20, ebv=0.1, depth=0.5) < 0.1)
        True
        """
        from scipy.interpolate import interpn

        point = np.stack(broadcast_floats(depth=depth, ebv=ebv, z=z, i=i), axis=-1)
        if self._by_depth[..., -1].max() < 0.005:
            point[..., -1] = np.minimum(point[..., -1], self.magnitudes[-1])
        axes = (np.append(0, MODEL_DEPTHS), REDDENINGS, self.redshifts, self.magnitudes)
        probability = interpn(axes, self._by_depth, point.reshape(-1, 4), bounds_error=False)
        return np.asarray(probability).reshape(point.shape[:-1])[()]

    def plot(self) -> "Figure":
        """Plot contours of the probability in redshift and magnitude, as the paper does.

        Returns
        -------
        matplotlib.figure.Figure
            With four panels: a non-BAL quasar, a BAL quasar, one with a Lyman limit of 600 Å, and
            one with dust.

        Examples
        --------
        >>> import balcore
        >>> c = balcore.Completeness.read("completeness.fits")
        >>> figure = c.plot()
        >>> figure.axes[0].get_title()
        'non-BAL'
        >>> figure.savefig("completeness.pdf")
        """
        import matplotlib.pyplot as plt

        from balcore.figures.completeness import draw

        return draw(plt.figure(), self)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the completeness to a FITS file.

        Parameters
        ----------
        path : path-like
            The file to write.
        overwrite : bool, optional
            Replace the file if it exists.

        Returns
        -------
        None

        Examples
        --------
        >>> import balcore
        >>> balcore.selection.completeness(redshifts=[2.0, 2.1, 2.2]).write("nearby.fits")
        >>> balcore.Completeness.read("nearby.fits")
        <Completeness at z = 2 to 2.2, i = 15.1 to 20.4>
        """
        cards = storage.stamp("completeness", _FORMAT_VERSION) | dict(self.header)
        storage.write_fits(path, cards, {n.upper(): getattr(self, n) for n in _ARRAYS}, overwrite)

    @staticmethod
    def read(path: PathLike) -> "Completeness":
        """Read a completeness from a FITS file.

        Parameters
        ----------
        path : path-like
            A file from `balcore.Completeness.write` or ``balcore completeness``.

        Returns
        -------
        balcore.Completeness
            The completeness that was written.

        Examples
        --------
        >>> import balcore
        >>> balcore.Completeness.read("completeness.fits")
        <Completeness at z = 1.5 to 4.5, i = 15.1 to 20.4>
        """
        with storage.reading_fits(path, "completeness", _FORMAT_VERSION) as (header, hdus):
            arrays = {name: storage.part_of(hdus[name]) for name in _ARRAYS}
            return Completeness(header={k: header[k] for k in _KEPT if k in header}, **arrays)

    @cached_property
    def _by_depth(self) -> Floats:
        """(no trough and then MODEL_DEPTHS, reddenings, z, i)"""
        blue = Assumptions().blue_share
        mean = (
            np.average(self.maps.mean(axis=0, dtype=float), axis=0, weights=[1 - blue, blue]) / FULL
        )
        by_profile = mean[1:].reshape(-1, MODEL_DEPTHS.size, *mean.shape[1:])
        return np.concatenate([mean[:1], by_profile[: len(MODEL_PROFILES)].mean(axis=0)])


def averaged(completeness: Completeness) -> Completeness:
    """With the realisations as one, for what needs no bootstrap."""
    return replace(completeness, maps=completeness.maps.mean(0, keepdims=True, dtype=np.float32))
