"""Whether the fitted population gives targets like the real ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from astropy.table import Table

from balcore.arrays import Booleans, Floats
from balcore.population.dust_check import colour_excess
from balcore.population.fitted.census import Census
from balcore.population.fitted.histograms import colour_pairs, colours_of
from balcore.population.fitted.simulation import Simulator
from balcore.population.statistics import binomial

_SIMULATED, _FOR_RADIO = 120_000, 20_000  # model quasars in all; and in each slice
_FEWEST, _RESAMPLINGS = 10, 40
_BRIGHT, _NOT_FAINT = 1.1, 0.2  # mag above the limit
_RED = 0.5  # mag of excess
# To disagree is to differ by so many errors, and by more than would matter.
_SIGNIFICANT, _IN_MAGNITUDES, _IN_A_SHARE, _IN_A_PASS_RATE = 3.0, 0.03, 0.02, 0.15
_MOST_MISSED = 0.25  # of the comparisons
_BINS = 24  # of a histogram that is drawn
_LISTED = 3  # disagreements in a note
SHARE, BAL, NON_BAL = "BAL share", "BAL", "non-BAL"
PASSING = "radio sources that pass the selection"

Row = dict[str, Any]


@dataclass(frozen=True)
class _Quasars:
    z: Floats
    magnitudes: Floats
    bal: Booleans

    @cached_property
    def excesses(self) -> Floats:
        """(colours, quasars)"""
        return np.array([colour_excess(self.z, c, self.bal) for c in colours_of(self.magnitudes).T])

    def of(self, low: float, high: float, kind: str | None = None) -> Booleans:
        inside = (self.z >= low) & (self.z < high)
        return np.asarray(inside & (self.bal == (kind == BAL)) if kind else inside)


class Agreement:
    def __init__(self, simulator: Simulator, census: Census, seed: int) -> None:
        self._simulator, self._census = simulator, census
        self._survey, targets = simulator.sky.survey, simulator.sky.targets
        bands, mock = self._survey.bands, simulator.targets(_SIMULATED, seed)
        self._random = np.random.default_rng([seed, 1])
        self._real = _Quasars(targets.z, targets.magnitudes, targets.bal)
        magnitudes = np.column_stack([mock[band] for band in bands])
        self._model = _Quasars(mock["redshift"].value, magnitudes, mock["bal"].value)
        self._colours = [f"{bands[blue]}-{bands[red]}" for blue, red in colour_pairs(len(bands))]

    def tables(self) -> dict[str, Table]:
        rows = [row for each in self._census.bins for row in self._shares(*each)]
        rows += [row for each in self._census.ranges for row in self._in_range(*each)]
        histograms = [row for each in self._census.ranges for row in self._histograms(*each)]
        return {"agreement": Table([*rows, *self._radio()]), "histograms": Table(histograms)}

    def _shares(self, low: float, high: float) -> Iterator[Row]:
        real, model = (each.bal[each.of(low, high)] for each in (self._real, self._model))
        yield from self._share(SHARE, "all", low, high, real, model)

    def _in_range(self, low: float, high: float) -> Iterator[Row]:
        both, band = (self._real, self._model), self._survey.band_index
        limit = float(self._survey.limit_at(np.array(low)))
        for kind, above in (("all", _BRIGHT), (BAL, _BRIGHT), ("all", _NOT_FAINT)):
            bright = round(limit - above, 2)
            chosen = [(q, q.of(low, high, BAL if kind == BAL else None)) for q in both]
            shares = [q.magnitudes[inside, band] < bright for q, inside in chosen]
            yield from self._share(
                f"share with {self._survey.band} < {bright:g}", kind, low, high, *shares
            )
        for kind in (BAL, NON_BAL):
            for c, colour in enumerate(self._colours):
                real, model = (q.excesses[c, q.of(low, high, kind)] for q in both)
                real, model = real[np.isfinite(real)], model[np.isfinite(model)]
                compare = partial(self._statistic, kind, low, high, real, model)
                if kind == BAL:
                    yield from compare(f"median excess in {colour}", np.median)
                yield from compare(f"16-84 % range of {colour}", _range)
                red = f"share with {colour} over {_RED:g} redder"
                yield from self._share(red, kind, low, high, real > _RED, model > _RED)

    def _statistic(
        self,
        kind: str,
        low: float,
        high: float,
        real: Floats,
        model: Floats,
        name: str,
        measure: Callable[..., Any],
    ) -> Iterator[Row]:
        if min(real.size, model.size) >= _FEWEST:
            again = [measure(self._random.choice(real, real.size)) for _ in range(_RESAMPLINGS)]
            found = measure(real), np.std(again, ddof=1), measure(model)
            yield _row(name, kind, low, high, real.size, *found, _IN_MAGNITUDES)

    @staticmethod
    def _share(
        name: str, kind: str, low: float, high: float, real: Booleans, model: Booleans
    ) -> Iterator[Row]:
        if min(real.size, model.size) >= _FEWEST:
            error = binomial(model.mean() * real.size, real.size)[1]
            error = np.maximum(error, binomial(real.sum(), real.size)[1])
            yield _row(
                name, kind, low, high, real.size, real.mean(), error, model.mean(), _IN_A_SHARE
            )

    def _radio(self) -> Iterator[Row]:
        """They were observed whatever their colours. The fit does not use those that fail."""
        z, bal, passes = self._simulator.sky.targets.radio
        if not z.size:
            return
        centres = self._simulator.sky.targets.centres
        rates = np.transpose([self._pass_rates(place) for place in range(centres.size)])
        predicted = np.choose(bal, [np.interp(z, centres, each) for each in rates])
        for low, high in dict.fromkeys([*self._census.bins, *self._census.ranges]):
            for kind in (NON_BAL, BAL):
                chosen = (z >= low) & (z < high) & (bal == (kind == BAL))
                if (count := int(chosen.sum())) >= _FEWEST:
                    found = *binomial(passes[chosen].sum(), count), predicted[chosen].mean()
                    yield _row(PASSING, kind, low, high, count, *found, _IN_A_PASS_RATE)

    def _pass_rates(self, place: int) -> list[float]:
        """Of the non-BAL and the BAL quasars within the radio limit."""
        drawn, numbers = self._simulator.quasars(place, _FOR_RADIO, self._random)
        numbers *= self._survey.radio_targets(np.ones(()), drawn.magnitudes)
        kinds = (numbers * (drawn.seen == 0), numbers * (drawn.seen > 0))
        return [float(each @ drawn.targeting / each.sum()) for each in kinds]

    def _histograms(self, low: float, high: float) -> Iterator[Row]:
        both, band = (self._real, self._model), self._survey.band_index
        quantities = {self._survey.band: [q.magnitudes[:, band] for q in both]}
        quantities |= {name: [q.excesses[c] for q in both] for c, name in enumerate(self._colours)}
        scale = self._real.of(low, high).sum() / max(self._model.of(low, high).sum(), 1)
        for name, values in quantities.items():
            ends = np.nanquantile(values[0][self._real.of(low, high)], [0.001, 0.998])
            edges = np.linspace(ends[0], ends[1] + 1e-3, _BINS + 1)
            for kind in (NON_BAL, BAL):
                real, model = (
                    np.histogram(each[q.of(low, high, kind) & np.isfinite(each)], edges)[0]
                    for each, q in zip(values, both, strict=True)
                )
                for i in range(_BINS):
                    yield {"QUANTITY": name, "OF": kind, "Z_MIN": low, "Z_MAX": high} | {
                        **{"MIN": edges[i], "MAX": edges[i + 1]},
                        **{"OBSERVED": real[i], "PREDICTED": scale * model[i]},
                    }


def _range(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [0.16, 0.84])))


def _row(name: str, kind: str, low: float, high: float, count: int, *figures: Any) -> Row:
    observed, error, predicted, least = map(float, figures)
    return {"QUANTITY": name, "OF": kind, "Z_MIN": low, "Z_MAX": high, "N": count} | {
        **{"OBSERVED": observed, "OBSERVED_ERR": error, "PREDICTED": predicted},
        "AGREES": abs(observed - predicted) <= max(_SIGNIFICANT * error, least),
    }


def verdict(agreement: Table) -> str:
    """In words, with the worst disagreements first."""
    misses = agreement[~agreement["AGREES"]]
    if not misses:
        return f"The model agrees with the targets in all {len(agreement)} comparisons."
    size = np.abs(misses["OBSERVED"] - misses["PREDICTED"]) / np.maximum(
        misses["OBSERVED_ERR"], 1e-3
    )
    worst = "; ".join(
        f"{row['QUANTITY']} ({row['OF']}, {row['Z_MIN']:g} <= z < {row['Z_MAX']:g}) is "
        f"{row['OBSERVED']:.3f} ± {row['OBSERVED_ERR']:.3f}, predicted {row['PREDICTED']:.3f}"
        for row in misses[np.argsort(-size)[:_LISTED]]
    )
    distrust = ", so do not trust f_int" * (len(misses) > _MOST_MISSED * len(agreement))
    return (
        f"The model disagrees with the targets in {len(misses)} of {len(agreement)} comparisons"
        f"{distrust}. "
        f"{'The worst' if len(misses) > _LISTED else 'In full'}: {worst}."
    )
