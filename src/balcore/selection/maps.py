"""The probability of being targeted for each kind of quasar (§8.3), and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from balcore.arguments import PathLike, broadcast_floats
from balcore.arrays import Floats
from balcore.io import storage
from balcore.selection.assumptions import Assumptions
from balcore.selection.design import MODEL_DEPTHS, MODEL_PROFILES, REDDENINGS
from balcore.selection.sdss.targeting import BAND

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
FULL = 250  # what stands for a probability of 1 in the maps
_ARRAYS = ("redshifts", "magnitudes", "maps", "ends", "zero_points", "extinction", "troughs")
# The SDSS's own has no SURVEY or BAND.
_KEPT = ("SEED", "LOOKUP", "SELECT", "SPECTRUM", "DUST", "SURVEY", "BAND")


@dataclass(frozen=True, eq=False, kw_only=True)
class Completeness:
    """How likely quasars were to be targeted, from `completeness` or `Completeness.read`."""

    header: Mapping[str, Any] = field(repr=False)
    redshifts: Floats = field(repr=False)
    magnitudes: Floats = field(repr=False)
    # A trough is none, or a profile at each of MODEL_DEPTHS. The paper's three come first.
    # (realisations, normal or blue, troughs, reddenings, z, i), averaged over the Lyman limit
    maps: NDArray[Any] = field(repr=False)
    # (a Lyman limit of 912 or 600 Å, troughs, reddenings, z, i), for normal quasars
    ends: Floats = field(repr=False)
    # (normal or blue, troughs, reddenings, z) i + 2.5 log λL1700, both as observed
    zero_points: Floats = field(repr=False)
    extinction: Floats = field(repr=False)  # (2, wavelengths) rest Å, and A / E(B-V)
    # (profiles, the eight depths of §7, 3) BI, and the fast and slow edges
    troughs: Floats = field(repr=False)

    def __repr__(self) -> str:
        z, i = self.redshifts, self.magnitudes
        return f"<Completeness at z = {z[0]:g} to {z[-1]:g}, {self.band} = {i[0]:g} to {i[-1]:g}>"

    @property
    def band(self) -> str:
        """The one that its magnitudes are in."""
        return str(self.header.get("BAND", BAND))

    def probability(
        self, *, z: ArrayLike, i: ArrayLike, ebv: ArrayLike = 0.0, depth: ArrayLike = 0.0
    ) -> Floats:
        """The probability of being targeted, over Lyman limits, colours and trough profiles.

        `i` is the magnitude after its own dust, whose E(B-V) is `ebv`. `depth` is the mean depth
        of its C IV trough, and 0 for none. The arguments broadcast. It is NaN outside the grid,
        except that it stays 0 beyond a faint end where it has fallen to 0.
        """
        from scipy.interpolate import interpn

        point = np.stack(broadcast_floats(depth=depth, ebv=ebv, z=z, i=i), axis=-1)
        if self._by_depth[..., -1].max() < 0.005:
            point[..., -1] = np.minimum(point[..., -1], self.magnitudes[-1])
        axes = (np.append(0, MODEL_DEPTHS), REDDENINGS, self.redshifts, self.magnitudes)
        probability = interpn(axes, self._by_depth, point.reshape(-1, 4), bounds_error=False)
        return np.asarray(probability).reshape(point.shape[:-1])[()]

    def plot(self) -> "Figure":
        """The paper's four contour maps."""
        import matplotlib.pyplot as plt

        from balcore.figures.completeness import draw

        return draw(plt.figure(), self)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save as a FITS file."""
        cards = storage.stamp("completeness", _FORMAT_VERSION) | dict(self.header)
        storage.write_fits(path, cards, {n.upper(): getattr(self, n) for n in _ARRAYS}, overwrite)

    @staticmethod
    def read(path: PathLike) -> "Completeness":
        """Load a file that `write` or ``balcore completeness`` made."""
        with storage.reading_fits(path, "completeness", _FORMAT_VERSION) as (header, hdus):
            arrays = {name: storage.part_of(hdus[name]) for name in _ARRAYS}
            return Completeness(header={k: header[k] for k in _KEPT if k in header}, **arrays)

    @cached_property
    def _by_depth(self) -> Floats:
        """(no trough and then MODEL_DEPTHS, reddenings, z, i)"""
        blue = Assumptions().blue_share
        mean = (
            np.average(self.maps.mean(axis=0, dtype=float), axis=0, weights=[1 - blue, blue]) / FULL
        )
        by_profile = mean[1:].reshape(-1, MODEL_DEPTHS.size, *mean.shape[1:])
        return np.concatenate([mean[:1], by_profile[: len(MODEL_PROFILES)].mean(axis=0)])


def averaged(completeness: Completeness) -> Completeness:
    """With the realisations as one, for what needs no bootstrap."""
    return replace(completeness, maps=completeness.maps.mean(0, keepdims=True, dtype=np.float32))
