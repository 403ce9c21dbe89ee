"""The parameters of the masked NMF fit of §4, and of its training."""

from dataclasses import dataclass

from balcore.recipe.spectra import Band

# §4.3: where broad absorption is likely, so that a first fit leaves it out. Rest Å.
INITIAL_MASK = ((0, 1240), (1295, 1400), (1430, 1546), (1780, 1880))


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
    depth: float = 0.0  # as a fraction of the model; not used by majority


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
    initial_mask: tuple[Band, ...] = INITIAL_MASK
    mask: MaskRule = MaskRule()
    max_iterations: int = 10  # of the mask
    manual_mask_replaces: bool = True  # the automatic one (§4.7), rather than adding to it
    slope: SlopeRule = SlopeRule()
    next_bin: Band = (1.5, 1.7)  # these redshifts use the components of the next bin (§4.5)
    dip_band: Band = (1480, 1580)  # Å, where a dip in C IV emission is looked for (§4.6)
    dip_depth: float = 0.1  # as a fraction of the line on each side of the dip
    dip_window: int = 11  # pixels averaged in looking for one
    min_pixels: int = 100  # good ones, for a fit
    min_significance: float = 5.0  # of the mean flux, in σ

    # The paper's fit is the plain Euclidean distance, so it uses none of the rest.
    weighted: bool = False  # by 1 / (variance + (noise_floor × max(composite, flux))²)
    noise_floor: float = 0.05  # a fraction, as in that formula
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

    min_z: float = 0.4  # where the first bin starts
    bin_width: float = 0.1  # in redshift
    last_bin: float = 2.5  # where the last starts; it serves all higher redshifts too
    per_bin: int = 500  # the most spectra
    min_per_bin: int = 200  # spectra; thinner bins are joined to their neighbours
    never_join_at: float = 1.5  # the redshift at which C IV comes into view
    min_spectra: int = 20  # in all, and covering each pixel
    snr: Band = (9.0, 25.0)  # per pixel, in these bands:
    snr_bands: tuple[Band, ...] = ((5600, 6900), (6900, 8400))  # observed frame: r and i
    min_good_pixels: int = 3800  # in each spectrum
    shortest: float = 1175.0  # Å; no component reaches further to the blue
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
    line_scatter: float = 1.0  # σ of those components' weights
