"""Which of a stored catalogue's troughs a forest analysis masks."""

import logging

import numpy as np

from balcore.absorption.definitions import AI, BI, PIXEL_SPEED
from balcore.arrays import Booleans, Columns, Floats
from balcore.io.catalogue_file import StoredCatalogue

log = logging.getLogger(__name__)

_USED = ("ROW", "ION", "INDEX", "VALUE", "VMIN", "VMAX", "VDEEPEST", "FMIN")
# For a catalogue without MASKS. It is high because SNR_CIV gives a trough's noise only roughly.
_STORED_SIGMAS = 5.0


def troughs_to_mask(catalogue: StoredCatalogue) -> dict[str, dict[str, Columns]]:
    """By the ion's name: all of them under "AI", and under "BI" those that hold a BI_FIT trough.

    They are the troughs of MASKS and of BI_FIT, joined where they overlap. A Si IV trough of MASKS
    counts only at the velocity of a C IV trough: alone, it is an intervening line of another ion.
    """
    troughs = catalogue.troughs()
    broad = _taken(troughs, troughs["INDEX"] == "BI_FIT")
    # Their edges are those of bins, which may reach one past the last absorbed pixel.
    broad |= {"VMIN": broad["VMIN"] - PIXEL_SPEED, "VMAX": broad["VMAX"] + PIXEL_SPEED}
    others = _significant(catalogue) if catalogue.masks is None else catalogue.masks
    both = {name: np.concatenate([broad[name], others[name]]) for name in _USED}
    civ = _by_index(_taken(both, both["ION"] == "CIV"))
    stands = (both["INDEX"] == "BI_FIT") | _overlaps(both, civ["AI"])
    return {"CIV": civ, "SIIV": _by_index(_taken(both, (both["ION"] == "SIIV") & stands))}


def agreeing_indices(rows: Columns, ion: str, masked: dict[str, Columns]) -> Columns:
    """BI, AI and their errors, such that an index is over 0 just where it has a trough to mask.

    They are the catalogue's, except that without such a trough an index is 0. Where noise hid the
    trough from equation 1, the index is the posterior's estimate, whose scatter is not known.
    """
    columns: Columns = {}
    least = np.zeros(len(rows["Z"]))  # AI is never less than BI
    for index in ("BI", "AI"):
        name, troughs = f"{index}_{ion}", masked[index]
        scanned = rows[name]
        estimate = np.maximum(np.bincount(troughs["ROW"], troughs["VALUE"], least.size), least)
        hidden = (estimate > 0) & ((scanned == 0) | (scanned < least))
        columns[name] = np.select([hidden, (estimate == 0) & (scanned > 0)], [estimate, 0], scanned)
        columns[f"ERR_{name}"] = np.where(hidden, np.nan, rows[f"ERR_{name}"])
        least = np.nan_to_num(columns[name])
    return columns


def _taken(troughs: Columns, chosen: Booleans) -> Columns:
    return {name: troughs[name][chosen] for name in _USED}


def _significant(catalogue: StoredCatalogue) -> Columns:
    """The AI troughs that are too deep and wide for noise to have made."""
    log.warning(
        "%s: has no HDU MASKS, so slow and narrow troughs are judged by their depth and width, "
        "which misses more of them; run balcore find again for better masks",
        catalogue.path,
    )
    troughs = catalogue.troughs()
    pixels = (troughs["VMIN"] - troughs["VMAX"]) / PIXEL_SPEED
    deficit = troughs["DEPTH"] - (1 - AI.threshold)
    sigmas = deficit * np.sqrt(pixels) * catalogue.rows["SNR_CIV"][troughs["ROW"]]
    return _taken(troughs, (troughs["INDEX"] == "AI") & (sigmas > _STORED_SIGMAS))


def _end_to_end(troughs: Columns) -> tuple[Floats, Floats]:
    """The fast and slow edges along one axis, on which each spectrum has a stretch of its own."""
    start = 2.0 * AI.fastest * troughs["ROW"]
    return start + troughs["VMAX"], start + troughs["VMIN"]


def _overlaps(troughs: Columns, joined: Columns) -> Booleans:
    """Whether each of `troughs` shares a velocity with one of `joined`, which are in order."""
    (fast, slow), (joined_fast, joined_slow) = _end_to_end(troughs), _end_to_end(joined)
    return np.asarray(np.searchsorted(joined_fast, slow) > np.searchsorted(joined_slow, fast))


def _by_index(troughs: Columns) -> dict[str, Columns]:
    """One ion's troughs, joined where they overlap, by spectrum and from the fastest."""
    order = np.lexsort((troughs["VMAX"], troughs["ROW"]))
    troughs = {name: values[order] for name, values in troughs.items()}
    fast, slow = _end_to_end(troughs)
    starts = np.flatnonzero(fast > np.append(-np.inf, np.maximum.accumulate(slow))[:-1])
    group = np.searchsorted(starts, np.arange(order.size), side="right") - 1
    is_broad = troughs["INDEX"] == "BI_FIT"
    broad_value, other_value = (
        np.bincount(group, troughs["VALUE"] * each, starts.size).astype(float)
        for each in (is_broad, ~is_broad)
    )

    def joined(members: Booleans, value: Floats, slowest: float) -> Columns:
        """The groups that hold one of `members`, each with the deepest point of those."""
        by_depth = np.flatnonzero(members)[np.argsort(troughs["FMIN"][members], kind="stable")]
        kept, first = np.unique(group[by_depth], return_index=True)
        deepest = by_depth[first]
        red = np.minimum(np.maximum.reduceat(troughs["VMIN"], starts)[kept], -slowest)
        blue = troughs["VMAX"][starts[kept]]
        return {
            "ROW": troughs["ROW"][deepest],
            "VALUE": value[kept],
            "VMIN": red,
            "VMAX": blue,
            "VDEEPEST": troughs["VDEEPEST"][deepest].clip(blue, red),
            "FMIN": troughs["FMIN"][deepest],
        }

    return {
        "BI": joined(is_broad, broad_value, BI.slowest),
        "AI": joined(np.full(order.size, True), np.maximum(broad_value, other_value), AI.slowest),
    }
