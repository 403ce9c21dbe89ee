"""Two stretches of spectrum where they overlap: the ratio of their fluxes, and their mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats, Integers
from balcore.spectra import grid
from balcore.spectra.spectrum import Spectrum

_MOST_BINS = 32  # in which two fluxes are compared
_BINS_FOR_SCATTER = 8  # with fewer, the stated errors are used in place of the scatter
_CAUCHY_WIDTH = 2.4  # in σ; it costs 5 % of the precision if there is no outlier
_ITERATIONS = 10
_LEAST_SNR = 3.0  # of a ratio that is worth having
_SIGMA_PER_MEDIAN = 1.4826
_NEGLIGIBLE = 0.1  # of the noise
_LEAST_GAP = 2.0  # times the usual step between pixels


@dataclass(frozen=True)
class Stretch:
    """Pixels in rising order of wavelength. A bad one has 0 for both flux and ivar."""

    wavelength: Floats
    flux: Floats
    ivar: Floats

    @staticmethod
    def of(spectrum: Spectrum) -> "Stretch | None":
        """From its first good pixel to its last; None unless it has two."""
        usable = np.zeros(spectrum.flux.size, dtype=bool)
        usable[_kernels.usable_pixels(spectrum)] = True
        flux: Floats = np.where(usable, spectrum.flux, 0)
        ivar: Floats = np.where(usable, spectrum.ivar, 0)
        kept = (spectrum.wavelength >= grid.SHORTEST) & (spectrum.wavelength <= grid.LONGEST)
        wavelength, places = np.unique(spectrum.wavelength[kept], return_inverse=True)
        flux, ivar = _means(places, flux[kept], ivar[kept], wavelength.size)
        if (good := np.flatnonzero(ivar)).size < 2:
            return None
        inner = slice(good[0], good[-1] + 1)
        return Stretch(wavelength[inner], flux[inner], ivar[inner])

    def scaled(self, factor: float) -> "Stretch":
        return Stretch(self.wavelength, self.flux * factor, self.ivar / factor**2)

    @cached_property
    def edges(self) -> tuple[Floats, Floats]:
        """Half-way to each neighbour, except across a gap in the data."""
        from scipy.ndimage import median_filter

        steps = np.diff(self.wavelength)
        usual = median_filter(steps, 5, mode="mirror")
        reach = np.pad(np.where(steps > _LEAST_GAP * usual, usual, steps) / 2, 1, mode="edge")
        return self.wavelength - reach[:-1], self.wavelength + reach[1:]

    def pixels_within(self, other: "Stretch") -> int:
        return int(np.ptp(np.searchsorted(self.wavelength, other.wavelength[[0, -1]])))


class Ratio(NamedTuple):
    value: float  # NaN if the overlap does not show it
    error: float  # as a fraction of the value
    mismatch: float  # the usual difference that is left beyond the noise, as a fraction of the flux


_UNKNOWN = Ratio(np.nan, np.nan, np.nan)


class Overlap:
    """Both stretches on the pixels of the finer. None is interpolated, which would smooth noise."""

    def __init__(self, first: Stretch, second: Stretch) -> None:
        self._swapped = second.pixels_within(first) > first.pixels_within(second)
        self._fine, self._coarse = (second, first) if self._swapped else (first, second)
        self._moved, self._inside = _rebinned(self._coarse, self._fine)

    def ratio(self) -> Ratio:
        """Of the first flux to the second.

        Within a bin both are averaged with the same weights, so that lines and troughs cancel. A
        bin counts by its signal, and by Cauchy's function if it disagrees, as an arm's end may.
        """
        one, other = (self._moved, self._fine) if self._swapped else (self._fine, self._moved)
        both = np.flatnonzero((one.ivar > 0) & (other.ivar > 0))
        if both.size == 0:
            return _UNKNOWN
        count = min(both.size, _MOST_BINS)
        bins = np.arange(both.size) * count // both.size
        a, var_a = one.flux[both], 1 / one.ivar[both]
        b, var_b = other.flux[both], 1 / other.ivar[both]
        ratio = float(np.median(np.abs(a) + var_a**0.5) / np.median(np.abs(b) + var_b**0.5))
        for _ in range(_ITERATIONS):
            weights = 1 / (var_a + ratio**2 * var_b)
            (top, weight), (bottom, _), (noise_part, _) = (
                _means(bins, values, weights, count) for values in (a, b, var_a * weights)
            )
            # `noise_part` is the first's fraction of the variance of their difference.
            # This is the best estimate of the flux, whose noise is independent of the difference.
            flux = top * (1 - noise_part) + ratio * bottom * noise_part
            deviations = np.abs(top - ratio * bottom) * np.sqrt(weight)
            scatter = _SIGMA_PER_MEDIAN * float(np.median(deviations))
            robust_weight = weight / (1 + (deviations / (_CAUCHY_WIDTH * max(scatter, 1))) ** 2)
            sums = [np.sum(robust_weight * flux * each) for each in (top, bottom)]
            if not min(sums) > 0:
                return _UNKNOWN
            ratio = float(sums[0] / sums[1])
        signal = np.sum(robust_weight * (flux**2 - noise_part * (1 - noise_part) / weight))
        if not signal > _LEAST_SNR**2:
            return _UNKNOWN
        scatter = scatter if count >= _BINS_FOR_SCATTER else max(scatter, 1)
        mismatch = np.median((deviations - 2) / np.sqrt(weight)) / np.abs(flux).mean()
        return Ratio(ratio, scatter / np.sqrt(signal), mismatch)

    def is_copy(self, scale: float) -> bool:
        """Whether the two are one measurement: they agree far better than their noise allows."""
        both = (self._fine.ivar > 0) & (self._moved.ivar > 0)
        if np.count_nonzero(both) < _BINS_FOR_SCATTER:
            return False
        flux, other = self._fine.flux[both], self._moved.flux[both]
        difference = np.abs(flux - other * (1 / scale if self._swapped else scale))
        roughness = np.median(np.abs(np.diff(flux)))
        error = np.median(self._fine.ivar[both]) ** -0.5
        is_noisy = roughness > _NEGLIGIBLE * error  # as a model is not
        return bool(is_noisy and np.median(difference) < _NEGLIGIBLE * roughness)

    def mean(self, scale: float, is_copy: bool) -> Stretch:
        """All of both, by weight, with the second multiplied by `scale`."""
        of_fine, of_coarse = (scale, 1.0) if self._swapped else (1.0, scale)
        fine, moved = self._fine.scaled(of_fine), self._moved.scaled(of_coarse)
        coarse, beyond = self._coarse.scaled(of_coarse), ~self._inside
        ivar = fine.ivar + moved.ivar
        flux = fine.flux + (moved.flux - fine.flux) * moved.ivar / np.where(ivar > 0, ivar, 1)
        ivar = np.maximum(fine.ivar, moved.ivar) if is_copy else ivar
        places = np.searchsorted(fine.wavelength, coarse.wavelength[beyond])
        return Stretch(
            np.insert(fine.wavelength, places, coarse.wavelength[beyond]),
            np.insert(flux, places, coarse.flux[beyond]),
            np.insert(ivar, places, coarse.ivar[beyond]),
        )


def _rebinned(source: Stretch, onto: Stretch) -> tuple[Stretch, Booleans]:
    """Each pixel's weight is shared by those that it covers. Also, which pixels lie within."""
    blue, red = onto.edges
    nearest = np.searchsorted(blue, source.wavelength, side="right") - 1
    inside = (nearest >= 0) & (source.wavelength <= red[nearest])
    first, end = (np.searchsorted(onto.wavelength, edge[inside]) for edge in source.edges)
    first, end = np.minimum(first, nearest[inside]), np.maximum(end, nearest[inside] + 1)
    counts = end - first
    places = np.arange(counts.sum()) + np.repeat(end - np.cumsum(counts), counts)
    flux, ivar = (np.repeat(v, counts) for v in (source.flux[inside], source.ivar[inside] / counts))
    return Stretch(onto.wavelength, *_means(places, flux, ivar, onto.wavelength.size)), inside


def _means(places: Integers, flux: Floats, ivar: Floats, size: int) -> tuple[Floats, Floats]:
    """The weighted mean flux at each place, and its ivar."""
    total, weight = (
        np.bincount(places, values, size).astype(float) for values in (flux * ivar, ivar)
    )
    return np.divide(total, weight, out=total, where=weight > 0), weight
