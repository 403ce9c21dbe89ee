"""Groups of quasars, compared at the same redshift, luminosity and S/N."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from balcore.arrays import Booleans, Floats, Integers, ratio
from balcore.errors import UsageError
from balcore.io.text.numbers import is_missing
from balcore.population.statistics import binomial

_MOST_GROUPS = 8
FEWEST_IN_A_GROUP = 30  # quasars that have a match
_IN_A_CELL = 16  # quasars, roughly
_MOST_CELLS = 4000
_SIGNIFICANT = 3.0
_NONE = (-1, -99, -999, -9999)  # as the least of many numbers; -1 only if no other is negative
_SAME_ORDER = 0.98  # a correlation of ranks
_LITTLE_OVERLAP = 0.5  # of the smallest group

Estimates = Mapping[str, Sequence[tuple[float, float]]]  # by column: a value and its error each


@dataclass(frozen=True)
class Groups:
    """With `weights`, every group has the same distribution over the cells. They are the weights
    of Mantel and Haenszel, which make the most of the cells where no group is scarce."""

    column: str
    names: list[str]
    member: Integers  # (quasars,) its group, or -1
    cells: Integers
    matched_in: Mapping[str, Floats]

    @cached_property
    def counts(self) -> Floats:
        """(groups, cells)"""
        return self._tally(np.ones(self.member.size))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.names)), 2))

    def _tally(self, values: Floats | Booleans) -> Floats:
        groups = range(len(self.names))
        return np.array([np.bincount(self.cells, values * (self.member == g)) for g in groups])

    def _common(self) -> Floats:
        """(cells,) the distribution that all are brought to."""
        common = np.nan_to_num(ratio(np.ones(()), ratio(np.ones(()), self.counts).sum(axis=0)))
        return np.nan_to_num(ratio(common, common.sum()))

    def weights(self, group: int) -> Floats:
        """(quasars,) They sum to the number of quasars that would give the same errors."""
        shares = np.nan_to_num(ratio(self._common(), self.counts[group]))[self.cells]
        shares *= self.member == group
        return np.nan_to_num(ratio(shares, shares @ shares))

    def tables(self, bal: Booleans, of_groups: Estimates, of_pairs: Estimates) -> dict[str, Table]:
        """The observed fractions, with the corrected ones that are given for groups and pairs."""
        weights = np.array([self.weights(group) for group in range(len(self.names))])
        effective, counts, troughs = weights.sum(axis=1), self.counts, self._tally(bal)
        groups = Table({"GROUP": self.names, "N": counts.sum(axis=1).astype(int)})
        groups["N_BAL"], groups["N_MATCHED"] = troughs.sum(axis=1).astype(int), effective.round()
        for name, values in self.matched_in.items():
            groups[name] = weights @ np.nan_to_num(values) / effective
        groups["F_OBS"] = groups["N_BAL"] / groups["N"]
        groups["F_MATCHED"], groups["F_MATCHED_ERR"] = binomial(weights @ bal, effective)
        for name, estimates in of_groups.items():
            groups[name], groups[f"{name}_ERR"] = np.transpose(estimates)
        observed = [
            (
                groups["F_MATCHED"][a] - groups["F_MATCHED"][b],
                self._null_error(counts, troughs, a, b),
            )
            for a, b in self.pairs
        ]
        return {
            "groups": groups,
            "differences": self._differences({"F_MATCHED": observed, **of_pairs}),
        }

    def _null_error(self, counts: Floats, troughs: Floats, *pair: int) -> float:
        """Of a difference, were the two groups alike in every cell: the test of Cochran, Mantel and
        Haenszel."""
        total, share = counts[[*pair]].sum(axis=0), troughs[[*pair]].sum(axis=0)
        share = ratio(share, total)
        variance = ratio(share * (1 - share) * total**2, (total - 1) * counts[[*pair]].prod(axis=0))
        return float(np.sqrt(self._common() ** 2 @ np.nan_to_num(variance)))

    def _differences(self, of_pairs: Estimates) -> Table:
        from scipy.special import ndtr

        table = Table(
            rows=[
                (self.names[a], self.names[b], name, *estimate)
                for name, estimates in of_pairs.items()
                for (a, b), estimate in zip(self.pairs, estimates, strict=True)
            ],
            names=("GROUP", "OTHER", "FRACTION", "DIFFERENCE", "DIFFERENCE_ERR"),
        )
        table["SIGMA"] = ratio(table["DIFFERENCE"], table["DIFFERENCE_ERR"])
        table["P"] = 2 * ndtr(-np.abs(table["SIGMA"]))
        return table

    def notes(self, differences: Table) -> Iterator[str]:
        if unknown := np.sum(self.member < 0):
            yield (
                f"{unknown} quasars are in no group: they lack {self.column} or something that is "
                f"matched, or fewer than {FEWEST_IN_A_GROUP} share their value."
            )
        smallest = int(np.argmin(sizes := self.counts.sum(axis=1)))
        if (overlap := self.weights(smallest).sum() / sizes[smallest]) < _LITTLE_OVERLAP:
            yield (
                f"{self.column} goes so closely with what is matched that the comparison uses, in "
                f"effect, {overlap:.0%} of {self.names[smallest]}. It says nothing of the rest."
            )
        for row in differences[differences["FRACTION"] == "F_MATCHED"]:
            verdict = "significant" if abs(row["SIGMA"]) >= _SIGNIFICANT else "not significant"
            yield (
                f"Matched in {', '.join(self.matched_in)}, the observed fraction for "
                f"{row['GROUP']} less that for {row['OTHER']} is {100 * row['DIFFERENCE']:+.1f} ± "
                f"{100 * row['DIFFERENCE_ERR']:.1f} %. That is {abs(row['SIGMA']):.1f} errors, and "
                f"{verdict}."
            )


def groups_by(column: str, values: NDArray[Any], matched_in: Mapping[str, Floats]) -> Groups:
    """`matched_in` has the quantities that the groups are made to share, by their names."""
    known = np.isfinite([*matched_in.values()]).all(axis=0)
    labels = np.where(known, _labels(column, values), "")
    for name, each in matched_in.items():
        if _has_the_order_of(values[labels != ""], each[labels != ""]):
            raise UsageError(f"{column} cannot give groups, since they are matched in {name}")
    names, counts = np.unique(labels[labels != ""], return_counts=True)
    kept = names[counts >= FEWEST_IN_A_GROUP].tolist()
    if not 2 <= len(kept) <= _MOST_GROUPS:
        raise UsageError(
            f"{column} cannot give groups to compare: {len(kept)} of its {names.size} values have "
            f"{FEWEST_IN_A_GROUP} quasars or more, and 2 to {_MOST_GROUPS} must"
        )
    member = np.select([labels == name for name in kept], range(len(kept)), -1)
    groups = Groups(column, kept, member, _cells([*matched_in.values()], member >= 0), matched_in)
    for group, name in enumerate(kept):
        if groups.weights(group).sum() < FEWEST_IN_A_GROUP / 2:
            raise UsageError(
                f"the groups cannot be compared: too few quasars with {name} have others like "
                f"them in {', '.join(matched_in)}"
            )
    return groups


def _labels(column: str, values: NDArray[Any]) -> NDArray[np.str_]:
    """Empty for a missing value. Numbers of many values are split at their median."""
    if values.ndim != 1 or values.dtype.kind not in "biufSU":
        raise UsageError(f"{column} cannot give groups: it must have one number or word in a row")
    known, values = ~np.ma.getmaskarray(values), np.ma.getdata(values)
    if values.dtype.kind in "SU":
        words = np.strings.strip(np.strings.decode(values) if values.dtype.kind == "S" else values)
        return np.array([word and f"{column} = {word}" for word in _spelt_alike(words.tolist())])
    known &= np.isfinite(values)
    distinct = np.unique(values[known])
    if distinct.size <= _MOST_GROUPS:
        labels = np.array([f"{column} = {value}".removesuffix(".0") for value in values])
    else:
        if distinct[0] in _NONE and (distinct[0] < -1 or distinct[1] >= 0):
            known &= values != distinct[0]
        middle = min(np.quantile(values[known], 0.5, method="lower"), distinct[-2])
        labels = np.where(values > middle, f"{column} > {middle:g}", f"{column} <= {middle:g}")
    return np.where(known, labels, "")


def _has_the_order_of(values: NDArray[Any], other: Floats) -> bool:
    """Or its reverse, very nearly."""
    from scipy.stats import spearmanr

    if (
        values.dtype.kind not in "iuf"
        or min(np.unique(each).size for each in (values, other)) <= _MOST_GROUPS
    ):
        return False
    return bool(abs(spearmanr(np.asarray(values), other).statistic) > _SAME_ORDER)


def _spelt_alike(words: list[str]) -> list[str]:
    """Loud and loud are one group, under the commoner spelling. A missing word becomes empty."""
    commonest: dict[str, str] = {}
    spellings = {
        word: commonest.setdefault(unicodedata.normalize("NFKC", word).casefold(), word)
        for word, _ in Counter(words).most_common()
    }
    return [
        "" if is_missing(word) and word.lower() != "none" else spellings[word] for word in words
    ]


def _cells(quantities: Sequence[Floats], used: Booleans) -> Integers:
    """Equal numbers in the first quantity; within those, in the second; and so on."""
    parts = max(int(min(used.sum() / _IN_A_CELL, _MOST_CELLS) ** (1 / len(quantities))), 1)
    cells = np.zeros(used.sum(), dtype=np.int64)
    for values in quantities:
        split = cells * parts
        for cell in np.unique(cells):
            inside = values[used][cells == cell]
            edges = np.quantile(inside, np.arange(1, parts) / parts)
            split[cells == cell] += np.searchsorted(edges, inside)
        cells = split
    everywhere = np.zeros(used.size, dtype=np.int64)
    everywhere[used] = cells
    return everywhere
