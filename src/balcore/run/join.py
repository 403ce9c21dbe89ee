"""``balcore.join``"""

import logging
from typing import Any

from balcore.errors import UsageError
from balcore.io.joined_rows import join_quasar
from balcore.io.read import read
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)


def join(spectra: Any) -> Spectrum:
    """Make one spectrum of a quasar's arms, orders or exposures.

    Where two overlap, one is scaled to the other, and they are averaged by weight on the pixels of
    the finer. Each scale is logged. Parts that do not overlap are left as they are, with a warning.

    Parameters
    ----------
    spectra : list of balcore.Spectrum or path-like
        The parts, in any order, or anything else that `balcore.read` takes. The first gives the
        level of the flux, the E(B-V) and the ``meta``.

    Returns
    -------
    balcore.Spectrum
        With the redshift of the part of highest S/N; or NaN if the parts' differ by 3000 km/s.

    Examples
    --------
    Join two arms, of which the red one is three times too bright:

    >>> import balcore, numpy as np
    >>> blue, red = np.arange(4000.0, 6000), np.arange(5500.0, 9000)
    >>> one = balcore.Spectrum(blue, 1e4 / blue, np.full(2000, 100), 2.2)
    >>> other = balcore.Spectrum(red, 3e4 / red, np.full(3500, 100), 2.2)
    >>> joined = balcore.join([one, other])
    >>> joined.flux.size, round(float(joined.flux[-1] * joined.wavelength[-1]))
    (5000, 10000)
    """
    parts = list(read(spectra))
    if not parts:
        raise UsageError("there are no spectra to join")
    joined, failure = join_quasar(parts)
    if failure and failure.status == "unreadable":
        raise UsageError(f"the spectrum is not made, as {failure.message}")
    for note in joined.meta.pop("NOTES", ()):
        log.warning("%s", note)
    if failure:
        log.warning("%s; set z yourself", failure.message)
    return joined
