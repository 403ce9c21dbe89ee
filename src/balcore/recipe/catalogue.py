"""The parameters of the catalogue's other columns."""

from dataclasses import dataclass

from balcore.recipe.spectra import Band


@dataclass(frozen=True, kw_only=True)
class Flux1700Rule:
    """Flux, S/N and luminosity at 1700 Å (§5), and the cosmology (§1)."""

    wavelength: float = 1700.0  # Å; the λ of λL
    band: Band = (1650, 1750)  # Å, over which the median is taken
    window: int = 41  # pixels in the median filter
    min_pixels: int = 10  # good ones in the band
    hubble: float = 70.0  # km/s/Mpc
    matter: float = 0.3  # Ω_m of a flat universe


@dataclass(frozen=True, kw_only=True)
class LineRule:
    """The C IV emission line, measured on the reconstruction."""

    wavelength: float = 1549.48  # Å; the mean of the doublet
    band: Band = (1500, 1600)  # Å, over which the line is summed
    blue_anchor: Band = (1445, 1465)  # Å; a power law through the two anchors lies under the line
    red_anchor: Band = (1700, 1705)  # Å


@dataclass(frozen=True, kw_only=True)
class ReviewRule:
    """When a spectrum needs a look (§4.7), and when two spectra are of one quasar (§5)."""

    chi2: float = 2.0  # per degree of freedom, from which REVIEW_CHI2 is set
    masked_pixels: int = 500  # from which REVIEW_MASK is set
    end_pixels: int = 60  # at each end of the data, which WARN_END tests
    end_ratio: float = 0.8  # it is set if their flux is under this fraction of the continuum
    end_sigmas: float = 2.0  # by this much of its error
    forest: float = 1250.0  # rest Å; an end to the blue of this is not tested
    flawed_share: float = 0.2  # of a trough's pixels, bad or on sky lines, for WARN_BAD_PIXELS
    # Observed frame. Surveys correct for the Earth's O2 and water, but a user's spectrum may not.
    telluric_bands: tuple[Band, ...] = (
        *((6865, 6945), (7590, 7700), (9300, 9700)),
        *((11_100, 11_600), (13_300, 15_000), (17_800, 19_600)),
    )
    telluric_share: float = 0.7  # of a trough within those bands, likewise
    strong_line: float = 80.0  # Å; WARN_STRONG_LINES needs an EW_CIV over this
    # These four give the class in a recipe without `outflows`.
    sure: float = 0.95  # the P_BAL at which another ion decides the class without C IV
    deep: float = 0.35  # a mean depth that flaws of calibration and of the continuum do not reach
    within_civ: float = 0.5  # the fraction of a low ion's trough that C IV's must span
    iron: float = 20_000.0  # km/s; Fe II 2586 and 2600 at rest pass for Mg II faster than this
    least_snr: float = 0.7  # per pixel at C IV; below this, no spectrum is a non-BAL
    repeat_radius: float = 2.0  # arcseconds, within which only one spectrum is PRIMARY
