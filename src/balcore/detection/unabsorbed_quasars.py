"""The unabsorbed quasars that troughs are put into, and their redshift bins (§7.1, §7.2)."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

import numpy as np

from balcore.absorption.definitions import CIV, Ion
from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.arguments import require_whole
from balcore.arrays import Floats, Records
from balcore.catalogue.pipeline import measure_batch
from balcore.detection import design
from balcore.errors import TrainingError
from balcore.io.reader import Item
from balcore.run.chunks import chunks
from balcore.run.job import Job
from balcore.run.workers import Workers
from balcore.spectra.notes import log_new_notes
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)

_LEAST_SNR = 2.0  # below this, a quasar's own troughs cannot be ruled out
_FEWEST_IN_ALL, _FEWEST_IN_A_BIN = 5, 15
_REACH = 0.1  # in redshift, beyond the first and last quasars
_LONGEST_WITH_1700 = 2000.0  # Å; an ion to the red of this is often seen without 1700 Å
_DOUBTS = ("WARN_REDSHIFT", "WARN_NOT_QUASAR")

BINS = np.dtype(
    [("Z_MIN", "f8"), ("Z_MAX", "f8"), ("HOSTS", "i4"), ("INTERCEPT", "f8"), ("SLOPE", "f8")]
)


@dataclass(frozen=True)
class UnabsorbedQuasar:
    spectrum: Spectrum
    name: str
    snr: float
    rank: float  # the lowest are chosen


@dataclass(frozen=True)
class Searched:
    best: list[UnabsorbedQuasar]
    measured: Floats  # (quasars, 3) z, S/N and log luminosity of all that were measured
    notes: dict[str, str]
    failure: str  # the first file that could not be measured, and why


def snr_column(ion: Ion) -> str:
    return "SN1700" if ion.wavelength < _LONGEST_WITH_1700 else "SNR"


def redshift_edges(ion: Ion) -> Floats:
    if ion.wavelength <= CIV.wavelength:
        return design.REDSHIFT_EDGES
    return np.concatenate([design.LOW_REDSHIFT_EDGES, design.REDSHIFT_EDGES])


@dataclass(frozen=True)
class QuasarSearch:
    """Called with a numbered chunk of the input, on whichever worker is free."""

    job: Job
    ion: Ion
    per_bin: int
    seed: int

    def __post_init__(self) -> None:
        require_whole("per_bin", self.per_bin, 2)
        require_whole("seed", self.seed)

    def __call__(self, chunk: tuple[int, Sequence[Item]]) -> Searched:
        method, name = self.job.method, self.ion.name
        random = np.random.default_rng([self.seed, chunk[0]])
        quasars: list[UnabsorbedQuasar] = []
        measured = [np.empty((0, 3))]
        notes: dict[str, str] = {}
        failure = ""
        for batch in self.job.reader.batches(chunk[1]):
            spectra, notes = batch.spectra, batch.notes | notes
            rows = measure_batch(spectra, method, batch.decisions, batch.failures).rows()
            failure = failure or _first_failure(rows)
            snr = rows[snr_column(self.ion)]
            seen = np.isfinite(rows[f"BI_{name}"]) & ~rows[f"INC_{name}"] & ~rows[f"BBP_{name}"]
            measured.append(np.column_stack([rows["Z"], snr, rows["LOG_L1700"]])[seen])
            clear = (rows[f"BI_{name}"] == 0) & (rows[f"P_BAL_{name}"] < P_BAL_THRESHOLD)
            clear &= ~np.any([rows[doubt] for doubt in _DOUBTS], axis=0)
            for i in np.flatnonzero(seen & clear & (snr >= _LEAST_SNR)):
                shortfall = abs(np.log(snr[i] / np.clip(snr[i], *design.PREFERRED_SNR)))
                rank = 1 + shortfall if shortfall else random.random()
                quasars.append(UnabsorbedQuasar(spectra[i], rows["NAME"][i], float(snr[i]), rank))
            quasars = self.best(quasars)
        return Searched(quasars, np.concatenate(measured), notes, failure)

    def best(self, quasars: Iterable[UnabsorbedQuasar]) -> list[UnabsorbedQuasar]:
        edges, taken = redshift_edges(self.ion), []
        counts = np.zeros(edges.size + 1, dtype=int)
        for quasar in sorted(quasars, key=attrgetter("rank", "name", "spectrum.z")):
            place = np.searchsorted(edges, quasar.spectrum.z, side="right")
            counts[place] += 1
            if 0 < place < edges.size and counts[place] <= self.per_bin:
                taken.append(quasar)
        return taken


def _first_failure(rows: Records) -> str:
    failed = rows[rows["STATUS"] != "ok"]
    if failed.size == 0:
        return ""
    file, message = str(failed["FILE"][0] or failed["NAME"][0]), str(failed["MESSAGE"][0])
    return message if file in message else f"{file}: {message}"


def choose_quasars(
    search: QuasarSearch, items: Iterable[Item], workers: Workers
) -> tuple[list[UnabsorbedQuasar], Records]:
    """The quasars, in order of redshift, and their BINS."""
    quasars: list[UnabsorbedQuasar] = []
    by_chunk: dict[int, Floats] = {}
    logged: set[str] = set()
    failure = ""
    numbered = ((number, (number, chunk)) for number, chunk in enumerate(chunks(items)))
    for number, searched in workers.run(search, numbered):
        log_new_notes(searched.notes.items(), logged)
        failure = failure or searched.failure
        quasars, by_chunk[number] = search.best(quasars + searched.best), searched.measured
    edges = redshift_edges(search.ion)
    if len(quasars) < min(_FEWEST_IN_ALL, search.per_bin):
        raise TrainingError(
            f"only {len(quasars)} quasars at {edges[0]:g} <= z < {edges[-1]:g} cover all of "
            f"{search.ion.name}'s range, have no trough there and reach S/N {_LEAST_SNR:g}; "
            f"the experiment needs {_FEWEST_IN_ALL}, and is best with {search.per_bin} in each bin"
            + (f". Not all could be measured, such as {failure}" if failure else "")
        )
    preferred = design.PREFERRED_SNR[0]
    if (faint := sum(quasar.snr < preferred for quasar in quasars)) > len(quasars) / 2:
        note = "%d of the %d quasars chosen are below S/N %g, so some may have troughs of their own"
        log.warning(note, faint, len(quasars), preferred)
    quasars.sort(key=lambda quasar: quasar.spectrum.z)
    z = np.array([quasar.spectrum.z for quasar in quasars])
    edges = _widened(z, edges, min(_FEWEST_IN_A_BIN, search.per_bin))
    measured = np.concatenate([by_chunk[number] for number in sorted(by_chunk)])
    bins = [
        (low, high, np.sum((z >= low) & (z < high)), *_regression(measured, low, high))
        for low, high in pairwise(edges)
    ]
    return quasars, np.array(bins, dtype=BINS)


def _widened(z: Floats, edges: Floats, fewest: int) -> Floats:
    """Edges are dropped until each bin has enough quasars. The ends stay near the quasars."""
    kept = [max(edges[edges <= z[0]][-1], round(z[0] - _REACH, 2))]
    last = min(edges[edges > z[-1]][0], round(z[-1] + _REACH, 2))
    inner = edges[(edges > kept[0]) & (edges < last)]
    for edge in inner:
        if min(np.sum((z >= kept[-1]) & (z < edge)), np.sum(z >= edge)) >= fewest:
            kept.append(edge)
    kept.append(last)
    if len(kept) < inner.size + 2:
        note = "some redshift bins had under %d usable quasars, and were widened: the edges are %s"
        log.warning(note, fewest, ", ".join(f"{edge:g}" for edge in kept))
    return np.array(kept)


def _regression(measured: Floats, low: float, high: float) -> tuple[float, float]:
    """§7.2: log S/N = intercept + slope × (log λL1700 - 46)."""
    z, snr, luminosity = measured.T
    used = (z >= low) & (z < high) & np.isfinite(luminosity)
    used &= (snr > 0) & (snr < design.PREFERRED_SNR[1])
    if used.sum() < 3 or np.ptp(luminosity[used]) < 0.01:
        return np.nan, np.nan
    slope, intercept = np.polyfit(luminosity[used] - 46, np.log10(snr[used]), 1)
    return float(intercept), float(slope)
