"""From arrays in a file's own conventions to a Spectrum, with a note of each assumption."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.io.content import Refusal
from balcore.io.fits_file import check_pixels
from balcore.io.options import Noise, ReadOptions
from balcore.io.table_rows import FEWEST_PIXELS
from balcore.io.text.units import flux_unit, to_angstroms
from balcore.spectra import grid, pixels
from balcore.spectra.spectrum import Spectrum

_NO_DATA = 1e30  # an error this large, such as IRAF's 1.6E38, marks a bad pixel
_WHOLE_RANGE = 0.75  # of a table's wavelengths, which only one spectrum in it can span
_SHORTEST_PLAIN_ANGSTROMS = 1200


@dataclass(kw_only=True)
class Raw:
    """What a file holds, and what it says about that. An empty unit is one not stated."""

    wavelength: Floats
    flux: Floats
    noise: Floats | None
    noise_kind: Noise
    wavelength_unit: str = ""
    flux_unit: str = ""
    air: bool | None = None
    rest_frame: bool | None = None
    z: float = np.nan
    meta: Mapping[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # For a file with several. Those that share a `source` are the parts of one spectrum.
    source: str = ""
    on_one_scale: bool = False  # their pipeline calibrated them together
    target: Mapping[str, Any] = field(default_factory=dict)  # the meta, if there is one spectrum
    title: str = ""  # where it is in the file
    hdus: Sequence[Any] = ()  # that it was read from


def to_ivar(noise: Floats, kind: Noise) -> Floats:
    """An error of 0 marks a bad pixel, not a perfect one."""
    noise = np.asarray(noise, dtype=np.float64)
    if kind == "ivar":
        return noise
    good = (noise > 1e-150) & (noise < _NO_DATA)
    return np.where(good, np.where(good, noise, 1) ** (-2.0 if kind == "error" else -1.0), 0)


def assemble(raw: Raw, options: ReadOptions) -> Spectrum:
    from balcore.spectra import units

    check_pixels(raw.flux.size)
    if raw.wavelength.shape != raw.flux.shape:
        raise Refusal(f"has {raw.flux.size} pixels of flux but {raw.wavelength.size} wavelengths")
    wavelength = _in_angstroms(raw, options)
    if not options.join:
        _check_is_one_spectrum(wavelength)
    air = options.air if raw.air is None else raw.air
    if air is None:
        raw.notes.append("wavelengths are taken to be in vacuum; use --air if they are not")
    elif air:
        wavelength = units.air_to_vacuum(wavelength)

    flux, ivar = np.asarray(raw.flux, dtype=np.float64), None
    if raw.noise is None or options.noise == "none":
        raw.notes.append("the noise is estimated from the flux, since no errors are given")
    else:
        ivar = to_ivar(raw.noise, raw.noise_kind)
        ivar = _without_huge_errors(flux, ivar, raw.notes)
    spectrum = Spectrum(wavelength, flux << _unit_of_flux(raw, options), ivar, raw.z, meta=raw.meta)
    if raw.rest_frame is not None:
        spectrum.meta["REST_FRAME"] = raw.rest_frame
    spectrum.meta["NOTES"] = (*raw.notes, *spectrum.meta.get("NOTES", ()))
    return spectrum


def _without_huge_errors(flux: Floats, ivar: Floats, notes: list[str]) -> Floats:
    """The ivar, with 0 where the error is far above the usual flux.

    Such an error need not recur, as it must in a Spectrum: a file's null value may be scaled.
    """
    good = np.isfinite(flux) & np.isfinite(ivar) & (ivar > 0)
    if np.count_nonzero(measured := good & (flux != 0)) < 2:
        return ivar
    error = np.where(good, ivar, np.inf) ** -0.5
    huge = error > pixels.FILLERS.least_error * np.median(np.abs(flux[measured]) + error[measured])
    notes += [pixels.NULL_ERROR_NOTE] * bool(huge.any())
    return np.where(huge, 0, ivar)


def counts_rows(values: Floats) -> bool:
    """True for 0, 1, 2, ... and 1, 2, 3, ..."""
    values = values[np.isfinite(values)]
    return bool(values.size > 2 and values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _in_angstroms(raw: Raw, options: ReadOptions) -> Floats:
    """The user's unit replaces the file's only if the file's cannot be right."""
    values: Floats = np.asarray(raw.wavelength, dtype=np.float64)
    stated, given = (_converted(values, u) for u in (raw.wavelength_unit, options.wavelength_unit))
    if stated is not None and (
        given is None or np.any((stated > grid.SHORTEST) & (stated < grid.LONGEST))
    ):
        if given is not None and not np.array_equal(stated, given, equal_nan=True):
            raw.notes.append(
                f"it gives wavelengths in {raw.wavelength_unit}, so --wavelength-unit is ignored"
            )
        values = stated
    elif given is not None:
        values = given
    elif raw.wavelength_unit:
        raise Refusal(
            f"has wavelengths in '{raw.wavelength_unit}'; state a known unit with --wavelength-unit"
        )
    elif (longest := values[np.isfinite(values)].max(initial=0)) < _SHORTEST_PLAIN_ANGSTROMS:
        raise Refusal(
            f"has wavelengths only up to {longest:g} and no unit, so they cannot be Å; "
            "state it with --wavelength-unit nm, um or log10"
        )
    if counts_rows(raw.wavelength):
        raise Refusal("has pixel numbers where its wavelengths should be")
    return values


def _converted(values: Floats, unit: str | None) -> Floats | None:
    if unit == "log10":
        return np.asarray(10 ** np.minimum(values, 30))
    return to_angstroms(values, unit) if unit else None


def runs_in(wavelength: Floats) -> list[Integers]:
    """The pixels of each long run of rising, or of falling, wavelengths."""
    known = np.flatnonzero((wavelength > 0) & np.isfinite(wavelength))
    if (steps := np.diff(wavelength[known])).size < FEWEST_PIXELS:
        return []
    if np.all(steps > 0):
        return [known]
    restarts = np.flatnonzero(steps * np.sign(np.median(steps)) < 0) + 1
    return [run for run in np.split(known, restarts) if run.size >= FEWEST_PIXELS]


def _check_is_one_spectrum(wavelength: Floats) -> None:
    """Arms and orders may overlap, but whole spectra end to end would be averaged into one."""
    if len(runs := [wavelength[run] for run in runs_in(wavelength)]) < 2:
        return
    # A mistyped wavelength ends a run or starts one, so those pixels do not count.
    whole = _WHOLE_RANGE * np.ptp(np.percentile(np.concatenate(runs), [1, 99]))
    if (count := sum(abs(run[-2] - run[1]) > whole for run in runs)) > 1:
        raise Refusal(
            f"runs through its wavelengths {count} times; use --join if they are exposures of one "
            "quasar (join=True in balcore.find), or else add a column `name`"
        )


def _unit_of_flux(raw: Raw, options: ReadOptions) -> Any:
    """Dimensionless if the flux is relative."""
    relative = flux_unit("relative")
    if stated := raw.flux_unit or options.flux_unit:
        unit = flux_unit(stated)
        if unit == relative:
            raw.notes.append(
                f"the flux is not in a known unit of flux density ({stated}), "
                "so LOG_F1700 and LOG_L1700 are NaN"
            )
        return unit
    size, note = pixels.unit_by_size(raw.flux)
    raw.notes.append(f"{note}; --flux-unit can state one")
    return relative if np.isnan(size) else flux_unit("1e-17 flam" if size == 1 else "flam")
