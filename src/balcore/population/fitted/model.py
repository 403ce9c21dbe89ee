"""The population in one slice of redshift: its parameters, and the distributions that they give.

A quasar has a kind of trough, or none, and a value of each of the traits below. Given the kind,
the traits are independent. Each takes its values on a grid, so a distribution is a small table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from balcore.arrays import Floats
from balcore.population.fitted import design
from balcore.population.fitted.troughs import KINDS, TroughLibrary
from balcore.selection import sed
from balcore.selection.survey import Survey

Values = Mapping[str, Floats]  # of parameters, each (slices,)

LUMINOSITY_STEP = 0.02
# Dex above the luminosity at which a quasar with no dust and no trough is at the survey's limit.
LUMINOSITIES = (np.arange(-50, 200) + 0.5) * LUMINOSITY_STEP
TYPICAL = 0.3  # the luminosity at which the slope and the fraction are given
_EBV_STEP = 0.005
EBV = np.arange(101) * _EBV_STEP
_LYMAN_LIMITS = np.linspace(sed.SHORTEST_LIMIT, sed.LYMAN_LIMIT, 40)
COMPANIONS = {"siiv": "Si IV", "lya": "Lyα and N V", "far_uv": "all below 1050 Å"}
NEVER = -200.0  # the logarithm of a probability
_LEAST_SCATTER = 0.015  # mag, of a band; the grid's step is 0.01
_BAL = (np.arange(KINDS) > 0)[:, None]


@dataclass(frozen=True)
class Parameter:
    """Its prior is a Gaussian process in redshift."""

    name: str
    meaning: str
    mean: float
    spread: float  # of its level at all redshifts
    variation: float = 0.0  # about that level
    length: float = 0.8  # in redshift, over which it varies


@dataclass(frozen=True)
class Trait:
    name: str
    grid: Floats
    parameters: tuple[Parameter, ...]
    # From its parameters, each (slices, 1, 1), to a table of (slices, kinds or 1, grid).
    log_density: Callable[..., Floats]

    def table(self, values: Values) -> Floats:
        return self.log_density(*(values[p.name][:, None, None] for p in self.parameters))


def traits_of(survey: Survey, library: TroughLibrary, z: Floats) -> tuple[Trait, ...]:
    """`z` is the slices' centres."""
    bands = (_band(band, band == survey.band) for band in survey.bands)
    return (
        *(_luminosity(library), _dust(library), _curve(), _slope(), _lyman_limit(z)),
        *(_companion(name, ions) for name, ions in COMPANIONS.items()),
        *bands,
    )


def _normalised(log_density: Floats, within: Floats | float = 1.0) -> Floats:
    """So that it sums to 1 where `within` is 1."""
    relative = np.maximum(log_density - log_density.max(axis=-1, keepdims=True), NEVER)
    return np.asarray(relative - np.log(np.sum(within * np.exp(relative), -1, keepdims=True)))


def _student(offset: Floats, freedom: float) -> Floats:
    return _normalised(-(freedom + 1) / 2 * np.log1p(offset**2 / freedom))


def _luminosity(library: TroughLibrary) -> Trait:
    """Its table alone is no probability: it is the number of quasars of each kind, for each dex."""
    listed = np.log(np.maximum(library.shares[1:], np.exp(NEVER)))

    def log_density(
        number: Floats, slope: Floats, bend: Floats, odds: Floats, trend: Floats, *shares: Floats
    ) -> Floats:
        brighter = LUMINOSITIES - TYPICAL
        quasars = _normalised(-np.log(10) * (slope + bend * brighter) * brighter, LUMINOSITIES > 0)
        odds = odds + trend * brighter
        of_bal = _normalised(listed + np.concatenate(shares, axis=-1)).swapaxes(1, 2)
        of_kind = np.concatenate([0 * odds, odds + of_bal], axis=1) - np.logaddexp(0, odds)
        return np.asarray(number + quasars + of_kind - np.log(LUMINOSITY_STEP))

    parameters = (
        Parameter("number", "ln of the number of quasars above the limit", 5, 5, 3, 0.01),
        Parameter("luminosity_slope", "the number falls as L to this power, per dex", 2, 1, 0.4),
        Parameter("luminosity_bend", "half the rise of that slope, for each dex", 0, 0.4),
        Parameter("bal_odds", "ln of the odds of having a trough", -1.2, 3, 0.8, 0.4),
        Parameter("bal_trend", "the rise of that for each dex of luminosity", 0, 1.5),
        *(
            Parameter(f"kind_{k}", "ln of a kind of trough's share, over that listed", 0, 1, 0.3)
            for k in range(1, KINDS)
        ),
    )
    return Trait("luminosity", LUMINOSITIES, parameters, log_density)


