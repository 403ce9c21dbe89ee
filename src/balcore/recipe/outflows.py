"""The priors behind CLASS and SUBCLASS."""

from dataclasses import dataclass

from balcore.recipe.spectra import Band


@dataclass(frozen=True, kw_only=True)
class IronPrior:
    """Fe II and Fe III at the velocities of the low ions. See cpp/absorption/iron.hpp."""

    share: float = 0.25  # the prior probability of iron, in a quasar with low ions
    rest_range: Band = (1570, 2880)  # Å, where it is looked for
    # Blends of lines: their blue and red ends in Å, and relative depths. Ni II goes with Fe II.
    feii: tuple[tuple[float, float, float], ...] = (
        *((1608, 1613, 0.8), (1618, 1650, 0.5), (1655, 1666, 0.6), (1700, 1727, 0.35)),
        *((2160, 2175, 0.3), (2205, 2228, 0.3), (2248, 2280, 0.25)),
        *((2327, 2350, 0.8), (2359, 2376, 0.6), (2380, 2415, 1.0)),  # UV 3 and 2
        *((2562, 2584, 0.4), (2585, 2633, 1.0), (2712, 2758, 0.5)),  # UV 64, 1, 62 and 63
    )
    feiii: tuple[tuple[float, float, float], ...] = (
        *((1893, 1898, 1.5), (1912, 1917, 1.3), (1924, 1929, 1.0)),  # UV 34
        (2060, 2082, 0.9),  # UV 48
    )
    depths: tuple[float, ...] = (0.15, 0.25, 0.4, 0.6)  # of the deepest blend; equally likely
    mixtures: tuple[tuple[float, float], ...] = ((1, 0), (1, 1), (0.2, 1))  # of Fe II and Fe III
    # Iron takes the slowest so many km/s of the low ions' troughs. Some of the rest may be Fe II.
    extents: tuple[float, float, float] = (3000, 7000, 40_000)
    margin: float = 300.0  # km/s around the troughs of Al III and Mg II, which are left out
    roughness: float = 0.04  # added to each bin's noise, as a fraction of the continuum
    red_noise: float = 0.05  # σ of the continuum's fractional error,
    red_length: float = 5000.0  # and its correlation length, km/s
    freedom: float = 20.0  # degrees of freedom of the prior on a factor in the variance
    negligible: float = 0.01  # iron is not looked for where low ions are less likely than this


@dataclass(frozen=True, kw_only=True)
class OutflowPrior:
    """The prior behind CLASS and SUBCLASS. See cpp/absorption/outflow_chain.hpp.

    A length is the mean width of a trough or a flaw, and a spacing the mean gap, in km/s.
    """

    enabled: bool = False  # otherwise the class follows the rules of `ReviewRule`
    # The doublets of C IV, Si IV, Al III and Mg II, in Å.
    lines: tuple[float, ...] = (1549.06, 1396.76, 1858.7, 2798.75)
    fastest: float = 28_000.0  # km/s; beyond this C IV meets Si IV
    redmost: float = 2400.0  # km/s, since a redshift may be too low
    bin: int = 4  # pixels
    step: int = 4  # bins: the narrowest trough. Two are as wide as a BAL
    transmission: tuple[float, ...] = (0.84, 0.73, 0.61, 0.47, 0.3, 0.08)  # six depths
    roughness: float = 0.06  # added to each bin's noise, since the model has only six depths
    outlier: float = 1e-3  # added to each bin's likelihoods, of which the best is 1
    ragged: float = 0.3  # the share of a trough's bins that have any transmission
    trough_spacing: float = 100_000.0
    trough_length: float = 4500.0
    level_length: float = 4000.0  # within a trough, between changes of depth
    fast_spacing: float = 1.5e6  # of C IV troughs in Si IV's range
    # For a step of C IV at each depth: the probability that Si IV is absent,
    no_siiv: tuple[float, ...] = (0.9, 0.8, 0.6, 0.4, 0.2, 0.1)
    # and that low ions set in, which falls to a half at `low_speed` km/s. Any higher, and the
    # widest C IV troughs would be LoBALs where no low ion is seen.
    turn_low: tuple[float, ...] = (0.02, 0.03, 0.04, 0.045, 0.045, 0.045)
    low_speed: float = 12_000.0
    low_length: float = 7000.0  # of the part of a trough that has low ions
    lone_low: float = 0.25  # the probability that a step has Al III alone; and Mg II alone
    # The probability that a step has all four ions, but the continuum was fitted through C IV's
    # trough, as in FeLoBALs.
    swallowed: float = 0.05
    # The other causes of low flux, in each ion separately. First the spacing and length of flaws:
    # a continuum that is too high by 1σ or by 2σ, and data that are wrong by any amount.
    flaws: tuple[tuple[float, float], ...] = ((75_000, 5000), (300_000, 5000), (1e8, 6000))
    flaw_floor: float = 0.035  # added to a fitted continuum's fractional error, to give that σ
    largest_flaw: float = 0.25  # which is at most this
    narrow_spacing: float = 20_000.0
    narrow_goes_on: float = 0.8  # the probability of each further bin, up to four
    narrow_gap: float = 0.3  # that such a bin is clear, as within a doublet
    narrow_repeats: float = 0.05  # that another line follows the fourth
    iron: IronPrior = IronPrior()
