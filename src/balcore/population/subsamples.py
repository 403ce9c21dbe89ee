"""The corrected fractions of groups of a catalogue's quasars."""

from dataclasses import replace

import numpy as np
from astropy.table import Table

from balcore.io.content import blaming
from balcore.io.kept_columns import values_of
from balcore.io.sheet import from_memory
from balcore.population.analysis import Analysis
from balcore.population.estimators import Weights
from balcore.population.groups import Groups, groups_by
from balcore.population.intrinsic_fraction import IntrinsicFraction
from balcore.population.sample import Sample
from balcore.population.slices import WHOLE, Label, Results
from balcore.population.survey_fraction import SurveyFraction


def groups_in(sample: Sample, column: str) -> Groups:
    with blaming(getattr(sample.rows, "source", "the catalogue")):
        values = values_of(from_memory(sample.rows), column)[sample.chosen]
    matched_in = {name: sample[name] for name in ("Z", "LOG_L1700", sample.trials.snr_column)}
    known = {name: each for name, each in matched_in.items() if np.isfinite(each).any()}
    return groups_by(column, values, known)


def compare_groups(
    groups: Groups,
    analysis: Analysis,
    survey: SurveyFraction,
    intrinsic: IntrinsicFraction | None,
    seed: int,
) -> dict[str, Table]:
    """Each resampling serves every group, so what they share drops out of their differences."""
    sample, numbers = survey.sample, range(len(groups.names))
    matching = np.zeros((len(numbers), analysis.unweighted.objects.size))
    matching[:, sample.chosen] = [groups.weights(group) for group in numbers]
    wanted = {"F_SDSS": (survey.evaluate, "")}
    if intrinsic is not None:
        wanted["F_INT"] = intrinsic.evaluate, "fixed"

    def evaluate(weights: Weights) -> Results:
        results, by_group = (
            Results(),
            [replace(weights, objects=weights.objects * m) for m in matching],
        )
        for name, (fractions, scheme) in wanted.items():
            found = [np.clip(fractions(w)[Label(name, WHOLE, scheme)], 0, 1) for w in by_group]
            results |= {Label(name, group): found[group] for group in numbers}
            results |= {Label(name, f"{a} {b}"): found[a] - found[b] for a, b in groups.pairs}
        return results

    estimates = {
        label: (value, float(np.hypot(statistical, np.nan_to_num(profiles))))
        for label, (value, statistical, profiles) in analysis.with_errors(evaluate, seed).items()
    }
    return groups.tables(
        sample.troughs(analysis.criterion).found,
        {name: [estimates[Label(name, group)] for group in numbers] for name in wanted},
        {name: [estimates[Label(name, f"{a} {b}")] for a, b in groups.pairs] for name in wanted},
    )
