"""The real targets that are fitted, and the reason for each quasar that is left out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from balcore.absorption.definitions import BI, CIV, PAPER_LIGHT_SPEED
from balcore.arrays import Booleans, Floats, Integers, ratio
from balcore.detection.trials import Trials
from balcore.errors import FitError
from balcore.io.quasar_table import ListedTroughs, QuasarTable
from balcore.population.fitted import design
from balcore.population.fitted.troughs import Boxes
from balcore.population.sample import coverage_cuts, surviving
from balcore.selection.survey_model import FAILS, SurveyModel

_INCOMPLETE = "a magnitude, its error or its extinction is missing"
_MANY_MISSING = 0.01  # of the targets
_SURELY_SOME, _ROUNDING = 15, 0.06  # targets that are expected; and mag
_DEPTHS = (1 - BI.threshold, 0.97)


@dataclass(frozen=True, kw_only=True)
class Targets:
    table: QuasarTable = field(repr=False)
    survey: SurveyModel
    rows: Integers  # of the table
    z: Floats
    magnitudes: Floats  # (targets, bands) dereddened
    bal: Booleans
    troughs: Boxes  # of the BAL quasars, in their order
    slices: Floats  # (slices, 2) of redshift
    left_out: dict[str, int]
    notes: list[str]
    # Radio sources, which were observed whatever their colours: redshift, BAL, and passes the cuts.
    radio: tuple[Floats, Booleans, Booleans]

    def __len__(self) -> int:
        return self.rows.size

    @property
    def magnitude(self) -> Floats:
        """In the band of the survey's limit."""
        return self.magnitudes[:, self.survey.band_index]

    @cached_property
    def slice_of(self) -> Integers:
        return np.searchsorted(self.slices[:, 0], self.z, side="right") - 1

    @property
    def centres(self) -> Floats:
        return np.asarray(self.slices.mean(axis=1))


def targets_in(table: QuasarTable, survey: SurveyModel, trials: Trials | None) -> Targets:
    """A target passes the selection on the table's photometry, and by its flags if it has any."""
    camera, (observed, errors, extinction) = survey.camera, table.photometry
    extinction = np.zeros_like(observed) if extinction is None else extinction
    magnitudes = camera.as_recorded(observed - extinction)
    typical = (camera.errors_of(magnitudes, False) + camera.errors_of(magnitudes, True)) / 2
    errors = typical if errors is None else errors
    if not survey.is_sdss:  # the error of a magnitude of 99 is whatever the survey chose to write
        errors = np.where(np.isnan(errors), typical, errors)
    complete = np.asarray(np.isfinite(magnitudes + errors).all(axis=1))
    passes = np.zeros_like(complete)
    passes[complete] = survey.passes(
        *(x[complete] for x in (observed, errors, extinction, table.ra))
    )

    low, high = design.REDSHIFTS
    if trials is not None:
        low, high = max(low, trials.bins["Z_MIN"][0]), min(high, trials.bins["Z_MAX"][-1])
    cuts = {} if table.coverage is None else coverage_cuts(table.coverage, CIV.name)
    cuts |= {
        f"outside {low:g} <= z < {high:g}": ~((table.z >= low) & (table.z < high)),
        "it is not known whether it has a trough": np.isnan(table.troughs.found),
        _INCOMPLETE: ~complete,
    }
    radio = ~np.any([*cuts.values()], axis=0) & survey.radio_targets(table.radio, magnitudes)
    cuts |= survey.unflagged(table.flags) | {FAILS: ~passes}
    slices = _slices(table.z[~np.any([*cuts.values()], axis=0)], survey)
    inside = ((table.z[:, None] >= slices[:, 0]) & (table.z[:, None] < slices[:, 1])).any(axis=1)
    cuts[f"in a slice of redshift with under {design.FEWEST_IN_A_SLICE} targets"] = np.asarray(
        ~inside
    )

    kept, left_out = surviving(cuts, table.z.size)
    bal = table.troughs.found == 1
    _require_enough(table.source, int(kept.sum()), int(np.sum(kept & bal)), left_out)
    _require_the_limit(table.source, survey, table.z[kept], magnitudes[kept, survey.band_index])
    troughs, unmeasured = _boxes(ListedTroughs(*(x[kept & bal] for x in table.troughs)), table)
    return Targets(
        table=table,
        survey=survey,
        rows=np.flatnonzero(kept),
        z=table.z[kept],
        magnitudes=magnitudes[kept],
        bal=bal[kept],
        troughs=troughs,
        slices=slices,
        left_out=left_out,
        notes=list(_notes(table, survey, kept, left_out.get(_INCOMPLETE, 0), unmeasured)),
        radio=(table.z[radio & inside], bal[radio & inside], passes[radio & inside]),
    )


def _slices(z: Floats, survey: SurveyModel) -> Floats:
    """None holds a change of the survey's limit, or an end of its unreliable range."""
    if not z.size:
        return np.zeros((0, 2))
    low, high = np.floor(np.round(100 * np.array([z.min(), z.max()]), 9)) / 100 + [0, 0.01]
    regular = np.arange(0, high, design.SLICE)
    fixed = [start for start, _ in survey.limits] + list(survey.unreliable or ())
    edges = np.unique(np.clip([*regular, *fixed, high], low, high).round(6))
    return np.array([*pairwise(edges)])[np.histogram(z, edges)[0] >= design.FEWEST_IN_A_SLICE]


