"""The trough profiles of §7.1: those shipped, a user's own, and those of a catalogue."""

import os
import re
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from balcore.absorption.definitions import BI, CIV, SIIV, Ion, velocity_of
from balcore.arguments import to_floats
from balcore.arrays import Columns, Floats, Integers
from balcore.catalogue.pipeline import Measured
from balcore.detection import design
from balcore.errors import ReadError, UsageError
from balcore.io.catalogue_file import is_catalogue, read_catalogue
from balcore.io.content import Refusal
from balcore.io.sheet import open_sheet
from balcore.run.revisit import Revisit
from balcore.simulation.profiles import VELOCITY, Profile
from balcore.spectra import grid
from balcore.spectra.batch import set_aside

_VELOCITIES = ("velocity", "vel", "v")
_NO_PROFILE = re.compile(
    r"err|sigma|ivar|wave|lambda|remark|comment|note|^(index|row|id|unnamed0)$"
)
_BLACK, _MOST_PASSED = 0.05, 3.0  # transmissions that betray depths, or per cent
_LEAST_SNR = 7.0  # of a quasar that gives a profile
_LEAST_BALNICITY = 200.0
_SHORTLIST = 8  # quasars for each profile, since smoothing moves a BI
_WARNINGS = ("WARN_REDSHIFT", "WARN_NOT_QUASAR", "WARN_BAD_PIXELS", "WARN_END")


@cache
def shipped_profiles() -> tuple[Profile, ...]:
    """In the order of design.PROFILE_BALNICITIES."""
    with (resources.files("balcore") / "data" / "profiles.csv").open() as file:
        columns = np.loadtxt(file, delimiter=",", unpack=True)[1:]
    return tuple(Profile(*pair) for pair in columns.reshape(-1, 2, VELOCITY.size))


def load_profiles(source: Any) -> tuple[Profile, ...]:
    """From (velocity, transmission) pairs, a table of them, or a catalogue to draw from."""
    if source is None:
        return shipped_profiles()
    if not isinstance(source, str | os.PathLike):
        try:
            pairs = [(_in_km_s(v, getattr(v, "unit", "")), to_floats(t)) for v, t in source]
            return _from_pairs(pairs)
        except (TypeError, ValueError):
            raise UsageError("profiles must be a list of (velocity, transmission) pairs") from None
        except Refusal as cause:
            raise UsageError(f"profiles: {cause}") from None
    if is_catalogue(source):
        return draw_profiles(Revisit(read_catalogue(source)))
    with open_sheet(source, _VELOCITIES) as sheet:
        first = sheet.find(*_VELOCITIES) or 0
        velocity = _in_km_s(sheet.floats(first), sheet.units[first])
        others = [
            sheet.floats(i)
            for i, name in enumerate(sheet.names)
            if i != first and not _NO_PROFILE.search(name)
        ]
        return _from_pairs([(velocity, each) for each in others if np.isfinite(each).any()])


def _in_km_s(velocity: Any, unit: Any) -> Floats:
    from astropy.units import Unit

    known = Unit(unit or "km/s", parse_strict="silent")
    return to_floats(velocity) * float(known.to("km/s") if known.is_equivalent("km/s") else 1)


def _from_pairs(pairs: Sequence[tuple[Floats, Floats]]) -> tuple[Profile, ...]:
    if not pairs:
        raise Refusal("there is no profile")
    profiles = []
    for number, pair in enumerate(pairs, 1):
        try:
            profiles.append(_from_pair(*pair))
        except Refusal as cause:
            raise Refusal(f"profile {number} {cause}") from None
    return tuple(profiles)


