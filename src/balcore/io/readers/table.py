"""A spectrum from a table of any origin: text, ECSV, FITS, and ESO's phase 3."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.io import bad_pixels
from balcore.io.assembly import Raw, counts_rows
from balcore.io.content import Refusal
from balcore.io.extensions import role_of, title_of
from balcore.io.fits_file import (
    cards_of,
    check_pixels,
    integers,
    number,
    object_identity,
    table_columns,
)
from balcore.io.noise_columns import NOISE, kind_of_noise
from balcore.io.options import Noise, ReadOptions
from balcore.io.sheet import Sheet, from_hdu, split_name
from balcore.io.table_rows import FEWEST_PIXELS, NAMES, first_values, pixels_in, split_table
from balcore.io.text import numbers
from balcore.io.text.units import angstroms_in, is_density, ratio_of_units

_STEMS = ("wavelength", "wavelengths", "wave", "wav", "lambda", "lam", "wl")
_FRAMES = ("", "vac", "vacuum", "obs", "observed", "air", "rest", "restframe")
_LOG_WAVELENGTH = ("loglam", "loglambda", "logwave", "logwavelength")
_WAVELENGTH = (
    *(name for frame in _FRAMES for stem in _STEMS for name in (stem + frame, frame + stem)),
    *("spectralaxis", "angstrom", "angstroms", *_LOG_WAVELENGTH),
)
_FLUX = (
    *("flux", "flam", "flambda", "fluxdensity", "fluxobs", "obsflux", "fnu"),
    *("spec", "f", "spectrum", "intensity", "counts", "fluxreduced"),
)
_IDENTITY = ("targetid", "plate", "mjd", "fiberid", "ra", "dec")
# These name a row of arrays if nothing else does.
_NUMBERS = ("sourceid", "objid", "objectid", "id")
_NOT_NOISE = (
    *("", "model", "sky", "continuum", "cont", "andmask", "ormask", "wdisp", "wresl"),
    *_IDENTITY,
    *("z", "redshift", "index", "id", "pixel", "row", "unnamed0", *bad_pixels.FLAG_NAMES),
)
_IN_AIR = re.compile(r"(?i)\b(in air|air wavelengths?|wavelengths?\W+air)\b(?! ?mass)")
_STATED_Z = re.compile(r"(?i)(?<![\w-])(z(?:_\w+|em|abs|qso|sys)?|redshift)\s*[=:]\s*(\d+[.,]\d+)")
_STATED_UNIT = re.compile(
    r"(?i)\bflux\b[^\n,;]*?(?:\bin\b|[:=(\[]) *([^\n,;\]]*(erg|jy)[^\n,;\]]*)"
)
_QUASARS_Z = r"(?i)redshift|z_?(em|qso|sys)?"
KNOWN = frozenset((*_WAVELENGTH, *_FLUX, *NOISE))


def spectral_tables(hdus: Any, options: ReadOptions) -> list[Any]:
    """Those with a flux column. If some are long and have wavelengths too, only those."""

    def has(hdu: Any, role: int, known: Collection[str]) -> bool:
        names = [split_name(name)[0] for name in table_columns(hdu)]
        wanted = [split_name(str(options.columns[role]))[0]] if options.columns else list(known)
        return bool(names) and (wanted[0].isdigit() or any(name in wanted for name in names))

    def is_long(hdu: Any) -> bool:
        arrays = (each.format.repeat for each in hdu.columns if "A" not in each.format)
        return bool(max(hdu.header["NAXIS2"], *arrays, hdu.header["PCOUNT"]) >= FEWEST_PIXELS)

    tables = [hdu for hdu in hdus if has(hdu, 1, _FLUX)]
    if len(tables) < 2:
        return tables
    sure = (h for h in tables if has(h, 0, _WAVELENGTH) and is_long(h) and role_of(h) != "other")
    return list(sure) or tables[:1]


def read_tables(hdus: Any, tables: Sequence[Any], options: ReadOptions) -> Iterator[Raw]:
    for hdu in tables:
        check_pixels(hdu.header["NAXIS2"])
        sheet = from_hdu(hdu, cards_of(hdu, hdus, own_first=len(tables) > 1))
        for raw in read_stretches(sheet, options):
            title = ", ".join(filter(None, [title_of(hdu, hdus), raw.title]))
            yield replace(raw, title=title, hdus=[hdu])


def read_stretches(sheet: Sheet, options: ReadOptions) -> list[Raw]:
    """Where a table has several, what identifies each is in its columns."""
    sheets = stretches_in(sheet, options)
    raws = [read_table(each, options) for each in sheets]
    for row, (raw, each) in enumerate(zip(raws, sheets, strict=True) if len(raws) > 1 else (), 1):
        cells = first_values(each, NAME=(*NAMES, *_NUMBERS), **{key: (key,) for key in _IDENTITY})
        identity: dict[str, Any] = integers(cells, TARGETID="targetid")
        if "fiberid" in cells:
            identity |= integers(cells, PLATE="plate", MJD="mjd", FIBER="fiberid")
        identity |= {
            "NAME": cells.get("NAME", ""),
            "RA": number(cells, "ra"),
            "DEC": number(cells, "dec"),
        }
        raw.meta, raw.target, raw.title = identity, raw.meta, f"row {row}"
    return raws


def stretches_in(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    if options.columns:
        return split_table(sheet, *map(sheet.named, options.columns[:2]))
    wavelength, flux = sheet.find(*_WAVELENGTH), sheet.find(*_FLUX)
    return [sheet] if wavelength is None or flux is None else split_table(sheet, wavelength, flux)


def read_table(sheet: Sheet, options: ReadOptions, use_flags: bool = True) -> Raw:
    """One stretch of spectrum."""
    notes: list[str] = []
    wavelength, flux, noise = _choose_columns(sheet, options, notes)
    values = pixels_in(sheet, flux)
    kind: Noise = "none"
    errors = None
    if noise is not None and options.noise != "none":
        errors = pixels_in(sheet, noise)
        if errors.shape != values.shape:
            raise Refusal(f"has {values.size} pixels of flux but {errors.size} of noise")
        if sheet.units[noise].lower() in ("%", "percent", "per cent"):
            kind, errors = "error", errors * np.abs(values) / 100
        elif (kind := kind_of_noise(sheet, flux, noise, values, errors, options, notes)) == "error":
            errors = errors * ratio_of_units(sheet.units[noise], sheet.units[flux])
    if use_flags and (column := sheet.find(*bad_pixels.FLAG_NAMES)) is not None:
        name, flags = sheet.names[column], _flags(sheet, column)
        bad = bad_pixels.flagged(name, flags, values.size, sheet.meta, notes)
        values = np.where(bad, np.nan, values)

    title = f"{sheet.titles[wavelength]} {sheet.units[wavelength]}".lower()
    if "rest" in title:
        notes.append(f"the column {sheet.titles[wavelength]} is taken to be in the rest frame")
    return Raw(
        wavelength=pixels_in(sheet, wavelength),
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


def _flags(sheet: Sheet, column: int) -> Floats:
    try:
        return pixels_in(sheet, column)
    except Refusal:
        cells = np.strings.lower(sheet.text(column))
        return np.where(np.isin(cells, ["", "0", "false", "f", "no", "ok"]), 0.0, 1.0)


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
    # ESO's ERR_REDUCED is of the flux before it was calibrated, and of no other.
    names = [n for n in NOISE if (n == "errreduced") == (sheet.names[found[1]] == "fluxreduced")]
    noise = sheet.find(*(name for name in names if NOISE[name] == options.noise), *names)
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
    return bool(values.dtype.kind in "fiu" and values.size > 1)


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