def _require_enough(source: str, targets: int, bal: int, left_out: dict[str, int]) -> None:
    if targets - bal < design.FEWEST_NON_BAL or bal < design.FEWEST_BAL:
        reasons = "; ".join(f"{reason}, {count}" for reason, count in left_out.items())
        raise FitError(
            f"{source}: has too few quasars: {bal} targets with a trough and {targets - bal} "
            f"without, where {design.FEWEST_BAL} and {design.FEWEST_NON_BAL} are needed"
            + f". Left out: {reasons}"
            * bool(reasons)
        )


def _require_the_limit(source: str, survey: SurveyModel, z: Floats, magnitude: Floats) -> None:
    """Between the faintest target and the limit there should be at least as many as there are in
    the same span above it."""
    limits = survey.limit_at(z)
    for limit in np.unique(limits):
        within = magnitude[(limits == limit) & (magnitude < limit)]
        faintest = within.max(initial=0)
        if limit - faintest > _ROUNDING and np.sum(within > 2 * faintest - limit) > _SURELY_SOME:
            raise FitError(
                f"{source}: its targets from z = {z[limits == limit].min():.1f} end at "
                f"{survey.band} = {faintest:.2f}, but the survey's limit there is {limit:g}; the "
                "table must reach the limit"
            )


def _boxes(listed: ListedTroughs, table: QuasarTable) -> tuple[Boxes, int]:
    """With the number that lack a shape, which get that of the trough nearest in BI.

    A box absorbs as much as the trough. With a mean depth, equation 1 gives its width, which is
    less than the span if there are gaps. Otherwise its depth is from the equivalent width, or BI.
    """
    span, absorbed = listed.slow - listed.fast, listed.balnicity * BI.reference
    span = np.where((span > 0) & (listed.fast > -design.FASTEST), span, np.nan)
    by_width = ratio(listed.equivalent_width * PAPER_LIGHT_SPEED / CIV.wavelength, span)
    by_balnicity = _DEPTHS[0] + ratio(absorbed, np.maximum(span - BI.width, BI.width / 10))
    has_depth = (listed.depth > 0) & (listed.depth < 1.5)
    depth = np.select([has_depth, (by_width > 0) & (by_width < 3)], [listed.depth, by_width])
    depth = np.where(depth > 0, depth, by_balnicity).clip(*_DEPTHS)
    covered = np.fmin(span, BI.width + ratio(absorbed, depth - _DEPTHS[0]))
    width, middle = np.where(has_depth, covered, span), (listed.slow + listed.fast) / 2

    known = np.flatnonzero(np.isfinite(span + depth) & (span >= BI.width / 2))
    if known.size < depth.size / 2:
        raise FitError(
            f"{table.source}: gives VMIN_CIV and VMAX_CIV, in km/s, for only {known.size} of its "
            f"{depth.size} troughs"
        )
    by_bi = known[np.argsort(listed.balnicity[known], kind="stable")]
    like = by_bi[
        np.searchsorted(listed.balnicity[by_bi], listed.balnicity).clip(max=known.size - 1)
    ]
    like[known] = known
    boxes = Boxes(depth[like], (middle + width / 2)[like], (middle - width / 2)[like])
    return boxes, depth.size - known.size


def _notes(
    table: QuasarTable, survey: SurveyModel, kept: Booleans, incomplete: int, unmeasured: int
) -> Iterator[str]:
    if blank := np.sum(kept & np.isnan(table.troughs.balnicity) & (table.coverage is None)):
        yield f"{blank} targets have no BI in the table, and are taken to have no trough."
    if incomplete > _MANY_MISSING * kept.sum():
        yield (
            f"{incomplete} quasars are left out because {_INCOMPLETE}. If they are the faint or "
            "red ones, f_int is too low."
        )
    identities = np.nan_to_num(np.column_stack([table.z, table.photometry.magnitudes])[kept])
    if repeats := len(identities) - len(np.unique(identities, axis=0)):
        yield f"{repeats} targets repeat another's redshift and magnitudes, and are counted again."
    if table.photometry.extinction is None:
        yield "The table gives no Galactic extinction, so its magnitudes are taken as dereddened."
    else:
        yield "The magnitudes are taken as observed, and dereddened by the table's extinction."
    if table.photometry.errors is None and survey.is_sdss:
        yield "The table lacks errors of its magnitudes, so the survey's typical ones are used."
    if survey.is_sdss and not any(np.any(flag >= 0) for flag in table.flags.values()):
        yield "The table has no target flags, so they are recomputed from its photometry."
    if unmeasured:
        yield f"{unmeasured} troughs have no velocities, and get those of the one nearest in BI."
    if (share := table.troughs.found[kept].mean()) > 0.5:
        yield (
            f"{share:.0%} of the targets have a trough. The table must hold all of a survey's "
            "quasars, and not just those of a BAL list."
        )
