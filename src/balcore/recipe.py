"""Every parameter of the method. Sections are those of Allen et al. 2011.

Wavelengths are rest-frame vacuum Å unless a comment says otherwise, and pixels are 69 km/s wide.
A named recipe never changes once released: a better one gets a new name. So a parameter that is
added must have, in the released recipes, the value that keeps their results. Files that were
written before it existed are read as having that value.
"""

from dataclasses import dataclass, is_dataclass, replace
from typing import TYPE_CHECKING, Any

from balcore.errors import UsageError

if TYPE_CHECKING:
    from balcore.continuum.model import ContinuumModel

Band = tuple[float, float]
Zone = tuple[float, float, tuple[Band, ...]]  # the spacing and length of troughs in those bands


@dataclass(frozen=True, kw_only=True)
class PixelRule:
    """Sky lines and bad pixels (§4.1, §4.8, §5)."""

    sky_lines: tuple[float, ...] = (5578.5, 6301.7)  # observed frame
    sky_width: float = 12.0  # observed frame
    bridge: int = 5  # a run of this many bad pixels, or fewer, is interpolated
    broad_gap: int = 15  # a run of this many (1000 km/s) ends a trough and sets BBP


@dataclass(frozen=True, kw_only=True)
class NoiseRule:
    """The stated errors against the flux's scatter, and spikes. See cpp/spectra/noise.hpp."""

    enabled: bool = False
    # Between the strong emission lines, and clear of the Lyα forest.
    windows: tuple[Band, ...] = (
        *((1260, 1380), (1415, 1520), (1580, 1880), (1940, 2760)),
        *((2840, 4300), (4400, 4780), (5050, 6400)),
    )
    block: int = 16  # pixels averaged, so that noise which neighbours share counts in full
    structure: float = 0.025  # the most that a quasar bends from block to block, over its flux
    white: float = 1.55  # pixels share noise if bends over three are this times those over one
    tolerance: float = 0.14  # the errors stand unless ln(true / stated) is further from 0 than this
    sigmas: float = 2.5  # by so many of its standard errors
    noiseless: float = 1e-3  # flux that scatters by less than this fraction is a model
    spike_sigmas: float = 5.0  # a spike stands this far beyond the pixels on both sides
    spike_contrast: float = 0.25  # and this fraction of their flux more
    straight: float = 0.1  # a filled gap bends by under this fraction of the usual scatter,
    gap_pixels: int = 16  # for so many of the spectrum's own pixels


@dataclass(frozen=True, kw_only=True)
class NarrowRule:
    """Narrow absorption, found against a running median (§4.1)."""

    window: int = 41  # pixels in the median
    sigmas: float = 3.0  # a line lies this far below it
    spike_sigmas: float = 5.0  # taken off a pixel before it is judged to be a spike
    spike_factor: float = 0.0  # a pixel this many times the median is a spike; 0 looks for none


@dataclass(frozen=True, kw_only=True)
class MaskRule:
    """The iterated mask of broad absorption (§4.3).

    By majority, most pixels of the window lie `sigmas` below the model. Otherwise the window's
    weighted mean lies `sigmas` of its own error, and `depth` of the model, below it.
    """

    window: int = 31  # pixels
    grow: int = 10  # pixels added to each side of a masked region
    sigmas: float = 2.0
    by_majority: bool = True
    depth: float = 0.0


DEFICIT_MASK = MaskRule(by_majority=False, sigmas=3.0, depth=0.1)


@dataclass(frozen=True, kw_only=True)
class SlopeRule:
    """The power law between a spectrum and the composite (§4.4)."""

    limit: float | None = 1.5  # a redder slope is divided out; None divides out every slope
    min_z: float = 0.6  # with a limit, none is divided out below this redshift
    emission_lines: tuple[Band, ...] = (  # left out, as is the initial mask
        (1175, 1270),
        (1380, 1420),
        (1500, 1600),
        (1850, 1950),
        (2750, 2850),
        (4300, 4400),
        (4800, 5050),
        (6450, 6700),
    )
    block: int = 64  # pixels averaged into one point of the fit
    alignment: int = 16  # the first block starts at a multiple of this in the components' pixels
    misfit: float = 0.1  # the fractional scatter of those points about a power law, beyond noise
    prior: float = 2.0  # σ of a Gaussian prior on the slope


