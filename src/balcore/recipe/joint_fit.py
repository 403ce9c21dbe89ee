"""The parameters of the joint fit, and of its training."""

from dataclasses import dataclass

from balcore.recipe.masked_fit import INITIAL_MASK
from balcore.recipe.spectra import Band, Zone


@dataclass(frozen=True, kw_only=True)
class AbsorptionPrior:
    """The joint fit's hidden Markov model, over the whole spectrum.

    A length is the mean width of a trough or a narrow line, and a spacing the mean gap, in km/s.
    """

    troughs: tuple[float, ...] = (0.85, 0.72, 0.58, 0.42, 0.25, 0.07)  # transmission; six of them
    trough_scatter: float = 0.05  # of the transmission, about each of those
    level_length: float = 5000.0  # within a trough, between changes of depth
    # The spacing and length of troughs, by bands of rest Å. Where zones overlap, the last holds.
    zones: tuple[Zone, ...] = (
        (1e6, 400, ((0, 60_000),)),
        (2e5, 6000, ((0, 1216), (1240, 1420))),  # in the forest; Si IV and very fast C IV
        (1e7, 6000, ((1700, 1865), (2560, 2805))),  # Al III; Mg II
        (1e4, 10_000, ((1420, 1552),)),  # C IV
    )
    # At the velocities of a C IV trough, Si IV, N V and O VI are not trusted to be clear.
    leading_line: float = 1549.06  # Å; the mean of the C IV doublet
    leading_band: Band = (1403, 1552)  # Å, where its troughs lie
    companions: tuple[float, ...] = (1396.76, 1240.14, 1033.82)  # Å; the other three doublets
    narrow: float = 0.6  # the transmission in a narrow line
    narrow_scatter: float = 0.25  # σ of that
    narrow_length: float = 400.0
    narrow_spacing: float = 30_000.0


@dataclass(frozen=True, kw_only=True)
class ForestRule:
    """The Lyα forest. Its mean optical depth is that of Faucher-Giguère et al. 2008."""

    depth: float = 0.0018  # times (1 + the absorbers' redshift) to this power:
    index: float = 3.92
    # The first three Lyman lines, and rough ratios of their mean optical depths.
    lines: tuple[tuple[float, float], ...] = ((1215.67, 1.0), (1025.72, 0.33), (972.54, 0.16))
    proximity: float = 6.0  # Å; the quasar thins the forest within this distance of each line
    variance: float = 0.35  # of a bin's transmission, over mean × (1 - mean)


@dataclass(frozen=True, kw_only=True)
class JointRule:
    """The joint fit of emission, calibration and absorption. See cpp/continuum/joint_fit.hpp."""

    absorption: AbsorptionPrior = AbsorptionPrior()
    forest: ForestRule = ForestRule()
    # The components' weights have the training set's mean and covariance, and Student's t tails.
    weight_freedom: float = 5.0  # degrees of freedom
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
        ((0, 3050), 15, 1.0),
        ((1500, 1600), 11, 2.0),
        ((1500, 1600), 25, 1.0),
    )
    weaker_core: float = 0.2  # times that σ, for a core below the mean's; else it fits absorption
    # So are Lyα, and C IV's blue wing. Each is a Gaussian: its centre and σ in Å, and the σ of its
    # height as a fraction of the mean spectrum.
    bumps: tuple[tuple[float, float, float], ...] = ((1215.0, 22.0, 0.2), (1525.0, 13.0, 0.05))
    faintest_emission: float = 0.1  # a floor on the emission, as a fraction of the mean spectrum
    # The smooth term is a spline in ln(flux), with knots 256 pixels apart. A bend is the second
    # difference of its coefficients, and has Student's t distribution.
    slope: float = 2.0  # σ of its power-law index
    bend: float = 0.02  # the scale of a bend, in ln(flux)
    bend_freedom: float = 3.0  # its degrees of freedom
    end_bend: float = 0.3  # added to it at the ends of the data, where calibration is worst,
    end_length: float = 150.0  # and falling by e over so many pixels
    correlation: float = 8.0  # bins that share one residual from the model
    unabsorbed_error: float = 0.005  # fractional, of a bin that a person calls continuum
    # The fit is run from two starts. The first steps of each do without the hidden Markov model,
    # and add these fractions of the model to the noise. One start masks the `suspect` bands,
    suspect: tuple[Band, ...] = INITIAL_MASK
    annealing: tuple[float, ...] = (0.3, 0.1)
    # and the other masks nothing.
    clear_annealing: tuple[float, ...] = (0.2, 0.1, 0.05, 0.02, 0.0)
    evidence_share: float = 0.75  # the factor on the log likelihood, in choosing between the two
    tolerance: float = 0.6  # steps end when one lowers chi-squared by less than this
    max_steps: int = 10  # of Gauss-Newton, after those first ones
    min_pixels: int = 100  # good ones, for a fit
    min_significance: float = 5.0  # of the mean flux, in σ


@dataclass(frozen=True, kw_only=True)
class JointTrainingRule:
    """The components of the joint fit: one set for all redshifts."""

    rest_range: Band = (950.0, 5500.0)  # Å, less the ends that too few spectra reach
    min_cover: int = 8  # spectra that must reach a wavelength
    snr: Band = (2.5, 1000.0)  # the range of a spectrum's median S/N per pixel
    min_good_pixels: int = 1000  # in each spectrum
    min_spectra: int = 20  # free of broad absorption, in all
    most_spectra: int = 150  # from each 0.1 of redshift
    components: int = 15  # at most, counting the mean spectrum
    # This share of them describes the optical alone, and the rest the ultraviolet. Few spectra
    # cover both, so a link learned from them would be wrong for unusual quasars.
    optical_share: float = 0.2
    optical: float = 3050.0  # Å, where the optical starts
    spectra_per_component: int = 8  # with fewer spectra there are fewer components
    rounds: int = 12  # of fitting every spectrum, and then the components
    # Priors on a component's departure from the mean spectrum, for a weight of 1σ, as a fraction:
    largest: float = 0.1  # σ of its value
    smoothest: float = 0.001  # the least σ of its second difference from bin to bin
    least_residual: float = 0.015  # fractional scatter about the model, beyond noise
    line_residual: float = 0.05  # and of the emission lines' part of the flux
    # Rest Å, where troughs are looked for.
    screen_bands: tuple[Band, ...] = ((1260, 1535), (1714, 1845), (2579, 2775))
    max_absorbed: int = 60  # pixels in troughs there; a spectrum with more is left out of a round
    max_chi2: float = 3.0  # and so is one with a higher χ² per bin
    # The rest are fitted again with a prior that has troughs only in the forest. Otherwise a weak
    # blue wing would be taken for absorption, and the components would never learn it.
    zones: tuple[Zone, ...] = ((1e9, 600, ((0, 60_000),)), (4e4, 10_000, ((0, 1216),)))
