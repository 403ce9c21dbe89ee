"""The fraction of one core's measured peak that the heaviest loops reach."""

import os
import subprocess
import timeit
from pathlib import Path

import numpy as np

import balcore
from balcore import _kernels

from .kernels import LEVELS

HERE = Path(__file__).parent
FLAGS = [
    *("-std=c++17", "-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"),
    *("-falign-loops=64", "-Wno-psabi", f"-I{HERE.parent / 'cpp'}"),
    "-fno-access-control",  # so that the forward pass can be timed by itself
]
SOURCES = ("nmf/basis.cpp", "continuum/gauss_newton.cpp", "continuum/absorption_chain.cpp")


class Peak:
    """In single precision, for 3600 pixels; with 12 components, or in the joint fit 16 modes."""

    timeout = 300

    def setup_cache(self):
        """Billions of multiply-adds a second: at the peak, and in each loop of arithmetic.cpp."""
        sources = [HERE / "arithmetic.cpp", *(HERE.parent / "cpp" / each for each in SOURCES)]
        compiler = os.environ.get("CXX", "c++")
        subprocess.run([compiler, *FLAGS, *sources, "-o", "arithmetic"], check=True)
        level = str(LEVELS.index(_kernels.simd_level()))
        return [float(word) for word in subprocess.check_output(["./arithmetic", level]).split()]

    def track_billion_multiply_adds_a_second(self, rates):
        return rates[0]

    def track_gram_share(self, rates):
        return rates[1] / rates[0]

    def track_joint_gram_share(self, rates):
        return rates[2] / rates[0]

    def track_forward_pass_share(self, rates):
        return rates[3] / rates[0]

    def track_update_share(self, rates):
        """Only its two large products count, but all of its time does."""
        V, iterations = np.random.default_rng(0).random((500, 3600), dtype=np.float32), 400
        seconds = timeit.repeat(
            lambda: balcore.nmf.factorise(V, 12, iterations=iterations, tolerance=0, threads=1),
            number=1,
        )
        return iterations * 2 * V.size * 12 / min(seconds) / 1e9 / rates[0]
