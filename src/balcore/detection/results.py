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
    """How often troughs are detected, from `balcore.detection.efficiency` or `Efficiency.read`.

    Each method takes the criterion of detection: ``detector="BI"`` for BI > 0, or ``"P_BAL"`` for a
    trough that is more likely than not.

    Attributes
    ----------
    header : mapping
        The ion, recipe and components.
    bins, hosts, trials : structured arrays
        The redshift bins with the regression of §7.2; the unabsorbed quasars that troughs were put
        into; and each synthetic spectrum.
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
        """The detection probability for a true mean depth, at an SN1700 and redshift.

        The arguments broadcast. It is NaN outside the depths, S/N and redshifts that were tried.
        For Mg II, `snr` is the catalogue's SNR.
        """
        return self._at(1 - self._trials.response(detector).probabilities()[..., 0], depth, snr, z)

    def error(
        self, *, depth: ArrayLike, snr: ArrayLike, z: ArrayLike, detector: Criterion = "BI"
    ) -> Floats:
        """The 1σ error of `probability`, by bootstrap over the quasars."""
        response, random = self._trials.response(detector), np.random.default_rng(0)
        missed = [response.probabilities(each)[..., 0] for each in self._trials.resamplings(random)]
        return self._at(np.ma.masked_invalid(missed).std(axis=0).filled(np.nan), depth, snr, z)

    def false_alarms(self, *, snr: ArrayLike, z: ArrayLike, detector: Criterion = "BI") -> Floats:
        """The probability of detecting a trough in a quasar that was given none."""
        found = 1 - self._trials.response(detector).probabilities()[:, :1, :, 0]
        return self._at(np.repeat(found, 1 + DEPTHS.size, axis=1), DEPTHS[0], snr, z)

    def table(self, *, detector: Criterion = "BI") -> "Table":
        """The detection probability by redshift, luminosity and depth; depth 0 is false alarms.

        Each row has its bootstrap error, the spread between profiles, and the median amount by
        which the observed depth exceeds the true one.
        """
        return binned_table(self._trials, detector)

    def plot(self, *, detector: Criterion = "BI") -> "Figure":
        """The detection probability against depth, for each bin of redshift and luminosity."""
        import matplotlib.pyplot as plt

        from balcore.figures.efficiency import draw

        return draw(plt.figure(), self, detector)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save as a FITS file."""
        cards = storage.stamp("efficiency", _FORMAT_VERSION) | {k: self.header[k] for k in _KEPT}
        tables = {f"BINNED_{each}": binned_table(self._trials, each) for each in THRESHOLDS}
        tables |= {"BINS": self.bins, "HOSTS": self.hosts, "TRIALS": self.trials}
        storage.write_fits(path, cards, tables, overwrite)

    @staticmethod
    def read(path: PathLike) -> "Efficiency":
        """Load a file that `write` or ``balcore efficiency`` made."""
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
