"""The paper's two schemes of dust, applied to the targets that were fitted."""

import numpy as np
from astropy.table import Table

from balcore.arrays import spread
from balcore.detection.design import REDSHIFT_EDGES
from balcore.errors import FitError
from balcore.population.analysis import FEWEST_TARGETS
from balcore.population.estimators import ListedEstimator, Weights
from balcore.population.fitted.targets import Targets
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import Cells, ObservedTroughs, well_covered
from balcore.population.slices import WHOLE, Label
from balcore.selection.assumptions import Assumptions
from balcore.selection.maps import Completeness, averaged

_RESAMPLINGS = 50


def paper_schemes(targets: Targets, completeness: Completeness, seed: int) -> Table:
    """As `fractions` would give them if no trough were missed. A luminosity is that of the model
    quasar with the target's magnitude. The errors are from resampling the targets alone."""
    zero_points = np.interp(targets.z, completeness.redshifts, completeness.zero_points[0, 0, 0])
    everyone = Cells(
        rows={"Z": targets.z, "LOG_L1700": (zero_points - targets.magnitude) / 2.5},
        chosen=np.arange(len(targets)),
        z_edges=REDSHIFT_EDGES,
        luminosity_edges=np.array([-np.inf, np.inf]),
        left_out={},
    )
    sample = well_covered(everyone, targets.magnitude, completeness, assumed := Assumptions())
    if len(sample) < FEWEST_TARGETS:
        raise FitError(f"the paper's schemes cannot be run: its cuts leave {len(sample)} targets")
    boxes = np.zeros((3, len(targets)))
    boxes[:, targets.bal] = targets.troughs
    bal, (depth, slow, fast) = targets.bal[sample.chosen], boxes[:, sample.chosen]
    troughs = ObservedTroughs(bal, depth, depth * np.nan, np.column_stack([fast, slow]))
    estimator = ListedEstimator(sample, troughs, completeness.troughs)
    intrinsic = IntrinsicFraction(
        sample, estimator, targets.survey, averaged(completeness), assumed
    )

    once = np.ones(len(targets))
    counts = once, *np.random.default_rng(seed).poisson(once, (_RESAMPLINGS, once.size))
    adopted, *again = (
        intrinsic.evaluate(Weights(1.0 * n, once, np.ones(1), np.zeros(2))) for n in counts
    )
    high, low = next(iter(intrinsic.compared.values()))
    return Table(
        [
            {"SCHEME": scheme, "Z_MIN": where.z_min, "Z_MAX": where.z_max}
            | {"N": int(intrinsic.members[scheme][where] @ sample.count())}
            | {"F_INT": adopted[label]}
            | {"F_INT_STAT": float(spread([each[label] for each in again]))}
            for scheme in intrinsic.schemes
            for where in (WHOLE, low, high)
            for label in [Label("F_INT", where, scheme)]
        ]
    )
