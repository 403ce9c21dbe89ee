"""Whether a spectrum shows a quasar's emission lines, and at the stated redshift."""

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Columns, Floats
from balcore.columns import FLAG, REAL, Column
from balcore.recipe import MatchRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_SIGMAS = 2.0  # lines are absent only if this far under twice the rule's `weakest`

COLUMNS = (
    Column("Z_LINES", REAL, "rough redshift of the emission lines"),
    Column("WARN_REDSHIFT", FLAG, "the redshift is wrong or in doubt"),
    Column("WARN_NOT_QUASAR", FLAG, "a quasar's emission lines are missing"),
)


def match_lines(
    batch: RestFrameBatch, template: Floats, first_pixel: int, rule: MatchRule, threads: int = 1
) -> Columns:
    """Cross-correlate with the template's lines. Z_LINES is NaN if no one redshift stands out."""
    first_bin = -(-first_pixel // rule.bin)
    contrast = _contrast(template[first_bin * rule.bin - first_pixel :], rule)
    match = _kernels.match_lines(batch, contrast, first_bin, rule, threads)

    at_stated, at_best = np.maximum(match["significance"], 0), match["best_significance"]
    z = (1 + batch.z) * grid.wavelength_at(match["best_shift"]) - 1
    found = (match["best_strength"] > rule.weakest) & (at_best**2 > rule.margin) & (z > 0)
    elsewhere = (
        found & (at_best > rule.elsewhere * at_stated) & (at_best**2 - at_stated**2 > rule.margin)
    )
    distant = np.flatnonzero(elsewhere & (z > rule.forest_z))
    if distant.size:
        elsewhere[distant] = _shows_forest(batch.take(distant), match["best_shift"][distant], rule)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = match["strength"] / match["significance"]
    absent = (match["strength"] + _SIGMAS * error < 2 * rule.weakest) & ~elsewhere
    absent &= match["strength"] < rule.weakest
    return {
        "Z_LINES": np.where(elsewhere | (found & (at_best == at_stated)), z, np.nan),
        "WARN_REDSHIFT": elsewhere & np.isfinite(batch.z),
        "WARN_NOT_QUASAR": absent & np.isfinite(batch.z),
    }


def _shows_forest(batch: RestFrameBatch, shift: Floats, rule: MatchRule) -> Booleans:
    """(spectra,) True if the flux drops across Lyα, were that `shift` pixels to the red."""
    spectrum = np.repeat(np.arange(len(batch)), batch.lengths)
    rest = grid.wavelength_at(batch.rest_positions() - shift[spectrum])

    def mean_flux(blue: float, red: float) -> Floats:
        inside = (rest > blue) & (rest < red) & (batch.ivar > 0)
        totals = np.bincount(spectrum[inside], batch.flux[inside], minlength=len(batch))
        return np.asarray(totals / np.maximum(batch.count(inside), 1))

    return mean_flux(0, rule.forest) < rule.forest_ratio * mean_flux(*rule.past_forest)


def _contrast(template: Floats, rule: MatchRule) -> Floats:
    """Coarse bins over their running mean, less 1, as the kernel makes them from a spectrum."""
    bins = template[: template.size // rule.bin * rule.bin].reshape(-1, rule.bin).mean(axis=1)

    def running_sum(values: Floats) -> Floats:
        return np.convolve(np.pad(values, rule.window // 2), np.ones(rule.window), "valid")

    smooth = running_sum(bins) / running_sum(np.ones_like(bins))
    return np.asarray(np.clip(bins / smooth - 1, rule.lowest, rule.highest))
