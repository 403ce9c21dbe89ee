"""Model quasars, drawn near a population and observed as the survey would observe them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.population.fitted import design, model
from balcore.population.fitted.detection import Detection
from balcore.population.fitted.model import LUMINOSITIES, LUMINOSITY_STEP, Trait
from balcore.population.fitted.spectra import SpectraAt
from balcore.population.fitted.targets import Targets
from balcore.population.fitted.troughs import KINDS, Boxes, TroughLibrary

_MAGNITUDE_STEP = 0.1
_SCATTERED_IN, _BRIGHTER = 0.4, 0.5  # mag beyond the limit, and beyond the brightest target
_DIMMING = 14.0  # roughly, ln of the number of targets falls by this for each unit of E(B-V)


@dataclass(frozen=True)
class Proposal:
    """How far the draws stray from the population. Any gives the same result, with more or less
    noise: each model quasar's weight undoes it."""

    power: float  # of each trait's distribution; under 1, it reaches the fit's next step
    dust_power: float
    bal_share: float  # of the draws
    uniform: float  # draws at any magnitude, for each that is like the slice's targets


FOR_FITTING, FOR_SIMULATING = Proposal(0.8, 0.6, 0.6, 0.1), Proposal(1, 0.9, 0.35, 0.5)


@dataclass(frozen=True, kw_only=True)
class ModelQuasars:
    """Those of one slice of redshift. In a population, each stands for a number of real ones: the
    exponential of its `log_weight` plus its entry in each trait's table."""

    log_weight: Floats
    entries: Integers  # (quasars, traits) in the flattened tables
    z: Floats
    magnitudes: Floats  # (quasars, bands) as observed
    errors: Floats
    targeting: Floats  # the probability that it is targeted
    troughs: Boxes
    dust: Floats  # E(B-V)
    seen: Integers  # the kind of trough that is found in it
    outcomes: Integers  # of the search for that, if there is an efficiency


