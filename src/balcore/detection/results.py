"""The detection efficiency that the experiment gives, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from balcore.arguments import PathLike, broadcast_floats
from balcore.arrays import Floats, Records
from balcore.detection.binned import binned_table
from balcore.detection.design import DEPTHS
from balcore.detection.response import LOG_SNR, THRESHOLDS, Criterion
from balcore.detection.trials import Trials
from balcore.io import storage
from balcore.io.header import SETTINGS

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
_TRIED = (0.002, 1.0)  # quantiles of the trials' S/N
HOSTS = np.dtype([("NAME", "U64"), ("Z", "f8"), ("SNR", "f4"), ("SKIES", "i4")])
TRIALS = np.dtype(
    [("HOST", "i4"), ("PROFILE", "i2"), ("SKIES", "i2")]
    + [(name, "f4") for name in ("DEPTH_IN", "SNR", "BI", "DEPTH", "P_BAL", "DEPTH_FIT")]
)
_KEPT = (*SETTINGS, "COMPSHA", "PARAMS", "ION", "SNRCOL", "SEED")


@dataclass(frozen=True, eq=False, kw_only=True)
class Efficiency:
    """The probability of detecting a trough, by its depth and the spectrum's S/N and redshift.

    Get one from `balcore.detection.efficiency` or `balcore.Efficiency.read`.

    Attributes
    ----------
    header : dict
        The ion, recipe, components and seed of the experiment.
    bins : numpy.ndarray
        A record for each redshift bin, with its regression of log S/N on log luminosity (§7.2).
    hosts : numpy.ndarray
        A record for each unabsorbed quasar that troughs were put into.
    trials : numpy.ndarray
        A record for each synthetic spectrum: what was put in, and what was measured.

    Examples
    --------
    >>> import balcore
    >>> e = balcore.Efficiency.read("efficiency.fits")
    >>> e
    <Efficiency for CIV at 1.65 <= z < 4.5, from 120 quasars>
    >>> e.trials.dtype.names
    ('HOST', 'PROFILE', 'SKIES', 'DEPTH_IN', 'SNR', 'BI', 'DEPTH', 'P_BAL', 'DEPTH_FIT')
    """

    header: Mapping[str, Any] = field(repr=False)
    bins: Records = field(repr=False)
    hosts: Records = field(repr=False)
    trials: Records = field(repr=False)

    def __repr__(self) -> str:
        reach = f"{self.bins['Z_MIN'][0]:g} <= z < {self.bins['Z_MAX'][-1]:g}"
        return f"<Efficiency for {self.header['ION']} at {reach}, from {len(self.hosts)} quasars>"

    def probability(
        self, *, depth: ArrayLike, snr: ArrayLike, z: ArrayLike, detector: Criterion = "BI"
    ) -> Floats:
        """Give the probability of detecting a trough of a given depth.

        Parameters
        ----------
        depth : array_like
            The trough's true mean depth, from 0.15 to 0.9 of the continuum.
        snr : array_like
            The spectrum's S/N: the catalogue's ``SN1700``, or its ``SNR`` for Mg II.
        z : array_like
            The redshift.
        detector : {"BI", "P_BAL"}, optional
            The criterion by which a trough counts as detected: ``BI`` > 0, or ``P_BAL`` > 0.5.

        Returns
        -------
        float or numpy.ndarray
            From 0 to 1, in the shape that the arguments broadcast to. It is NaN outside the
            depths, S/N and redshifts that were tried.

        Examples
        --------
        A shallow trough seldom has BI > 0 at an S/N of 5, but ``P_BAL`` finds it:

        >>> import balcore
        >>> e = balcore.Efficiency.read("efficiency.fits")
        >>> print(e.probability(depth=0.2, snr=5, z=2.1) < 0.2)
        True
        >>> print(e.probability(depth=0.2, snr=5, z=2.1, detector="P_BAL") > 0.7)
        True
        """
        return self._at(1 - self._trials.response(detector).probabilities()[..., 0], depth, snr, z)

    def error(
        self, *, depth: ArrayLike, snr: ArrayLike, z: ArrayLike, detector: Criterion = "BI"
    ) -> Floats:
        """Give the 1σ error of the detection probability, by bootstrap over the quasars.

        Parameters
        ----------
        depth : array_like
            The trough's true mean depth, from 0.15 to 0.9 of the continuum.
        snr : array_like
            The spectrum's S/N: the catalogue's ``SN1700``, or its ``SNR`` for Mg II.
        z : array_like
            The redshift.
        detector : {"BI", "P_BAL"}, optional
            The criterion by which a trough counts as detected: ``BI`` > 0, or ``P_BAL`` > 0.5.

        Returns
        -------
        float or numpy.ndarray
            The error of `balcore.Efficiency.probability`, with the same shape, and NaN outside
            what was tried.

        Examples
        --------
        >>> import balcore
        >>> e = balcore.Efficiency.read("efficiency.fits")
        >>> print(0.01 < e.error(depth=0.3, snr=5, z=2.1) < 0.1)
        True
        """
        response, random = self._trials.response(detector), np.random.default_rng(0)
        missed = [response.probabilities(each)[..., 0] for each in self._trials.resamplings(random)]
        return self._at(np.ma.masked_invalid(missed).std(axis=0).filled(np.nan), depth, snr, z)

    def false_alarms(self, *, snr: ArrayLike, z: ArrayLike, detector: Criterion = "BI") -> Floats:
        """Give the probability of detecting a trough in a quasar that has none.

        The experiment's quasars were chosen for showing no trough, so this is too low at their
        own S/N.

        Parameters
        ----------
        snr : array_like
            The spectrum's S/N: the catalogue's ``SN1700``, or its ``SNR`` for Mg II.
        z : array_like
            The redshift.
        detector : {"BI", "P_BAL"}, optional
            The criterion by which a trough counts as detected: ``BI`` > 0, or ``P_BAL`` > 0.5.

        Returns
        -------
        float or numpy.ndarray
            From 0 to 1, in the shape that the arguments broadcast to. It is NaN outside the S/N
            and redshifts that were tried.

        Examples
        --------
        >>> import balcore
        >>> e = balcore.Efficiency.read("efficiency.fits")
        >>> print(e.false_alarms(snr=[3, 10], z=2.1, detector="P_BAL") < 0.02)
        [ True  True]
        """
        found = 1 - self._trials.response(detector).probabilities()[:, :1, :, 0]
        return self._at(np.repeat(found, 1 + DEPTHS.size, axis=1), DEPTHS[0], snr, z)

    def table(self, *, detector: Criterion = "BI") -> "Table":
        """Tabulate the detection probability in bins of redshift, luminosity and depth.

        Parameters
        ----------
        detector : {"BI", "P_BAL"}, optional
            The criterion by which a trough counts as detected: ``BI`` > 0, or ``P_BAL`` > 0.5.

        Returns
        -------
        astropy.table.Table
            A row for each bin of redshift, bin of log λL1700 in erg/s, and true mean depth. A
            ``DEPTH`` of 0 gives the false alarms. ``P_DET`` is the probability, ``ERR_P_DET`` its
            bootstrap error, ``PROFILE_SPREAD`` its spread between profiles, ``DEPTH_OFFSET`` the
            median of observed less true depth, and ``TRIALS`` the number of trials.

        Examples
        --------
        >>> import balcore
        >>> e = balcore.Efficiency.read("efficiency.fits")
        >>> table = e.table()
        >>> table.colnames[:7]
        ['Z_MIN', 'Z_MAX', 'LOG_L_MIN', 'LOG_L_MAX', 'DEPTH', 'P_DET', 'ERR_P_DET']
        >>> bright = table[(table["Z_MIN"] == 2) & (table["LOG_L_MIN"] == 45.9)]
        >>> print(bright["P_DET"][bright["DEPTH"] >= 0.5].round(1).tolist())
        [1.0, 1.0, 1.0]
        """
        return binned_table(self._trials, detector)

    def plot(self, *, detector: Criterion = "BI") -> "Figure":
        """Plot the detection probability against depth, with a panel for each redshift bin.

        Parameters
        ----------
        detector : {"BI", "P_BAL"}, optional
            The criterion by which a trough counts as detected: ``BI`` > 0, or ``P_BAL`` > 0.5.

        Returns
        -------
        matplotlib.figure.Figure
            With a curve for each bin of luminosity; or for a few values of S/N, if the spectra's
            S/N does not follow their luminosity.

        Examples
        --------
        >>> import balcore
        >>> e = balcore.Efficiency.read("efficiency.fits")
        >>> figure = e.plot(detector="P_BAL")
        >>> len(figure.axes) == len(e.bins)
        True
        >>> figure.savefig("efficiency.pdf")
        """
        import matplotlib.pyplot as plt

        from balcore.figures.efficiency import draw

        return draw(plt.figure(), self, detector)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the efficiency, with all its trials, to a FITS file.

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
        >>> e = balcore.detection.efficiency("mock/spectra", ion="SIIV", per_bin=5)
        >>> e.write("siiv.fits")
        >>> balcore.Efficiency.read("siiv.fits").header["ION"]
        'SIIV'
        """
        cards = storage.stamp("efficiency", _FORMAT_VERSION) | {k: self.header[k] for k in _KEPT}
        tables = {f"BINNED_{each}": binned_table(self._trials, each) for each in THRESHOLDS}
        tables |= {"BINS": self.bins, "HOSTS": self.hosts, "TRIALS": self.trials}
        storage.write_fits(path, cards, tables, overwrite)

    @staticmethod
    def read(path: PathLike) -> "Efficiency":
        """Read an efficiency from a FITS file.

        Parameters
        ----------
        path : path-like
            A file from `balcore.Efficiency.write` or ``balcore efficiency``.

        Returns
        -------
        balcore.Efficiency
            The efficiency that was written.

        Examples
        --------
        >>> import balcore
        >>> e = balcore.Efficiency.read("efficiency.fits")
        >>> e.header["ION"], e.header["RECIPE"]
        ('CIV', 'joint2026')
        """
        with storage.reading_fits(path, "efficiency", _FORMAT_VERSION) as (header, hdus):
            parts = {name: storage.part_of(hdus[name]) for name in ("bins", "hosts", "trials")}
            return Efficiency(header={key: header[key] for key in _KEPT}, **parts)

    @cached_property
    def _trials(self) -> Trials:
        return Trials(self.header, self.bins, self.hosts, self.trials)

    def _at(self, values: Floats, depth: ArrayLike, snr: ArrayLike, z: ArrayLike) -> Floats:
        """`values` is (bins, depth classes, S/N nodes)."""
        from scipy.interpolate import interpn

        depths, snrs, redshifts = broadcast_floats(depth=depth, snr=snr, z=z)
        result, bins = np.full(depths.shape, np.nan), self._trials.bin_of(redshifts)
        lowest, highest = map(self._trials.snr_quantile, _TRIED)
        for i in range(len(self.bins)):
            in_bin = (bins == i) & (snrs >= lowest[i]) & (snrs <= highest[i])
            tried = np.isfinite(values[i, 1:]).any(axis=1)
            axes, points = (DEPTHS[tried], LOG_SNR), (depths[in_bin], np.log10(snrs[in_bin]))
            result[in_bin] = interpn(axes, values[i, 1:][tried], points, bounds_error=False)
        return result[()]
