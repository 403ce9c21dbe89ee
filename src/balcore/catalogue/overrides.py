"""A person's decisions about single spectra (§4.7, §4.8), and their effect."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from balcore import _kernels
from balcore.absorption.definitions import BI, Ion
from balcore.absorption.troughs import search_for
from balcore.arrays import Booleans, Columns, Floats, Integers
from balcore.columns import FLAG, Column
from balcore.spectra import grid
from balcore.spectra.batch import RestFrameBatch
from balcore.spectra.spectrum import Spectrum, cut_to

HIGHEST_Z = 12.0  # that a person may give
# Each name that a person may give a quasar, with the CLASS and SUBCLASS that it stands for.
CLASS_NAMES = {
    "non-BAL": ("non-BAL", ""),
    "HiBAL": ("HiBAL", ""),
    "LoBAL": ("LoBAL", ""),
    "FeLoBAL": ("LoBAL", "FeLoBAL"),
    "EHVO": ("non-BAL", "EHVO"),
    "mini-BAL": ("non-BAL", "mini-BAL"),
    "no low-ion trough": ("unknown", "no low-ion trough"),
    "unknown": ("unknown", ""),
}

MAN_MASK = Column("MAN_MASK", FLAG, "a person drew a mask")
REVIEWED = Column("REVIEWED", FLAG, "the overrides have an entry for it")
ION_COLUMNS = (
    Column("CBP", FLAG, "a person marked bad pixels in BI's range"),
    Column("CPF", FLAG, "a person rejected a trough in BI's range"),
)


@dataclass(frozen=True)
class Decisions:
    """About the spectra of one batch. Each array has one value for each decision."""

    spectrum: Integers
    action: NDArray[np.str_]
    blue: Floats  # observed Å; NaN for "accept", "redshift" and "class"
    red: Floats
    # True where those are rest Å instead: an ion's range follows a redshift that may yet be fitted.
    at_rest: Booleans | bool = False
    named: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # classes, by spectrum

    def pixels(self, batch: RestFrameBatch, action: str) -> Integers:
        if self.spectrum.size == 0:
            return self.spectrum
        blue, red = self._rest_positions(batch)
        chosen = (self.action == action) & np.isfinite(blue)
        return batch.pixels_between(self.spectrum[chosen], blue[chosen], red[chosen])

    def without_redshifts(self, spectra: Sequence[int]) -> "Decisions":
        """Those spectra still count as reviewed."""
        dropped = np.isin(self.spectrum, spectra) & (self.action == "redshift")
        return replace(self, action=np.where(dropped, "accept", self.action))

    def cut(self, spectra: Sequence[Spectrum]) -> list[Spectrum]:
        """Each within its fit range, if it has one. They are cut before they are measured."""
        cut = list(spectra)
        for each in np.flatnonzero(self.action == "fit_range"):
            i, ends = self.spectrum[each], (self.blue[each], self.red[each])
            cut[i] = cut_to(spectra[i], grid.in_bands(spectra[i].wavelength, [ends]))
        return cut

    def applied_to(self, batch: RestFrameBatch) -> RestFrameBatch:
        """With the pixels that were marked as bad, masked or unabsorbed."""
        if self.spectrum.size == 0:
            return batch
        ivar, flags = batch.ivar.copy(), batch.flags.copy()
        ivar[self.pixels(batch, "bad")] = 0
        masked = self.pixels(batch, "mask")
        flags[masked] |= _kernels.MANUAL
        # Ranges that only touch can share a pixel of the grid.
        flags[np.setdiff1d(self.pixels(batch, "unabsorbed"), masked)] |= _kernels.UNABSORBED
        return replace(batch, ivar=ivar, flags=flags)

    def columns(self, batch: RestFrameBatch, ions: Iterable[Ion]) -> Columns:
        if self.spectrum.size == 0:
            names = [f"{column.name}_{ion.name}" for ion in ions for column in ION_COLUMNS]
            return dict.fromkeys(["MAN_MASK", "REVIEWED", *names], np.zeros(len(batch), bool))
        blue, red = self._rest_positions(batch)
        chosen = {"MAN_MASK": self.action == "mask", "REVIEWED": np.full(blue.size, True)}
        for ion in ions:
            in_range = (blue < search_for(ion, BI).red) & (red > search_for(ion, BI).blue)
            chosen[f"CBP_{ion.name}"] = in_range & (self.action == "bad")
            chosen[f"CPF_{ion.name}"] = in_range & (self.action == "reject")
        return {k: np.bincount(self.spectrum, v, len(batch)) > 0 for k, v in chosen.items()}

    def classes(self, columns: Columns) -> Columns:
        """CLASS and SUBCLASS, with a person's in place of those that were found."""
        if not self.named:
            return {}
        kinds, subclasses = columns["CLASS"].tolist(), columns["SUBCLASS"].tolist()
        for i, names in self.named.items():
            kinds[i], subclasses[i] = names
        return {"CLASS": np.array(kinds), "SUBCLASS": np.array(subclasses)}

    def _rest_positions(self, batch: RestFrameBatch) -> Floats:
        unshifted = np.where(np.isnan(batch.z[self.spectrum]), np.nan, 0)
        shift = np.where(self.at_rest, unshifted, batch.shift[self.spectrum])
        return grid.position_of([self.blue, self.red]) - shift


NO_DECISIONS = Decisions(np.empty(0, np.int64), np.empty(0, "U1"), np.empty(0), np.empty(0))
