"""The population in one slice of redshift: its parameters, and the distributions that they give.

A quasar has a kind of trough, or none, and a value of each of the traits below. Given the kind,
the traits are independent, except that the extinction curve goes with the dust. Each takes its
values on a grid, so a distribution is a small table.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from balcore.arrays import Booleans, Floats
from balcore.population.fitted import design
from balcore.population.fitted.troughs import KINDS, TroughLibrary
from balcore.selection import sed
from balcore.selection.survey_model import SurveyModel

Values = Mapping[str, Floats]  # of parameters, each (slices,)

LUMINOSITY_STEP = 0.02
# Dex above the luminosity at which a quasar with no dust and no trough is at the survey's limit.
LUMINOSITIES = (np.arange(-50, 200) + 0.5) * LUMINOSITY_STEP
_PIVOT = 1.5  # mag above the faintest limit, where the slope and the fraction are given
EBV = np.linspace(0, 0.5, 101)
COUNTED = np.round(EBV, 6) <= design.REDDEST
_LYMAN_LIMITS = np.linspace(sed.SHORTEST_LIMIT, sed.LYMAN_LIMIT, 40)
_COMPANIONS = {"siiv": "Si IV", "lya": "Lyα and N V", "far_uv": "all below 1050 Å"}
NEVER = -200.0  # the logarithm of a probability
SLIGHT = 0.0225  # E(B-V)
KNEE = 1500.0  # rest Å
_SLOPES, _RELATIVE_DEPTHS = np.linspace(-1.5, 1.5, 121), np.linspace(0, 3, 61)
IRON = (2000.0, 150.0)  # rest Å: the centre and σ of the blend
_IRON_EXCESSES = np.linspace(-0.5, 0.5, 51)
_COMPANION_SCATTER, _IRON_SCATTER = 0.25, 0.05
_NEARLY_NORMAL = 30  # degrees of freedom
_BAL = (np.arange(KINDS) > 0)[:, None]


@dataclass(frozen=True)
class Parameter:
    """Its prior is a Gaussian process in redshift."""

    name: str
    meaning: str
    mean: Floats | float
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
    of_dust: bool = False  # its rows are not the kinds, but slight dust and more

    def table(self, values: Values) -> Floats:
        return self.log_density(*(values[p.name][:, None, None] for p in self.parameters))


def traits_of(survey: SurveyModel, library: TroughLibrary, z: Floats) -> tuple[Trait, ...]:
    """`z` is the slices' centres. The luminosity comes first, and the dust second."""
    pivots = (survey.limit_at(z) - survey.faintest + _PIVOT) / 2.5
    return (
        _luminosity(library, pivots),
        _dust(library),
        _curve("curve", "the extinction curve: 0 is the quasars', 1 the SMC's", 0.5, 0.6),
        _curve("flattening", f"the share of that curve's rise lost below {KNEE:g} Å", 0, 0.4),
        _slope(),
        _lyman_limit(z),
        _iron(),
        *(_companion(name, ions) for name, ions in _COMPANIONS.items()),
        *(_band(band, band == survey.band) for band in survey.bands),
    )


def band_trait(band: str) -> str:
    return f"in_{band}"


def _normalised(log_density: Floats, within: Booleans | bool = True) -> Floats:
    """So that the part `within` sums to 1."""
    relative = np.maximum(log_density - log_density.max(axis=-1, keepdims=True), NEVER)
    total = np.sum(within * np.exp(relative), axis=-1, keepdims=True)
    return np.asarray(relative - np.log(total))


def _student(grid: Floats, freedom: float, mean: Floats, log_scatter: Floats) -> Floats:
    """Student's t. It is never so narrow as to fall between the points of the grid."""
    offset = (grid - mean) / np.hypot(np.exp(log_scatter), 1.2 * (grid[1] - grid[0]))
    return _normalised(-(freedom + 1) / 2 * np.log1p(offset**2 / freedom))


def _only(rows: Booleans, grid: Floats, table: Floats) -> Floats:
    """In the other rows, the trait is 0."""
    return np.where(rows, table, NEVER * (np.abs(grid) > 1e-9))


