"""What the quasar catalogues' columns mean: target flags, magnitudes, dust and repeat spectra."""

import logging
import re
from contextlib import suppress

import numpy as np

from balcore.arrays import Columns, Floats, Integers
from balcore.io.assembly import counts_rows
from balcore.io.content import Refusal
from balcore.io.readers.sdss import I_BAND, legacy_target_flags
from balcore.io.sheet import Sheet
from balcore.spectra.dereddening import R_V

log = logging.getLogger(__name__)

# The flags are those that the fibres were assigned by (TARGET), not those of later imaging (BEST).
_TARGET_BITS = ("legacytarget1", "primtarget", "targetflagtarget", "tstargetflag", "tflag")
_FLAGS = {"HIZ": ("hiz", "hztflag"), "LOWZ": ("lowz", "lztflag")}
_TRUTH = dict.fromkeys(("1", "1.0", "true", "t", "yes"), 1)
_TRUTH |= dict.fromkeys(("0", "0.0", "false", "f", "no"), 0)

_I_MAGNITUDE = ("imag", "magi", "imagnitude", "i")
_FAINTEST = 40.0  # mag; 99 stands for none

# A / E(B-V) in ugriz, for the E(B-V) of Schlegel et al.'s map.
_SCHLEGEL_1998 = (5.155, 3.793, 2.751, 2.086, 1.479)
_SCHLAFLY_2011 = (4.239, 3.303, 2.285, 1.698, 1.263)
_MOST_SPREAD = 0.3  # of E(B-V) among the bands, which allows for extinctions that were rounded
_I_OVER_U_EXTINCTION = 0.405  # Schneider et al. 2010
_EXTINCTION = r"(?:gal|mw|sfd)?(?:a|ext|extinction)(?:recal)?"
_IN_A_BAND = re.compile(_EXTINCTION + r"([ubvgrizyjhk])(?:sfd|sandf|sf11|gal|mw|mag)*|mwtransm.*")

KNOWN = frozenset((*_TARGET_BITS, *_FLAGS["HIZ"], *_FLAGS["LOWZ"], "imag", "au"))


def selection_columns(sheet: Sheet) -> Columns:
    """IMAG, HIZ and LOWZ, as far as the table has them."""
    columns: Columns = {}
    if (magnitude := _i_magnitude(sheet)) is not None:
        columns["IMAG"] = np.where((magnitude > 0) & (magnitude < _FAINTEST), magnitude, np.nan)
    return columns | flag_columns(sheet)


def flag_columns(sheet: Sheet) -> Columns:
    """HIZ and LOWZ, as far as the table has them: 1, 0, or -1 if unknown."""
    columns: Columns = {}
    if (i := sheet.find(*_TARGET_BITS)) is not None:
        bits = sheet.integers(i)
        flags = legacy_target_flags(bits).items()
        columns |= {key: np.where(bits == -1, -1, flag).astype(np.int8) for key, flag in flags}
    for key, names in _FLAGS.items():
        if (i := sheet.find(*names)) is not None:
            columns[key] = truth_values(sheet, i)
    return columns


def truth_values(sheet: Sheet, i: int) -> Integers:
    """1, 0, or -1 for anything else."""
    return np.array([_TRUTH.get(cell.lower(), -1) for cell in sheet.text(i)], np.int8)


def _i_magnitude(sheet: Sheet) -> Floats | None:
    """Corrected for extinction. A lone column of i magnitudes is taken to be so already."""
    if (psf := _ugriz(sheet, "psfmag")) is not None:
        for name in ("extinction", "galext"):
            if (extinction := _ugriz(sheet, name)) is not None:
                return np.asarray(psf[:, I_BAND] - extinction[:, I_BAND])
    if (i := sheet.find(*_I_MAGNITUDE)) is None or counts_rows(magnitude := sheet.floats(i)):
        return None
    u_band = sheet.find("au")
    return magnitude - (0 if u_band is None else _I_OVER_U_EXTINCTION * sheet.floats(u_band))


