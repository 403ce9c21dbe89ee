"""Every parameter of the method. Sections are those of Allen et al. 2011.

Wavelengths are rest-frame vacuum Å unless a comment says otherwise, and pixels are 69 km/s wide.
A named recipe never changes once released: a better one gets a new name. So a parameter that is
added must have, in the released recipes, the value that keeps their results. Files that were
written before it existed are read as having that value.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from balcore.errors import UsageError

if TYPE_CHECKING:
    from balcore.continuum.model import ContinuumModel

Band = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class PixelRule:
    """Sky lines and bad pixels (§4.1, §4.8, §5)."""

    sky_lines: tuple[float, ...] = (5578.5, 6301.7)  # observed frame
    sky_width: float = 12.0  # observed frame
    bridge: int = 5  # a run of this many bad pixels, or fewer, is interpolated
    broad_gap: int = 15  # a run of this many (1000 km/s) ends a trough and sets BBP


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


@dataclass(frozen=True, kw_only=True)
class ErrorRule:
    """The noise realisations behind ERR_BI and ERR_AI."""

    residual_noise: float = 0.04  # the flux over continuum is smoothed to this, to stand as truth
    max_window: int = 15  # but over no more pixels than this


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
        The continuum model. "masked_fit" is the NMF fit of §4, whose parameters are `continuum`.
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
    errors: ErrorRule = ErrorRule()
    ehvo: EhvoRule = EhvoRule()
    review: ReviewRule = ReviewRule()

    @staticmethod
    def named(name: "str | Recipe") -> "Recipe":
        """The recipe called "allen2011", "weighted2026" or "default", which is the newest.

        A `Recipe` is returned as it is, with "-modified" added if it differs from its namesake.
        """
        if isinstance(name, Recipe):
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

RECIPES = {"default": WEIGHTED2026, "weighted2026": WEIGHTED2026, "allen2011": ALLEN2011}