def _dust(library: TroughLibrary) -> Trait:
    """Some quasars have none. The rest follow E^(shape - 1) exp(-(E / scale)^tail), which can be an
    exponential, a half Gaussian or a peak. BAL quasars' parameters are added to the others'."""
    from scipy.special import gammaln

    strength = np.log(np.maximum(library.absorption, 1))
    strength = _BAL * (strength - library.shares @ strength)[:, None]

    def log_density(*values: Floats) -> Floats:
        dusty, mean, shape, tail, bal_dusty, bal_mean, bal_shape, by_strength = values
        shape, tail = np.exp(shape + _BAL * bal_shape), np.exp(tail)
        log_scale = mean + _BAL * bal_mean + by_strength * strength
        log_scale = log_scale + gammaln(shape / tail) - gammaln((shape + 1) / tail)
        scaled = np.log(EBV[1:]) - log_scale
        reddened = _normalised((shape - 1) * scaled - np.exp(np.minimum(tail * scaled, 50)))
        odds = dusty + _BAL * bal_dusty
        both = np.concatenate([0 * odds, odds + reddened], axis=-1)
        return _normalised(both, EBV < design.REDDEST + _EBV_STEP / 2)

    parameters = (
        Parameter("dusty_odds", "ln of the odds of having dust", 0, 1.5, 0.5),
        Parameter("dust_mean", "ln of the mean E(B-V) of those that have", np.log(0.04), 1, 0.3),
        Parameter("dust_shape", "ln of its distribution's shape; 0 is exponential", 0, 0.4),
        Parameter("dust_tail", "ln of the power in its tail; 0 is exponential", 0.1, 0.25),
        Parameter("bal_dusty_odds", "BAL quasars' excess in dusty_odds", 0, 3, 0.5),
        Parameter("bal_dust_mean", "BAL quasars' excess in dust_mean", 0, 1, 0.4),
        Parameter("bal_dust_shape", "BAL quasars' excess in dust_shape", 0, 1),
        Parameter("dust_by_strength", "the power of a trough's equivalent width in that", 0, 0.4),
    )
    return Trait("dust", EBV, parameters, log_density)


def _curve() -> Trait:
    grid = np.linspace(-1.5, 2.5, 81)
    mean = Parameter("curve", "the extinction curve: 0 is the quasars', 1 the SMC's", 0.5, 0.6)
    return Trait("curve", grid, (mean,), lambda mean: _student((grid - mean) / 0.3, 30))


def _slope() -> Trait:
    """What is added to the index of f_ν against wavelength, so that a positive one is red."""
    grid = np.linspace(-1.5, 1.5, 101)

    def log_density(scatter: Floats, bal: Floats) -> Floats:
        return _student((grid - _BAL * bal) / np.hypot(np.exp(scatter), 0.03), 10)

    parameters = (
        Parameter("slope_scatter", "ln of the scatter of the spectral index", np.log(0.2), 0.7, 0.2),
        Parameter("bal_slope", "how much redder BAL quasars' index is, without dust", 0, 0),
    )
    return Trait("slope", grid, parameters, log_density)


def _lyman_limit(z: Floats) -> Trait:
    between = (_LYMAN_LIMITS[1:] + _LYMAN_LIMITS[:-1]) / 2
    clear = np.array([sed.probability_of_limit_below(between, each) for each in z])[:, None]

    def log_density(own: Floats, absorbers: Floats) -> Floats:
        below = (clear / (1 - sed.AT_THE_QUASAR)) ** np.exp(absorbers) / (1 + np.exp(own))
        return np.log(np.maximum(np.diff(below, prepend=0, append=1), np.exp(NEVER)))

    parameters = (
        Parameter("own_limit", "ln of the odds that its Lyman limit is its own", 0, 1.5, 0.7),
        Parameter("absorbers", "ln of the number of Lyman-limit systems over Fan's", 0, 0.5),
    )
    return Trait("lyman_limit", _LYMAN_LIMITS, parameters, log_density)


def _companion(name: str, ions: str) -> Trait:
    grid = np.linspace(0, 2.5, 51)

    def log_density(mean: Floats) -> Floats:
        return np.where(_BAL, _student((grid - mean) / 0.25, 30), NEVER * (grid > 0))

    mean = Parameter(name, f"the depth in {ions}, over C IV's", 0.6, 0.4)
    return Trait(name, grid, (mean,), log_density)


def _band(band: str, has_the_limit: bool) -> Trait:
    """How much fainter a quasar is in one band than its model: the model spectrum's own errors, and
    the scatter that lines, the forest and variability add. BAL quasars share them."""
    grid = np.linspace(-1.5, 1.5, 301)

    def log_density(offset: Floats, scatter: Floats) -> Floats:
        return _student((grid - offset) / np.hypot(np.exp(scatter), _LEAST_SCATTER), 6)

    free = 0.0 if has_the_limit else 0.1
    parameters = (
        Parameter(f"offset_{band}", f"the model spectrum's error in {band}", 0, free, free, 0.12),
        Parameter(f"scatter_{band}", f"ln of the scatter in {band}", np.log(0.05), 0.7, 0.6, 0.6),
    )
    return Trait(band_trait(band), grid, parameters, log_density)


def band_trait(band: str) -> str:
    return f"in_{band}"
