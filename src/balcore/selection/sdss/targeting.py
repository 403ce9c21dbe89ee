"""What a population's analysis needs to know of the SDSS's targeting."""

import numpy as np

from balcore.arrays import Booleans, Columns, Floats
from balcore.selection.sdss import _colours
from balcore.selection.sdss.target_flags import raw_flags, target_flags

NAME, BAND = "SDSS-I/II", "i"
LIMITS = ((0.0, 19.1), (3.0, 20.2))  # from each redshift on: those of LOWZ and HIZ
STELLAR_LOCUS, IN_THE_LOCUS = (2.3, 3.0), "quasars cross the stellar locus"  # redshifts (§9.2)
MAGNITUDE_COLUMN = "IMAG"  # of a catalogue
RADIO_LIMIT = 19.05  # i; FIRST sources brighter than this were targeted whatever their colours


def passes(observed: Floats, errors: Floats, extinction: Floats, ra: Floats) -> Booleans:
    """With no position, a mid-redshift candidate that has a spectrum is taken to have been one
    of the tenth that were sampled."""
    a_u = np.maximum(extinction[:, 0], 0)
    sampled = np.isnan(ra) & (raw_flags(observed, errors, a_u) & _colours.MID_Z > 0)
    return np.asarray(sampled | (target_flags(observed, errors, a_u=a_u, ra=ra) > 0))


def unflagged(flags: Columns) -> dict[str, Booleans]:
    """A flag that a table lacks, or gives as -1, may have been set."""
    unset = [flags.get(name, -1) == 0 for name in ("HIZ", "LOWZ")]
    return {"neither LOWZ nor HIZ set": np.asarray(unset[0] & unset[1])}


def flag_cuts(rows: Columns) -> dict[str, Booleans]:
    """Each is True for the rows of a catalogue that fail it."""
    flags = np.maximum(rows["HIZ"], rows["LOWZ"])
    return {
        "no target flags (HIZ, LOWZ)": flags < 0,
        "neither LOWZ nor HIZ set": flags == 0,
        f"no i magnitude ({MAGNITUDE_COLUMN})": np.isnan(rows[MAGNITUDE_COLUMN]),
    }