class Sky:
    """All that the draws need, apart from the population."""

    def __init__(self, targets: Targets, detection: Detection | None) -> None:
        self.targets, self.survey, self.detection = targets, targets.survey, detection
        listed = targets.troughs
        weights = detection.weights_of(listed) if detection else np.ones(listed.depth.size)
        self.library = TroughLibrary(listed, weights)
        self.outcomes = detection.probabilities() if detection else np.ones(1)
        self.traits = model.traits_of(self.survey, self.library, targets.centres)
        self.limits = self.survey.limit_at(targets.centres)
        steps = (np.arange(design.STEPS_IN_A_SLICE) + 0.5) / design.STEPS_IN_A_SLICE
        self._redshifts = targets.slices[:, :1] + steps * np.diff(targets.slices)
        self._spectra = [[SpectraAt(self.survey.camera, z) for z in row] for row in self._redshifts]
        ends = targets.magnitude.min() - _BRIGHTER, self.survey.faintest + _SCATTERED_IN
        self._magnitudes = np.arange(*ends, _MAGNITUDE_STEP)

    def draw(
        self,
        place: int,
        tables: Sequence[Floats],
        count: int,
        random: np.random.Generator,
        proposal: Proposal = FOR_FITTING,
        grey: float = 0.0,
    ) -> ModelQuasars:
        """In the slice at `place`, whose traits have these tables. `grey` is added to the
        extinction curve, at all wavelengths."""
        each = -(-count // design.STEPS_IN_A_SLICE)
        count, z = each * design.STEPS_IN_A_SLICE, np.repeat(self._redshifts[place], each)
        kinds, log_drawn = _choose(self._kinds(proposal)[None], np.zeros(count, int), random)
        entries, traits = [], dict[str, Floats]()
        for trait, table in zip(self.traits[1:], tables[1:], strict=True):
            rows = 1 * (traits["dust"] > model.SLIGHT) if trait.of_dust else kinds % len(table)
            level, log_probability = _choose(_widened(trait, table, proposal), rows, random)
            entries.append(rows * trait.grid.size + level)
            traits[trait.name], log_drawn = trait.grid[level], log_drawn + log_probability
        troughs = self.library.draw(kinds, random)

        # It is the magnitude that is drawn, so that few are too faint. The luminosity follows.
        flux, band = self._fluxes(place, traits, troughs), self.survey.band_index
        level, log_probability = _choose(
            self._by_magnitude(place, proposal)[None], 0 * kinds, random
        )
        magnitude = self._magnitudes[level] + _MAGNITUDE_STEP * random.random(count)
        log_drawn += log_probability + np.log(2.5 / _MAGNITUDE_STEP * count)
        dimming = -2.5 * np.log10(flux[:, band]) + grey * traits["dust"]
        luminosity = (self.limits[place] + dimming - magnitude) / 2.5
        level = np.rint((luminosity - LUMINOSITIES[0]) / LUMINOSITY_STEP).astype(np.int64)
        log_drawn[(level < 0) | (level >= LUMINOSITIES.size)] = np.inf
        entries.insert(0, kinds * LUMINOSITIES.size + level.clip(0, LUMINOSITIES.size - 1))

        flux *= (self.survey.flux_in_band(magnitude) / flux[:, band])[:, None]
        magnitudes, errors = self.survey.observe(flux, random)
        seen, outcomes = kinds, np.zeros_like(kinds)
        if self.detection is not None:
            seen, outcomes, drawn = self.detection.observe(z, magnitudes[:, band], troughs, random)
            log_drawn += np.log(drawn)
        return ModelQuasars(
            log_weight=-log_drawn,
            entries=np.column_stack(entries).astype(np.int32),
            z=z,
            magnitudes=magnitudes,
            errors=errors,
            targeting=self.survey.probability(magnitudes, errors),
            troughs=troughs,
            dust=traits["dust"],
            seen=seen,
            outcomes=outcomes,
        )

    def numbers(self, quasars: ModelQuasars, tables: Sequence[Floats]) -> Floats:
        """How many real quasars each stands for, targeted or not."""
        in_tables = sum(t.ravel()[e] for t, e in zip(tables, quasars.entries.T, strict=True))
        found = self.outcomes[quasars.outcomes]
        return np.asarray(np.exp(quasars.log_weight + in_tables) * found)

    def _fluxes(self, place: int, traits: dict[str, Floats], troughs: Boxes) -> Floats:
        """(quasars, bands) over that of the plain model quasar in the band of the limit."""
        parts = np.arange(troughs.depth.size).reshape(design.STEPS_IN_A_SLICE, -1)
        fluxes = [
            spectra.fluxes({name: each[part] for name, each in traits.items()}, troughs.at(part))
            / spectra.unabsorbed[self.survey.band_index]
            for spectra, part in zip(self._spectra[place], parts, strict=True)
        ]
        fainter = np.column_stack([traits[model.band_trait(band)] for band in self.survey.bands])
        return np.asarray(np.concatenate(fluxes) * np.exp(-0.4 * np.log(10) * fainter))

    def _kinds(self, proposal: Proposal) -> Floats:
        share, of_bal = proposal.bal_share, self.library.shares**proposal.dust_power
        return np.asarray(share * of_bal / of_bal.sum() + (1 - share) * (np.arange(KINDS) == 0))

    def _by_magnitude(self, place: int, proposal: Proposal) -> Floats:
        """Like the real targets of this slice and its neighbours, with some at every magnitude."""
        near = self.targets.magnitude[np.abs(self.targets.slice_of - place) <= 1]
        counts = np.histogram(near, np.append(self._magnitudes, np.inf))[0] / near.size
        return np.asarray(
            np.convolve(counts, [1, 2, 2, 2, 1], "same") / 8 + proposal.uniform / counts.size
        )


def _widened(trait: Trait, table: Floats, proposal: Proposal) -> Floats:
    if trait.name == "dust":
        return np.asarray(np.exp(proposal.dust_power * (table - _DIMMING * trait.grid)))
    return np.asarray(np.exp(proposal.power * table))


def _choose(odds: Floats, rows: Integers, random: np.random.Generator) -> tuple[Integers, Floats]:
    """A column for each of these rows of `odds`, and the logarithm of its probability."""
    probability = odds / odds.sum(axis=1, keepdims=True)
    chosen = np.searchsorted(probability.cumsum(), rows + random.random(rows.size), side="right")
    columns = (chosen - rows * odds.shape[1]).clip(0, odds.shape[1] - 1)
    return columns, np.log(np.maximum(probability, 1e-300))[rows, columns]