@dataclass(frozen=True, kw_only=True)
class ContinuumRule:
    """The fit with fixed components (§4.3 to §4.7)."""

    narrow: NarrowRule = NarrowRule()
    initial_mask: tuple[Band, ...] = ((0, 1240), (1295, 1400), (1430, 1546), (1780, 1880))
    mask: MaskRule = MaskRule()
    max_iterations: int = 10  # of the mask
    manual_mask_replaces: bool = True  # the automatic one (§4.7), rather than adding to it
    slope: SlopeRule = SlopeRule()
    next_bin: Band = (1.5, 1.7)  # these redshifts use the components of the next bin (§4.5)
    dip_band: Band = (1480, 1580)  # §4.6
    dip_depth: float = 0.1  # as a fraction of the line on each side of the dip
    dip_window: int = 11  # pixels averaged in looking for one
    min_pixels: int = 100  # good ones, for a fit
    min_significance: float = 5.0  # of the mean flux, in σ

    # The paper's fit is the plain Euclidean distance, so it uses none of the rest.
    weighted: bool = False  # by 1 / (variance + (noise_floor × max(composite, flux))²)
    noise_floor: float = 0.05
    # Where the flux is well above the composite, this times the excess is added to the noise too.
    # Otherwise a line stronger than any component's would lift the whole continuum.
    excess_floor: float = 0.0
    excess_margin: float = 0.15  # of the composite
    excess_sigmas: float = 2.0  # taken off the excess
    excess_block: int = 16  # pixels over which the excess is averaged
    # Weights are divided by 1 + (focus_strength × ln(λ / the nearest focus))².
    focus: tuple[float, ...] = (1480.0, 2680.0)
    focus_strength: float = 0.0
    # No trough is looked for here. Masking only what is low can otherwise ratchet the fit upwards.
    never_masked: tuple[Band, ...] = ()
    prior_strength: float = 0.0  # times the inverse covariance of the training set's weights


@dataclass(frozen=True, kw_only=True)
class TrainingRule:
    """The choice of training spectra, and the components made from them (§4.1, §4.2)."""

    min_z: float = 0.4
    bin_width: float = 0.1  # in redshift
    last_bin: float = 2.5  # serves all higher redshifts too
    per_bin: int = 500  # the most spectra
    min_per_bin: int = 200  # thinner bins are joined to their neighbours
    never_join_at: float = 1.5  # where C IV comes into view
    min_spectra: int = 20  # in all, and covering each pixel
    snr: Band = (9.0, 25.0)  # per pixel, in these bands:
    snr_bands: tuple[Band, ...] = ((5600, 6900), (6900, 8400))  # observed frame: r and i
    min_good_pixels: int = 3800
    shortest: float = 1175.0  # wavelength of any component
    # Observed frame. A bin of the usual width is cut to what all its redshifts have in this range.
    common_range: Band | None = (3808.0, 9190.0)

    # The screen for broad absorption: where it looks, its mask, and the size of its rough model.
    screen_bands: tuple[Band, ...] = ((1290, 1535), (1714, 1845), (2579, 2775))
    screen_mask: MaskRule = DEFICIT_MASK
    screen_components: int = 5
    max_absorbed: int = 300  # pixels masked within the bands
    # A spectrum is also refused for this many pixels that lie deep below a model of it.
    max_deep: int = 45
    deep: float = 0.25  # as a fraction of the model
    plainly_deep: float = 0.4  # the same for the bare template, which fits only roughly
    max_chi2: float = 3.0  # with the noise floor; loose, so that unusual quasars stay

    interpolate: bool = True  # over bad and masked pixels, rather than giving them no weight
    components: tuple[int, int] = (8, 14)  # the fewest and most that are tried
    overfit_drop: float = 0.7  # a chi-squared that falls to this fraction is fitting noise
    fewest_components: int = 2  # of the smaller sets (§4.6)
    iterations: int = 150  # of the factorisation
    shrinkage: float = 0.02  # of components towards the composite, in typical spectra's weights
    smoothing: float = 0.0  # Gaussian sigma, pixels
    # One more component for each: the composite's lines within a band, up to a width in pixels.
    lines: tuple[tuple[Band, int], ...] = ()
    line_scatter: float = 1.0  # of those components' weights


