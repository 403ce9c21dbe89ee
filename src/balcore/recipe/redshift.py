"""The parameters of the redshift fit, and of the line match of allen2011 and weighted2026."""

from dataclasses import dataclass

from balcore.recipe.spectra import Band, Zone


@dataclass(frozen=True, kw_only=True)
class ScanRule:
    """The coarse fit of one template at every redshift. See cpp/redshift/scan.hpp."""

    # The template is the mean of the joint fit's components. To the red of them it is a power law
    # with He I, Hα and the Paschen lines: centre, and a rough σ and equivalent width, in Å.
    red_index: float = -1.0  # of that power law, in wavelength
    red_lines: tuple[tuple[float, float, float], ...] = (
        *((5877.3, 24.0, 8.0), (6564.6, 45.0, 180.0), (10_833.0, 70.0, 60.0)),
        *((12_822.0, 80.0, 30.0), (18_756.0, 120.0, 90.0)),
    )
    line_width: int = 67  # bins of 4 pixels; the mean's peaks up to this wide are its lines
    # Three sets of lines vary. Each has the scale of its change in strength, and the most negative
    # change, as fractions of the mean's. They are all the lines,
    strength: tuple[float, float] = (0.17, -0.75)
    # those of high ionisation,
    high_ionisation: tuple[float, float] = (0.5, -0.75)
    high_bands: tuple[Band, ...] = ((1000, 1270), (1490, 1700))
    # and these narrow ones, given as centre and equivalent width in Å.
    narrow: tuple[float, float] = (2.5, -0.8)
    narrow_lines: tuple[tuple[float, float], ...] = (
        *((3728.5, 2.0), (3869.9, 1.4), (4862.7, 2.0), (4960.3, 4.0), (5008.2, 13.0)),
        *((6564.6, 12.0), (6585.3, 8.0), (6718.3, 3.0), (6732.7, 2.5)),
    )
    residual: float = 0.03  # the fractional scatter of a clear bin, beyond noise,
    line_residual: float = 0.5  # and that of the lines' part of it
    faintest_emission: float = 0.1  # a floor on the emission, as a fraction of the mean spectrum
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
    # A star is a smooth spectrum less three sets of lines: centre and σ in Å, and depth at 1σ.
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
    # For each step of the fit: the fraction of the model that is added to the noise, and the
    # fraction of the redshifts, from the best, that take it.
    annealing: tuple[float, ...] = (0.07, 0.0, 0.0, 0.0)
    kept: tuple[float, ...] = (1.0, 0.3, 0.15, 0.1)


@dataclass(frozen=True, kw_only=True)
class RedshiftRule:
    """The fitted redshift, and the probability of being a quasar. Speeds are in km/s."""

    enabled: bool = False  # for every spectrum, in place of the line match
    scan: ScanRule = ScanRule()
    highest: float = 7.5  # of the redshifts that are scanned
    evidence_share: float = 0.5  # the factor on the scan's log evidence, as bins share residuals
    quasar_prior: float = 0.9  # the probability of a quasar, before the data are seen
    # The prior of a given redshift: its usual scatter about the scan's; the probability that it is
    # anywhere within 8000 km/s instead; and the probability that it is not even there.
    given_scatter: float = 1000.0
    offset_prior: float = 0.05
    wrong_prior: float = 0.02
    same_peak: float = 4000.0  # redshifts this close count as one peak of the posterior
    # The joint fit refines the given redshift if the scan's is this near, and otherwise the scan's.
    reach: float = 2500.0
    settled: float = 900.0  # it is fitted again after a step longer than this,
    most_fits: int = 3  # up to so many times in all
    # These four are calibrated on the redshifts of Hewett & Wild 2010 and of DR16Q.
    offset: float = 130.0  # systemic less fitted,
    offset_below: float = 1900.0  # rest Å; only a spectrum that reaches to the blue of this gets it
    error_factor: float = 1.5  # the true error over the fit's own,
    least_error: float = 150.0  # and what is added to that in quadrature
    # WARN_REDSHIFT is set beyond this distance and so many errors, added in quadrature.
    tolerance: float = 1300.0
    sigmas: float = 2.0
    # It is also set for a fitted redshift that is used, if its probability is under this,
    sure: float = 0.9
    least_explained: float = 0.3  # or its gain over a star is under this share of the misfit left,
    lowest: float = 0.005  # or it is under this, as for a spectrum that is in the rest frame
    far: float = 5000.0  # with the lines this far from Z, the class needs a trough in BI_CIV
    not_quasar: float = 0.1  # WARN_NOT_QUASAR is set under this P_QUASAR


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
    forest: float = 1170.0  # rest Å
    past_forest: Band = (1216, 1400)  # rest Å
    forest_ratio: float = 0.7
