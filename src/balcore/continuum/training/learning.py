"""From a matrix of spectra to components, and how many of them (§2.1, §4.2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats
from balcore.continuum.masked_fit import emphasis
from balcore.continuum.training.stack import Stack
from balcore.nmf import factorise
from balcore.recipe import ContinuumRule, TrainingRule
from balcore.spectra import grid

_ROUGH_ITERATIONS = 40
_LINE_SMOOTHING = 2.0  # pixels


@dataclass(frozen=True)
class Learner:
    """Factorises one stack into any number of components."""

    spectra: Stack
    composite: Floats
    wavelength: Floats
    fit_rule: ContinuumRule
    rule: TrainingRule
    seed: int
    threads: int

    def floored_ivar(self) -> Floats:
        ivar = self.spectra.ivar
        return ivar / (1 + ivar * (self.fit_rule.noise_floor * self.composite) ** 2)

    @cached_property
    def _weights(self) -> Floats:
        weights = self.floored_ivar() if self.fit_rule.weighted else self.spectra.ivar > 0
        weights = weights * emphasis(self.wavelength, self.fit_rule)
        weights /= np.median(weights[weights > 0], overwrite_input=True)
        return np.asarray(weights, dtype=np.float32)

    def learn(self, count: int, *, rough: bool = False) -> tuple[Floats, Floats]:
        """W and H. Each component starts as the composite, and is weakly regularised towards it.

        That fixes the components' scale, and keeps them sane where few spectra cover them.
        """
        random = np.random.default_rng([self.seed, count])
        W = random.dirichlet(np.ones(count), len(self.spectra.flux))
        H = np.tile(self.composite, (count, 1))
        problem = _kernels.Factorisation32(self.spectra.flux, self._weights, W, H)
        problem.shrink(self.composite, self.rule.shrinkage)
        for _ in range(_ROUGH_ITERATIONS if rough else self.rule.iterations):
            problem.update_h(_kernels.Solver.hals, self.threads)
            problem.update_w(_kernels.Solver.hals, self.threads)
        return problem.factors()

    def chi2(self, W: Floats, H: Floats, ivar: Floats) -> Floats:
        """(spectra,) for each pixel with data."""
        total = (ivar * (self.spectra.flux - W @ H) ** 2).sum(axis=1)
        return np.asarray(total / np.maximum((ivar > 0).sum(axis=1), 1))

    def learn_most_without_overfitting(self) -> tuple[Floats, Floats]:
        """The greatest number of components at which no spectrum's noise is being fitted.

        An overfitted spectrum has a chi-squared well below both the others' and its own with a
        few components. The second test spares spectra whose noise is merely overstated.
        """
        ivar = self.spectra.ivar
        baseline = self.chi2(*self.learn(self.rule.screen_components, rough=True), ivar)
        fewest, most = self.rule.components
        for count in range(most, fewest - 1, -1):
            W, H = self.learn(count)
            chi2 = self.chi2(W, H, ivar)
            if not np.any(chi2 < self.rule.overfit_drop * np.minimum(baseline, np.median(chi2))):
                break
        return W, H


def emission_lines(composite: Floats, wavelength: Floats, rule: TrainingRule) -> Floats:
    """(components, pixels) the composite's lines, without what lies under them.

    Quasars bright enough to train on have weak lines. Without these, the fit of a strong-lined
    quasar lifts its whole continuum to reach the lines, and makes a trough of what lies between.
    """
    from scipy.ndimage import gaussian_filter1d, grey_opening

    smooth = gaussian_filter1d(composite, _LINE_SMOOTHING, mode="nearest")
    lines = []
    for band, width in rule.lines:
        under = gaussian_filter1d(grey_opening(smooth, width, mode="nearest"), width / 10)
        lines.append(np.maximum(smooth - under, 0) * grid.in_bands(wavelength, [band]))
    return np.array([each for each in lines if each.any()], np.float32).reshape(-1, composite.size)


def smaller_sets(W: Floats, H: Floats, fewest: int, seed: int) -> tuple[Floats, ...]:
    """For each smaller number of components, the mixtures of H that best describe the same spectra.

    Mixtures take a few numbers to store, and a fit with them needs no new pass over the pixels.
    """
    size = np.linalg.norm(H.astype(np.float64), axis=1) + 1e-30
    mixings = []
    for count in range(len(H) - 1, fewest - 1, -1):
        mixing = factorise(W * size, count, solver="hals", seed=seed, threads=1)[1] / size
        mixings.append(mixing / np.maximum(mixing.sum(axis=1, keepdims=True), 1e-30))
    return tuple(mixings)