@dataclass(frozen=True, kw_only=True)
class AbsorptionPrior:
    """The joint fit's hidden Markov model, over the whole spectrum.

    A length is the mean width of a trough or a narrow line, and a spacing the mean gap, in km/s.
    """

    troughs: tuple[float, ...] = (0.85, 0.72, 0.58, 0.42, 0.25, 0.07)  # transmission; six of them
    trough_scatter: float = 0.05  # of the transmission, about each of those
    level_length: float = 5000.0  # within a trough, between changes of depth
    # Where zones overlap, the last holds.
    zones: tuple[Zone, ...] = (
        (1e6, 400, ((0, 60_000),)),
        (2e5, 6000, ((0, 1216), (1240, 1420))),  # in the forest; Si IV and very fast C IV
        (1e7, 6000, ((1700, 1865), (2560, 2805))),  # Al III; Mg II
        (1e4, 10_000, ((1420, 1552),)),  # C IV
    )
    # At the velocities of a C IV trough, Si IV, N V and O VI are not trusted to be clear.
    leading_line: float = 1549.06
    leading_band: Band = (1403, 1552)
    companions: tuple[float, ...] = (1396.76, 1240.14, 1033.82)
    narrow: float = 0.6  # transmission
    narrow_scatter: float = 0.25
    narrow_length: float = 400.0
    narrow_spacing: float = 30_000.0


@dataclass(frozen=True, kw_only=True)
class ForestRule:
    """The Lyα forest. Its mean optical depth is that of Faucher-Giguère et al. 2008."""

    depth: float = 0.0018  # times (1 + the absorbers' redshift) to this power:
    index: float = 3.92
    # The first three Lyman lines, and rough ratios of their mean optical depths.
    lines: tuple[tuple[float, float], ...] = ((1215.67, 1.0), (1025.72, 0.33), (972.54, 0.16))
    proximity: float = 6.0  # the quasar thins the forest within this distance of each line
    variance: float = 0.35  # of a bin's transmission, over mean × (1 - mean)


