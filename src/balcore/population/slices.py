"""The ranges of redshift and luminosity that a fraction is given for, and the label of a result."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from balcore.arrays import Booleans, Floats
from balcore.population.sample import Cells
from balcore.selection.survey_model import SurveyModel

LOW_REDSHIFT = 2.0


class Slice(NamedTuple):
    z_min: float = 0.0
    z_max: float = np.inf
    log_l_min: float = -np.inf  # log λL1700
    log_l_max: float = np.inf


WHOLE = Slice()


class Label(NamedTuple):
    quantity: str  # the name of its column, such as F_INT_DEEP
    where: Slice | float | str = WHOLE  # its row: a slice, a depth or the name of a trend
    scheme: str = ""  # of dust, for what is intrinsic


Results = dict[Label, float]


def cell_edges(sample: Cells) -> Floats:
    """(cells, the fields of a Slice)"""
    z, luminosity = pairwise(sample.z_edges), list(pairwise(sample.luminosity_edges))
    return np.array([Slice(*in_z, *in_luminosity) for in_z in z for in_luminosity in luminosity])


def cells_inside(sample: Cells, slices: list[Slice]) -> Booleans:
    """(slices, cells)"""
    cell, wanted = cell_edges(sample).T, np.array(slices)[..., None]
    within = (cell[::2] >= wanted[:, ::2] - 1e-9) & (cell[1::2] <= wanted[:, 1::2] + 1e-9)
    return np.asarray(within.all(axis=1))


def reported_slices(sample: Cells, bright: float) -> list[Slice]:
    """The whole; each redshift, also above `bright`; each luminosity, also below LOW_REDSHIFT."""
    z, luminosity = list(pairwise(sample.z_edges)), list(pairwise(sample.luminosity_edges))
    return [
        WHOLE,
        *(Slice(*edges, least) for least in (-np.inf, bright) for edges in z),
        *(Slice(0.0, most, *edges) for most in (np.inf, LOW_REDSHIFT) for edges in luminosity),
    ]


def either_side(survey: SurveyModel, z: Floats) -> tuple[float, float]:
    """Where low redshifts end and high ones begin: about the survey's unreliable range, or else at
    the middle one of these edges."""
    return survey.unreliable or (float(z[z.size // 2]),) * 2


def compared_slices(bright: float, low: float, high: float) -> dict[str, tuple[Slice, Slice]]:
    """The ratios of §10, by name: the numerator's slice, and the denominator's."""
    near, far = (0.0, low), (high, np.inf)
    with_z, with_l = f"z >= {high:g} over z < {low:g}", f"log L >= {bright:g} over the rest"
    return {
        with_z: (Slice(*far), Slice(*near)),
        f"{with_z}, at log L >= {bright:g}": (Slice(*far, bright), Slice(*near, bright)),
        with_l: (Slice(log_l_min=bright), Slice(log_l_max=bright)),
        f"{with_l}, at z < {LOW_REDSHIFT:g}": (
            Slice(z_max=LOW_REDSHIFT, log_l_min=bright),
            Slice(z_max=LOW_REDSHIFT, log_l_max=bright),
        ),
    }