def _luminosity(library: TroughLibrary, pivots: Floats) -> Trait:
    parameters = (
        Parameter("number", "ln of the number of quasars in the population", 5, 5, 3, 0.01),
        Parameter("luminosity_slope", "the number in a dex falls as L to this power", 2, 1, 0.4),
        Parameter("luminosity_bend", "half the rise of that slope, for each dex", 0, 0.4),
        Parameter("bal_odds", "ln of the odds of having a trough", -1.2, 3, 0.8, 0.4),
        Parameter("bal_trend", "the rise of that for each dex of luminosity", 0, 1.5),
        *(
            Parameter(f"kind_{k}", "ln of a kind of trough's share, over that listed", 0, 1, 0.3)
            for k in range(1, KINDS)
        ),
    )
    listed = np.log(np.maximum(library.shares[1:], np.exp(NEVER)))
    table = partial(_numbers, LUMINOSITIES - pivots[:, None, None], listed)
    return Trait("luminosity", LUMINOSITIES, parameters, table)


def _numbers(brighter: Floats, listed: Floats, *values: Floats) -> Floats:
    """This table alone is no probability: it is the number of quasars of each kind in a dex."""
    number, slope, bend, odds, trend, *shares = values
    quasars = _normalised(-np.log(10) * (slope + bend * brighter) * brighter, LUMINOSITIES > 0)
    odds = odds + trend * brighter
    of_bal = _normalised(listed + np.concatenate(shares, axis=-1)).swapaxes(1, 2)
    of_kind = np.concatenate([0 * odds, odds + of_bal], axis=1) - np.logaddexp(0, odds)
    return np.asarray(number + quasars + of_kind - np.log(LUMINOSITY_STEP))


def _dust(library: TroughLibrary) -> Trait:
    parameters = (
        Parameter("dusty_odds", "ln of the odds of having dust", 0, 1.5, 0.5),
        Parameter("dust_mean", "ln of its mean E(B-V), were there no limit", np.log(0.04), 1, 0.3),
        Parameter("dust_shape", "ln of its distribution's shape; 0 is exponential", 0, 0.4),
        Parameter("dust_tail", "ln of the power in its tail; 0 is exponential", 0.1, 0.25),
        Parameter("bal_dusty_odds", "BAL quasars' excess in dusty_odds", 0, 3, 0.5),
        Parameter("bal_dust_mean", "BAL quasars' excess in dust_mean", 0, 1, 0.4),
        Parameter("bal_dust_shape", "BAL quasars' excess in dust_shape", 0, 1),
        Parameter("mean_by_strength", "the rise of dust_mean with a trough's ln EW", 0, 0.4),
        Parameter("shape_by_strength", "the rise of dust_shape with that", 0, 0.4),
    )
    strength = np.log(np.maximum(library.absorption, 1))
    strength = (strength - library.shares @ strength) * (library.shares > 0)
    return Trait("dust", EBV, parameters, partial(_reddenings, strength[:, None]))


def _reddenings(strength: Floats, *values: Floats) -> Floats:
    """Some quasars have no dust. The rest follow E^(shape - 1) exp(-(E / scale)^tail), which can be
    an exponential, a half Gaussian or a peak. BAL quasars' parameters are added to the others'."""
    from scipy.special import gammaln

    dusty, mean, shape, tail, bal_dusty, bal_mean, bal_shape, mean_by, shape_by = values
    shape, tail = np.exp(shape + _BAL * bal_shape + shape_by * strength), np.exp(tail)
    mean = mean + _BAL * bal_mean + mean_by * strength
    scaled = np.log(EBV[1:]) - mean - gammaln(shape / tail) + gammaln((shape + 1) / tail)
    reddened = _normalised((shape - 1) * scaled - np.exp(np.minimum(tail * scaled, 50)))
    odds = dusty + _BAL * bal_dusty
    return _normalised(np.concatenate([0 * odds, odds + reddened], axis=-1), COUNTED)


def _curve(name: str, meaning: str, mean: float, spread: float) -> Trait:
    scatter = Parameter(f"{name}_scatter", "ln of the scatter of that", np.log(0.25), 0.5)
    parameters, grid = (Parameter(name, meaning, mean, spread), scatter), np.linspace(-3, 3, 121)
    return Trait(name, mean + grid, parameters, partial(_curves, mean, grid), of_dust=True)


def _curves(usual: float, grid: Floats, mean: Floats, scatter: Floats) -> Floats:
    """Slight dust has the usual curve. Another would not show, and would only add noise."""
    return _only(
        np.array([[False], [True]]), grid, _student(grid, _NEARLY_NORMAL, mean - usual, scatter)
    )


