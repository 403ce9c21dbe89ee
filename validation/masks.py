"""Do the forest exports mask troughs, and leave noise alone? Every figure is cross-validated.

Each function gives rows of a table: a title, the measured value and its limit. The spectra go the
way that a user's do: into a FITS catalogue, and from that into picca's table.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

import balcore
from balcore.absorption.definitions import CIV, velocity_of
from balcore.io.catalogue_file import read_catalogue
from balcore.io.export import export
from balcore.spectra.grid import LIGHT_SPEED
from validation.held_out import HeldOut
from validation.sample import data_at
from validation.tables import percentages, rows_from
from validation.troughs import FlatTrough, observe_again

_SNRS = (1, 2, 3, 5, None)  # at 1700 Å; None is the spectrum's own
_AT_EACH = "at S/N 1 / 2 / 3 / 5 / own, %"
_DRAWS = 4  # of noise and of a trough, for each quasar
_PICCA_CIV = 1549.0  # Å

Draw = Callable[[np.random.Generator], FlatTrough | None]


def broad(random: np.random.Generator) -> FlatTrough:
    return FlatTrough.draw(random, depths=(0.5, 0.5))


def slow(random: np.random.Generator) -> FlatTrough:
    return FlatTrough(-3000, 0, 0.5)


def across_zero(random: np.random.Generator) -> FlatTrough:
    return FlatTrough(random.uniform(-4000, -1500), random.uniform(500, 2000), 0.5)


def narrow(random: np.random.Generator) -> FlatTrough:
    width = random.uniform(500, 2000)
    fast = random.uniform(-24_000, -500 - width)
    return FlatTrough(fast, fast + width, 0.5, edge=50)


def broad_troughs(held_out: HeldOut):
    shares = _shares(held_out, broad)
    title = f"Export: median share masked of a trough 0.5 deep, {_AT_EACH}"
    yield title, percentages(map(np.median, shares)), "90 at S/N 2"
    yield "The same: mean share", percentages(map(np.mean, shares)), ""


def clean_quasars(held_out: HeldOut):
    """At a high S/N these show narrow absorbers, which are rightly masked."""
    masked = percentages(_masked_fractions(held_out))
    yield f"Export: clean quasars with any mask, {_AT_EACH}", masked, "5 at S/N 2"


def slow_and_narrow_troughs(held_out: HeldOut):
    for words, draw in (
        ("over 0-3000 km/s", slow),
        ("across zero", across_zero),
        ("500-2000 km/s wide", narrow),
    ):
        shares = percentages(map(np.median, _shares(held_out, draw)))
        yield f"Export: median share masked of a trough 0.5 deep {words}, {_AT_EACH}", shares, ""


def without_masks(held_out: HeldOut):
    """As from a catalogue of release 0.1.0."""
    share = np.median(_shares(held_out, broad, [2], stored_masks=False)[0])
    (false,) = _masked_fractions(held_out, [2], stored_masks=False)
    title = "Export without the HDU MASKS, at S/N 2: share masked / clean quasars masked, %"
    yield title, percentages([share, false]), "90 / 5"


def faint_clean(held_out: HeldOut):
    """With the shipped components."""
    spectra = list(balcore.read(data_at("cases/faint_clean")))
    masked = has_mask(exported(spectra, recipe=held_out.recipe))
    yield "Export of faint_clean: spectra with any mask", f"{masked.sum()} of {masked.size}", "1"


def all_rows(held_out: HeldOut):
    parts = (broad_troughs, clean_quasars, slow_and_narrow_troughs, without_masks, faint_clean)
    return rows_from(parts, held_out)


def exported(
    spectra: Sequence[balcore.Spectrum], stored_masks: bool = True, **method
) -> np.ndarray:
    """picca's table, with a row for each spectrum."""
    numbered = [
        balcore.Spectrum(s.wavelength, s.flux, s.ivar, s.z, ebv=s.ebv, meta={"TARGETID": number})
        for number, s in enumerate(spectra)
    ]
    with TemporaryDirectory() as folder:
        found, table = Path(folder, "catalogue.fits"), Path(folder, "picca.fits")
        balcore.find(numbered, output=found, threads=1, **method)
        catalogue = read_catalogue(found)
        export(catalogue if stored_masks else replace(catalogue, masks=None), "picca", table, False)
        return np.array(fits.getdata(table, memmap=False))


def has_mask(table: np.ndarray) -> np.ndarray:
    """In any slot of any ion."""
    edges = [table[name] for name in table.dtype.names if name.startswith("VMAX_")]
    return np.any(np.hstack(edges) > 0, axis=1)


def masked_at_civ(row: np.void, rest_wavelength: np.ndarray) -> np.ndarray:
    """As picca masks with its index type "ai"."""
    speed = LIGHT_SPEED * (1 - rest_wavelength[:, None] / _PICCA_CIV)
    red, blue = row["VMIN_CIV_450"], row["VMAX_CIV_450"]
    return np.any((red > 0) & (speed >= red) & (speed <= blue), axis=1)


def _trials(held_out: HeldOut, draw: Draw, snrs: Sequence, stored_masks: bool) -> Iterator[tuple]:
    """For each trial: its S/N, its trough, the spectrum that was given it, and the export's row."""
    sample, random = held_out.collection.sample, np.random.default_rng(0)
    for fold, components in enumerate(held_out.components):
        quasars = np.flatnonzero(held_out.injection.unabsorbed() & (sample.fold == fold))
        trials = []
        for snr, quasar in product(snrs, np.repeat(quasars, _DRAWS)):
            real, trough = sample.spectra[quasar], draw(random)
            passed = trough.transmission(real.wavelength / (1 + real.z)) if trough else 1
            factor = max(1, sample.labels["snr_1700"][quasar] / snr) if snr else 1
            trials.append((snr, trough, observe_again(real, passed, factor, random)))
        method = {"recipe": held_out.recipe, "components": components}
        table = exported([spectrum for *_, spectrum in trials], stored_masks, **method)
        yield from ((*trial, row) for trial, row in zip(trials, table, strict=True))


def _masked_fractions(held_out: HeldOut, snrs: Sequence = _SNRS, stored_masks: bool = True):
    """For each S/N, of quasars that were given no trough."""
    rows = {snr: [] for snr in snrs}
    for snr, _, _, row in _trials(held_out, lambda random: None, snrs, stored_masks):
        rows[snr].append(row)
    return [np.mean(has_mask(np.array(each))) for each in rows.values()]


def _shares(held_out: HeldOut, draw: Draw, snrs: Sequence = _SNRS, stored_masks: bool = True):
    """For each S/N, of each trough's good pixels. picca masks none to the red of its zero."""
    shares = {snr: [] for snr in snrs}
    for snr, trough, spectrum, row in _trials(held_out, draw, snrs, stored_masks):
        rest = spectrum.wavelength[spectrum.ivar > 0] / (1 + spectrum.z)
        velocity = velocity_of(rest, CIV.wavelength)
        inside = (velocity > trough.fast) & (velocity < trough.slow) & (rest < _PICCA_CIV)
        if inside.any():
            shares[snr].append(np.mean(masked_at_civ(row, rest[inside])))
    return list(shares.values())