def _from_pair(velocity: Floats, flux: Floats) -> Profile:
    if velocity.ndim != 1 or velocity.shape != flux.shape:
        raise Refusal("needs one transmission for each velocity")
    known = np.flatnonzero(np.isfinite(velocity + flux))
    order = known[np.argsort(velocity[known], kind="stable")]
    velocity, flux = velocity[order], flux[order]
    if order.size < 2:
        raise Refusal("needs a transmission at two velocities or more")
    if flux.max() > _MOST_PASSED or flux[[0, -1]].max() < _BLACK < flux.max():
        raise Refusal(
            f"runs from {flux.min():g} to {flux.max():g}, with {flux[0]:g} at its end; "
            "give the flux over the continuum, which is 1 outside the trough"
        )
    absorbed = np.clip(1 - flux, 0, 1)
    if np.sum(velocity * absorbed) > 0:  # speeds of outflow, given as positive
        velocity, absorbed = -velocity[::-1], absorbed[::-1]
    profile = Profile.like_civ(np.interp(VELOCITY, velocity, absorbed, 0, 0))
    if not any(map(profile.scaled, design.DEPTHS)):
        raise Refusal(
            f"has no trough {BI.width:.0f} km/s wide between "
            f"{-BI.fastest:.0f} and {-BI.slowest:.0f} km/s"
        )
    return profile


def sound_bal_quasars(rows: Columns) -> Integers:
    """The rows that could give a profile."""
    usable = (rows["SN1700"] >= _LEAST_SNR) & (rows["BI_CIV"] > _LEAST_BALNICITY) & rows["PRIMARY"]
    usable &= ~(rows["INC_CIV"] | rows["BBP_CIV"])
    return np.flatnonzero(usable & ~np.any([rows[name] for name in _WARNINGS], axis=0))


def draw_profiles(revisit: Revisit, targets: Sequence[float] | None = None) -> tuple[Profile, ...]:
    """Of the BAL quasars whose BI are nearest the targets; by default, five that span the range."""
    candidates, count = sound_bal_quasars(revisit.catalogue.rows), len(design.PROFILE_BALNICITIES)
    if candidates.size < count:
        raise ReadError(
            f"{revisit.catalogue.path}: has {candidates.size} sound BAL quasars with an SN1700 of "
            f"{_LEAST_SNR:g} or more, and {count} are needed for profiles"
        )
    balnicity = revisit.catalogue.rows["BI_FIT_CIV"][candidates].astype(float)
    profiles = []
    for target in targets or np.quantile(balnicity, (np.arange(count) + 0.5) / count):
        distance = np.abs(balnicity - target)
        near = [i for i in np.argsort(distance)[:_SHORTLIST] if np.isfinite(distance[i])]
        made = {i: profile_of(revisit.measure(candidates[i])) for i in near}
        best = near[np.argmin([_misfit(made[i], target) for i in near])]
        balnicity[best] = np.inf
        profiles.append(made[best])
    return tuple(profiles)


def _misfit(profile: Profile, target: float) -> float:
    """The fraction by which its BI is off, and a quarter for each flaw: a depth that it cannot be
    given, or a trough that runs out of BI's range, where its fast edge is not known."""
    flaws = sum(profile.scaled(depth) is None for depth in design.DEPTHS)
    flaws += bool(np.interp(-BI.fastest, VELOCITY, profile.absorbed) > 1 - BI.threshold)
    return abs(profile.balnicity / target - 1) + flaws / 4


def profile_of(measured: Measured) -> Profile:
    """Smoothed and capped at 1, with all absorption erased but the principal troughs."""
    from scipy.ndimage import label, uniform_filter1d

    batch, continua = measured.batch, measured.continua
    good = (batch.ivar > 0) & (continua.continuum > 0) & ~set_aside(batch.flags)
    pixels = np.arange(good.size)
    ratio = np.interp(pixels, pixels[good], (batch.flux / continua.continuum)[good])
    absorbed = np.clip(1 - uniform_filter1d(ratio, design.PROFILE_BOXCAR), 0, 1)
    rest = grid.wavelength_at(batch.rest_positions())

    def of(ion: Ion) -> Floats:
        return np.asarray(np.interp(VELOCITY, velocity_of(rest, ion.wavelength), absorbed, 0, 0))

    # Si IV's range ends where C IV's begins, so that no absorption is counted in both.
    civ = np.where(velocity_of(SIIV.wavelength, CIV.wavelength) < VELOCITY, of(CIV), 0)
    runs = label(civ > 0)[0]
    principal = np.isin(runs, runs[Profile.like_civ(civ).in_troughs])
    return Profile(civ * principal, of(SIIV) * principal)