@dataclass(frozen=True, kw_only=True)
class JointRule:
    """The joint fit of emission, calibration and absorption. See cpp/continuum/joint_fit.hpp."""

    absorption: AbsorptionPrior = AbsorptionPrior()
    forest: ForestRule = ForestRule()
    # The components' weights have the training set's mean and covariance, and Student's t tails.
    weight_freedom: float = 5.0
    slide: float = 400.0  # km/s; σ of a shift of all the lines
    # For the redshift, the lines of each of three bands may also shift by themselves, with a σ in
    # km/s. Winds move Lyα and C IV, and C III] is a blend, so Mg II and the optical lines lead.
    winds: tuple[tuple[Band, float], ...] = (
        ((0, 1700), 800.0),
        ((0, 1290), 300.0),
        ((1700, 2400), 150.0),
    )
    redshift_scatter: float = 5000.0  # km/s; σ of the prior on the shift that they all share
    # Strong, narrow cores must not lift their lines' wings. So the mean's peaks within a band, up
    # to an odd width in bins of 4 pixels, are also free to vary, with a σ of so many times theirs.
    cores: tuple[tuple[Band, int, float], ...] = (
        ((1500, 1600), 11, 2.0),
        ((1500, 1600), 25, 1.0),
        ((0, 3050), 15, 1.0),
    )
    weaker_core: float = 0.2  # times that σ, for a core below the mean's; else it fits absorption
    # So are Lyα, and C IV's blue wing: a Gaussian's centre and σ, and the σ of its relative height.
    bumps: tuple[tuple[float, float, float], ...] = ((1215.0, 22.0, 0.2), (1525.0, 13.0, 0.05))
    faintest_emission: float = 0.1  # as a fraction of the mean spectrum
    # The smooth term is a spline in ln(flux), with knots 256 pixels apart. A bend is the second
    # difference of its coefficients, and has Student's t distribution.
    slope: float = 2.0  # σ of its power-law index
    bend: float = 0.02
    bend_freedom: float = 3.0
    end_bend: float = 0.3  # added at the ends of the data, where calibration is worst,
    end_length: float = 150.0  # and falling by e over so many pixels
    correlation: float = 8.0  # bins that share one residual from the model
    unabsorbed_error: float = 0.005  # fractional, of a bin that a person calls continuum
    # A start's first steps do without the chain, and each adds a fraction of the model to the
    # noise. The first start takes these bands to be absorbed (§4.3).
    suspect: tuple[Band, ...] = ((0, 1240), (1295, 1400), (1430, 1546), (1780, 1880))
    annealing: tuple[float, ...] = (0.3, 0.1)
    # The second takes none to be.
    clear_annealing: tuple[float, ...] = (0.2, 0.1, 0.05, 0.02, 0.0)
    evidence_share: float = 0.75  # of the log likelihood, in choosing between the two
    tolerance: float = 0.3  # steps end when one lowers chi-squared by less than this
    max_steps: int = 10  # after those first ones
    min_pixels: int = 100  # good ones, for a fit
    min_significance: float = 5.0  # of the mean flux, in σ


@dataclass(frozen=True, kw_only=True)
class JointTrainingRule:
    """The components of the joint fit: one set for all redshifts."""

    rest_range: Band = (950.0, 5500.0)  # less the ends that under `min_cover` spectra reach
    min_cover: int = 8
    snr: Band = (2.5, 1000.0)  # the median of all the pixels
    min_good_pixels: int = 1000
    min_spectra: int = 20
    most_spectra: int = 150  # from each 0.1 of redshift
    components: int = 15
    # This share of them describes the optical alone, and the rest the ultraviolet. Few spectra
    # cover both, so a link learned from them would be wrong for unusual quasars.
    optical_share: float = 0.2
    optical: float = 3050.0  # where it starts
    spectra_per_component: int = 8  # with fewer spectra there are fewer components
    rounds: int = 12  # of fitting every spectrum, and then the components
    # Priors on a component's departure from the mean spectrum, for a weight of 1σ, as a fraction:
    largest: float = 0.1  # σ of its value
    smoothest: float = 0.001  # the least σ of its second difference from bin to bin
    least_residual: float = 0.015  # fractional scatter about the model, beyond noise
    line_residual: float = 0.05  # and of the emission lines' part of the flux
    screen_bands: tuple[Band, ...] = ((1260, 1535), (1714, 1845), (2579, 2775))
    max_absorbed: int = 60  # pixels in troughs there; a spectrum with more sits out the round
    max_chi2: float = 3.0  # and so does one that fits worse than this
    # The rest are fitted again with a prior that has troughs only in the forest. Otherwise a weak
    # blue wing would be taken for absorption, and the components would never learn it.
    zones: tuple[Zone, ...] = ((1e9, 600, ((0, 60_000),)), (4e4, 10_000, ((0, 1216),)))


@dataclass(frozen=True, kw_only=True)
class Flux1700Rule:
    """Flux, S/N and luminosity at 1700 Å (§5), and the cosmology (§1)."""

    wavelength: float = 1700.0
    band: Band = (1650, 1750)
    window: int = 41  # pixels in the median filter
    min_pixels: int = 10  # good ones in the band
    hubble: float = 70.0  # km/s/Mpc
    matter: float = 0.3  # Ω_m of a flat universe


