"""The luminosity at 1700 Å (§5) and the C IV emission line, measured on the continuum."""

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Columns, Floats
from balcore.columns import REAL, SPEED, Column
from balcore.recipe import Flux1700Rule, LineRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.grid import LIGHT_SPEED

_MEGAPARSEC = 3.0856775814913673e24  # cm
_LOG_FLUX_UNIT = -17.0
_BRIGHTEST = -10.0  # log flux; a spectrum far brighter than any quasar has the wrong unit
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)

COLUMNS = (
    Column("SN1700", REAL, "S/N per pixel of the continuum at 1700 A"),
    Column("LOG_F1700", REAL, "log10 of erg/s/cm2 per rest-frame A at 1700 A"),
    Column("LOG_L1700", REAL, "log10 of lambda L at 1700 A, in erg/s"),
    Column("EW_CIV", REAL, "rest equivalent width of C IV emission", "Angstrom"),
    Column("BLUESHIFT_CIV", REAL, "of the median of C IV emission", SPEED),
)


def flux_at_1700(
    batch: RestFrameBatch,
    continuum: Floats,
    rule: Flux1700Rule,
    calibrated: Booleans | bool = True,
) -> Columns:
    band = grid.position_of(rule.band)
    measured = _kernels.measure_band_flux(batch, continuum, band, rule.window, rule.min_pixels)
    per_rest_angstrom = measured["flux"] * batch.scale * batch.unit * (1 + batch.z)
    usable = calibrated & (per_rest_angstrom > 0)
    log_flux = np.log10(np.where(usable, per_rest_angstrom, np.nan)) + _LOG_FLUX_UNIT
    log_flux[log_flux > _BRIGHTEST] = np.nan
    luminosity = log_luminosity(log_flux, batch.z, rule)
    return {"SN1700": measured["snr"], "LOG_F1700": log_flux, "LOG_L1700": luminosity}


def log_luminosity(log_flux: Floats, z: Floats, rule: Flux1700Rule) -> Floats:
    """log λL in erg/s, from the flux per rest-frame Å."""
    distance = luminosity_distance(np.where(z > 0, z, np.nan), rule)
    return np.asarray(log_flux + np.log10(4 * np.pi * distance**2 * rule.wavelength))


def luminosity_distance(z: Floats, rule: Flux1700Rule) -> Floats:
    """In cm, for a flat universe. astropy.cosmology takes longer to import than most runs last."""
    expansion = 1 + z[:, None] * (_NODES + 1) / 2
    integrand = _NODE_WEIGHTS / np.sqrt(rule.matter * expansion**3 + 1 - rule.matter)
    comoving = z / 2 * integrand.sum(axis=1) * LIGHT_SPEED / rule.hubble
    return np.asarray((1 + z) * comoving * _MEGAPARSEC)


def civ_emission(batch: RestFrameBatch, continuum: Floats, rule: LineRule) -> Columns:
    blue, red, band = grid.position_of([rule.blue_anchor, rule.red_anchor, rule.band])
    line = _kernels.measure_line(batch, continuum, blue, red, band, grid.PIXEL_WIDTH)
    return {
        "EW_CIV": line["equivalent_width"],
        "BLUESHIFT_CIV": LIGHT_SPEED * (1 - line["midpoint"] / rule.wavelength),
    }
