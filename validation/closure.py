"""Does the chain give back a fraction that is known? `make closure` runs the whole study.

It ends with whether each requirement is met, and exits with 1 if any is not met.
"""

import logging
import sys
from argparse import ArgumentParser
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from astropy.table import Table

import balcore
from balcore.arguments import thread_count
from balcore.detection import efficiency
from balcore.population import Fractions, fractions
from balcore.population.statistics import binomial
from balcore.selection import Completeness, completeness
from balcore.selection.sdss.targeting import STELLAR_LOCUS
from balcore.simulation.profiles import VELOCITY, Profile
from balcore.simulation.survey import Troughs, plain_survey
from balcore.simulation.universe import Universe
from validation.profiles import unshipped_profiles
from validation.sample import DATA
from validation.tables import show

# No constant was tuned on these seeds. After tuning one on them, move on to others.
FIRST_SEED = 20_000
QUASARS, HOSTS_PER_BIN = 10_000, 15
DEEP_SHARE = (Troughs().depths[1] - 0.35) / np.ptp(Troughs().depths)
UNIVERSES = {
    "0.2": Universe(fraction=0.2),
    "0.4": Universe(fraction=0.4),
    "0.15 rising to 0.6": Universe(fraction=0.15, high_z_fraction=0.6),
}
PAPERS = "allen2011 estimator on BI"
FEWEST_FOR_A_SCATTER = 10  # seeds
SIGNIFICANT = 3.0  # errors, for a trend to be called one
ESTIMATORS = (("unfolding", "P_BAL"), ("unfolding", "BI"), ("allen2011", "BI"))


def one_universe(maps: Completeness, universe: Universe, seed: int) -> dict[str, float]:
    """The analysis sees only the spectra, as a user's would."""
    spectra = [mock.spectrum for mock in universe.survey(QUASARS, seed)]
    catalogue = balcore.find(spectra, threads=1)
    measured = efficiency(spectra[:3000], seed=seed, per_bin=HOSTS_PER_BIN, threads=1)
    result = fractions(catalogue, measured, maps, seed=seed)
    print(f"seed {seed}: {result}", file=sys.stderr)
    return figures_of(result, universe)


def figures_of(result: Fractions, universe: Universe) -> dict[str, float]:
    checks, trend = result.tables["checks"], result.tables["trends"][0]
    survey = result.tables["survey"]
    by_z = survey[(survey["Z_MIN"] > 0) & np.isinf(survey["LOG_L_MIN"])]
    (low, low_err), (high, high_err) = (
        binomial(side["N_BAL"].sum(), side["N"].sum()) for side in _either_side(by_z)
    )
    bins = result.tables["bins"]
    used = bins[(bins["FRACTION"] == "f_int, fixed") & (bins["LEFT_OUT"] == "")]
    true_low, true_high = (true_fraction(universe, side) for side in _either_side(used))
    return {
        **result.summary,
        **{row["CHECK"] + end: row[f"F_INT{end}"] for row in checks for end in ("", "_DEEP")},
        "truth": true_fraction(universe, used),
        "true_trend": true_high / true_low,
        "trend": trend["RATIO_DEEP"],
        "trend_err": trend["RATIO_DEEP_ERR"],
        "obs_trend": high / low,
        "obs_trend_err": high / low * np.hypot(low_err / low, high_err / high),
    }


def _either_side(bins: Table) -> tuple[Table, Table]:
    return bins[bins["Z_MAX"] <= STELLAR_LOCUS[0]], bins[bins["Z_MIN"] >= STELLAR_LOCUS[1]]


def true_fraction(universe: Universe, bins: Table) -> float:
    """Over these bins of redshift and luminosity."""
    low, high = (
        10 ** (-universe.assumed.slope * (bins[f"LOG_L_{e}"] - 46)) for e in ("MIN", "MAX")
    )
    numbers = (bins["Z_MAX"] - bins["Z_MIN"]) * (low - high)
    return np.average(universe.fraction_at((bins["Z_MIN"] + bins["Z_MAX"]) / 2), weights=numbers)