@dataclass(frozen=True, kw_only=True)
class LineRule:
    """The C IV emission line, measured on the reconstruction."""

    wavelength: float = 1549.48  # the mean of the doublet
    band: Band = (1500, 1600)
    blue_anchor: Band = (1445, 1465)  # a power law through the two anchors lies under the line
    red_anchor: Band = (1700, 1705)


@dataclass(frozen=True, kw_only=True)
class MatchRule:
    """The search for a quasar's emission lines at every redshift."""

    bin: int = 16  # pixels
    window: int = 25  # bins in the running mean; flux over that, less 1, is the contrast
    misfit: float = 0.08  # added in quadrature to the contrast's noise
    lowest: float = -0.2  # the contrast is clipped to these two
    highest: float = 1.0
    slack: int = 2  # bins from the stated redshift that still count as it
    elsewhere: float = 1.15  # the lines are elsewhere if they are this much more significant there
    margin: float = 20.0  # and chi-squared is lower there by this much
    weakest: float = 0.2  # a quasar's lines are at least this strong, relative to the template
    # Beyond this redshift a match can rest on one line taken for Lyα, so the forest must show too:
    # all the flux to the blue of `forest` averages under `forest_ratio` of that in `past_forest`.
    forest_z: float = 4.0
    forest: float = 1170.0
    past_forest: Band = (1216, 1400)
    forest_ratio: float = 0.7


@dataclass(frozen=True, kw_only=True)
class ScanRule:
    """The coarse fit of one template at every redshift. See cpp/redshift/scan.hpp."""

    # The template is the mean of the joint fit's components. To the red of them it is a power law
    # with He I, Hα and the Paschen lines: centre, and a rough σ and equivalent width.
    red_index: float = -1.0
    red_lines: tuple[tuple[float, float, float], ...] = (
        *((5877.3, 24.0, 8.0), (6564.6, 45.0, 180.0), (10_833.0, 70.0, 60.0)),
        *((12_822.0, 80.0, 30.0), (18_756.0, 120.0, 90.0)),
    )
    line_width: int = 67  # bins of 4 pixels; the mean's peaks up to this wide are its lines
    # Three things vary, each with a scale and a lowest value over the mean's: all the lines,
    strength: Band = (0.17, -0.75)
    # those of high ionisation,
    high_ionisation: Band = (0.5, -0.75)
    high_bands: tuple[Band, ...] = ((1000, 1270), (1490, 1700))
    # and these narrow ones, given as centre and equivalent width.
    narrow: Band = (2.5, -0.8)
    narrow_lines: tuple[Band, ...] = (
        *((3728.5, 2.0), (3869.9, 1.4), (4862.7, 2.0), (4960.3, 4.0), (5008.2, 13.0)),
        *((6564.6, 12.0), (6585.3, 8.0), (6718.3, 3.0), (6732.7, 2.5)),
    )
    residual: float = 0.03  # the fractional scatter of a clear bin, beyond noise,
    line_residual: float = 0.5  # and that of the lines' part of it
    faintest_emission: float = 0.1  # as a fraction of the mean spectrum
    forest_variance: float = 0.12  # as in ForestRule, for these wider bins
    slope: float = 2.0  # σ of the power-law index of the smooth term
    bend: float = 0.08  # the scale of its second difference, with knots 512 pixels apart
    absorbed: float = 0.4  # the transmission of an absorbed bin,
    absorbed_scatter: float = 0.25  # and its scatter
    zones: tuple[Zone, ...] = (  # as for AbsorptionPrior
        (4e5, 2000, ((0, 1e5),)),
        (2e5, 5000, ((1550, 2805),)),  # Fe II and Fe III
        (3e4, 5000, ((1780, 1865), (2680, 2805))),  # Al III; Mg II
        (3e4, 8000, ((0, 1245), (1300, 1403))),  # N V and the forest; Si IV
        (2e4, 8000, ((1440, 1552),)),  # C IV
        (5e4, 100_000, ((0, 912),)),  # beyond the Lyman limit
    )
    # A star is a smooth spectrum less three sets of lines: centre, σ and depth at 1σ.
    stellar_lines: tuple[tuple[tuple[float, float, float], ...], ...] = (
        tuple((line, 14.0, 0.3) for line in (3836, 3890, 3971, 4103, 4342, 4863, 6565)),  # Balmer
        (  # Ca II, the G band, Mg b, Na D and Ca II again
            *((3835, 25.0, 0.3), (3935, 8.0, 0.5), (3970, 8.0, 0.45), (4305, 12.0, 0.25)),
            *((5170, 35.0, 0.2), (5894, 10.0, 0.2), (8544, 10.0, 0.1), (8665, 10.0, 0.1)),
        ),
        (  # TiO and CaH
            *((4790, 30.0, 0.2), (5000, 45.0, 0.25), (5200, 40.0, 0.3), (5480, 40.0, 0.2)),
            *((5920, 60.0, 0.4), (6240, 65.0, 0.4), (6800, 90.0, 0.35), (7160, 65.0, 0.4)),
            *((7730, 90.0, 0.3), (8500, 70.0, 0.12)),
        ),
    )
    # Each step of the fit adds a fraction of the model to the noise, and is taken by the best so
    # many of the redshifts.
    annealing: tuple[float, ...] = (0.07, 0.0, 0.0, 0.0)
    kept: tuple[float, ...] = (1.0, 0.3, 0.15, 0.1)


