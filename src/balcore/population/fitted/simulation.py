"""The targets that a fitted population would give."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table, vstack

from balcore.absorption.definitions import BI, CIV, PAPER_LIGHT_SPEED
from balcore.arrays import Floats, Integers
from balcore.population.fitted import design
from balcore.population.fitted.sky import FOR_SIMULATING, ModelQuasars, Sky

_DRAWN_FOR_EACH, _AT_ONCE, _LEAST_DRAWN = 6, 20_000, 3000


@dataclass(frozen=True)
class Simulator:
    sky: Sky
    tables: list[tuple[Floats, ...]]  # for each slice, each trait's
    expected: Floats  # (slices,) targets

    def targets(self, count: int, seed: int) -> Table:
        random = np.random.default_rng(seed)
        counts = random.multinomial(count, self.expected / self.expected.sum())
        parts = [
            self._in_slice(place, min(_AT_ONCE, wanted - done), random)
            for place, wanted in enumerate(counts)
            for done in range(0, max(wanted, 1), _AT_ONCE)
        ]
        return vstack(parts)[random.permutation(count)]

    def quasars(
        self, place: int, count: int, random: np.random.Generator
    ) -> tuple[ModelQuasars, Floats]:
        """Targeted or not, with the number of real ones that each stands for."""
        drawn = self.sky.draw(place, self.tables[place], count, random, FOR_SIMULATING)
        return drawn, self.sky.numbers(drawn, self.tables[place])

    def _in_slice(self, place: int, count: int, random: np.random.Generator) -> Table:
        """By systematic resampling, which repeats a model quasar only if it must."""
        pilot, numbers = self.quasars(place, _LEAST_DRAWN, random)
        wanted = _LEAST_DRAWN + _DRAWN_FOR_EACH * count / max(pilot.targeting.mean(), 0.1)
        drawn, numbers = self.quasars(place, round(wanted), random)
        order = random.permutation(numbers.size)
        cumulative = np.cumsum((numbers * drawn.targeting)[order])
        places = (np.arange(count) + random.random()) / max(count, 1) * cumulative[-1]
        step = np.ptp(self.sky.targets.slices[place]) / design.STEPS_IN_A_SLICE
        table = self._table(drawn, order[np.searchsorted(cumulative, places)])
        table["redshift"] += step * (random.random(count) - 0.5)
        return table

    def _table(self, drawn: ModelQuasars, chosen: Integers) -> Table:
        table, troughs = Table({"redshift": drawn.z[chosen]}), drawn.troughs.at(chosen)
        for i, band in enumerate(self.sky.survey.bands):
            table[band], table[f"{band}_err"] = drawn.magnitudes[chosen, i], drawn.errors[chosen, i]
        table["bal"], has_one = drawn.seen[chosen] > 0, troughs.depth > 0
        # Only a trough that is there, and is found, has its measures listed.
        listed = np.where(table["bal"] & has_one, 1, np.nan)
        absorbed = (troughs.depth - (1 - BI.threshold)) / BI.reference
        table["bi_civ"] = table["bal"] * np.maximum(
            absorbed * (troughs.width - BI.width) * has_one, 1
        )
        table["ew_civ"] = (
            listed * troughs.depth * troughs.width * CIV.wavelength / PAPER_LIGHT_SPEED
        )
        table["vmin_civ"], table["vmax_civ"] = listed * troughs.slow, listed * troughs.fast
        table["has_trough"], table["dust"] = has_one, drawn.dust[chosen]
        return table