@dataclass(frozen=True)
class Recovery:
    """Of one figure, over the seeds."""

    values: np.ndarray
    truths: np.ndarray
    errors: np.ndarray | None = None

    @property
    def bias(self) -> float:
        return self.values.mean() / self.truths.mean() - 1

    @property
    def scatter(self) -> float:
        return np.std(self.values - self.truths, ddof=1)

    @property
    def error_of_mean(self) -> float:
        return self.scatter / np.sqrt(self.values.size)

    def is_unbiased(self, tolerance: float) -> bool:
        return abs(self.bias) < max(tolerance, 2.5 * self.error_of_mean / self.truths.mean())

    def within(self, errors: float) -> int:
        return np.sum(np.abs(self.values - self.truths) < errors * self.errors)

    def row(self) -> list[str]:
        cells = [
            f"{self.truths.mean():.3f}",
            f"{self.values.mean():.3f} ± {self.error_of_mean:.3f}",
            f"{100 * self.bias:+.1f} %",
            f"{self.scatter:.3f}",
        ]
        if self.errors is None:
            return [*cells, "", ""]
        covered = f"{self.within(1)} / {self.within(2)} of {self.values.size}"
        return [*cells, f"{self.errors.mean():.3f}", covered]


def called_trends(runs: Table, name: str) -> int:
    """The seeds in which a ratio differs from 1."""
    return np.sum(np.abs(np.log(runs[name])) > SIGNIFICANT * runs[f"{name}_err"] / runs[name])


def judge(title: str, runs: Table) -> Iterator[tuple[str, bool]]:
    """Prints one universe's table, and gives each requirement with whether it is met."""
    truth, count = runs["truth"], len(runs)
    deep = Recovery(runs["f_int_deep"], truth * DEEP_SHARE, runs["f_int_deep_stat"])
    every = Recovery(runs["f_int"], truth, runs["f_int_err"])
    trend = Recovery(runs["trend"], runs["true_trend"], runs["trend_err"])
    rows = {
        "depth ≥ 0.35, with the statistical error": deep,
        "all, with the whole error": every,
        "deep, at z ≥ 3 over z < 2.3": trend,
        "the paper's estimator: depth ≥ 0.35": Recovery(runs[f"{PAPERS}_DEEP"], deep.truths),
        "the paper's estimator: all": Recovery(runs[PAPERS], truth),
    }
    headings = ["truth", "mean", "bias", "scatter", "quoted error", "within 1 / 2 errors"]
    show(f"f_int for a true {title}", headings, ([k, *each.row()] for k, each in rows.items()))

    yield "the deep bias is under 5 %, or 2.5 errors of the mean", deep.is_unbiased(0.05)
    if count >= FEWEST_FOR_A_SCATTER:
        ratio = deep.errors.mean() / deep.scatter
        yield "the deep error is within a factor of 2 of the scatter", 0.5 < ratio < 2
    yield "f_int is within two errors in 4 seeds of 5", every.within(2) >= 0.8 * count
    yield "the trend's bias is under 10 %, or 2.5 errors of the mean", trend.is_unbiased(0.1)
    if np.allclose(trend.truths, 1):
        yield "f_obs shows a trend in every seed", called_trends(runs, "obs_trend") == count
        yield "f_int shows one in at most 1 seed of 10", called_trends(runs, "trend") <= count / 10
    else:
        yield "f_int shows a trend in every seed", called_trends(runs, "trend") == count


