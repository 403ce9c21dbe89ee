"""Extremely high-velocity C IV outflows, and the absorption that can be mistaken for them."""

from collections.abc import Iterable

import numpy as np

from balcore import _kernels
from balcore.absorption import definitions as known
from balcore.absorption.definitions import EHVO, EHVO_CIV
from balcore.absorption.normalisation import Normalised
from balcore.absorption.troughs import Troughs, scan, search_for
from balcore.arrays import Booleans, Floats, Integers, Records
from balcore.columns import FLAG, REAL, SPEED, Column
from balcore.recipe import EhvoRule
from balcore.spectra import grid

COLUMNS = (
    Column("BI_EHVO", REAL, "C IV index over 30000 to 60000 km/s", SPEED),
    Column("INC_EHVO", FLAG, "BI_EHVO's range is not wholly covered", field="incomplete"),
)


def scan_ehvo(unsmoothed: Normalised, civ: Iterable[Troughs], rule: EhvoRule) -> Troughs:
    """BI_EHVO, whose range is also that of the Si IV partners of the ordinary troughs in `civ`.

    These troughs are shallow, so lone high pixels are smoothed. That may lengthen a trough, but a
    narrow one must hold without it, and must not be an intervening doublet.
    """
    batch, spectra = unsmoothed.batch, unsmoothed.copy()  # which the steps below alter
    if partnered := [found.each for found in civ if found.each.size]:
        _remove_siiv(spectra, np.concatenate(partnered, dtype=partnered[0].dtype), rule)
    confirmed: Integers = np.empty(0, np.int64)  # the first pixel of each trough found unsmoothed
    if (raw := scan(spectra, EHVO_CIV, EHVO).each).size:
        confirmed = batch.bounds_between(*_places(raw[~_are_doublets(spectra, raw, rule)]))[0]

    _smooth_high_pixels(spectra)
    found = scan(spectra, EHVO_CIV, EHVO, COLUMNS)
    if not (troughs := found.each).size:
        return found
    start, stop = np.searchsorted(confirmed, batch.bounds_between(*_places(troughs)))
    spurious = troughs[(troughs["slow"] - troughs["fast"] < rule.narrow) & (start == stop)]
    spectra.remove_absorption(batch.pixels_between(*_places(spurious)))
    return scan(spectra, EHVO_CIV, EHVO, COLUMNS)


def _remove_siiv(spectra: Normalised, civ: Records, rule: EhvoRule) -> None:
    """A narrow partner that lies inside a wider trough takes that trough's transmission, not 1."""
    batch, places = spectra.batch, _partners(civ)
    (start, stop), pixels = batch.bounds_between(*places), batch.pixels_between(*places)
    absorbed = spectra.ratio[pixels]
    spectra.remove_absorption(pixels)

    flanks = np.stack([start - rule.flank, stop])[..., None] + np.arange(rule.flank)
    sides = spectra.ratio.take(flanks, mode="clip")  # (2, troughs, flank)
    inside = np.all(2 * np.count_nonzero(sides < EHVO.threshold, axis=2) > rule.flank, axis=0)
    inside &= civ["slow"] - civ["fast"] < rule.narrow
    inside &= start - rule.flank >= batch.offsets[civ["spectrum"]]
    inside &= stop + rule.flank <= batch.offsets[civ["spectrum"] + 1]
    bridged = np.repeat(inside, stop - start)
    medians = np.sort(sides[:, inside])[..., rule.flank // 2]
    around = np.repeat(medians.mean(axis=0), (stop - start)[inside])
    spectra.ratio[pixels[bridged]] = np.maximum(absorbed[bridged], around)


def _partners(troughs: Records) -> tuple[Integers, Floats, Floats]:
    """The spectra, and the grid positions between which Si IV shares these C IV velocities."""
    # A trough's fast edge comes from the blue line of the doublet, and its slow edge from the red.
    fast = known.wavelength_of(troughs["fast"], known.CIV.wavelength)
    blue = fast * known.SIIV_BLUE_LINE / known.CIV_BLUE_LINE
    red = known.wavelength_of(troughs["slow"], known.SIIV.wavelength)
    return troughs["spectrum"], grid.position_of(blue), grid.position_of(red)


def _smooth_high_pixels(spectra: Normalised) -> None:
    """A high pixel takes its 3-pixel mean, if that mean and its two neighbours' are all low."""
    batch, search = spectra.batch, search_for(EHVO_CIV, EHVO)
    first = np.floor(search.blue - batch.origin).astype(np.int64)
    count = int(search.red - search.blue) + 3
    _kernels.mend_high_pixels(batch, first, count, EHVO.threshold, spectra.ratio)


def _places(troughs: Records) -> tuple[Integers, Floats, Floats]:
    """The spectra, and the grid positions of the blue and red edges."""
    edges = search_for(EHVO_CIV, EHVO).wavelength_of([troughs["fast"], troughs["slow"]])
    blue, red = grid.position_of(edges)
    return troughs["spectrum"], blue, red


def _are_doublets(spectra: Normalised, troughs: Records, rule: EhvoRule) -> Booleans:
    """True for a trough that holds two deep lines at the doublet's spacing."""
    start, stop = spectra.batch.bounds_between(*_places(troughs))
    apart = round(float(np.diff(grid.position_of(rule.doublet))[0]))
    first = start[:, None] + np.arange(np.max(stop - start, initial=0))
    one, other, *middle = (
        1 - spectra.ratio.take(first + step, mode="clip")
        for step in (0, apart, apart // 2, (apart + 1) // 2)
    )
    weaker = np.minimum(one, other)
    resolved = (weaker > rule.depth) & (np.mean(middle, axis=0) < rule.between * weaker)
    return np.asarray(np.any(resolved & (first + apart < stop[:, None]), axis=1))
