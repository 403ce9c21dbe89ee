"""The compiled kernels. Each is described in its header under cpp/."""

from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balcore.absorption.errors import Realisations
from balcore.absorption.hidden_markov import Chain
from balcore.absorption.integrals import IntegralRule
from balcore.absorption.normalisation import Normalised
from balcore.absorption.outflows import OutflowModel
from balcore.absorption.stretches import Stretches
from balcore.absorption.troughs import Search
from balcore.arrays import Booleans, Floats, Integers, Records
from balcore.continuum.absorption_chain import AbsorptionChain
from balcore.recipe import (
    AbsorberRule,
    ContinuumRule,
    JointRule,
    MaskRule,
    MatchRule,
    NarrowRule,
    NoiseRule,
    ScanRule,
    SignificanceRule,
)
from balcore.redshift.templates import Template
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.spectrum import Spectrum

SKY: int
NARROW: int
BROAD: int
DIP: int
MANUAL: int
UNABSORBED: int
FITTED: int
TOO_FEW_PIXELS: int
NO_SIGNAL: int
DIVERGED: int
MAX_COMPONENTS: int
MAX_DIMENSIONS: int
REALISATIONS: int
BIN_PIXELS: int
MAX_MODES: int
MODES_AT_ONCE: int
NOISE_FREEDOM: float
SCAN_PIXELS: int
SHIFTS_AT_ONCE: int

def simd_level() -> str: ...
def cap_simd_level(name: str) -> None: ...
def attenuate(batch: RestFrameBatch, values: Floats, strength: Floats, depth: Floats) -> Floats: ...
def copy(values: Floats) -> Floats: ...
def read_tables(
    content: bytes, names_by_table: Sequence[Sequence[str]]
) -> list[dict[str, Any]] | None: ...
def read_primary(content: bytes, keywords: Sequence[str]) -> tuple[dict[str, str], int] | None: ...
def join_arms(arms: Sequence[Any], targets: Integers, count: int, grid: int) -> Floats: ...
def resample(
    spectra: Sequence[Spectrum], step: float, shortest: float, longest: float, threads: int = 1
) -> tuple[Integers, Floats, Floats, Floats, Records]: ...
def usable_pixels(spectrum: Spectrum) -> Integers: ...
def find_fillers(
    flux: Floats,
    ivar: Floats,
    neighbours: int,
    probability: float,
    least_swing: float,
    least_turns: int,
    least_trough_error: float,
    least_error: float,
) -> tuple[Integers, Integers] | None: ...

class Solver(Enum):
    mu = 0
    hals = 1

class Factorisation32:
    def __init__(
        self, data: ArrayLike, weights: ArrayLike | None, w: ArrayLike, h: ArrayLike
    ) -> None: ...
    def shrink(self, target: ArrayLike, strength: float) -> None: ...
    def update_w(self, solver: Solver, threads: int) -> float: ...
    def update_h(self, solver: Solver, threads: int) -> float: ...
    def extrapolate_w(self, momentum: float) -> None: ...
    def extrapolate_h(self, momentum: float) -> None: ...
    def factors(self) -> tuple[Floats, Floats]: ...

class Factorisation64(Factorisation32): ...

class PreparedComponents:
    def __init__(
        self,
        *,
        components: Floats,
        first_pixel: int,
        composite: Floats,
        emphasis: Floats,
        initial_mask: Booleans,
        maskable: Booleans,
        off_slope: Booleans,
        dip_start: int,
        dip_stop: int,
        prior_gram: Floats,
        prior_projection: Floats,
        smaller_sets: Sequence[Floats],
    ) -> None: ...

def masked_fit(
    batch: RestFrameBatch,
    models: tuple[PreparedComponents, ...],
    choice: Integers,
    slope_limit: Floats,
    rule: ContinuumRule,
    pixel_width: float,
    keep_normalisation: bool,
    threads: int = 1,
) -> tuple[Floats, Floats, Floats, NDArray[np.uint8], Records]: ...

class JointModel:
    def __init__(
        self,
        *,
        first_pixel: int,
        mean: Floats,
        modes: Floats,
        stiffness: Floats,
        residual: Floats,
        forest: Floats,
        suspect: Booleans,
        chain: AbsorptionChain,
        slide: int,
        shifts: Floats,
    ) -> None: ...

