"""The parameters of a spectrum's pixels and noise."""

from dataclasses import dataclass

Band = tuple[float, float]
Zone = tuple[float, float, tuple[Band, ...]]  # the spacing and length of troughs in those bands


@dataclass(frozen=True, kw_only=True)
class PixelRule:
    """Sky lines and bad pixels (§4.1, §4.8, §5)."""

    sky_lines: tuple[float, ...] = (5578.5, 6301.7)  # observed Å
    sky_width: float = 12.0  # observed Å; the full width that is set aside at each
    bridge: int = 5  # a run of this many bad pixels, or fewer, is interpolated
    broad_gap: int = 15  # a run of this many (1000 km/s) ends a trough and sets BBP


@dataclass(frozen=True, kw_only=True)
class NoiseRule:
    """The stated errors against the flux's scatter, and spikes. See cpp/spectra/noise.hpp."""

    enabled: bool = False  # otherwise the stated errors are used as they are
    # Rest Å: between the strong emission lines, and clear of the Lyα forest.
    windows: tuple[Band, ...] = (
        *((1260, 1380), (1415, 1520), (1580, 1880), (1940, 2760)),
        *((2840, 4300), (4400, 4780), (5050, 6400)),
    )
    block: int = 16  # pixels averaged, so that noise which neighbours share counts in full
    structure: float = 0.025  # the most that a quasar bends from block to block, over its flux
    # The noise is white if its scale at a lag of 3 is under this times that at 1.
    white: float = 1.55
    tolerance: float = 0.14  # the errors are kept unless |ln(true / stated)| is over this
    sigmas: float = 2.5  # by so many of its standard errors
    noiseless: float = 1e-3  # flux that scatters by less than this fraction is a model
    spike_sigmas: float = 5.0  # a spike stands this far beyond the pixels on both sides
    spike_contrast: float = 0.25  # and this fraction of their flux more
    straight: float = 0.1  # a filled gap bends by under this fraction of the usual scatter,
    gap_pixels: int = 16  # for so many of the spectrum's own pixels
