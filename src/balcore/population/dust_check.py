"""Whether a catalogue's own colours and composites bear out the dust that f_int assumes."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from astropy.table import Table

from balcore.arrays import Booleans, Floats, ratio
from balcore.errors import ReadError
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import Sample
from balcore.selection.assumptions import EBV
from balcore.selection.maps import Completeness
from balcore.selection.survey_model import SurveyModel

_Z_EDGES = (1.6, 2.0, 3.5, 4.5)
_CLEAR_OF_TROUGHS = 1650.0  # rest Å, for the middle of a band
_STEP = 0.05  # of redshift, within which non-BAL quasars have one colour
_FEWEST = 10  # quasars of each kind
_WILDEST = 0.4  # E(B-V); a colour beyond this is bad photometry
# To be rejected, a scheme must be out by so many errors, and by more than the model's spectrum and
# extinction curve can be trusted to.
_SIGNIFICANT, _LEAST_MISS = 3.0, 0.015
SCHEMES = ("fixed", "evolving")


def redshift_ranges(survey: SurveyModel) -> list[tuple[float, float]]:
    return list(pairwise(sorted({*_Z_EDGES, *(survey.unreliable or ())})))


def expected_excess(
    intrinsic: IntrinsicFraction, low: float, high: float, centres: Floats
) -> Floats:
    """BAL targets' mean E(B-V) less others', between two redshifts, for each centre of dust."""
    sample, assumed = intrinsic.sample, intrinsic.assumed
    widths = np.diff(np.clip(sample.z_edges, low, high))
    numbers = -np.diff(10 ** (-assumed.slope * (sample.luminosity_edges - 46)))
    targeted = np.nan_to_num(intrinsic.reddened.mean(axis=0)) @ numbers @ widths  # (troughs, EBV)
    non_bal = assumed.non_bal_dust() * targeted[0]
    bal = assumed.bal_dust_about(centres) * targeted[1:].mean(axis=0)
    return ratio(bal @ EBV, bal.sum(axis=1)) - ratio(non_bal @ EBV, non_bal.sum())


def from_colours(
    targets: Sample, criterion: str, survey: SurveyModel, completeness: Completeness
) -> list[dict[str, float]]:
    """BAL quasars' excess E(B-V), from the widest colour that lies to the red of their troughs."""
    try:
        magnitudes = survey.photometry_of(targets.rows)[targets.chosen]
    except ReadError:
        return []
    z, bal = targets["Z"], targets.troughs(criterion).found
    middles, records = survey.camera.wavelength @ survey.camera.responses, []
    middles /= survey.camera.responses.sum(axis=0)
    for low, high in redshift_ranges(survey):
        clear = np.flatnonzero(middles / (1 + high) > _CLEAR_OF_TROUGHS)
        if clear.size < 2:
            continue
        colour = magnitudes[:, clear[0]] - magnitudes[:, clear[-1]]
        inside = (z >= low) & (z < high) & np.isfinite(colour)
        blue, red = np.interp(middles[clear[[0, -1]], None] / (1 + z), *completeness.extinction)
        ebv = ratio(colour_excess(z, np.where(inside, colour, np.nan), bal), blue - red)
        kinds = [ebv[(np.abs(ebv) < _WILDEST) & kind] for kind in (bal, ~bal)]
        if min(map(len, kinds)) >= _FEWEST:
            error = np.sqrt(sum(each.var(ddof=1) / each.size for each in kinds))
            records.append(
                {"Z_MIN": low, "Z_MAX": high, "Z": float(np.median(z[inside & bal]))}
                | {"EBV": kinds[0].mean() - kinds[1].mean(), "EBV_ERR": error}
            )
    return records


def colour_excess(z: Floats, colour: Floats, bal: Booleans) -> Floats:
    """Over the median of the non-BAL quasars in its step of redshift; NaN if there is none."""
    steps, excess = np.floor(np.round(z / _STEP, 6)), np.full(z.size, np.nan)
    usable = ~bal & np.isfinite(colour)
    for each in np.unique(steps[usable]):
        inside = steps == each
        excess[inside] = colour[inside] - np.median(colour[inside & usable])
    return excess


def against_schemes(
    intrinsic: IntrinsicFraction, measured: Mapping[str, Table | list[dict[str, float]]]
) -> Table:
    """Each measurement of the excess, by its source, beside what each scheme predicts."""
    edges, records = intrinsic.sample.z_edges, []
    for source, rows in measured.items():
        for row in rows:
            place = np.searchsorted(edges[1:-1], row["Z"], side="right")
            centres = np.array([intrinsic.schemes[name].centres[place] for name in SCHEMES])
            expected = expected_excess(intrinsic, row["Z_MIN"], row["Z_MAX"], centres)
            reliable = bool(intrinsic.survey.is_reliable(row["Z"]))
            least = max(_SIGNIFICANT * row["EBV_ERR"], _LEAST_MISS)
            records.append(
                {"FROM": source, **{key: row[key] for key in ("Z_MIN", "Z_MAX", "EBV", "EBV_ERR")}}
                | {name.upper(): value for name, value in zip(SCHEMES, expected, strict=True)}
                | {
                    f"REJECTS_{name.upper()}": reliable and bool(abs(value - row["EBV"]) > least)
                    for name, value in zip(SCHEMES, expected, strict=True)
                }
            )
    return Table(records)


def rejections(check: Table) -> Iterator[str]:
    if not check:
        yield (
            "The assumed dust could not be checked: that needs composites, or the survey's "
            "magnitudes in the catalogue (find --keep)."
        )
        return
    if against := check[check["REJECTS_FIXED"]]:
        worst = against[np.argmax(np.abs(against["EBV"] - against["FIXED"]) / against["EBV_ERR"])]
        both = ", and the evolving scheme too" * bool(check["REJECTS_EVOLVING"].any())
        yield (
            f"The catalogue's own {' and '.join(dict.fromkeys(against['FROM']))} reject the dust "
            f"that f_int assumes{both}. At {worst['Z_MIN']:g} <= z < {worst['Z_MAX']:g}, BAL "
            f"quasars are redder than others by an E(B-V) of {worst['EBV']:.3f} ± "
            f"{worst['EBV_ERR']:.3f}, where it predicts {worst['FIXED']:.3f}. Do not trust f_int: "
            "balcore infer fits the dust."
        )
