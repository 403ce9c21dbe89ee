"""The parameters of the search for troughs, and of their errors."""

from dataclasses import dataclass

from balcore.recipe.spectra import Band


@dataclass(frozen=True, kw_only=True)
class TroughPrior:
    """The prior of the hidden Markov model of absorption, which gives P_BAL and BI_FIT.

    Along the velocity axis, transmission is a Markov chain: clear, weakly absorbed, in a trough or
    in a narrow line. A length is the mean width of one, and a spacing the mean gap, in km/s.
    """

    weak_level: float = 0.94  # transmission; too high for equation 1, as a continuum's flaws are
    trough_edges: tuple[float, ...] = (0.9, 0.8, 0.7, 0.6, 0.5, 0.38, 0.22, 0.0)  # transmission
    trough_spacing: float = 60_000.0
    # How many times rarer than C IV's each ion's troughs are, from the fractions of §5.3.
    rarity: tuple[tuple[str, float], ...] = (("SIIV", 2.4), ("ALIII", 21.0), ("MGII", 28.0))
    trough_length: float = 4000.0
    level_length: float = 8000.0  # within a trough, between changes of depth
    narrow_spacing: float = 15_000.0
    narrow_length: float = 400.0
    weak_spacing: float = 30_000.0
    weak_length: float = 4000.0
    continuum_floor: float = 0.025  # the fractional error of a continuum at infinite S/N
    trial_continua: int = 16  # that its error is integrated over; the kernel is built for 16
    # Calibration is worst near the ends of the data, so the weak state is deeper there.
    end_flaw: float = 0.15  # a depth, added in quadrature
    end_pixels: int = 900  # over which that falls to 0
    roughness: float = 0.04  # added to each bin's noise, since the model has only a few depths
    bin: int = 2  # pixels
    negligible: float = 0.01  # P_BAL is 0 where a quick estimate of it is below this
    precision: float = 0.03  # paths are drawn until the standard error of P_BAL is below this
    paths: int = 128  # and at least this many, where BI_FIT_HI is over 0
    # The median of DEPTH_FIT less the true depth at high S/N, for mock and real troughs near the
    # 0.35 that divides shallow from deep. The fractions allow for it.
    depth_offset: float = 0.01


@dataclass(frozen=True, kw_only=True)
class SignificanceRule:
    """Which troughs are more than noise: for AI, and for the masks of the forest exports."""

    ai_sigmas: float = 0.0  # σ by which an AI trough's mean lies below 0.9; 0 counts every trough
    # A mask is a run of bins whose posterior probability of being absorbed
    mask_edge: float = 0.5  # stays over this,
    mask_peak: float = 0.99  # and is somewhere over this
    clear_sigmas: float = 2.0  # a pixel at its end that lies this far above 0.9 is left out
    mask_margin: int = 16  # bins around plausible absorption over which that is worked out


@dataclass(frozen=True, kw_only=True)
class ErrorRule:
    """The noise realisations behind ERR_BI and ERR_AI."""

    residual_noise: float = 0.04  # flux over continuum is smoothed to this noise, and taken as true
    max_window: int = 15  # but over no more pixels than this
    never_zero: bool = False  # if no realisation has a trough, the error is the index itself


@dataclass(frozen=True, kw_only=True)
class EhvoRule:
    """Which of BI_EHVO's narrow troughs are false. Strong intervening Mg II is just wide enough."""

    narrow: float = 2000.0  # km/s; a wider trough is never doubted
    doublet: Band = (2796.35, 2803.53)  # Å; Mg II, of which only the spacing matters
    depth: float = 0.4  # of each of its lines, at least
    between: float = 0.7  # midway, the depth is under this fraction of the weaker line's
    flank: int = 15  # pixels on each side of a narrow Si IV partner that say what lies under it
