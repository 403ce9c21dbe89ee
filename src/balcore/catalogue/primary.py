"""The best spectrum of each quasar (§5)."""

import numpy as np

from balcore.arrays import Booleans, Floats, Records
from balcore.catalogue.status import OK
from balcore.columns import FLAG, Column
from balcore.spectra.positions import quasar_numbers

PRIMARY = Column("PRIMARY", FLAG, "the best spectrum of its quasar")


def primary_keys(rows: Records) -> Floats:
    """(4, spectra): what `choose_primaries` needs, so that the rows themselves need not be kept."""
    snr = np.where(np.isfinite(rows["SN1700"]), rows["SN1700"], rows["SNR"])
    return np.stack([rows["RA"], rows["DEC"], rows["STATUS"] == OK, np.nan_to_num(snr, nan=-1)])


def choose_primaries(keys: Floats, radius: float) -> Booleans:
    """Of spectra within `radius` arcseconds: one that was measured, and has the highest S/N.

    A spectrum with no position is its own primary.
    """
    ra, dec, measured, snr = keys
    quasar = quasar_numbers(ra, dec, radius)
    order, primary = np.lexsort((-snr, -measured, quasar)), np.empty(ra.size, dtype=bool)
    primary[order] = np.diff(quasar[order], prepend=-1) != 0
    return primary
