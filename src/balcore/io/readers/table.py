"""A spectrum from a table of any origin: text, ECSV, FITS, and ESO's phase 3."""

import re
from typing import Any

import numpy as np

from balcore.arrays import Booleans, Floats
from balcore.io import bad_pixels
from balcore.io.assembly import Raw, counts_rows
from balcore.io.content import Refusal
from balcore.io.fits_file import check_pixels, number, object_identity, table_columns
from balcore.io.noise_columns import NOISE, kind_of_noise
from balcore.io.options import Noise, ReadOptions
from balcore.io.sheet import Sheet, from_hdu, split_name
from balcore.io.text import numbers
from balcore.io.text.units import angstroms_in, flux_unit, is_density

_STEMS = ("wavelength", "wavelengths", "wave", "wav", "lambda", "lam", "wl")
_FRAMES = ("", "vac", "vacuum", "obs", "observed", "air", "rest", "restframe")
_LOG_WAVELENGTH = ("loglam", "loglambda", "logwave", "logwavelength")
_WAVELENGTH = (
    *(name for frame in _FRAMES for stem in _STEMS for name in (stem + frame, frame + stem)),
    *("spectralaxis", "angstrom", "angstroms", *_LOG_WAVELENGTH),
)
_FLUX = (
    *("flux", "flam", "flambda", "fluxdensity", "fluxobs", "obsflux", "fnu"),
    *("spec", "f", "spectrum", "intensity", "counts"),
)
_NOT_NOISE = (
    *("", "model", "sky", "continuum", "cont", "andmask", "ormask", "wdisp", "wresl"),
    *("z", "redshift", "index", "id", "pixel", "row", "unnamed0", *bad_pixels.FLAG_NAMES),
)
_IN_AIR = re.compile(r"(?i)\b(in air|air wavelengths?|wavelengths?\W+air)\b(?! ?mass)")
_STATED_Z = re.compile(r"(?i)(?<![\w-])(z(?:_\w+|em|abs|qso|sys)?|redshift)\s*[=:]\s*(\d+[.,]\d+)")
_STATED_UNIT = re.compile(
    r"(?i)\bflux\b[^\n,;]*?(?:\bin\b|[:=(\[]) *([^\n,;\]]*(erg|jy)[^\n,;\]]*)"
)
_QUASARS_Z = r"(?i)redshift|z_?(em|qso|sys)?"
KNOWN = frozenset((*_WAVELENGTH, *_FLUX, *NOISE))


def spectral_table(hdus: Any, options: ReadOptions) -> Sheet | None:
    """The first table with a flux column, with the headers' cards as its meta."""
    wanted = (split_name(str(options.columns[1]))[0],) if options.columns else _FLUX
    for hdu in hdus:
        names = [split_name(name)[0] for name in table_columns(hdu)]
        if names and (wanted[0].isdigit() or any(name in wanted for name in names)):
            check_pixels(hdu.header["NAXIS2"])
            header = hdus[0].header.copy()
            header.extend(hdu.header, strip=False, unique=True)
            return from_hdu(hdu, header)
    return None


def read_table(sheet: Sheet, options: ReadOptions) -> Raw:
    notes: list[str] = []
    wavelength, flux, noise = _choose_columns(sheet, options, notes)
    values = _pixels(sheet, flux)
    kind: Noise = "none"
    errors = None
    if noise is not None and options.noise != "none":
        errors = _pixels(sheet, noise)
        if errors.shape != values.shape:
            raise Refusal(f"has {values.size} pixels of flux but {errors.size} of noise")
        if sheet.units[noise].lower() in ("%", "percent", "per cent"):
            kind, errors = "error", errors * np.abs(values) / 100
        elif (kind := kind_of_noise(sheet, flux, noise, values, errors, options, notes)) == "error":
            errors = errors * _ratio_of_units(sheet.units[noise], sheet.units[flux])
    if (column := sheet.find(*bad_pixels.FLAG_NAMES)) is not None:
        bad = bad_pixels.flagged(sheet.names[column], _flags(sheet, column), values.size, notes)
        values = np.where(bad, np.nan, values)

    title = f"{sheet.titles[wavelength]} {sheet.units[wavelength]}".lower()
    if "rest" in title:
        notes.append(f"the column {sheet.titles[wavelength]} is taken to be in the rest frame")
    return Raw(
        wavelength=_pixels(sheet, wavelength),
        wavelength_unit=_wavelength_unit(sheet, wavelength),
        air=_is_air(sheet, wavelength, title, options, notes),
        rest_frame=True if "rest" in title else False if "obs" in title else None,
        flux=values,
        flux_unit=_flux_unit(sheet, flux, options, notes),
        noise=errors,
        noise_kind=kind,
        z=_redshift(sheet, notes),
        meta=object_identity(sheet.meta),
        notes=notes,
    )


def _ratio_of_units(one: str, other: str) -> float:
    if not one or not other or one == other:
        return 1.0
    unit, base = flux_unit(one), flux_unit(other)
    return float(unit.to(base)) if unit.is_equivalent(base) else 1.0


def _flags(sheet: Sheet, column: int) -> Booleans:
    try:
        return np.asarray(np.nan_to_num(_pixels(sheet, column)) != 0)
    except Refusal:
        cells = np.strings.lower(sheet.text(column))
        return ~np.isin(cells, ["", "0", "false", "f", "no", "ok"])