@dataclass(frozen=True, kw_only=True)
class RedshiftRule:
    """The fitted redshift, and the probability of being a quasar. Speeds are in km/s."""

    enabled: bool = False  # for every spectrum, in place of the line match
    scan: ScanRule = ScanRule()
    highest: float = 7.5  # of the redshifts that are scanned
    evidence_share: float = 0.5  # of the scan's logarithm, since neighbouring bins share residuals
    quasar_prior: float = 0.9  # the probability of a quasar, before the data are seen
    # The prior of a given redshift: its usual scatter about the scan's; the probability that it is
    # anywhere within 9000 km/s instead; and the probability that it is not even there.
    given_scatter: float = 1000.0
    offset_prior: float = 0.05
    wrong_prior: float = 0.02
    same_peak: float = 4000.0  # redshifts this close stand or fall together
    # The joint fit refines the given redshift if the scan's is this near, and otherwise the scan's.
    reach: float = 2500.0
    settled: float = 900.0  # it is fitted again after a step longer than this,
    most_fits: int = 3  # up to so many times in all
    # These four are calibrated on the redshifts of Hewett & Wild 2010 and of DR16Q.
    offset: float = 130.0  # systemic less fitted,
    offset_below: float = 1900.0  # for a spectrum that reaches to the blue of this wavelength
    error_factor: float = 1.5  # the true error over the fit's own,
    least_error: float = 150.0  # and what is added to that in quadrature
    # WARN_REDSHIFT is set beyond this distance and so many errors,
    tolerance: float = 1100.0
    sigmas: float = 2.0
    sure: float = 0.9  # or, if the fitted redshift is used, where its probability is under this
    far: float = 5000.0  # beyond this distance the continuum means little
    not_quasar: float = 0.1  # WARN_NOT_QUASAR is set under this P_QUASAR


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
    end_flaw: float = 0.15
    end_pixels: int = 900  # over which that fades
    roughness: float = 0.04  # added to each bin's noise, since the depths are only a few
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

    ai_sigmas: float = 0.0  # an AI trough's mean lies this far below 0.9; 0 counts every trough
    # A mask is a run of bins whose posterior probability of being absorbed
    mask_edge: float = 0.5  # stays over this,
    mask_peak: float = 0.99  # and is somewhere over this
    clear_sigmas: float = 2.0  # a pixel at its end that lies this far above 0.9 is left out
    mask_margin: int = 16  # bins around plausible absorption over which that is worked out


