"""The parameters of the absorbers, and of their change between epochs."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class NarrowLineRule:
    """The profiles that tell narrow lines from a mini-BAL. Widths are at half depth, in km/s."""

    widest: float = 2000.0  # a wider trough is never taken for narrow lines
    line_widths: tuple[float, ...] = (200.0, 330.0)  # of the trial lines
    weaker_line: float = 0.8  # of a doublet, as a fraction of the other's depth
    trough_widths: tuple[float, ...] = (600.0, 800.0, 1050.0, 1400.0, 1850.0)  # of trial troughs


@dataclass(frozen=True, kw_only=True)
class AbsorberRule:
    """Which troughs are outflows, where they end, and how they are measured. Speeds are in km/s.

    The troughs are those with a high posterior probability, as for `SignificanceRule`'s masks.
    """

    fastest: float = 29_000.0  # of the usual search; beyond this C IV meets Si IV
    extreme: float = 61_000.0  # of the search for very fast C IV; beyond this it meets N V
    redmost: float = 12_000.0  # of the search for broad C IV that falls inwards
    usual_redmost: float = 3000.0  # a redshift's error can put an ordinary trough this far
    # The least widths, before the wings are added.
    narrowest: float = 500.0  # of a mini-BAL
    broad: float = 2000.0  # at other speeds, or of Al III or Mg II where C IV has no trough
    narrow_lines: NarrowLineRule = NarrowLineRule()
    # The WingRule of cpp/absorption/trough_edges.hpp. Its depths are fractions of the trough's.
    wing_reach: int = 16  # pixels by which an edge moves out at a time, at most
    faintest_wing: float = 0.03  # the least mean depth of those pixels
    wing_sigmas: float = 2.5  # and their least significance, in σ
    margin: int = 5  # pixels more that are taken where noise could hide a wing
    hidden_wing: float = 0.1  # the depth of such a wing
    flank_doubt: float = 1.0  # Δχ² from the best flank, within which the widest is taken
    # The IntegralRule of cpp/absorption/integrals.hpp.
    flank: int = 4  # pixels on each side of a run of bad ones, whose mean fills it
    bin_noise: float = 0.03  # of flux over continuum, in the bins for DEPTH and LOG_N
    widest_bin: int = 8  # pixels in such a bin, at most
    forest_length: float = 10.0  # pixels that share one fluctuation of the Lyα forest
    least_cover: float = 0.5  # the fraction of a window that must have data
    sigmas: float = 3.0  # of a detection, and of an upper limit
    saturated: float = 0.1  # SATURATED is set if flux over continuum in some bin is below this


@dataclass(frozen=True, kw_only=True)
class CalibrationRule:
    """How one epoch's unabsorbed flux may differ from another's. Each scatter is a σ in ln(flux).

    The level is free. Lengths are in ln(wavelength).
    """

    bin: int = 8  # pixels
    slope: float = 1.5  # σ of the change in the power law's index
    # Matérn-3/2 processes, for calibration and the shape of the continuum: scatter and length.
    smooth: tuple[tuple[float, float], ...] = ((0.1, 0.4), (0.01, 0.05))
    knots: float = 0.03  # the spacing of the points at which those are fitted
    # The emission lines lag the continuum. These are scatters of their part of the flux:
    all_lines: float = 0.3  # shared by all the lines
    each_line: float = 0.12  # of each line, and again of its core
    line_bands: tuple[float, ...] = (1290, 1450, 1700, 2200, 3050)  # rest Å, between the lines
    widest_line: float = 0.11  # a narrower peak of the continuum is an emission line
    roughness: float = 0.01  # fractional, added to each bin's noise for unlike resolutions
    other_ions: float = 0.15  # the scatter in the window of an ion that does not lead its outflow
    trough_bins: float = 20.0  # bins that share one such change
    freedom: float = 7.0  # degrees of freedom of the noise's Student's t distribution
    run: int = 5  # bins whose mean is also tested as an outlier
    steps: int = 4  # of iteratively reweighted least squares
    least_bins: int = 12  # clear in two epochs, for them to be compared
    # Systematic errors of a change, which last over a whole trough:
    flaw: float = 0.005  # as a fraction of the flux
    line_flaw: float = 0.03  # as a fraction of the emission lines' part of it


@dataclass(frozen=True, kw_only=True)
class ShiftRule:
    """The cross-correlation of a trough's profiles. Speeds are in km/s."""

    largest: float = 2500.0  # the shift that is searched to, in each direction
    margin: float = 1000.0  # of continuum on each side of the trough
    smoothing: tuple[float, ...] = (70.0, 140.0, 280.0, 560.0)  # σ of the trial Gaussians
    precision: float = 0.35  # the first is used whose error is under this fraction of its σ
    shape_smoothing: float = 140.0  # σ of the Gaussian for CHI2_SHIFT
    least_error: float = 10.0  # added in quadrature to ERR_SHIFT, for wavelength calibration


@dataclass(frozen=True, kw_only=True)
class EpochRule:
    """The comparison of a quasar's epochs."""

    same_redshift: float = 3000.0  # km/s; pipelines differ by less between epochs
    # In place of AbsorberRule's, since wings that the noise hides would only blur a change.
    margin: int = 1  # pixels
    flank_doubt: float = 0.0  # Δχ²; 0 takes no flank
    calibration: CalibrationRule = CalibrationRule()
    shift: ShiftRule = ShiftRule()
    sigmas: float = 3.0  # the least significance of a change
    # A trough has disappeared if under this fraction of its equivalent width is left:
    remnant: float = 1 / 3  # if no trough is found there any more
    trace: float = 0.1  # even if one is, since so little is mostly intervening lines
    shallowest: float = 0.1  # absorption of a lower mean depth is no trough
    mismatch: float = 2.5  # WARN_MISMATCH is set over this reduced χ², outside the troughs