def _slope() -> Trait:
    """What is added to the index of f_ν against wavelength, so that a positive one is red."""
    parameters = (
        Parameter("bal_slope", "how much redder BAL quasars' index is, without dust", 0, 0),
        Parameter("slope_scatter", "ln of the scatter of the index", np.log(0.2), 0.7, 0.2),
        Parameter("blue_odds", "ln of the odds of being one of the blue quasars of §8.1", -3, 1.5),
        Parameter("bluer_by", "how much bluer their index is", 0.5, 0.1),
    )
    return Trait("slope", _SLOPES, parameters, _slopes)


def _slopes(bal: Floats, scatter: Floats, blue_odds: Floats, bluer_by: Floats) -> Floats:
    normal, blue = (_student(_SLOPES, 10, _BAL * bal - by, scatter) for by in (0, bluer_by))
    return _normalised(np.logaddexp(normal, blue_odds + blue))


def _lyman_limit(z: Floats) -> Trait:
    parameters = (
        Parameter("own_limit", "ln of the odds that its Lyman limit is its own", 0, 1.5, 0.7),
        Parameter("absorbers", "ln of the number of Lyman-limit systems over Fan's", 0, 0.5),
    )
    between = (_LYMAN_LIMITS[1:] + _LYMAN_LIMITS[:-1]) / 2
    clear = np.array([sed.probability_of_limit_below(between, each) for each in z])[:, None]
    table = partial(_lyman_limits, clear / (1 - sed.AT_THE_QUASAR))
    return Trait("lyman_limit", _LYMAN_LIMITS, parameters, table)


def _lyman_limits(clear: Floats, own: Floats, absorbers: Floats) -> Floats:
    below = clear ** np.exp(absorbers) / (1 + np.exp(own))
    return np.asarray(np.log(np.maximum(np.diff(below, prepend=0, append=1), np.exp(NEVER))))


def _iron() -> Trait:
    """BAL quasars emit more in the Fe III and Al III about C III] (Weymann et al. 1991), which
    would otherwise be taken for a change of their dust with redshift."""
    mean = Parameter("iron", f"ln of BAL quasars' extra flux about {IRON[0]:g} Å", 0, 0.05)
    return Trait("iron", _IRON_EXCESSES, (mean,), _iron_excesses)


def _iron_excesses(mean: Floats) -> Floats:
    return _only(
        _BAL, _IRON_EXCESSES, _student(_IRON_EXCESSES, _NEARLY_NORMAL, mean, np.log(_IRON_SCATTER))
    )


def _companion(name: str, ions: str) -> Trait:
    parameters = (
        Parameter(name, f"the depth in {ions}, over C IV's", 0.6, 0.4),
        Parameter(f"{name}_by_width", "its rise from narrow troughs to wide ones", 0, 0.3),
        Parameter(f"{name}_by_depth", "its rise from the shallowest to the deepest", 0, 0.3),
    )
    return Trait(name, _RELATIVE_DEPTHS, parameters, _relative_depths)


def _relative_depths(mean: Floats, by_width: Floats, by_depth: Floats) -> Floats:
    depth, is_wide = np.divmod(np.arange(KINDS)[:, None] - 1, 2)
    mean = mean + by_width * (is_wide - 0.5) + by_depth * (depth / depth.max() - 0.5)
    return _only(
        _BAL,
        _RELATIVE_DEPTHS,
        _student(_RELATIVE_DEPTHS, _NEARLY_NORMAL, mean, np.log(_COMPANION_SCATTER)),
    )


def _band(band: str, has_the_limit: bool) -> Trait:
    """How much fainter a quasar is in one band than its model: the model spectrum's own errors, and
    the scatter that lines, the forest and variability add. BAL quasars share them."""
    grid, free = np.linspace(-1.5, 1.5, 301), 0.0 if has_the_limit else 0.1
    parameters = (
        Parameter(f"offset_{band}", f"the model spectrum's error in {band}", 0, free, free, 0.12),
        Parameter(f"scatter_{band}", f"ln of the scatter in {band}", np.log(0.05), 0.7, 0.6, 0.6),
    )
    return Trait(band_trait(band), grid, parameters, partial(_student, grid, 6))