@dataclass(frozen=True, kw_only=True)
class ErrorRule:
    """The noise realisations behind ERR_BI and ERR_AI."""

    residual_noise: float = 0.04  # the flux over continuum is smoothed to this, to stand as truth
    max_window: int = 15  # but over no more pixels than this
    never_zero: bool = False  # an index over 0 that no realisation repeats is its own error


@dataclass(frozen=True, kw_only=True)
class EhvoRule:
    """Which of BI_EHVO's narrow troughs are false. Strong intervening Mg II is just wide enough."""

    narrow: float = 2000.0  # km/s; a wider trough is never doubted
    doublet: Band = (2796.35, 2803.53)
    depth: float = 0.4  # of each of its lines, at least
    between: float = 0.7  # midway, the depth is under this fraction of the weaker line's
    flank: int = 15  # pixels on each side of a narrow Si IV partner that say what lies under it


@dataclass(frozen=True, kw_only=True)
class ReviewRule:
    """When a spectrum needs a look (§4.7), and when two spectra are of one quasar (§5)."""

    chi2: float = 2.0  # per degree of freedom
    masked_pixels: int = 500
    end_pixels: int = 60  # the end of the detector
    end_ratio: float = 0.8  # flux there falls away if it is under this fraction of the continuum
    end_sigmas: float = 2.0  # by this much of its error
    forest: float = 1250.0  # but low flux is natural to the blue of this
    flawed_share: float = 0.2  # of a trough's pixels, bad or on sky lines
    # Observed frame. Surveys correct for the Earth's O2 and water, but a user's spectrum may not.
    telluric_bands: tuple[Band, ...] = (
        *((6865, 6945), (7590, 7700), (9300, 9700)),
        *((11_100, 11_600), (13_300, 15_000), (17_800, 19_600)),
    )
    telluric_share: float = 0.7  # of a trough, within those bands
    strong_line: float = 80.0  # the equivalent width of C IV above which troughs are doubtful
    sure: float = 0.95  # the P_BAL at which another ion decides the class without C IV
    deep: float = 0.35  # a mean depth that flaws of calibration and of the continuum do not reach
    within_civ: float = 0.5  # the fraction of a low ion's trough that C IV's must span
    iron: float = 20_000.0  # km/s; Fe II 2586 and 2600 at rest pass for Mg II faster than this
    least_snr: float = 0.7  # at C IV; below this, finding no trough does not make a non-BAL
    repeat_radius: float = 2.0  # arcseconds


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A complete set of parameters for the pipeline.

    Get one with `Recipe.named`, and vary it with `dataclasses.replace`.

    Attributes
    ----------
    name : str
        The name that outputs record.
    components : str
        The shipped components that it uses unless given others.
    model : str
        The continuum model. "masked_fit" is the NMF fit of §4, whose parameters are `continuum`
        and `training`. Those of "joint_fit" are `joint` and `joint_training`.
    """

    name: str
    components: str
    model: "str | ContinuumModel" = "masked_fit"
    pixels: PixelRule = PixelRule()
    continuum: ContinuumRule = ContinuumRule()
    training: TrainingRule = TrainingRule()
    level: Flux1700Rule = Flux1700Rule()
    line: LineRule = LineRule()
    match: MatchRule = MatchRule()
    prior: TroughPrior = TroughPrior()
    significance: SignificanceRule = SignificanceRule()
    errors: ErrorRule = ErrorRule()
    ehvo: EhvoRule = EhvoRule()
    review: ReviewRule = ReviewRule()
    noise: NoiseRule = NoiseRule()
    redshift: RedshiftRule = RedshiftRule()
    joint: JointRule = JointRule()
    joint_training: JointTrainingRule = JointTrainingRule()

    @staticmethod
    def named(name: "str | Recipe") -> "Recipe":
        """The recipe "allen2011", "weighted2026" or "joint2026". "default" is the newest.

        A `Recipe` is returned as it is, with "-modified" added if it differs from its namesake.
        But if "joint2026" has changes that only the masked fit can use, they are made to
        "weighted2026" instead.
        """
        if isinstance(name, Recipe):
            if _asks_for_masked_fit(name):
                return rebased(name, WEIGHTED2026)
            unchanged = RECIPES.get(name.name, name) == name
            return name if unchanged else replace(name, name=f"{name.name}-modified")
        if not isinstance(name, str) or name not in RECIPES:
            raise UsageError(f"there is no recipe {name!r}; choose from {', '.join(RECIPES)}")
        return RECIPES[name]


ALLEN2011 = Recipe(name="allen2011", components="sdss2026-allen2011")

WEIGHTED2026 = Recipe(
    name="weighted2026",
    components="sdss2026-weighted",
    continuum=ContinuumRule(
        narrow=NarrowRule(sigmas=4.0, spike_factor=3.0),
        mask=replace(DEFICIT_MASK, sigmas=2.75, depth=0.14, grow=12),
        manual_mask_replaces=False,
        slope=SlopeRule(limit=None, emission_lines=(*SlopeRule().emission_lines, (1600, 1680))),
        weighted=True,
        excess_floor=3.0,
        focus_strength=9.0,
        never_masked=((1570, 1700), (1880, 2250)),
        prior_strength=4.0,
    ),
    training=TrainingRule(
        snr=(2.5, 1000.0),  # noisier spectra would bring in troughs that the screen cannot see
        min_good_pixels=2500,
        common_range=None,
        interpolate=False,
        components=(8, 10),
        shrinkage=0.03,
        smoothing=3.0,
        lines=(((1500, 1600), 81), ((0, 10_000), 301)),
    ),
)

JOINT2026 = replace(
    WEIGHTED2026,
    name="joint2026",
    components="quasars2026-joint",
    model="joint_fit",
    # The fit's own covariance allows for its flaws, so the weak and narrow states need not.
    prior=TroughPrior(
        trough_length=5000.0,
        level_length=3000.0,
        narrow_spacing=25_000.0,
        weak_spacing=500_000.0,
        negligible=0.003,
        depth_offset=-0.002,
    ),
    significance=SignificanceRule(ai_sigmas=4.0),
    errors=ErrorRule(never_zero=True),
    noise=NoiseRule(enabled=True),
    redshift=RedshiftRule(enabled=True),
)

NAMED = {recipe.name: recipe for recipe in (JOINT2026, WEIGHTED2026, ALLEN2011)}
RECIPES = {"default": JOINT2026} | NAMED


def rebased(recipe: Recipe, base: Recipe) -> Recipe:
    """`base`, with the changes that turned "joint2026" into `recipe`."""
    if (recipe.joint, recipe.joint_training) != (JOINT2026.joint, JOINT2026.joint_training):
        raise UsageError(
            "the recipe changes parameters of the joint fit, but its other parameters or its "
            "components select the masked fit, which would ignore those changes"
        )
    name = recipe.name.removesuffix("-modified")
    changed = _with_changes(base, JOINT2026, replace(recipe, name=name, model=base.model))
    return Recipe.named(changed)


def _with_changes(base: Any, before: Any, after: Any) -> Any:
    if after == before:
        return base
    if not is_dataclass(before) or type(after) is not type(before):
        return after
    fields = {
        k: _with_changes(getattr(base, k), v, getattr(after, k)) for k, v in vars(before).items()
    }
    return replace(base, **fields)


def _asks_for_masked_fit(recipe: Recipe) -> bool:
    if recipe.model == WEIGHTED2026.model:
        return recipe.components == JOINT2026.components and recipe.noise.enabled
    return recipe.model == JOINT2026.model and _of_masked_fit(recipe) != _of_masked_fit(JOINT2026)


def _of_masked_fit(recipe: Recipe) -> tuple[Any, ...]:
    prior = recipe.prior
    return (
        recipe.continuum,
        recipe.training,
        prior.continuum_floor,
        prior.end_flaw,
        prior.end_pixels,
    )
