"""What each image of a FITS file holds, and which go together."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from balcore.io.bad_pixels import FLAG_NAMES
from balcore.io.fits_file import image_rows
from balcore.io.noise_columns import NOISE, follows_scatter, kind_by_scatter
from balcore.io.options import Noise, ReadOptions
from balcore.io.wavelength_axis import has_axis

_NOISE: dict[str, Noise] = NOISE | {"stat": "variance"}
_NOISE |= dict.fromkeys(("errs", "uncert", "rms", "sd"), "error")
_BY_UTYPE: dict[str, Noise] = {"VarianceUncertainty": "variance", "InverseVariance": "ivar"}
_NOT_THE_SOURCE = (
    *("sky", "background", "bkg", "arc", "flat", "blaze", "telluric", "resolution", "lsf", "wdisp"),
    *("model", "fit", "template", "continuum", "cont", "residual", "residuals"),
)
# By a word of the extension's name, in order of precedence.
_ROLES = {
    "other": _NOT_THE_SOURCE,
    "noise": tuple(_NOISE),
    "weight": ("weight", "weights", "wht"),  # which may or may not be an ivar
    "flags": FLAG_NAMES,
    "wavelength": ("wavelength", "wave", "lambda", "loglam"),
    "flux": ("flux", "flam", "sci", "data", "spec", "spectrum"),
}
_ROLE_WORDS = frozenset(word for words in _ROLES.values() for word in words) | {"primary"}


@dataclass
class Images:
    """A flux, and by role the images that go with it."""

    flux: Any
    others: dict[str, Any] = field(default_factory=dict)
    noise_kind: Noise = "none"
    notes: list[str] = field(default_factory=list)


def words_of(hdu: Any) -> list[str]:
    return re.findall(r"[a-z]+|\d+", hdu.name.lower())


def _names(hdu: Any) -> list[str]:
    """Its words in pairs, since INV_VAR is no VAR; and then singly."""
    return [*map("".join, pairwise(words := words_of(hdu))), *words]


def role_of(hdu: Any) -> str:
    """The key of _ROLES that its name gives it; empty if none."""
    words = set(_names(hdu))
    return next((role for role, known in _ROLES.items() if words.intersection(known)), "")


def title_of(hdu: Any, hdus: Any) -> str:
    return f"HDU {hdus.index(hdu)}" + (f" ({hdu.name})" if hdu.name else "")


def spectral_images(hdus: Any, options: ReadOptions) -> list[Images]:
    images = [(hdu, role_of(hdu)) for hdu in hdus if hdu.is_image and hdu.shape]
    lengths = {hdu.shape[-1] for hdu, role in images if role == "wavelength"}
    has_named_noise = any(role == "noise" for _, role in images)
    found: list[Images] = []
    for hdu, role in images:
        may_be_noise = role in ("", "weight") and found and not has_named_noise
        if may_be_noise and _take_as_noise(found[-1], hdu, options):
            continue
        listed = hdu.shape[-1] in lengths and (role or not found)
        if role in ("", "flux") and (has_axis(hdu) or listed):
            found.append(Images(hdu))
    found = found or [Images(hdu) for hdu, role in images if role == "other" and has_axis(hdu)][:1]
    for hdu, role in images:
        if role in ("noise", "flags", "wavelength"):
            _attach(hdu, role, found)
    return found


def _take_as_noise(images: Images, hdu: Any, options: ReadOptions) -> bool:
    """An image whose name says nothing is the noise of the flux before it, if it looks so."""
    if images.others or hdu.shape != images.flux.shape:
        return False
    flux, noise = image_rows(images.flux).ravel(), image_rows(hdu).ravel()
    kind = kind_by_scatter(flux, noise)
    if (kind := kind if has_axis(hdu) else options.noise or kind) is None:
        return False
    # With an axis of its own it may be a second spectrum, whose flux can be as large as an ivar.
    is_sure = not has_axis(hdu) or role_of(hdu) or kind in ("error", options.noise)
    if not is_sure and not follows_scatter(flux, noise, kind):
        return False
    images.others["noise"], images.noise_kind = hdu, kind
    images.notes.append(f"the image after the flux is taken to be its {kind}; else use --noise")
    return True


def _attach(hdu: Any, role: str, found: list[Images]) -> None:
    """B_IVAR goes with B_FLUX, and ERR,2 with SCI,2. Otherwise they are paired in order."""

    def likeness(each: Images) -> tuple[bool, bool]:
        words, flux_words = (set(words_of(h)) - _ROLE_WORDS for h in (hdu, each.flux))
        return words == flux_words, hdu.ver == each.flux.ver

    waiting = [each for each in found if role not in each.others]
    if len(found) > 1:
        waiting = [each for each in waiting if each.flux.shape[-1] == hdu.shape[-1]]
    if not waiting:
        return
    owner = max(waiting, key=likeness)
    owner.others[role] = hdu
    if role == "noise":
        named = next(_NOISE[word] for word in _names(hdu) if word in _NOISE)
        owner.noise_kind = _BY_UTYPE.get(hdu.header.get("UTYPE"), named)
    if role == "wavelength":  # one may serve several, until each gets its own
        for each in waiting:
            each.others["common wavelength"] = hdu
