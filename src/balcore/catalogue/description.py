"""The columns that describe a spectrum as it came, before anything is fitted."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import AI, CIV
from balcore.absorption.troughs import search_for
from balcore.arrays import Columns, Floats
from balcore.catalogue.object_ids import keys_from, own_ids
from balcore.columns import COUNT, FLAG, ID, PRECISE, REAL, TEXT, Column
from balcore.continuum.components import Components
from balcore.errors import LONGEST_MESSAGE, elided
from balcore.recipe import Band
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.file_names import identity_in
from balcore.spectra.identity import coordinate_names, gathered, label
from balcore.spectra.spectrum import Spectrum

_SNR_SAMPLES = 256
# Rest-frame Å, as in DESI's catalogues of absorbers.
_SNR_BANDS = {"SNR_REDSIDE": (1420, 1480), "SNR_FOREST": (1040, 1205)}

IDENTITY = (
    Column("NAME", TEXT, "name; else from its position, identifier or file"),
    Column("FILE", TEXT, "the file that the spectrum came from"),
    Column("ENTRY", COUNT, "which of the file's spectra it is, from 1, if no survey numbers them"),
    Column("PLATE", ID, "SDSS plate"),
    Column("MJD", ID, "modified Julian date of the spectrum"),
    Column("FIBER", ID, "SDSS fibre"),
    Column("THING_ID", ID, "SDSS object identifier"),
    Column("TARGETID", ID, "DESI target identifier"),
    Column("CATALOGID", ID, "SDSS-V target identifier"),
    Column("FIELD", ID, "SDSS-V field"),
    Column("RA", PRECISE, "right ascension", "deg"),
    Column("DEC", PRECISE, "declination", "deg"),
    Column("Z", PRECISE, "the redshift that was used"),
)
PROPERTIES = (
    Column("JOINED", TEXT, "the files that --join made it from, as a JSON list"),
    Column("EBV", PRECISE, "Galactic E(B-V) that was corrected for", "mag"),
    Column("IMAG", REAL, "i magnitude, less Galactic extinction", "mag"),
    Column("HIZ", COUNT, "1 if a HIZ target of SDSS-I/II, 0 if not"),
    Column("LOWZ", COUNT, "1 if a LOWZ target of SDSS-I/II, 0 if not"),
    Column("SNR", REAL, f"median S/N per pixel, from {_SNR_SAMPLES} of them"),
    Column("SNR_CIV", REAL, "median S/N per pixel in the range of AI_CIV"),
    *(
        Column(name, REAL, f"mean S/N per pixel over rest {blue}-{red} A")
        for name, (blue, red) in _SNR_BANDS.items()
    ),
)
FLAGS = (
    Column("NOISE_ESTIMATED", FLAG, "the noise was estimated from the flux"),
    Column("COARSE", FLAG, "the pixels are wider than 69 km/s"),
    Column("GEN_COMP", FLAG, "the components were trained on it"),
)
_WHOLE_NUMBERS = [each.name for each in (*IDENTITY, *PROPERTIES) if each.kind in (ID, COUNT)]


def describe(spectra: Sequence[Spectrum], batch: RestFrameBatch, components: Components) -> Columns:
    metas = [spectrum.meta for spectrum in spectra]
    columns = {key: gathered(metas, key, -1, np.int64) for key in _WHOLE_NUMBERS}
    columns |= {key: gathered(metas, key, np.nan, np.float64) for key in ("RA", "DEC", "IMAG")}
    positions = coordinate_names(columns["RA"], columns["DEC"])
    names = [
        elided(
            str(meta.get("NAME") or by_position or _name_without_position(meta)), LONGEST_MESSAGE
        )
        for meta, by_position in zip(metas, positions.tolist(), strict=True)
    ]
    return columns | {
        "NAME": np.array(names, dtype=str),
        "OBJECT_ID": own_ids(keys_from(columns, gathered(metas, "OBJECT", "", str))),
        "FILE": gathered(metas, "FILE", "", str),
        "JOINED": gathered(metas, "JOINED", "", str),
        "Z": np.array([spectrum.z for spectrum in spectra], dtype=np.float64),
        "EBV": batch.ebv,
        "CALIBRATED": gathered(metas, "CALIBRATED", True, bool),
        "NOISE_ESTIMATED": gathered(metas, "NOISE_ESTIMATED", False, bool),
        "COARSE": batch.coarseness > 1,
        "GEN_COMP": np.array([label(meta) in components.trained_on for meta in metas], dtype=bool),
        "SNR": overall_snr(batch),
        "SNR_CIV": _snr_at_civ(batch),
        **{name: _mean_snr(batch, band) for name, band in _SNR_BANDS.items()},
    }


def _name_without_position(meta: Mapping[str, Any]) -> str:
    """A file that is named for its fibre keeps that name, which may say more."""
    file = os.path.basename(meta.get("FILE", ""))
    return file if "FIBER" in identity_in(file) else label(meta)


def overall_snr(batch: RestFrameBatch) -> Floats:
    return _kernels.sampled_snr(batch, _SNR_SAMPLES)


def _snr_at_civ(batch: RestFrameBatch) -> Floats:
    search = search_for(CIV, AI)
    first = np.ceil(search.blue - batch.origin).astype(np.int64)
    snr = _kernels.window_snr(batch, first, int(search.red - search.blue))
    return np.where(np.isnan(batch.z), np.nan, snr)


def _mean_snr(batch: RestFrameBatch, band: Band) -> Floats:
    blue, red = grid.position_of(band)
    first = np.ceil(blue - batch.origin).astype(np.int64)
    snr = _kernels.window_mean_snr(batch, first, round(red - blue))
    return np.where(np.isnan(batch.z), np.nan, snr)
