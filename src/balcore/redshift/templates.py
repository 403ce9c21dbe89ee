"""What the scan of redshifts looks for: a quasar, and a star as the alternative."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from balcore import _kernels
from balcore.arrays import Floats
from balcore.continuum import forest
from balcore.continuum.joint_fit import Emission, binned, gaussian
from balcore.recipe import ForestRule, ScanRule
from balcore.spectra import grid

STEP = _kernels.SCAN_PIXELS * grid.PIXEL_WIDTH  # a bin, and a step of the scan, in ln(wavelength)

_FIRST_BIN, _LAST_BIN = (grid.position_of([400, grid.LONGEST]) // _kernels.SCAN_PIXELS).astype(int)
_PIXELS = grid.wavelength_at(np.arange(*_kernels.SCAN_PIXELS * np.array([_FIRST_BIN, _LAST_BIN])))
_NARROWEST = 0.35 * STEP  # σ in ln(wavelength), since a line may lie anywhere within a step
_LEAST_TRANSMISSION = 1e-3


@dataclass(frozen=True)
class Template:
    """The ScanTemplate of cpp/redshift/scan.hpp. Each array is over the bins."""

    mean: Floats
    modes: Floats  # (3, bins)
    least_weight: Floats  # (3,)
    continuum: Floats
    in_forest: Floats
    starts: Floats
    ends: Floats
    trust: Floats
    forest_transmission: Floats
    forest_variance: Floats
    first_bin: int = int(_FIRST_BIN)


def quasar_template(emission: Emission, rule: ScanRule, forest_rule: ForestRule) -> Template:
    known, lines = emission.wavelength, emission.lines(rule.line_width)
    beyond = (np.maximum(_PIXELS, known[-1]) / known[-1]) ** rule.red_index
    continuum = np.interp(_PIXELS, known, emission.mean - lines) * beyond
    narrow = _lines((centre, centre * _NARROWEST, width) for centre, width in rule.narrow_lines)
    added = np.where(known[-1] < _PIXELS, narrow + _lines(rule.red_lines), 0)
    lines = np.interp(_PIXELS, known, lines, 0, 0) + continuum * added

    varied = [lines, lines * grid.in_bands(_PIXELS, rule.high_bands), continuum * narrow]
    scatter, lowest = np.transpose([rule.strength, rule.high_ionisation, rule.narrow])
    mean, wavelength = _binned(continuum + lines), _binned(_PIXELS)
    spacing, length = np.empty((2, mean.size))
    for zone_spacing, zone_length, bands in rule.zones:
        inside = grid.in_bands(wavelength, bands)
        spacing[inside], length[inside] = zone_spacing, zone_length
    lyman_alpha = max(forest_rule.lines)[0]
    depth = forest.strength(wavelength / lyman_alpha - 1, forest_rule)
    transmission = np.maximum(np.exp(-depth), _LEAST_TRANSMISSION)
    return Template(
        mean=mean,
        modes=_binned(np.array(varied)) * scatter[:, None],
        least_weight=lowest / scatter,
        continuum=_binned(continuum),
        in_forest=_binned((lyman_alpha > _PIXELS).astype(float)),
        starts=STEP * grid.LIGHT_SPEED / spacing,
        ends=STEP * grid.LIGHT_SPEED / length,
        trust=(spacing / (spacing + length)) ** 6,
        forest_transmission=transmission,
        forest_variance=rule.forest_variance * np.minimum(1 / transmission - 1, 10),
    )


def star_template(quasar: Template, rule: ScanRule) -> Template:
    """Its prior of absorption is everywhere that of a quasar far from any trough."""
    ones = np.ones_like(quasar.mean)
    modes = [-_dips(each) for each in rule.stellar_lines]
    return replace(
        quasar,
        mean=ones,
        modes=_binned(np.array(modes)),
        least_weight=np.zeros(len(modes)),
        continuum=ones,
        in_forest=0 * ones,
        starts=ones * quasar.starts[-1],
        ends=ones * quasar.ends[-1],
        trust=ones,
    )


def _dips(lines: Iterable[tuple[float, float, float]]) -> Floats:
    """As `_lines`, from each one's centre, σ and depth."""
    return _lines((at, sigma, depth * sigma * np.sqrt(2 * np.pi)) for at, sigma, depth in lines)


def _lines(lines: Iterable[tuple[float, float, float]]) -> Floats:
    """(pixels,) Gaussians over a continuum of 1, from each one's centre, σ and equivalent width."""
    centre, sigma, width = np.transpose(list(lines))[..., None]
    peaks = width / (sigma * np.sqrt(2 * np.pi))
    return np.asarray((peaks * gaussian((_PIXELS - centre) / sigma)).sum(axis=0))


def _binned(values: Floats) -> Floats:
    return binned(values, _kernels.SCAN_PIXELS)
