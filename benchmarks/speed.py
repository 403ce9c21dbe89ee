"""balcore against its peers, on one thread unless stated."""

import contextlib
import io
import multiprocessing
import subprocess
import sys
from functools import partial
from unittest.mock import patch

import numpy as np
from astropy.io import fits
from sklearn.decomposition import NMF

import balcore
from balcore import _kernels
from balcore.absorption.definitions import BI, CIV, velocity_of
from balcore.absorption.normalisation import normalise
from balcore.absorption.troughs import scan
from balcore.run.settings import make_method
from balcore.spectra.batch import to_rest_frame

from .inputs import errors_of, find_command, in_yardsticks, ratio, twins, unpacked_spec_files
from .kernels import RECIPE, mock_spectra

FORK = multiprocessing.get_context("fork")


def read_with_astropy(path):
    with fits.open(path) as hdus:
        arrays = [np.array(hdus[1].data[name]) for name in ("loglam", "flux", "ivar")]
        return arrays, hdus[2].data["Z"][0]


def find_on_one_thread(spectra, **options):
    return balcore.find(spectra, threads=1, **options)


def yardsticks(paths, work=find_on_one_thread, **options):
    spectra = list(balcore.read(paths))
    return in_yardsticks(lambda: work(spectra, **options), len(spectra))


def _observed_twice(spectrum, name):
    noise = np.random.default_rng(name).normal(0, errors_of(spectrum))
    return [
        balcore.Spectrum(
            spectrum.wavelength, flux, spectrum.ivar / 2, spectrum.z, meta={"OBJECT": name}
        )
        for flux in (spectrum.flux + noise, spectrum.flux - noise)
    ]


class Finder:
    timeout = 600

    def setup_cache(self):
        return unpacked_spec_files("spec")

    def track_yardsticks_for_a_spectrum_in_memory(self, paths):
        return yardsticks(paths)

    def track_yardsticks_with_its_redshift_refitted(self, paths):
        return yardsticks(paths, refit_redshift=True)

    def track_yardsticks_with_weighted2026(self, paths):
        return yardsticks(paths, recipe="weighted2026")

    def track_yardsticks_with_its_absorbers(self, paths):
        return yardsticks(paths, absorbers=True)

    def track_yardsticks_for_measure(self, paths):
        return yardsticks(paths[::3], lambda spectra: list(map(balcore.measure, spectra)))

    def track_yardsticks_for_a_pair_of_epochs(self, paths):
        spectra = [each for each in balcore.read(paths) if each.z > 1.8][:100]
        pairs = [each for n, one in enumerate(spectra) for each in _observed_twice(one, n)]
        return in_yardsticks(lambda: balcore.variability(pairs, threads=1), len(spectra), rounds=3)

    def track_whole_job_times_faster_than_reading_with_astropy(self, paths):
        whole_job = partial(find_command, paths, threads=1)
        return ratio(lambda: [read_with_astropy(path) for path in paths], whole_job, rounds=3)

    def track_two_threads_over_one(self, paths):
        return two_over_one(list(balcore.read(paths)) * 12)

    def track_two_threads_over_one_from_files(self, paths):
        return two_over_one(paths * 12)

    def track_two_busy_cores_over_one(self, paths):
        """The machine's own limit: two processes that share nothing, each with half the work."""
        half = list(balcore.read(paths)) * 6

        def in_processes(count):
            children = [FORK.Process(target=find_on_one_thread, args=[half]) for _ in range(count)]
            for child in children:
                child.start()
            for child in children:
                child.join()

        find_on_one_thread(half[:10])
        return 2 * ratio(lambda: in_processes(1), lambda: in_processes(2), 5)

    def track_help_over_importing_astropy(self, paths):
        return ratio(python("-m", "balcore", "--help"), python("-c", "import astropy.table"))

    def track_one_file_over_importing_astropy(self, paths):
        find = python("-m", "balcore", "find", paths[0], "-o", "one.fits", "--overwrite")
        return ratio(find, python("-c", "import astropy.table"))


def two_over_one(inputs):
    return ratio(*(lambda n=n: balcore.find(inputs, threads=n) for n in (1, 2)), 5)


def python(*words):
    return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)


class Factorisation:
    """500 × 3600, with 12 components."""

    timeout = 300

    def setup(self):
        random = np.random.default_rng(0)
        # With a forest the two solvers end in different local minima, and so cannot be timed.
        with patch("balcore.continuum.forest.transmission", return_value=1.0):
            spectra = [each.flux[:3600] / np.median(each.flux) for each in mock_spectra(256)]
        self.V = np.abs(random.normal(random.choice(spectra, 500), 0.05)).astype(np.float32)
        self.weights = random.uniform(0.5, 2, self.V.shape).astype(np.float32)

    def ours(self, iterations, **arguments):
        return balcore.nmf.factorise(
            self.V, 12, iterations=iterations, tolerance=0, threads=1, **arguments
        )

    def theirs(self, solver):
        return NMF(12, init="random", solver=solver, max_iter=200, tol=0, random_state=0).fit(
            self.V
        )

    def track_update_times_faster_than_scikit_learn(self):
        return ratio(lambda: self.theirs("mu"), lambda: self.ours(200))

    def track_convergence_times_faster_than_scikit_learn(self):
        """To the error that its coordinate descent has after 200 iterations."""
        goal = self.theirs("cd").reconstruction_err_
        for iterations in np.unique(np.geomspace(5, 2000, 60).astype(int)).tolist():
            W, H = self.ours(iterations, solver="hals")
            if np.linalg.norm(self.V - W.astype(float) @ H) <= goal:
                return ratio(
                    lambda: self.theirs("cd"), lambda n=iterations: self.ours(n, solver="hals"), 3
                )
        return np.nan

    def track_weighted_update_times_faster_than_nonnegmfpy(self):
        from NonnegMFPy import nmf

        def theirs():
            with contextlib.redirect_stdout(io.StringIO()):
                nmf.NMF(self.V, V=self.weights, n_components=12).SolveNMF(maxiters=49, tol=-1)

        return ratio(theirs, lambda: self.ours(50, weights=self.weights), 3)


class Twins:
    """For 256 spectra. The twins are those of the tests."""

    def setup(self):
        spectra = mock_spectra(256)
        self.batch = to_rest_frame(spectra, RECIPE.pixels)
        self.continua = make_method(RECIPE).model.fit(self.batch)
        self.model = np.nan_to_num(self.continua.continuum)
        self.each = [self.batch.pixels_of(i) for i in range(len(spectra))]
        self.velocities = [
            velocity_of(each.wavelength / (1 + each.z), CIV.wavelength) for each in spectra
        ]

    def track_mask_times_faster(self):
        flux, ivar, rule = self.batch.flux, self.batch.ivar, RECIPE.continuum.mask
        arrays = [(flux[pixels], self.model[pixels], ivar[pixels]) for pixels in self.each]
        kernels = (twins("continuum")["mask"], _kernels.mask_absorption)
        return ratio(*(lambda mask=mask: [mask(*one, rule) for one in arrays] for mask in kernels))

    def track_scan_times_faster(self):
        normalised = normalise(self.batch, self.continua, RECIPE.pixels)
        arrays = [
            (v, normalised.ratio[pixels])
            for v, pixels in zip(self.velocities, self.each, strict=True)
        ]
        troughs = twins("absorption")["troughs"]
        return ratio(
            lambda: [troughs(*each, BI) for each in arrays],
            lambda: scan(normalised, CIV, BI),
        )
