"""Known troughs, put into a survey's own spectra and looked for by its own pipeline (§7.1)."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice
from typing import Any, Unpack

import numpy as np

from balcore.absorption.definitions import CIV, IONS, SIIV, Ion
from balcore.absorption.hidden_markov import bal_probability
from balcore.absorption.troughs import scan_balnicity
from balcore.arguments import PathLike
from balcore.arrays import Columns, Floats, Records
from balcore.catalogue.description import overall_snr
from balcore.catalogue.measurement import Measurement
from balcore.catalogue.method import Method
from balcore.catalogue.pipeline import fit_and_normalise, measure_batch
from balcore.continuum.components import Components
from balcore.continuum.emission import flux_at_1700
from balcore.detection import design
from balcore.detection.profiles import load_profiles
from balcore.detection.results import HOSTS, TRIALS, Efficiency
from balcore.detection.skies import Noise, load_skies, skies_for
from balcore.detection.unabsorbed_quasars import QuasarSearch, choose_quasars, snr_column
from balcore.errors import UsageError, reporting_memory
from balcore.io.header import header_of
from balcore.io.options import ReadingArguments, ReadOptions
from balcore.io.reader import Item, Reader
from balcore.recipe import Recipe
from balcore.run.grouping import grouped_to_join
from balcore.run.job import Job
from balcore.run.settings import make_method
from balcore.run.workers import Workers
from balcore.simulation.profiles import Profile, absorption_at
from balcore.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)

_BATCH = 288  # spectra; it holds all 270 of a quasar with five profiles

Trial = tuple[int, float, int]  # profile, mean depth (0 for no trough), skies added


@reporting_memory()
def efficiency(
    paths_or_spectra: Any,
    *,
    redshifts: Any = None,
    skies: Any = None,
    profiles: Any = None,
    recipe: str | Recipe = "default",
    seed: int = 0,
    ion: str | Ion = "CIV",
    components: Components | PathLike | None = None,
    smooth: int = 1,
    per_bin: int = design.QUASARS_PER_BIN,
    threads: int | None = None,
    executor: Executor | None = None,
    join: bool = False,
    **reading: Unpack[ReadingArguments],
) -> Efficiency:
    """Measure how often `balcore.find` detects a trough in spectra like these.

    Troughs of known depth are put into the survey's own unabsorbed quasars, noise is added, and
    the pipeline looks for them (§7 of Allen et al. 2011). Give the recipe, components and
    smoothing of the catalogue that is to be corrected.

    Parameters
    ----------
    paths_or_spectra : path-like or iterable
        The survey's spectra, in any form that `balcore.find` takes.
    redshifts : path-like or astropy.table.Table or float or list of float, optional
        Redshifts in place of the files' own; see `balcore.read`.
    skies : path-like or iterable, optional
        Sky-subtracted sky fibres, as files or spectra, to be added as noise. By default the noise
        is Gaussian.
    profiles : list of tuple or path-like, optional
        The troughs' shapes, each ``(velocity, transmission)`` with velocities in km/s. A path is a
        table with a column of velocities and one for each profile, or a catalogue from
        ``balcore find`` to draw five from. By default, five from real quasars.
    recipe : {"default", "joint2026", "weighted2026", "allen2011"} or balcore.Recipe, optional
        The parameters of the method. ``"allen2011"`` follows the paper.
    seed : int, optional
        The seed for the choice of quasars and for the noise.
    ion : {"SIIV", "CIV", "ALIII", "MGII"} or balcore.Ion, optional
        The ion whose troughs are put in and looked for.
    components : balcore.Components or path-like or str, optional
        The continuum's components, their file, or the name of a shipped set. By default, those
        shipped for the recipe.
    smooth : int, optional
        The width of a boxcar over flux / continuum: an odd number of pixels, each 69 km/s wide.
        Gibson et al. 2009 used 3.
    per_bin : int, optional
        The most quasars to use in each redshift bin; 2 or more.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    executor : concurrent.futures.Executor, optional
        A pool or cluster whose workers read and measure the spectra, in place of ``threads``.
    join : bool, optional
        First make one spectrum of each quasar's arms, orders or exposures; see `balcore.find`.
    **reading
        How to read the files, such as ``ebv`` or ``flux_unit``; see `balcore.read`.

    Returns
    -------
    balcore.Efficiency
        The detection probability by depth, S/N and redshift.

    Examples
    --------
    >>> from balcore.detection import efficiency
    >>> e = efficiency("mock/spectra", per_bin=10)
    >>> e
    <Efficiency for CIV at 2 <= z < 2.3, from 20 quasars>
    >>> shallow, deep = e.probability(depth=[0.2, 0.5], snr=5, z=2.1)
    >>> print(shallow < 0.2, deep > 0.9)
    True True
    """
    chosen = ion_named(ion)
    method = make_method(recipe, components, smooth, [chosen])
    job = Job(Reader.create(redshifts, ReadOptions(**reading, join=join)), method)
    workers = Workers(threads, executor)
    items = grouped_to_join(job.reader, job.reader.items(paths_or_spectra), workers)
    inputs = items, load_profiles(profiles), load_skies(skies)
    search = QuasarSearch(job, chosen, per_bin, seed)
    return run_experiment(search, *inputs, workers)


def ion_named(ion: str | Ion) -> Ion:
    known = {each.name: each for each in IONS}
    if isinstance(ion, Ion):
        return ion
    if (name := str(ion).upper().replace(" ", "")) not in known:
        raise UsageError(f"there is no ion {ion!r}; choose from {', '.join(known)}")
    return known[name]


def run_experiment(
    search: QuasarSearch,
    items: Iterable[Item],
    profiles: Sequence[Profile],
    all_skies: Sequence[Spectrum],
    workers: Workers,
    progress: Callable[[int, int], None] = lambda done, quasars: None,
) -> Efficiency:
    method, ion, seed = search.job.method, search.ion, search.seed
    quasars, bins = choose_quasars(search, items, workers)
    troughs = {
        (number, float(depth)): scaled
        for number, profile in enumerate(profiles)
        for depth in design.DEPTHS
        if (scaled := profile.scaled(depth))
    }
    random = np.random.default_rng(seed)
    skies = [skies_for(quasar.spectrum, all_skies, random) for quasar in quasars]
    if all_skies and (without := sum(not its_skies for its_skies in skies)):
        log.warning("%d quasars have no sky of their spectrograph, so get Gaussian noise", without)

    experiment = Experiment(method, ion, troughs, len(profiles), seed)
    tasks = ((n, (n, quasar.spectrum, skies[n])) for n, quasar in enumerate(quasars))
    trials = {}
    for number, records in workers.run(experiment, tasks):
        trials[number] = records
        progress(len(trials), len(quasars))
    described = [(q.name, q.spectrum.z, q.snr, len(skies[n])) for n, q in enumerate(quasars)]
    return Efficiency(
        header=header_of(method) | {"ION": ion.name, "SNRCOL": snr_column(ion), "SEED": seed},
        bins=bins,
        hosts=np.array(described, dtype=HOSTS),
        trials=np.concatenate([trials[number] for number in sorted(trials)]),
    )


def measure_trials(spectra: Sequence[Spectrum], method: Method, ion: Ion) -> Columns:
    """Those of the pipeline's stages that say whether one ion has a trough, and at what S/N."""
    unsmoothed, smoothed = fit_and_normalise(spectra, method)
    return (
        scan_balnicity(smoothed, ion).columns
        | bal_probability(unsmoothed, ion, method.recipe.prior).columns
        | flux_at_1700(smoothed.batch, smoothed.continua.continuum, method.recipe.level)
        | {"SNR": overall_snr(smoothed.batch)}
    )


