"""Is the fitted population right? `make inference` tries it on real quasars and on mock universes.

It ends with whether each requirement is met, and exits with 1 if any is not met.
"""

import logging
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from astropy.table import Table

from balcore.arguments import thread_count
from balcore.population import FittedPopulation, infer
from balcore.population.fitted.agreement import PASSING
from validation.sample import DATA
from validation.skies import SKIES
from validation.tables import show

REAL = DATA / "selection" / "dr5_gibson.csv.gz"
# Nothing was tuned on these seeds. After tuning on them, move on to others.
FIRST_SEED, TARGETS, FRACTIONS = 150_000, 16_000, (0.2, 0.4)
LOW, HIGH = (1.7, 2.3), (3.0, 4.5)
# What the model must give, and how nearly.
COMPARED = (
    ("median excess in r-z", "BAL", LOW, 0.025),
    ("median excess in g-i", "BAL", LOW, 0.035),
    ("median excess in r-z", "BAL", HIGH, 0.06),
    ("median excess in g-i", "BAL", HIGH, 0.08),
    ("16-84 % range of g-i", "non-BAL", LOW, 0.04),
    ("share with i < 19.1", "all", HIGH, 0.03),
    *((PASSING, kind, z, 0.15) for z in ((2.3, 2.6), HIGH) for kind in ("non-BAL", "BAL")),
)
WEAK_TROUGH = {"bi_civ": 150.0, "ew_civ": -3.5, "vmin_civ": -6000.0, "vmax_civ": -9500.0}
Verdicts = Iterator[tuple[str, bool]]


def comparison(result: FittedPopulation, quantity: str, kind: str, z: tuple[float, float]):
    keys = ("QUANTITY", "OF", "Z_MIN", "Z_MAX")
    (row,) = (row for row in result.tables["agreement"] if tuple(row[keys]) == (quantity, kind, *z))
    return row


def falsely_labelled(seed: int) -> Table:
    """The real non-BAL quasars, a tenth of which are called BAL quasars."""
    table = Table.read(REAL, format="ascii.csv")
    table = table[~(table["bi_civ"].filled(0) > 0)]
    chosen = np.random.default_rng(seed).random(len(table)) < 0.1
    for name, value in WEAK_TROUGH.items():
        table[name] = np.where(chosen, value, np.nan)
    return table


def requirements_on_real(result: FittedPopulation) -> Verdicts:
    for name, expected in (("f_int_fixed", 0.37), ("f_int_evolving", 0.30)):
        yield f"{name} is {expected} within 0.03", abs(result[name] - expected) <= 0.03
    yield "the error is at most 0.08", result.f_int_err <= 0.08
    for *which, within in COMPARED:
        row = comparison(result, *which)
        found = f"{row['OBSERVED']:.3f} ± {row['OBSERVED_ERR']:.3f}, {row['PREDICTED']:.3f}"
        yield f"{which} within {within}: {found}", abs(row["OBSERVED"] - row["PREDICTED"]) <= within


def real_quasars() -> Verdicts:
    result = infer(REAL, paper_schemes=True)
    print(result.summary, *result.notes, sep="\n")
    for name in ("intrinsic", "trends", "families", "dust", "paper_schemes", "agreement"):
        result.tables[name].round(3)
        result.tables[name].pprint_all()
    yield from requirements_on_real(result)


def _one(case: tuple[str | None, float, int]) -> tuple[float, float]:
    logging.disable(logging.WARNING)
    sky, fraction, seed = case
    table = SKIES[sky].table(fraction, TARGETS, seed) if sky else falsely_labelled(seed)
    result = infer(table, seed=seed, threads=1)
    print(case, result, file=sys.stderr)
    return result.f_int, result.f_int_err


def false_labels(pool: ProcessPoolExecutor) -> Verdicts:
    for f_int, error in pool.map(_one, [(None, 0.1, FIRST_SEED + n) for n in range(2)]):
        yield (
            f"false labels give 0.085 to 0.125: {f_int:.3f} ± {error:.3f}",
            0.085 <= f_int <= 0.125,
        )


def closure(pool: ProcessPoolExecutor, seeds: int) -> Verdicts:
    names = [*SKIES] * seeds
    cases = [
        (names[n], fraction, FIRST_SEED + 1000 * place + n)
        for place, fraction in enumerate(FRACTIONS)
        for n in range(len(names))
    ]
    found = Table(
        rows=[(*case, *each) for case, each in zip(cases, pool.map(_one, cases), strict=True)],
        names=("SKY", "TRUTH", "SEED", "F_INT", "ERR"),
    )
    found["WITHIN"], rows = np.abs(found["F_INT"] - found["TRUTH"]) <= 2 * found["ERR"], []
    for part in found.group_by(["SKY", "TRUTH"]).groups:
        (sky, truth), values = part[0]["SKY", "TRUTH"], part["F_INT"]
        bias = values.mean() / truth - 1
        figures = f"{values.mean():.3f}", f"{bias:+.1%}", f"{values.std(ddof=1):.3f}"
        within = f"{part['WITHIN'].sum()} of {len(part)}"
        rows.append([sky, str(truth), *figures, f"{part['ERR'].mean():.3f}", within])
        yield f"{sky} at {truth}: the bias is under 10 %", abs(bias) < 0.1
    show(
        "Closure",
        ["Truth", "Mean", "Bias", "Scatter", "Quoted error", "Within two"],
        rows,
    )
    yield "the truth is within two errors 9 times in 10", found["WITHIN"].mean() >= 0.9


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["real", "labels", "closure"])
    parser.add_argument("--seeds", type=int, default=10, help="for each universe and fraction")
    options = parser.parse_args()
    with ProcessPoolExecutor(thread_count(None)) as pool:
        parts = {
            "real": real_quasars(),
            "labels": false_labels(pool),
            "closure": closure(pool, options.seeds),
        }
        verdicts = [each for part in options.parts for each in parts[part]]
    for words, is_met in verdicts:
        print("met    " if is_met else "NOT MET", words)
    return int(not all(is_met for _, is_met in verdicts))


if __name__ == "__main__":
    sys.exit(main())
