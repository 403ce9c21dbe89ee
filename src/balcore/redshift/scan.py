"""The posterior over coarse redshifts, and over quasar or star. See cpp/redshift/scan.hpp."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats, Integers, Records
from balcore.continuum.components import Components
from balcore.continuum.joint_fit import emission_of
from balcore.recipe import ForestRule, Recipe, RedshiftRule, ScanRule
from balcore.redshift.templates import STEP, quasar_template, star_template
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch

_NEAR = _kernels.SHIFTS_AT_ONCE - 1  # steps about a given redshift; the star takes the last lane


@dataclass(frozen=True)
class Scan:
    """Each is (spectra,), and NaN for one with no data."""

    z: Floats  # of the most probable peak
    p_peak: Floats  # that the redshift is at that peak, if this is a quasar
    p_quasar: Floats
    unsupported: Booleans  # the peak fits poorly, and no given redshift is at it


class _Peak(NamedTuple):
    """(spectra,) the best of a range of redshifts. Evidences are logarithms, over a star's."""

    place: Floats  # in steps from z = 0
    evidence: Floats  # the part of `total` that is in this peak
    total: Floats  # the mean over the range


def scan_redshifts(
    batch: RestFrameBatch, components: Components, recipe: Recipe, everywhere: bool
) -> Scan:
    """Near each given redshift; and at all redshifts if there is none, or it fits badly."""
    rule = recipe.redshift
    quasar, star = _templates(components, rule.scan, recipe.joint.forest)

    def scanned(
        chosen: Booleans, first: Integers, count: int, rival: _kernels.ScanTemplate | None = None
    ) -> Records:
        spectra = np.flatnonzero(chosen)
        return _kernels.scan_redshifts(
            batch, spectra, first[spectra], count, quasar, rule.scan, grid.PIXEL_WIDTH, rival
        )

    at_rest, place = np.zeros(len(batch), np.int64), batch.shift / _kernels.SCAN_PIXELS
    first = np.rint(place - _NEAR // 2).clip(0).astype(np.int64)
    results = scanned(np.full(len(batch), True), first, _NEAR + 1, star)
    of_star = results["evidence"][:, _NEAR:]
    has_data = np.isfinite(of_star[:, 0])
    given = np.isfinite(batch.z) & has_data
    near, far = np.full((2, len(_Peak._fields), len(batch)), -np.inf)

    results = results[given, :_NEAR]
    evidence = rule.evidence_share * (results["evidence"] - of_star[given])
    steps = first[given, None] + np.arange(_NEAR) - place[given, None]
    near[:, given] = _peak(evidence + _near_prior(steps, rule), first[given], rule)

    doubtful = has_data.copy()
    doubtful[given] = everywhere | _explains_under(1, results, of_star[given])
    far_is_poor = np.zeros_like(doubtful)
    if doubtful.any():
        results = scanned(doubtful, at_rest, int(np.ceil(np.log1p(rule.highest) / STEP)) + 1)
        evidence = rule.evidence_share * (results["evidence"] - of_star[doubtful])
        far[:, doubtful] = _peak(evidence, at_rest[doubtful], rule)
        far_is_poor[doubtful] = _explains_under(rule.least_explained, results, of_star[doubtful])
    return _posterior(_Peak(*near), _Peak(*far), far_is_poor, rule)


def _near_prior(steps: Floats, rule: RedshiftRule) -> Floats:
    """(spectra, redshifts) ln of the prior, over its mean, so many steps from a given redshift."""
    close = np.exp(-0.5 * (steps * STEP * grid.LIGHT_SPEED / rule.given_scatter) ** 2) + 1e-300
    close /= close.mean(axis=1, keepdims=True)
    return np.asarray(np.log(rule.offset_prior + (1 - rule.offset_prior) * close))


def _peak(evidence: Floats, first: Integers, rule: RedshiftRule) -> _Peak:
    """From (spectra, redshifts), which start `first` steps from z = 0."""
    count, rows = evidence.shape[1], np.arange(len(evidence))
    best = evidence.argmax(axis=1)
    top = evidence[rows, best]
    blue, red = (top - evidence[rows, (best + i).clip(0, count - 1)] for i in (-1, 1))
    falls = np.isfinite(blue + red) & (blue + red > 0)
    vertex = np.zeros(top.size)  # of a parabola through the three
    vertex[falls] = (blue[falls] - red[falls]) / (2 * (blue + red)[falls])

    weight = np.exp(evidence - top[:, None]) / count
    apart = np.abs(np.arange(count) - best[:, None]) * STEP * grid.LIGHT_SPEED
    in_peak, total = (weight * (apart < rule.same_peak)).sum(axis=1), weight.sum(axis=1)
    return _Peak((first + best + vertex).clip(0), top + np.log(in_peak), top + np.log(total))


def _explains_under(share: float, results: Records, of_star: Floats) -> Booleans:
    """(spectra,) True if the best gain over a star is under `share` of the structure left."""
    best = results[np.arange(len(results)), results["evidence"].argmax(axis=1)]
    return np.asarray(best["evidence"] - of_star[:, 0] < share * best["structure"].clip(0))


def _posterior(near: _Peak, far: _Peak, far_is_poor: Booleans, rule: RedshiftRule) -> Scan:
    """A spectrum that was not scanned in one of the two ways has minus infinity there."""
    of_near = np.log1p(-rule.wrong_prior)
    of_far = np.where(np.isfinite(near.total), np.log(rule.wrong_prior), 0)
    with np.errstate(invalid="ignore"):
        total = np.logaddexp(near.total + of_near, far.total + of_far)
        total[np.isinf(total)] = np.nan
        peaks = np.exp([near.evidence + of_near - total, far.evidence + of_far - total])
        same = np.abs(near.place - far.place) * STEP * grid.LIGHT_SPEED < rule.same_peak
    near_wins = peaks[0] > peaks[1]
    place = np.where(near_wins, near.place, far.place)
    odds = total + np.log(rule.quasar_prior / (1 - rule.quasar_prior))
    return Scan(
        z=np.where(np.isnan(total), np.nan, np.expm1(STEP * place)),
        p_peak=np.where(same, peaks.sum(axis=0), peaks.max(axis=0)),
        p_quasar=(1 + np.tanh(odds / 2)) / 2,
        unsupported=far_is_poor & ~same & ~near_wins,
    )


@lru_cache(maxsize=8)
def _templates(
    components: Components, rule: ScanRule, forest: ForestRule
) -> tuple[_kernels.ScanTemplate, _kernels.ScanTemplate]:
    quasar = quasar_template(emission_of(components.sets[0]), rule, forest)
    return _kernels.ScanTemplate(quasar), _kernels.ScanTemplate(star_template(quasar, rule))
