"""An experiment's trials, sorted into their redshift bins for use."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from balcore.arrays import Floats, Integers, Records
from balcore.detection.response import Response, require_criterion
from balcore.io.header import recipe_in

RESAMPLINGS = 200
_WELL_TRIED = (0.01, 0.995)  # quantiles of the trials' S/N


class Trials:
    """The arguments are the attributes of an `Efficiency`."""

    def __init__(self, header: Mapping[str, Any], bins: Records, hosts: Records, trials: Records):
        self.ion, self.snr_column = str(header["ION"]), str(header["SNRCOL"])
        self.bins, self.records = bins, trials
        self.bin: Integers = self.bin_of(hosts["Z"])[trials["HOST"]]  # of each trial
        # (bins,) between these, there are trials enough to correct a catalogue
        self.lowest_snr, self.highest_snr = map(self.snr_quantile, _WELL_TRIED)
        self._depth_offset = recipe_in(header).prior.depth_offset
        self._responses: dict[str, Response] = {}

    def bin_of(self, z: Floats) -> Integers:
        """-1 outside the bins."""
        place = np.searchsorted(self.bins["Z_MIN"], z, side="right") - 1
        return np.asarray(np.where(z < self.bins["Z_MAX"][-1], place, -1))

    def snr_quantile(self, quantile: float) -> Floats:
        """(bins,)"""
        by_bin = (self.records["SNR"][self.bin == i] for i in range(len(self.bins)))
        return np.array([np.nanquantile(snr, [quantile])[0] for snr in by_bin])

    def response(self, criterion: str) -> Response:
        require_criterion(criterion)
        if criterion not in self._responses:
            self._responses[criterion] = Response(
                self.records, self.bin, len(self.bins), criterion, self._depth_offset
            )
        return self._responses[criterion]

    def each_profile(self) -> Iterator[Floats]:
        """Weights for the trials. Those with no trough are kept with every profile."""
        for profile in np.unique(self.records["PROFILE"]):
            yield 1.0 * ((self.records["PROFILE"] == profile) | (self.records["DEPTH_IN"] == 0))

    def resamplings(self, random: np.random.Generator) -> Iterator[Floats]:
        """Weights for the trials, from drawing each bin's quasars with replacement."""
        for _ in range(RESAMPLINGS):
            counts = [random.multinomial(n, np.full(n, 1 / n)) for n in self.bins["HOSTS"]]
            yield np.concatenate(counts)[self.records["HOST"]].astype(float)