def _ugriz(sheet: Sheet, name: str) -> Floats | None:
    """(rows, 5) from a column of arrays, or from five such as `extinction_u`."""
    with suppress(Refusal):  # arrays that were saved as text
        if (i := sheet.find(name)) is not None and (values := sheet.floats(i)).shape[1:] == (5,):
            return values
    bands = [i for band in "ugriz" if (i := sheet.find(name + band)) is not None]
    return np.column_stack([sheet.floats(i) for i in bands]) if len(bands) == 5 else None


def colour_excess(sheet: Sheet, i: int) -> Floats:
    """E(B-V) from a column that holds it, or an extinction."""
    title, values = sheet.titles[i], sheet.floats(i)
    name = re.sub(r"[^a-z0-9]", "", title.lower())  # the V of A(V) is no unit
    if values.shape[1:] == (5,):
        return _from_ugriz(values, title)
    if values.ndim > 1:
        raise _not_ugriz(title)
    if not (band := _IN_A_BAND.fullmatch(name)):
        if re.fullmatch(_EXTINCTION, sheet.names[i]):
            log.warning("%s is taken to be E(B-V), and not the extinction in a band", title)
        return values
    if band[1] == "v" or sheet.names[i] == "au":  # A_u is DR7Q's
        return np.asarray(values / (R_V if band[1] == "v" else _SCHLEGEL_1998[0]))
    if (bands := _ugriz(sheet, sheet.names[i][:-1])) is None:
        raise Refusal(
            f"has in {title} the dust of one band, whose ratio to E(B-V) differs among "
            "catalogues; add a column of E(B-V), and give that to --ebv"
        )
    return _from_ugriz(bands, title)


def _from_ugriz(extinction: Floats, title: str) -> Floats:
    """By the coefficients that make a row's five bands agree best; NaN if none do.

    A column's name cannot tell which were used: DR16Q's EXTINCTION has rows of both kinds.
    """
    ebv, least = np.full(len(extinction), np.nan), np.full(len(extinction), np.inf)
    for coefficients in (_SCHLEGEL_1998, _SCHLAFLY_2011):
        by_band = np.where(np.isfinite(extinction), extinction, np.nan) / coefficients
        spread = np.ptp(by_band, axis=1)
        better = (spread < least) & (spread <= _MOST_SPREAD * by_band[:, 0])
        ebv[better], least[better] = by_band[better, 0], spread[better]
    if np.isnan(ebv).all():
        raise _not_ugriz(title)
    return ebv


def _not_ugriz(title: str) -> Refusal:
    return Refusal(f"has arrays in {title} that are not extinctions in the five SDSS bands")


def repeat_spectra(sheet: Sheet) -> Columns:
    """ROW, PLATE, MJD and FIBER of the other spectra that DR12Q, DR14Q and DR16Q list."""
    found = []
    # The lists of duplicates are arrays, which a plain text table cannot hold.
    for ending in ("dr7", "duplicate") if sheet.lines is None else ("dr7",):
        plate, mjd, fiber = (sheet.find(name + ending) for name in ("plate", "mjd", "fiberid"))
        if plate is None or mjd is None or fiber is None:
            continue
        # Nearly all is padding, and a whole column is large, so only one is held at a time.
        read = sheet.integers if ending == "dr7" else sheet.column
        if (listed := _positive(read(plate))) is not None:
            numbers = (np.ma.filled(read(i)[listed], 0) for i in (plate, mjd, fiber))
            found.append(np.array([listed[0], *numbers]).astype(np.int64))
    keys = ("ROW", "PLATE", "MJD", "FIBER")
    return dict(zip(keys, np.hstack(found), strict=True)) if found else {}


def _positive(values: Floats | Integers) -> tuple[Integers, ...] | None:
    return np.nonzero(np.ma.filled(values > 0, False)) if values.dtype.kind in "iuf" else None
