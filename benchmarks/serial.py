"""The share of a survey's work that more cores cannot divide."""

import resource
import time
from itertools import cycle
from unittest.mock import patch

import numpy as np

import balcore
from balcore import _kernels

from .inputs import FILES_IN_EACH, find_command, linked_folders, unpacked_spec_files

FEW, MANY = 4, 28  # folders


def all_over_the_sky(paths, count):
    """The real spectra, again and again, each time as another quasar."""
    places = np.random.default_rng(0).uniform([0, -10], [360, 70], (count, 2)).tolist()
    metas = ({"RA": ra, "DEC": dec, "THING_ID": n} for n, (ra, dec) in enumerate(places, 1))
    return [
        balcore.Spectrum(s.wavelength, s.flux, s.ivar, s.z, meta=s.meta | meta)
        for s, meta in zip(cycle(balcore.read(paths)), metas, strict=False)
    ]


def processor_seconds(work):
    """In this process, and in its workers."""

    def used():
        kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
        return np.array([sum(resource.getrusage(kind)[:2]) for kind in kinds])

    before = used()
    work()
    return used() - before


def parents_per_cent(work, inputs):
    """Of the time that each further spectrum takes, so that start-up is left out."""
    few, many = (
        np.min([processor_seconds(lambda s=some: work(s)) for _ in range(3)], axis=0)
        for some in (inputs[: len(inputs) * FEW // MANY], inputs)
    )
    return 100 * (many - few)[0] / (many - few).sum()


class Serial:
    timeout = 900

    def setup_cache(self):
        paths = unpacked_spec_files("real")
        return paths, linked_folders(paths, MANY)

    def track_per_cent_in_the_commands_parent(self, files):
        return parents_per_cent(lambda some: find_command(some, threads=2), files[1])

    def track_per_cent_in_pythons_parent_from_files(self, files):
        return parents_per_cent(lambda some: balcore.find(some, threads=2), files[1])

    def track_per_cent_in_pythons_parent_from_memory(self, files):
        """With enough workers for them to be processes."""
        spectra = all_over_the_sky(files[0], MANY * FILES_IN_EACH)
        return parents_per_cent(lambda some: balcore.find(some, threads=5), spectra)

    def track_per_cent_outside_the_kernels(self, files):
        """Which is what threads must take turns at, less what NumPy does without the lock."""
        spectra, inside = all_over_the_sky(files[0], 8000), []

        def timed(kernel):
            def call(*arguments, **options):
                started = time.perf_counter()
                result = kernel(*arguments, **options)
                inside.append(time.perf_counter() - started)
                return result

            return call

        kernels = {k: v for k, v in vars(_kernels).items() if isinstance(v, type(len))}
        balcore.find(spectra[:10])
        with patch.multiple(_kernels, **{name: timed(each) for name, each in kernels.items()}):
            started = time.perf_counter()
            balcore.find(spectra, threads=1)
            return 100 * (1 - sum(inside) / (time.perf_counter() - started))