def means(universes: Iterable[Table]) -> Iterator[list[str]]:
    for name, title in {
        **{name: name for name in ("f_obs", "f_sdss", "f_int")},
        "obs_trend": "f_obs at z ≥ 3 over that at z < 2.3",
        "trend": "deep f_int at z ≥ 3 over that at z < 2.3",
        "BAL E(B-V) 0.06": "f_int, if BAL quasars' E(B-V) is taken as 0.06 rather than 0.08",
        "BAL E(B-V) 0.1": "f_int, if it is taken as 0.10",
        "f_int_evolving": "f_int, if it is taken to rise with redshift",
    }.items():
        yield [title, *(f"{runs[name].mean():.3f}" for runs in universes)]
    for name, title in (("obs_trend", "f_obs"), ("trend", "f_int")):
        cells = (f"{called_trends(runs, name)} of {len(runs)}" for runs in universes)
        yield [f"seeds in which {title} has a trend of {SIGNIFICANT:g} errors", *cells]


@dataclass(frozen=True)
class RealTroughs:
    """Those of real BAL quasars, made from half as deep to 1.4 times."""

    profiles: list[Profile]

    def draw(self, random: np.random.Generator) -> Profile:
        while True:
            profile = self.profiles[random.integers(len(self.profiles))]
            if (scaled := profile.times(random.uniform(0.5, 1.4))).balnicity > 0:
                return scaled


def faint_survey(troughs: Troughs | RealTroughs, profiles: list | None, seed: int) -> list[str]:
    """No selection, and S/N so low that many troughs have BI = 0. The truth, then the estimates."""
    mocks = list(plain_survey(6000, 0.3, seed, troughs, snr=(1.5, 10), redshifts=(1.8, 2.6)))
    spectra = [mock.spectrum for mock in mocks]
    catalogue = balcore.find(spectra, threads=1)
    measured = efficiency(spectra[:3000], profiles=profiles, per_bin=HOSTS_PER_BIN, threads=1)
    results = [fractions(catalogue, measured, estimator=e, detector=d) for e, d in ESTIMATORS]
    return [
        f"{100 * np.mean([mock.truth['BAL'] for mock in mocks]):.1f} %",
        results[0].quoted("f_obs"),
        *(result.quoted("f_sdss") for result in results),
        f"{np.nanmedian(measured.table()['DEPTH_OFFSET']):.3f}",
    ]


def faint_cases(seed: int) -> dict[str, tuple[Troughs | RealTroughs, list | None]]:
    mock, random = Troughs((0.2, 0.6)), np.random.default_rng(seed + 1)
    alike = [(VELOCITY, 1 - mock.draw(random).absorbed) for _ in range(5)]
    cases = {"mock troughs": (mock, None), "mock troughs, and profiles like them": (mock, alike)}
    if (DATA / "quasars.csv").exists():
        cases["real troughs"] = RealTroughs(unshipped_profiles()), None
    return cases


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, help="for each universe")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--completeness", help="a file, to save making one")
    options = parser.parse_args()
    maps = Completeness.read(options.completeness) if options.completeness else completeness()

    quietly = partial(logging.disable, logging.WARNING)
    with ProcessPoolExecutor(thread_count(None), initializer=quietly) as pool:
        seed, work = options.first_seed, {}
        for title, universe in UNIVERSES.items():
            seeds = range(seed, seed + options.seeds)
            work[title] = [pool.submit(one_universe, maps, universe, seed) for seed in seeds]
            seed = seeds.stop
        faint = {k: pool.submit(faint_survey, *case, seed) for k, case in faint_cases(seed).items()}
        runs = {title: Table([each.result() for each in jobs]) for title, jobs in work.items()}

    outcomes = [(title, *outcome) for title, run in runs.items() for outcome in judge(title, run)]
    show("Means over the seeds", list(runs), means(runs.values()))
    titles = ["the truth", "f_obs", *(f"f_sdss, by {e} on {d}" for e, d in ESTIMATORS)]
    titles.append("observed less true depth, for BI > 0")
    columns = (each.result() for each in faint.values())
    show("A faint survey", list(faint), zip(titles, *columns, strict=True))
    rows = ((title, words, "yes" if met else "NO") for title, words, met in outcomes)
    show("Requirements", ["requirement", "met"], rows)
    return 0 if all(met for _, _, met in outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
