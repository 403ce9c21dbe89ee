"""Each trough's change between each pair of epochs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from balcore.absorption.absorbers import OutflowWindows
from balcore.absorption.blends import Blends
from balcore.absorption.definitions import BI, IONS, PIXEL_SPEED, Ion
from balcore.absorption.integrals import are_detected, are_incomplete, integrate
from balcore.absorption.multiplets import multiplet_of
from balcore.absorption.stretches import Stretches
from balcore.arrays import Booleans, Columns, Floats, Integers, Records, ratio
from balcore.catalogue.class_rules import first_that_holds
from balcore.catalogue.method import Method
from balcore.columns import ANGSTROM, COUNT, FLAG, REAL, SPEED, TEXT, Column
from balcore.epochs.calibration import Match
from balcore.epochs.shared_fit import SharedFit
from balcore.epochs.shift import Profile, measure_shift, reach
from balcore.recipe import EpochRule, Recipe
from balcore.spectra import grid

TROUGH = (
    Column("ABSORBER", COUNT, "its outflow: 1 is the quasar's slowest"),
    Column("ION", TEXT, "the absorbing ion; empty in a row with no trough"),
    Column("VMIN", REAL, "slow edge, over all epochs", SPEED),
    Column("VMAX", REAL, "fast edge, over all epochs", SPEED),
)
CHANGE = (
    Column("EW_1", REAL, "rest equivalent width in the earlier epoch", ANGSTROM),
    Column("ERR_EW_1", REAL, "its 1 sigma error", ANGSTROM),
    Column("EW_2", REAL, "and in the later", ANGSTROM),
    Column("ERR_EW_2", REAL, "its 1 sigma error", ANGSTROM),
    Column("DELTA_EW", REAL, "EW_2 - EW_1", ANGSTROM),
    Column("ERR_DELTA_EW", REAL, "its error, without what the epochs share", ANGSTROM),
    Column("SIGMA", REAL, "DELTA_EW over its error"),
    Column("CHANGE", TEXT, "none, weaker, stronger, emerged or disappeared; empty if unknown"),
    Column("SHIFT", REAL, "of the profile; negative if it sped up", SPEED),
    Column("ERR_SHIFT", REAL, "its 1 sigma error", SPEED),
    Column("CHI2_SHIFT", REAL, "well over 1 if the profile also changed its shape"),
    Column("BLENDED", FLAG, "another trough or the forest overlaps it"),
    Column("INC", FLAG, "one epoch covers only a part, so both are measured on that"),
)


@dataclass(frozen=True)
class Complexes:
    """The windows that are compared, which are the same for every epoch."""

    windows: Stretches
    ions: Sequence[Ion]
    outflow: Integers
    leading: Booleans
    blended: Booleans

    @staticmethod
    def of_outflows(found: OutflowWindows, seen: Blends, method: Method) -> "Complexes":
        """An ion that does not lead is compared only if some epoch detects it."""
        kept = np.flatnonzero(found.leading | seen.detected)
        ions = [method.multiplets[i].ion for i in found.ion[kept]]
        values = found.outflow[kept], found.leading[kept], seen.of_outflows()[kept]
        return Complexes(found.windows[kept], ions, *values)

    @staticmethod
    def of_user(windows: Stretches, ions: Sequence[Ion], blends: Blends) -> "Complexes":
        blended = [blends.of_window(windows[[i]], ion.name)[0] for i, ion in enumerate(ions)]
        number = np.arange(len(ions)) + 1
        return Complexes(windows, ions, number, np.full(number.size, True), np.array(blended))


def seen_in_any_epoch(fit: SharedFit, found: OutflowWindows, method: Method) -> Blends:
    count, names = len(fit.epochs.batch), np.array([each.ion.name for each in method.multiplets])
    window, epoch = np.indices((len(found.windows), count)).reshape(2, -1)
    sums = integrate(fit.epochs, _in_epochs(found.windows[window], epoch), method.recipe)
    detected = are_detected(sums, method.recipe).reshape(-1, count).any(axis=1)
    return Blends(found.windows, names[found.ion], np.asarray(detected))


class _State(NamedTuple):
    """Of each window in one epoch. One with only a narrow line both absorbs and is clear."""

    width: Floats
    absorbs: Booleans
    clear: Booleans  # of troughs

    @staticmethod
    def of(sums: Records, leads: Booleans, overlaps_trough: Booleans, recipe: Recipe) -> "_State":
        detected, has_trough = are_detected(sums, recipe), leads & overlaps_trough
        is_shallow = leads & (sums["area"] < recipe.epochs.shallowest * sums["covered"])
        return _State(sums["width"], detected | has_trough, ~has_trough & (is_shallow | ~detected))

    def lacks_trough_of(self, other: "_State", rule: EpochRule) -> Booleans:
        most = np.where(self.clear, rule.remnant, rule.trace) * other.width
        return np.asarray(other.absorbs & (self.width < most))


def measure_changes(
    fit: SharedFit,
    found: Complexes,
    troughs: Stretches,
    matches: Mapping[tuple[int, int], Match],
    recipe: Recipe,
) -> Columns:
    """The TROUGH and CHANGE columns, and PAIR: by window, and then by the pairs of `matches`.

    `troughs` are each epoch's own leading ones.
    """
    pairs = np.array(list(matches), dtype=np.int64).reshape(-1, 2)
    window, pair = np.indices((len(found.windows), len(pairs))).reshape(2, -1)
    first, second = (_in_epochs(found.windows[window], pairs[pair, k]) for k in (0, 1))
    before = integrate(fit.epochs, first, recipe, second.spectrum)
    after = integrate(fit.epochs, second, recipe, first.spectrum)
    delta = after["width"] - before["width"]
    error = _error_of_change(fit, found.windows, list(matches.values()), before, after)
    sigma = ratio(delta, error)
    leads = found.leading[window]
    was = _State.of(before, leads, first.overlaps(troughs) > 0, recipe)
    now = _State.of(after, leads, second.overlaps(troughs) > 0, recipe)
    blended = found.blended[window]
    has_profile = was.absorbs & now.absorbs & np.isfinite(delta) & (leads | ~blended)
    shift = _shifts(fit, first, second, has_profile, recipe)

    ions = [found.ions[i] for i in window]
    fast, slow = first.velocities([ion.wavelength for ion in ions])
    return {
        "PAIR": pair,
        "ABSORBER": found.outflow[window],
        "ION": np.array([ion.name for ion in ions], dtype=str),
        "VMIN": slow,
        "VMAX": fast,
        "EW_1": before["width"],
        "ERR_EW_1": before["width_error"],
        "EW_2": after["width"],
        "ERR_EW_2": after["width_error"],
        "DELTA_EW": delta,
        "ERR_DELTA_EW": error,
        "SIGMA": sigma,
        "CHANGE": _kinds(sigma, was, now, recipe),
        **dict(zip(("SHIFT", "ERR_SHIFT", "CHI2_SHIFT"), shift, strict=True)),
        "BLENDED": blended,
        "INC": are_incomplete(before, first),
    }


def ions_covered(fit: SharedFit, pair: tuple[int, int], recipe: Recipe) -> str:
    """In words, those of the four whose range of BI both epochs cover."""
    first, second = np.repeat([pair], len(IONS), axis=0).T
    ranges = Stretches.between(first, -BI.fastest, -BI.slowest, [ion.wavelength for ion in IONS])
    covered = np.isfinite(integrate(fit.epochs, ranges, recipe, second)["covered"])
    return ", ".join(multiplet_of(ion).label for ion in compress(IONS, covered))


def _in_epochs(windows: Stretches, epochs: Integers) -> Stretches:
    return Stretches(epochs, windows.blue, windows.red)


def _error_of_change(
    fit: SharedFit, windows: Stretches, matches: Sequence[Match], before: Records, after: Records
) -> Floats:
    """From the noise, and from the epochs' relative calibration. The sums are by window and pair.

    The shared continuum's own error, and the forest, scale both widths alike.
    """
    modes, rule = fit.calibration.modes, fit.calibration.rule
    inside = fit.alignment.inside(windows)
    in_bins = inside.reshape(len(windows), len(modes.lines), rule.bin).sum(axis=2)
    share = in_bins / in_bins.sum(axis=1, keepdims=True).clip(1)
    mean_modes = share @ modes.values  # (windows, modes)
    of_scale = np.array([np.sum(mean_modes @ m.covariance * mean_modes, axis=1) for m in matches])
    flaws = rule.flaw**2 + (rule.line_flaw * share @ modes.lines) ** 2
    fractional = (of_scale.reshape(len(matches), len(windows)) + flaws).T.ravel()

    middle = np.repeat(grid.wavelength_at((windows.blue + windows.red) / 2), len(matches))
    flux = before["covered"] * grid.PIXEL_WIDTH * middle - (before["width"] + after["width"]) / 2
    scatter = np.tile(np.fmax([each.chi2 for each in matches], 1), len(windows))
    noise = scatter * (before["width_noise"] ** 2 + after["width_noise"] ** 2)
    return np.asarray(np.sqrt(noise + fractional * flux**2))


def _kinds(sigma: Floats, was: _State, now: _State, recipe: Recipe) -> NDArray[np.str_]:
    rule = recipe.epochs
    weaker, stronger = sigma < -rule.sigmas, sigma > rule.sigmas
    kinds = {
        "disappeared": weaker & now.lacks_trough_of(was, rule),
        "emerged": stronger & was.lacks_trough_of(now, rule),
        "weaker": weaker,
        "stronger": stronger,
        "none": np.isfinite(sigma),
    }
    return first_that_holds(kinds, "")


def _shifts(
    fit: SharedFit, first: Stretches, second: Stretches, wanted: Booleans, recipe: Recipe
) -> Floats:
    """(3, windows) the fields of Shift; NaN where it is not wanted."""
    alignment, rule, extra = fit.alignment, recipe.epochs.shift, reach(recipe.epochs.shift)
    flux, weight = (alignment.spread(each) for each in (fit.epochs.ratio, fit.epochs.weight))
    shifts = np.full((3, len(first)), np.nan)
    for row in np.flatnonzero(wanted):
        start, stop = np.rint(np.array([first.blue[row], first.red[row]]) - alignment.origin)
        columns = np.arange(int(start) - extra, int(stop) + extra)
        pair = [first.spectrum[row], second.spectrum[row]]
        weights = weight[pair].take(columns, axis=1, mode="clip").astype(np.float64)
        # An edge of the data in one epoch would look like an edge of its trough.
        weights *= (weights > 0).all(axis=0) & (columns >= 0) & (columns < alignment.columns)
        if weights.any():
            one, other = map(Profile.of, flux[pair].take(columns, axis=1, mode="clip"), weights)
            shifts[:, row] = measure_shift(one, other, rule)
            shifts[0, row] += np.diff(alignment.offsets[pair])[0] * PIXEL_SPEED
    return shifts
