"""The spectra good enough to train on (§4.1), gathered from a stream of any length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Booleans, Floats, Integers
from balcore.continuum.masked_fit import flag_narrow_lines
from balcore.continuum.training.bins import bin_index
from balcore.errors import TrainingError
from balcore.recipe import Recipe, TrainingRule
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch, concatenate, to_rest_frame
from balcore.spectra.identity import label
from balcore.spectra.spectrum import Spectrum
from balcore.spectra.true_noise import with_true_noise

# Spectra kept for each one wanted, since the screen for troughs comes later.
_SURPLUS = 1.4
AT_ONCE = 128  # spectra; the work on them takes ten times their own memory


@dataclass(frozen=True)
class Candidates:
    """Each spectrum is a batch of its own, so that to choose among them copies no pixels."""

    spectra: Sequence[RestFrameBatch]
    z: Floats
    labels: NDArray[np.str_]
    random_key: Floats  # where there are too many, the lowest numbers are kept

    def __len__(self) -> int:
        return len(self.spectra)

    def __add__(self, other: "Candidates") -> "Candidates":
        return Candidates(
            [*self.spectra, *other.spectra],
            np.append(self.z, other.z),
            np.append(self.labels, other.labels),
            np.append(self.random_key, other.random_key),
        )

    def take(self, chosen: Integers | Booleans | slice) -> "Candidates":
        spectra = [self.spectra[i] for i in np.arange(len(self))[chosen].tolist()]
        return Candidates(spectra, self.z[chosen], self.labels[chosen], self.random_key[chosen])

    def batches(self) -> Iterator[RestFrameBatch]:
        for start in range(0, len(self), AT_ONCE):
            yield concatenate(self.spectra[start : start + AT_ONCE])


def gather(
    batches: Iterable[Sequence[Spectrum]], recipe: Recipe, random: np.random.Generator, threads: int
) -> Candidates:
    """A random sample from each redshift bin, in the order of their random keys."""
    rule, seen = recipe.training, 0
    pool = Candidates([], np.empty(0), np.empty(0, str), np.empty(0))
    for spectra in batches:
        batch = with_true_noise(to_rest_frame(spectra, recipe.pixels), recipe.noise, threads)
        batch = flag_narrow_lines(batch, recipe.continuum, threads)
        labels = np.array([label(spectrum.meta) for spectrum in spectra])
        keys, good = random.random(len(batch)), np.flatnonzero(_good_enough(batch, rule))
        singles = [batch.take(each) for each in good[:, None]]
        pool = _pruned(pool + Candidates(singles, batch.z[good], labels[good], keys[good]), rule)
        seen += len(batch)
    if len(pool) < rule.min_spectra:
        raise TrainingError(
            f"only {len(pool)} of {seen} spectra have z >= {rule.min_z}, S/N {rule.snr[0]:g} to "
            f"{rule.snr[1]:g} and {rule.min_good_pixels} good pixels; "
            f"training needs {rule.min_spectra}"
        )
    return pool


def require_enough_unabsorbed(count: int, needed: int) -> None:
    if count < needed:
        raise TrainingError(
            f"only {count} spectra are quasars free of broad absorption; training needs {needed}"
        )


def _good_enough(batch: RestFrameBatch, rule: TrainingRule) -> Booleans:
    wavelength = grid.wavelength_at(batch.observed_positions())
    ratio = batch.flux * np.sqrt(batch.ivar)
    in_band = [grid.in_bands(wavelength, [band]) & (batch.ivar > 0) for band in rule.snr_bands]
    snr = np.zeros(len(batch))
    for i in range(len(batch)):
        pixels = batch.pixels_of(i)
        samples = [ratio[pixels][inside[pixels]] for inside in in_band]
        if not any(sample.size for sample in samples):  # another instrument's range
            samples = [ratio[pixels][batch.ivar[pixels] > 0]]
        medians = [np.median(sample) for sample in samples if sample.size]
        snr[i] = np.mean(medians) if medians else 0
    whole = np.isfinite(batch.ebv) & (batch.count(batch.ivar > 0) >= rule.min_good_pixels)
    return np.asarray(whole & (batch.z >= rule.min_z) & (snr >= rule.snr[0]) & (snr <= rule.snr[1]))


def _pruned(pool: Candidates, rule: TrainingRule) -> Candidates:
    order = np.argsort(pool.random_key)
    bins = bin_index(pool.z[order], rule)
    keep = np.zeros(len(pool), dtype=bool)
    for index in np.unique(bins):
        keep[np.flatnonzero(bins == index)[: int(_SURPLUS * rule.per_bin)]] = True
    return pool.take(order[keep])
