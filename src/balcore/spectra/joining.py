"""One spectrum from the arms, orders or exposures of a quasar."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from balcore.arrays import Floats
from balcore.errors import UsageError
from balcore.spectra.notes import add_note
from balcore.spectra.overlap import Overlap, Stretch
from balcore.spectra.spectrum import Spectrum, flux_unit_of

_SIGNIFICANT = 2.5  # σ; parts that agree better than this are left as they are
_LARGEST_MISMATCH = 0.15  # of the flux, between parts that are alike


@dataclass(frozen=True)
class _Piece:
    """The parts that have been joined so far."""

    pixels: Stretch
    scales: dict[int, float]  # by part
    calibrated: bool

    @property
    def limits(self) -> tuple[float, float]:
        return self.pixels.wavelength[0], self.pixels.wavelength[-1]


def join_parts(
    parts: Sequence[Spectrum], names: Sequence[str], on_one_scale: bool = False
) -> tuple[Spectrum, Floats]:
    """The joined spectrum, and the factor by which each part was scaled; NaN if it was unusable.

    The first calibrated part gives the level and the unit, and nothing else depends on the order.
    What was done goes into the notes, where the parts are called by their `names`. Parts that a
    pipeline has put `on_one_scale` are scaled only if they plainly are not.
    """
    joined, scales = copy.copy(parts[0]), np.full(len(parts), np.nan)
    units = np.array([flux_unit_of(part) for part in parts])
    notes = [note for part in parts[1:] for note in part.meta.get("NOTES", ())]
    pieces = []
    for i, (part, unit) in enumerate(zip(parts, units, strict=True)):
        if (pixels := Stretch.of(part)) is None:
            notes.append(f"{names[i]} has no good pixels to join")
        else:
            pieces.append(_Piece(pixels.scaled(np.nan_to_num(unit, nan=1)), {i: 1.0}, unit > 0))
    if pieces:
        whole = _chained(pieces, on_one_scale, notes)
        first = min(whole.scales, key=lambda i: (np.isnan(units[i]), i))
        scales[list(whole.scales)] = np.divide(list(whole.scales.values()), whole.scales[first])
        pixels = whole.pixels.scaled(1 / whole.scales[first] / np.nan_to_num(units[first], nan=1))
        joined.wavelength, joined.flux, joined.ivar = pixels.wavelength, pixels.flux, pixels.ivar
        joined.meta.pop("CALIBRATED", None)
        joined.meta |= {k: v for k, v in parts[first].meta.items() if k == "CALIBRATED"}
        others = (f"{names[i]} × {scales[i]:.4g}" for i in sorted(whole.scales) if i != first)
        notes += [f"{names[first]} is joined with {', '.join(others)}"] * (len(pieces) > 1)
    if any(part.meta.get("NOISE_ESTIMATED") for part in parts):
        joined.meta["NOISE_ESTIMATED"] = True
    for note in dict.fromkeys(notes):
        add_note(joined.meta, note)
    return joined, scales


def _chained(pieces: list[_Piece], on_one_scale: bool, notes: list[str]) -> _Piece:
    """Neighbours that overlap most go first, so that exposures add up before arms are compared."""
    pieces = sorted(pieces, key=lambda each: (np.prod(each.limits), each.pixels.ivar.sum()))
    limits = np.log([each.limits for each in pieces])
    while len(pieces) > 1:
        blue, red = limits.T
        shared = np.minimum(red[:-1], red[1:]) - np.maximum(blue[:-1], blue[1:])
        i = int(shared.argmax())
        pieces[i : i + 2] = [_pair(pieces[i], pieces[i + 1], on_one_scale, notes)]
        limits[i + 1] = np.log(pieces[i].limits)
        limits = np.delete(limits, i, axis=0)
    return pieces[0]


def _pair(first: _Piece, second: _Piece, on_one_scale: bool, notes: list[str]) -> _Piece:
    overlap, scale = Overlap(first.pixels, second.pixels), 1.0
    where = f"near {np.mean(np.sort([*first.limits, *second.limits])[1:3]):.0f} Å"
    if np.isfinite((ratio := overlap.ratio()).value):
        least = max(_SIGNIFICANT * ratio.error, _LARGEST_MISMATCH * on_one_scale)
        scale = ratio.value if abs(np.log(ratio.value)) > least else 1.0
        if ratio.mismatch > _LARGEST_MISMATCH:
            notes.append(f"its parts differ in shape {where}; are they of one quasar?")
    elif first.calibrated != second.calibrated:
        raise UsageError(
            f"its parts cannot be joined {where}: only one has a unit of flux, "
            "and they do not overlap enough to be put on one scale"
        )
    elif not on_one_scale:
        notes.append(f"its parts overlap too little to be scaled {where}; look for a step")
    if is_copy := overlap.is_copy(scale):
        notes.append("its parts have the very same noise where they overlap, so that counts once")
    scales = first.scales | {i: each * scale for i, each in second.scales.items()}
    return _Piece(overlap.mean(scale, is_copy), scales, first.calibrated or second.calibrated)