def _wavelength_unit(sheet: Sheet, column: int) -> str:
    if sheet.names[column] in _LOG_WAVELENGTH:
        return "log10"
    unit = re.sub(r"(?i)^(air|vac|vacuum|obs|observed|rest)$", "", sheet.units[column])
    return unit or ("angstrom" if angstroms_in(sheet.names[column]) else "")


def _flux_unit(sheet: Sheet, column: int, options: ReadOptions, notes: list[str]) -> str:
    name, unit = sheet.names[column], sheet.units[column]
    if sheet.meta.get("CONTNORM") is True:  # ESO's card for a spectrum divided by its continuum
        return "units of the continuum"
    if unit or options.flux_unit:
        return unit
    if (stated := _STATED_UNIT.search(sheet.preamble)) and is_density(stated[1]):
        notes.append(f"the flux is taken to be in '{stated[1]}', as the text above the table says")
        return stated[1]
    if name == "fnu":
        raise Refusal("has a flux per frequency with no unit; state it with --flux-unit")
    return "counts" if name == "counts" else ""


def _is_air(
    sheet: Sheet, column: int, title: str, options: ReadOptions, notes: list[str]
) -> bool | None:
    if "air" in title or "obs.atmos" in str(sheet.meta.get(f"TUCD{column + 1}", "")):
        return True
    if "vac" in title:
        return False
    if isinstance(vacuum := sheet.meta.get("VACUUM"), bool):
        return not vacuum
    words = set(re.findall(r"[a-z]+", sheet.preamble.lower()))
    if options.air is None and _IN_AIR.search(sheet.preamble) and not words & {"vac", "vacuum"}:
        notes.append("the text above the table says that wavelengths are in air; else use --vacuum")
        return True
    return None


def _choose_columns(
    sheet: Sheet, options: ReadOptions, notes: list[str]
) -> tuple[int, int, int | None]:
    if options.columns:
        wavelength, flux, *rest = (sheet.named(choice) for choice in options.columns)
        return wavelength, flux, rest[0] if rest else None
    if not any(sheet.titles):
        if len(sheet.titles) < 2:
            raise Refusal("has one column; a spectrum needs wavelength and flux")
        first = int(len(sheet.titles) > 2 and counts_rows(sheet.floats(0)))
        third = "" if len(sheet.titles) == first + 2 else f" and {options.noise or '1σ error'}"
        notes.append(
            "there is no header, so the columns are taken as "
            f"{'row number, ' * first}wavelength, flux{third}"
        )
        return first, first + 1, first + 2 if third else None

    found = sheet.find(*_WAVELENGTH), sheet.find(*_FLUX)
    if found[0] is None or found[1] is None:
        raise Refusal(
            f"has no column known as {'wavelength' if found[0] is None else 'flux'} (it has "
            f"{sheet.listing()}); if it is a spectrum, use --columns WAVELENGTH,FLUX,NOISE"
        )
    noise = sheet.find(*(n for n, kind in NOISE.items() if kind == options.noise), *NOISE)
    if noise is None and options.noise != "none":
        others = [
            i
            for i, name in enumerate(sheet.names)
            if name not in KNOWN and name not in _NOT_NOISE and _holds_numbers(sheet, i)
        ]
        if len(others) == 1 and options.noise:
            return found[0], found[1], others[0]
        if others:
            raise Refusal(
                f"has no column known as the noise, but it may be {sheet.titles[others[0]]}; "
                "say so with --columns and --noise error|variance|ivar, or use --noise none"
            )
    return found[0], found[1], noise


def _holds_numbers(sheet: Sheet, i: int) -> bool:
    values = sheet.column(i)
    if isinstance(values, list):
        return any(map(numbers.is_number, values[:20]))
    return bool(values.dtype.kind in "fiu")


def _pixels(sheet: Sheet, i: int) -> Floats:
    """A table may have a row for each pixel, or one row whose cells are whole arrays."""
    values = sheet.column(i)
    if not isinstance(values, list) and values.dtype.kind == "O" and len(values) == 1:
        return np.array(values[0], dtype=np.float64)
    values = sheet.floats(i)
    if values.size == 0:
        raise Refusal("has no rows")
    if values.size != max(values.shape):
        raise Refusal(f"has {values.shape[0]} rows of arrays; pass them to balcore.find as arrays")
    return values.ravel()


def _redshift(sheet: Sheet, notes: list[str]) -> float:
    if (column := sheet.find("redshift", "z")) is not None:
        values = sheet.floats(column)
        if (values := np.unique(values[np.isfinite(values)])).size == 1:
            return float(values[0])
    # Where several are stated, one may be an absorber's.
    stated = {float(z.replace(",", ".")): name for name, z in _STATED_Z.findall(sheet.preamble)}
    if len(stated) > 1:
        notes.append("the text above the table has several redshifts, so none is used")
    elif stated and re.fullmatch(_QUASARS_Z, *stated.values()):
        notes.append("the redshift in the text above the table is used, unless another is given")
        return float(*stated)
    return number(sheet.meta, "Z", "REDSHIFT")
