"""How time and memory grow from the usual size to ten times that."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import balcore
from balcore.selection import FlagLookup

from .inputs import HIGH_WATER
from .kernels import mock_spectra
from .population import DR5


def more_spectra(times):
    spectra = mock_spectra(2048 * times)
    return lambda: balcore.find(spectra, threads=1)


def finer_pixels(times):
    """Of equal width in wavelength, so that both sizes are rebinned."""
    wavelength = np.linspace(3800, 9200, 4000 * times)
    spectra = [
        balcore.Spectrum(
            wavelength, *(np.interp(wavelength, s.wavelength, y) for y in (s.flux, s.ivar)), s.z
        )
        for s in mock_spectra(256)
    ]
    return lambda: balcore.find(spectra, threads=1)


def wider_matrix(times):
    matrix = np.random.default_rng(0).random((500, 3600 * times), dtype=np.float32)
    return lambda: balcore.nmf.factorise(matrix, 12, iterations=100, tolerance=0, threads=1)


def more_points(times):
    points = np.random.default_rng(0).standard_normal((2_000_000 * times, 5), dtype=np.float32)
    labels = np.ones(len(points), bool)
    return lambda: FlagLookup(points, labels, threads=1).query(points[::20] + 0.1)


def more_epochs(times):
    """Of 256 quasars and then of 2560, each observed twice."""
    random = np.random.default_rng(0)
    spectra = [
        balcore.Spectrum(
            s.wavelength, random.normal(s.flux, s.ivar**-0.5), s.ivar / 2, s.z, meta={"OBJECT": n}
        )
        for n, s in enumerate(mock_spectra(256 * times))
        for _ in range(2)
    ]
    return lambda: balcore.variability(spectra, threads=1)


def more_quasars(times):
    """Copies of the 30 843 DR5 quasars, each with a position and colours a little of its own."""
    real, random = Table.read(DR5, format="ascii.csv"), np.random.default_rng(0)
    quasars = real[np.tile(np.arange(len(real)), times)]
    quasars["name"], quasars["dec"] = np.arange(len(quasars)), random.uniform(0, 60, len(quasars))
    for band in "ugriz":
        quasars[band] += random.normal(0, 0.01, len(quasars)) * (quasars[band] > 0)
    return lambda: balcore.population.infer(quasars)


JOBS = {
    job.__name__: job
    for job in (more_spectra, finer_pixels, wider_matrix, more_points, more_epochs, more_quasars)
}


def cost(job, times):
    """Seconds, and the peak kB beyond that of an empty run, with the input. In a new process."""
    repeat = 1 if job == "more_quasars" else 2  # a minute is long enough to time once
    script = (
        f"import timeit; from {__package__}.growth import *\n"
        f"more_spectra(0)(); before = {HIGH_WATER}\n"
        f"seconds = min(timeit.repeat({job}({times}), number=1, repeat={repeat}))\n"
        f"print(seconds, {HIGH_WATER} - before)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    return np.array(printed.split(), dtype=float)


class Growth:
    params = tuple(JOBS)
    param_names = ("job",)
    timeout = 1800

    def setup_cache(self):
        return {job: cost(job, 10) / cost(job, 1) for job in JOBS}

    def track_time(self, ratios, job):
        return ratios[job][0]

    def track_memory(self, ratios, job):
        return ratios[job][1]
