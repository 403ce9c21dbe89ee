"""The noise of a spectrum that comes without any."""

import numpy as np

from balcore.arrays import Floats

_WINDOW = 151
_LEAST_NOISE = 1e-3  # of the flux; a model has none at all, and still needs a finite weight
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6744897


def estimate_ivar(flux: Floats) -> Floats:
    """Inverse variance from a running median of |2 f[i] - f[i-2] - f[i+2]|.

    This is the DER_SNR estimator of Stoehr et al. 2008, made local. Skipping the nearest
    neighbours keeps correlated noise from hiding. Flux that is exactly 0 counts as missing.
    """
    from scipy.ndimage import median_filter

    ivar = np.zeros_like(flux)
    good = np.isfinite(flux) & (flux != 0)
    values = flux[good]
    if values.size < 5:
        return ivar
    bends = np.pad(np.abs(2 * values[2:-2] - values[:-4] - values[4:]), 2, mode="reflect")
    sigma = median_filter(bends, min(_WINDOW, values.size), mode="reflect")
    sigma /= _MEDIAN_OF_ABSOLUTE_NORMAL * np.sqrt(6)
    ivar[good] = np.maximum(sigma, _LEAST_NOISE * np.median(np.abs(values))) ** -2
    return ivar


def usual_ivar(flux: Floats) -> Floats:
    """One value for every pixel, which a stretch that has no scatter cannot mislead."""
    values = flux[np.isfinite(flux)]
    steps = np.abs(np.diff(values))
    if not steps.any():
        return np.ones_like(flux)
    sigma = np.median(steps[steps > 0]) / (_MEDIAN_OF_ABSOLUTE_NORMAL * np.sqrt(2))
    return np.full_like(flux, max(sigma, _LEAST_NOISE * np.median(np.abs(values))) ** -2)
