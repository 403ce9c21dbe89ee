"""The parameters of the absorbers, and of their change between epochs."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class NarrowLineRule:
    """The profiles that tell narrow lines from a mini-BAL. Widths are at half depth, in km/s."""

    widest: float = 2000.0  # a wider trough is never doubted
    line_widths: tuple[float, ...] = (200.0, 330.0)
    weaker_line: float = 0.8  # of a doublet, as a fraction of the other's depth
    trough_widths: tuple[float, ...] = (600.0, 800.0, 1050.0, 1400.0, 1850.0)


@dataclass(frozen=True, kw_only=True)
class AbsorberRule:
    """Which troughs are outflows, where they end, and how they are measured. Speeds are in km/s.

    The troughs are those that the posterior believes in, as for the masks of `SignificanceRule`.
    """

    fastest: float = 29_000.0  # beyond this C IV meets Si IV
    extreme: float = 61_000.0  # and beyond this N V
    redmost: float = 12_000.0  # towards the quasar
    usual_redmost: float = 3000.0  # a redshift's error can put an ordinary trough this far
    # The least widths, before the wings are added.
    narrowest: float = 500.0  # of a mini-BAL
    broad: float = 2000.0  # at other speeds, or of Al III or Mg II where C IV has no trough
    narrow_lines: NarrowLineRule = NarrowLineRule()
    # The WingRule of cpp/absorption/trough_edges.hpp. Its depths are fractions of the trough's.
    wing_reach: int = 16  # pixels
    faintest_wing: float = 0.03
    wing_sigmas: float = 2.5
    margin: int = 5  # pixels
    hidden_wing: float = 0.1
    flank_doubt: float = 1.0
    # The IntegralRule of cpp/absorption/integrals.hpp.
    flank: int = 4  # pixels
    bin_noise: float = 0.03
    widest_bin: int = 8  # pixels
    forest_length: float = 10.0  # pixels that share one fluctuation of the Lyα forest
    least_cover: float = 0.5  # of a window that its data must span, for it to be measured
    sigmas: float = 3.0  # of a detection, and of an upper limit
    saturated: float = 0.1  # a trough is, if the flux over continuum of some bin is below this


@dataclass(frozen=True, kw_only=True)
class CalibrationRule:
    """How one epoch's unabsorbed flux may differ from another's. Each scatter is a σ in ln(flux).

    The level is free. Lengths are in ln(wavelength).
    """

    bin: int = 8  # pixels
    slope: float = 1.5  # σ of the change in the power law's index
    # Matérn-3/2 processes, for calibration and the shape of the continuum: scatter and length.
    smooth: tuple[tuple[float, float], ...] = ((0.1, 0.4), (0.01, 0.05))
    knots: float = 0.03  # between the points at which those are fitted
    # The emission lines lag the continuum. These are of their part of the flux:
    all_lines: float = 0.3
    each_line: float = 0.12  # and again for its core
    line_bands: tuple[float, ...] = (1290, 1450, 1700, 2200, 3050)  # rest Å, between the lines
    widest_line: float = 0.11
    roughness: float = 0.01  # added to each bin's noise, as for two spectrographs' resolutions
    other_ions: float = 0.15  # in the window of an ion that does not lead its outflow,
    trough_bins: float = 20.0  # and the bins that share one such change
    freedom: float = 7.0  # of the noise's Student's t distribution
    run: int = 5  # bins that are also judged together
    steps: int = 4
    least_bins: int = 12  # clear in two epochs, for them to be compared
    # What a whole trough may differ by beyond all that: of the flux, and of the lines' part of it.
    flaw: float = 0.005
    line_flaw: float = 0.03


@dataclass(frozen=True, kw_only=True)
class ShiftRule:
    """The cross-correlation of a trough's profiles. Speeds are in km/s."""

    largest: float = 2500.0
    margin: float = 1000.0  # of continuum on each side of the trough
    smoothing: tuple[float, ...] = (70.0, 140.0, 280.0, 560.0)  # σ of a Gaussian
    precision: float = 0.35  # the least of those is used that gives an error under this much of it
    shape_smoothing: float = 140.0  # for the comparison of the two profiles' shapes
    least_error: float = 10.0  # added to that error, for the wavelengths' calibration


@dataclass(frozen=True, kw_only=True)
class EpochRule:
    """The comparison of a quasar's epochs."""

    same_redshift: float = 3000.0  # km/s; pipelines differ by less between epochs
    # In place of AbsorberRule's, since wings that the noise hides would only blur a change.
    margin: int = 1
    flank_doubt: float = 0.0  # which takes no flank
    calibration: CalibrationRule = CalibrationRule()
    shift: ShiftRule = ShiftRule()
    sigmas: float = 3.0  # of a change
    # A trough has disappeared if it leaves under this much of its equivalent width, and no trough;
    remnant: float = 1 / 3
    trace: float = 0.1  # or this much, whatever that is. It is mostly intervening lines
    shallowest: float = 0.1  # the mean depth of a trough
    mismatch: float = 2.5  # reduced chi-squared between two epochs, outside their troughs
