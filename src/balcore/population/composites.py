"""Composite spectra of BAL and non-BAL quasars, and the dust that tells them apart (§8.5)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from balcore.arrays import Floats, Integers, ratio
from balcore.continuum.training.stack import on_pixels
from balcore.errors import ReadError
from balcore.population.dust_check import expected_excess, redshift_ranges
from balcore.population.intrinsic_fraction import DUST_RANGE, Dust, IntrinsicFraction
from balcore.population.sample import Sample
from balcore.selection.maps import Completeness
from balcore.selection.sed import quasar_extinction
from balcore.selection.survey_model import SurveyModel
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_FEWEST, _MOST = 10, 1000  # spectra in a composite
_BIN = 10  # pixels
_PIXELS = range(30_600, 35_400)  # 1150 to 3470 Å
_WAVELENGTH = grid.wavelength_at(np.array(_PIXELS[_BIN // 2 :: _BIN]) - 0.5)
_SCALED_AT = (1650, 1750)
# Clear of high-ionisation troughs, and of He II and C III], in which BAL quasars differ.
_CONTINUUM = ((1270, 1290), (1680, 1830), (1950, 2570), (2880, 3400))
_LEAST_COVER = 0.7  # of a composite's spectra
_RESAMPLINGS = 30
_CENTRES = np.linspace(*DUST_RANGE, 61)


def composites_of(
    spectra_of: Callable[[Integers], RestFrameBatch],
    sample: Sample,
    criterion: str,
    survey: SurveyModel,
    completeness: Completeness | None,
    seed: int,
) -> dict[str, Table]:
    """`spectra_of` gives those of some rows of the catalogue."""
    random, found = np.random.default_rng(seed), sample.troughs(criterion).found
    curve = (
        np.interp(_WAVELENGTH, *completeness.extinction)
        if completeness
        else quasar_extinction(_WAVELENGTH)
    )
    spectra, dust = [], []
    for low, high in redshift_ranges(survey):
        inside = (sample["Z"] >= low) & (sample["Z"] < high)
        members = [
            random.permutation(sample.chosen[inside & chosen])[:_MOST] for chosen in (found, ~found)
        ]
        if min(map(len, members)) < _FEWEST:
            continue
        stacks = [_stack(spectra_of(np.sort(chosen))) for chosen in members]
        bal, non_bal = map(_median, stacks)
        ebv, reddened = _reddening(bal, non_bal, curve)
        spectra.append(
            Table({"WAVELENGTH": _WAVELENGTH, "BAL": bal, "NON_BAL": non_bal, "REDDENED": reddened})
        )
        spectra[-1].add_columns([low, high], [0, 0], ["Z_MIN", "Z_MAX"])
        dust.append(
            {"Z_MIN": low, "Z_MAX": high, "Z": np.median(sample.rows["Z"][members[0]])}
            | {"N_BAL": len(members[0]), "N_NON_BAL": len(members[1])}
            | {"EBV": ebv, "EBV_ERR": _scatter(stacks, curve, random)}
        )
    if not dust:
        raise ReadError(
            f"of the {len(sample)} quasars that pass all the cuts, no range of redshift has "
            f"{_FEWEST} with a trough and {_FEWEST} without"
        )
    return {"composites": vstack(spectra), "composite_dust": Table(dust)}


def _scatter(stacks: list[Floats], curve: Floats, random: np.random.Generator) -> float:
    """Of the E(B-V), by bootstrap over the spectra."""

    def again() -> float:
        bal, non_bal = (_median(random.choice(each, len(each))) for each in stacks)
        return _reddening(bal, non_bal, curve)[0]

    return float(np.std([again() for _ in range(_RESAMPLINGS)], ddof=1))


def _stack(batch: RestFrameBatch) -> Floats:
    """(spectra, bins) each scaled to 1 at 1700 Å; NaN where it has no data."""
    total, weight = (
        on_pixels(batch, each, _PIXELS).reshape(len(batch), -1, _BIN).sum(axis=2)
        for each in (batch.flux * batch.ivar, batch.ivar)
    )
    scaled_at = grid.in_bands(_WAVELENGTH, [_SCALED_AT])
    flux_1700 = ratio(total[:, scaled_at].sum(axis=1), weight[:, scaled_at].sum(axis=1))
    return ratio(ratio(total, weight), flux_1700[:, None])


def _median(spectra: Floats) -> Floats:
    """Sorting puts NaN last, and is several times as fast as nanmedian."""
    count, bins = (~np.isnan(spectra)).sum(axis=0), np.arange(spectra.shape[1])
    ordered = np.sort(spectra, axis=0)
    median = (ordered[(count - 1) // 2, bins] + ordered[count // 2, bins]) / 2
    return np.where(count / len(spectra) >= _LEAST_COVER, median.astype(float), np.nan)


def _reddening(bal: Floats, non_bal: Floats, curve: Floats) -> tuple[float, Floats]:
    """The E(B-V) that gives the non-BAL composite the BAL one's shape, and it so reddened."""
    used = grid.in_bands(_WAVELENGTH, _CONTINUUM) & (bal > 0) & (non_bal > 0)
    if used.sum() < 3:
        return np.nan, non_bal * np.nan
    line = np.polyfit(curve[used], -2.5 * np.log10(bal[used] / non_bal[used]), 1)
    return float(line[0]), non_bal * 10 ** (-0.4 * np.polyval(line, curve))


