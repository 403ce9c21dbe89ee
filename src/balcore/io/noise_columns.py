"""Whether a noise column or image holds errors, variances or inverse variances."""

import warnings
from functools import partial

import numpy as np

from balcore.arrays import Floats
from balcore.io.assembly import to_ivar
from balcore.io.content import Refusal
from balcore.io.options import Noise, ReadOptions
from balcore.io.sheet import Sheet, split_name
from balcore.spectra.noise import estimate_ivar

_ERRORS = ("error", "err", "errors", "sigma", "sig", "uncertainty", "unc", "noise", "std", "stddev")
NOISE: dict[str, Noise] = {
    **dict.fromkeys(("ivar", "invvar", "inversevariance", "fluxivar", "ivarflux"), "ivar"),
    **{n: "error" for e in _ERRORS for f in ("", "flux", "f", "flam") for n in (f + e, e + f)},
    **dict.fromkeys(("eflux", "dflux", "1sigma", "staterror", "errreduced"), "error"),
    **dict.fromkeys(("variance", "var", "fluxvar", "varflux", "fluxvariance"), "variance"),
}
_VAGUE = ("noise", "uncertainty", "unc")
_TOLERANCE = 0.03  # in ln σ
_SMOOTHEST_SPECTRUM = 5.0  # S/N, of one that is no larger than three times another's errors


def kind_of_noise(
    sheet: Sheet,
    flux_column: int,
    column: int,
    flux: Floats,
    noise: Floats,
    options: ReadOptions,
    notes: list[str],
) -> Noise:
    """What the table states plainly comes first, then what the user says, then the evidence."""
    name, title = sheet.names[column], sheet.titles[column]
    stated = NOISE.get(split_name(sheet.units[column])[0]) or _kind_of_unit(
        sheet, flux_column, column
    )
    if NOISE.get(name) in ("ivar", "variance"):
        stated = NOISE[name]
    if options.noise and (options.columns or not stated):
        return options.noise
    if stated:
        return stated

    if name in NOISE and name not in _VAGUE:
        if doubt := _doubt(flux, noise):  # a smoothed spectrum can look so too, so the title stands
            notes.append(f"{title} is taken as the 1σ error, but {doubt}")
        return "error"
    refuse_unless_errors(flux, noise, "a column", ", or choose others with --columns")
    if title:
        notes.append(f"{title} is taken to be the 1σ error; else use --noise")
    return "error"


def _kind_of_unit(sheet: Sheet, flux: int, noise: int) -> Noise | None:
    """specutils calls every kind of noise "uncertainty", and only its unit tells them apart."""
    of_noise, of_flux = sheet.units[noise], sheet.units[flux]
    if not of_noise or not of_flux or of_noise == of_flux:
        return None
    import astropy.units as u

    warnings.filterwarnings("ignore", category=u.UnitsWarning, message=".*multiple slashes")
    unit, base = (u.Unit(text, parse_strict="silent") for text in (of_noise, of_flux))
    if isinstance(base, u.UnrecognizedUnit):
        return None
    return "ivar" if unit == base**-2 else "variance" if unit == base**2 else None


def _mismatch(estimate: Floats, noise: Floats, kind: Noise) -> float:
    """The usual ln of the ratio between the errors that these would be and those estimated."""
    ivar = to_ivar(noise, kind)
    good = (ivar > 0) & (estimate > 0) & np.isfinite(ivar)
    if not good.any():
        return 0.0
    return float(np.median(np.abs(np.log(ivar[good]) - np.log(estimate[good])))) / 2


def kind_by_scatter(flux: Floats, noise: Floats) -> Noise | None:
    """What these must be to match the flux's scatter. None if they are no noise of any kind."""
    if np.unique(noise[noise < 0]).size > 1:  # one such value may mark bad pixels
        return None
    own_scatter = estimate_ivar(noise)
    if not (good := (noise > 0) & (own_scatter > 0)).any():
        return None
    # A faint spectrum can be as large as another's errors, but it is far rougher than errors are.
    if np.median(noise[good] * np.sqrt(own_scatter[good])) < _SMOOTHEST_SPECTRUM:
        return None
    estimate = estimate_ivar(flux)
    kinds: dict[Noise, float] = {"error": 3.0, "ivar": 1.5, "variance": 1.5}  # and their leeway
    best = min(kinds, key=lambda kind: _mismatch(estimate, noise, kind) / np.log(kinds[kind]))
    return best if _mismatch(estimate, noise, best) < np.log(kinds[best]) else None


def follows_scatter(flux: Floats, noise: Floats, kind: Noise) -> bool:
    """Whether these give the flux's scatter, pixel by pixel, about as well as one number would."""
    estimate = estimate_ivar(flux)
    flat = np.full(flux.size, np.median(estimate[estimate > 0]))
    return _mismatch(estimate, noise, kind) < _mismatch(estimate, flat, "ivar") + _TOLERANCE


def refuse_unless_errors(flux: Floats, noise: Floats, holder: str, remedy: str = "") -> None:
    if doubt := _doubt(flux, noise):
        raise Refusal(
            f"has {holder} that would be taken as the 1σ error, but {doubt}; state what it is "
            f"with --noise error|variance|ivar|none{remedy}"
        )


def _doubt(flux: Floats, noise: Floats) -> str:
    """What the flux's own scatter has against these being its errors, if anything."""
    estimate = estimate_ivar(flux)
    mismatch = partial(_mismatch, estimate, noise)
    if (as_errors := mismatch("error")) <= np.log(2):
        return ""
    for kind in ("ivar", "variance"):
        if mismatch(kind) < np.log(1.5) and as_errors > mismatch(kind) + np.log(2):
            return f"the flux's scatter suggests {kind}"
    ivar = to_ivar(noise, "error")
    good = (ivar > 0) & (estimate > 0)
    if as_errors > np.log(3) and np.median(np.abs(flux[good]) * np.sqrt(ivar[good])) < 2:
        return "it is as large as the flux and far above its scatter, as a continuum would be"
    return ""
