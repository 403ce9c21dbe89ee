"""Why a spectrum was not measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from balcore.errors import shortened
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.spectrum import Spectrum

_SHORTEST_OBSERVED = 3000.0  # Å; from the ground, so anything bluer may be in the rest frame


@dataclass(frozen=True)
class Failure:
    status: str  # a key of MEANINGS in catalogue/status.py
    message: str
    identity: Mapping[str, Any] = field(default_factory=dict)  # where no spectrum could be read

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", shortened(self.message))


def failure_in(spectrum: Spectrum) -> Failure | None:
    """The failure in its meta, if any: `balcore.read` yields a Spectrum even for a failed fibre."""
    if spectrum.flux.size or "STATUS" not in spectrum.meta:
        return None
    return Failure(spectrum.meta["STATUS"], spectrum.meta.get("MESSAGE", ""))


def lack_of_pixels(batch: RestFrameBatch, i: int, shortfall: str) -> Failure:
    """`shortfall` ends the sentence "its good pixels ...", if spectrum i has any."""
    good = np.flatnonzero(batch.ivar[batch.pixels_of(i)] > 0)
    if good.size == 0:
        return Failure(
            "no_data",
            "no pixel has a finite flux, a positive inverse variance and a wavelength of "
            f"{grid.SHORTEST:.0f} to {grid.LONGEST:.0f} Angstrom",
        )
    blue, red = grid.wavelength_at(batch.origin[i] + good[[0, -1]])
    if blue * (1 + batch.z[i]) < _SHORTEST_OBSERVED:
        shortfall += "; if it is in the rest frame, use --rest-frame"
    covered = f"at {blue:.0f} to {red:.0f} Angstrom in the rest frame"
    return Failure("no_coverage", f"its {good.size} good pixels, {covered}, {shortfall}")