@dataclass(frozen=True)
class Experiment:
    """Called with a numbered quasar and its skies, on whichever worker is free."""

    method: Method
    ion: Ion
    troughs: dict[tuple[int, float], Profile]  # by profile and mean depth
    profiles: int
    seed: int

    def __call__(self, task: tuple[int, Spectrum, Sequence[Spectrum]]) -> Records:
        number, quasar, skies = task
        stream, parts = self._spectra(quasar, skies, np.random.default_rng([self.seed, number])), []
        while batch := list(islice(stream, _BATCH)):
            rows = measure_trials([spectrum for _, spectrum in batch], self.method, self.ion)
            part = np.zeros(len(batch), dtype=TRIALS)
            part["HOST"], part["SNR"] = number, rows[snr_column(self.ion)]
            part["PROFILE"], part["DEPTH_IN"], part["SKIES"] = np.transpose([t for t, _ in batch])
            for name in ("BI", "DEPTH", "P_BAL", "DEPTH_FIT"):
                part[name] = rows[name]
            parts.append(part)
        return np.concatenate(parts)

    def _spectra(
        self, quasar: Spectrum, skies: Sequence[Spectrum], random: np.random.Generator
    ) -> Iterator[tuple[Trial, Spectrum]]:
        """The trough's flux is subtracted, since multiplying would dim the noise in it too."""
        measured = Measurement(quasar, measure_batch([quasar], self.method), self.method)
        continuum = np.nan_to_num(measured.continuum)
        rest, noise = quasar.wavelength / (1 + quasar.z), Noise.for_quasar(quasar, skies)
        lost = {key: continuum * self._absorbed(rest, each) for key, each in self.troughs.items()}
        for count in design.ADDED_SKIES:
            for profile in range(self.profiles):
                added, variance = noise.draw(count, random)
                flux = quasar.flux + added
                ivar = quasar.ivar / (1 + np.maximum(quasar.ivar, 0) * variance)
                depths = {0.0: 0.0} | {d: each for (p, d), each in lost.items() if p == profile}
                for depth, missing in depths.items():
                    pixels = quasar.wavelength, flux - missing, ivar
                    yield (profile, depth, count), Spectrum(*pixels, quasar.z, ebv=quasar.ebv)

    def _absorbed(self, rest: Floats, profile: Profile) -> Floats:
        absorbed = absorption_at(rest, self.ion, profile.absorbed)
        if self.ion != CIV:
            return absorbed
        return 1 - (1 - absorbed) * (1 - absorption_at(rest, SIIV, profile.in_siiv))