def calibrate(intrinsic: IntrinsicFraction, measured: Table) -> Table:
    """Add the scheme whose targets would give composites like these.

    The line in redshift is fitted to the intrinsic dust. The paper fits it to the observed, which
    the selection bends: dusty quasars are lost more often at some redshifts than at others.
    """
    usable = measured[intrinsic.survey.is_reliable(measured["Z"]) & (measured["EBV_ERR"] > 0)]
    implied = np.reshape([_implied_centre(intrinsic, row) for row in usable], (-1, 2))
    known = implied[:, 1] > 0
    if not known.any():
        raise ReadError("no composite at a reliable redshift has an E(B-V) that the model can give")
    usable, (centres, errors), edges = usable[known], implied[known].T, intrinsic.sample.z_edges
    z = np.clip((edges[1:] + edges[:-1]) / 2, usable["Z_MIN"].min(), usable["Z_MAX"].max())

    # About the weighted mean redshift, the line's intercept and slope are independent.
    weights, pivot = errors**-2, np.average(usable["Z"], weights=errors**-2)
    line, modes = np.zeros(z.size), np.zeros((2, z.size))
    for power in range(min(len(usable), 2)):
        term = (np.asarray(usable["Z"]) - pivot) ** power
        precision = weights @ term**2
        line += (z - pivot) ** power * np.sum(weights * term * centres) / precision
        modes[power] = (z - pivot) ** power / np.sqrt(precision)
    intrinsic.add_scheme("calibrated", Dust(np.clip(line, *DUST_RANGE), modes))
    columns = {name.upper(): dust.centres for name, dust in intrinsic.schemes.items()}
    return Table(
        {"Z_MIN": edges[:-1], "Z_MAX": edges[1:], **columns, "CALIBRATED_ERR": np.hypot(*modes)}
    )


def _implied_centre(intrinsic: IntrinsicFraction, composite: Any) -> tuple[float, float]:
    """With its error. That is 0 or NaN if no centre would give the composites' E(B-V)."""
    excess = expected_excess(intrinsic, composite["Z_MIN"], composite["Z_MAX"], _CENTRES)
    wanted = composite["EBV"] + composite["EBV_ERR"] * np.array([-1, 0, 1])
    low, centre, high = np.interp(wanted, excess, _CENTRES)
    return centre, max(high - centre, centre - low)