def joint_fit(
    batch: RestFrameBatch,
    model: JointModel,
    forest: Floats,
    rule: JointRule,
    pixel_width: float,
    for_training: bool,
    with_continua: bool,
    threads: int = 1,
) -> tuple[Floats, Floats, Floats, NDArray[np.uint8], Records, list[Floats]]: ...
def correct_noise(
    batch: RestFrameBatch, windows: Floats, rule: NoiseRule, threads: int = 1
) -> tuple[Floats, Floats]: ...
def flag_narrow(batch: RestFrameBatch, rule: NarrowRule, threads: int = 1) -> NDArray[np.uint8]: ...
def mask_absorption(flux: Floats, model: Floats, ivar: Floats, rule: MaskRule) -> Booleans: ...
def nnls(gram: Floats, projection: Floats) -> Floats: ...
def normalise(
    batch: RestFrameBatch, continuum: Floats, bridge: int, broad: int, smooth: int, threads: int = 1
) -> tuple[Floats, Floats, NDArray[np.uint8], Records]: ...
def scan(
    batch: RestFrameBatch, normalised: Normalised, search: Search, threads: int = 1
) -> tuple[Records, Records]: ...
def index_errors(
    batch: RestFrameBatch,
    normalised: Normalised,
    wider: Search,
    narrower: Search,
    continuum_error: Floats,
    seeds: Integers,
    rule: Realisations,
    threads: int = 1,
) -> Floats: ...
def bal_probability(
    batch: RestFrameBatch,
    normalised: Normalised,
    search: Search,
    continuum_error: Floats,
    seeds: Integers,
    rule: Chain,
    threads: int = 1,
) -> tuple[Records, Records]: ...
def believed_troughs(
    batch: RestFrameBatch,
    normalised: Normalised,
    search: Search,
    continuum_error: Floats,
    wanted: NDArray[np.uint8],
    chain: Chain,
    rule: SignificanceRule,
    threads: int = 1,
) -> Records: ...
def widen_troughs(
    batch: RestFrameBatch,
    normalised: Normalised,
    continuum_error: Floats,
    troughs: Stretches,
    depth: Floats,
    rule: AbsorberRule,
) -> Records: ...
def integrate_windows(
    batch: RestFrameBatch,
    normalised: Normalised,
    continuum_error: Floats,
    windows: Stretches,
    partner: Integers,
    forest: Floats,
    rule: IntegralRule,
) -> Records: ...
def weigh_outflows(
    batch: RestFrameBatch,
    normalised: Normalised,
    continuum_error: Floats,
    model: OutflowModel,
    threads: int = 1,
) -> Records: ...
def measure_band_flux(
    batch: RestFrameBatch,
    continuum: Floats,
    band: Floats,
    window: int,
    min_pixels: int,
    threads: int = 1,
) -> Records: ...
def measure_line(
    batch: RestFrameBatch,
    continuum: Floats,
    blue_anchor: Floats,
    red_anchor: Floats,
    line: Floats,
    pixel_width: float,
    threads: int = 1,
) -> Records: ...
def match_lines(
    batch: RestFrameBatch, contrast: Floats, first_bin: int, rule: MatchRule, threads: int = 1
) -> Records: ...

class ScanTemplate:
    def __init__(self, template: Template) -> None: ...

def scan_redshifts(
    batch: RestFrameBatch,
    chosen: Integers,
    first_shift: Integers,
    shifts: int,
    model: ScanTemplate,
    rule: ScanRule,
    pixel_width: float,
    rival: ScanTemplate | None = None,
    threads: int = 1,
) -> Records: ...
def window_snr(batch: RestFrameBatch, first: Integers, count: int, threads: int = 1) -> Floats: ...
def window_mean_snr(
    batch: RestFrameBatch, first: Integers, count: int, threads: int = 1
) -> Floats: ...
def sampled_snr(batch: RestFrameBatch, samples: int, threads: int = 1) -> Floats: ...
def window_sums(
    batch: RestFrameBatch,
    first: Integers,
    count: int,
    values: Floats,
    weights: Floats,
    threads: int = 1,
) -> Records: ...
def mend_high_pixels(
    batch: RestFrameBatch,
    first: Integers,
    count: int,
    threshold: float,
    ratio: Floats,
    threads: int = 1,
) -> None: ...
def band_fluxes(
    responses: Floats, terms: Floats, coefficients: Floats, boxes: Floats
) -> Floats: ...
def expected_counts(
    log_weights: Floats, levels: Integers, factors: list[Floats], bins: Integers, count: int
) -> Floats: ...

class NormalDraws:
    def __init__(self, halves: tuple[int, int, int, int]) -> None: ...
    def scatter(self, values: Floats, errors: Floats) -> Floats: ...

class Tree8:
    def __init__(self, points: Floats, labels: Integers, threads: int) -> None: ...
    def query(self, points: Floats, threads: int) -> tuple[Integers, Integers]: ...

class Tree64(Tree8): ...
