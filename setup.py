"""Builds the C++ and Cython kernels. Everything else is in pyproject.toml.

BALCORE_CXXFLAGS adds flags for both compiler and linker, such as -Werror or a sanitiser.
"""

import os
import shlex
import sys
from glob import glob

from Cython.Build import cythonize
from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup

if sys.platform == "win32":
    sys.exit("balcore needs Linux or macOS; on Windows, install it in WSL")

FLAGS = [
    "-O3",
    "-Wall",
    "-Wextra",
    "-Wno-psabi",  # vectors are passed only between functions that are inlined
    "-ffp-contract=fast",
    "-falign-loops=64",  # or where a short loop happens to lie can change its speed by a half
    # These two let loops with square roots and conditions vectorise. Unlike -ffast-math,
    # they change no value, and NaN behaves as ever.
    "-fno-math-errno",
    "-fno-trapping-math",
]
EXTRA = ["-pthread", *shlex.split(os.environ.get("BALCORE_CXXFLAGS", ""))]

ParallelCompile("BALCORE_BUILD_JOBS", max=8).install()

kernels = Pybind11Extension(
    "balcore._kernels",
    sorted(glob("cpp/**/*.cpp", recursive=True)),
    depends=sorted(glob("cpp/**/*.hpp", recursive=True)),
    include_dirs=["cpp"],
    cxx_std=17,
)
kernels.extra_compile_args += FLAGS + EXTRA
kernels.extra_link_args += EXTRA

colours = Extension(
    "balcore.selection.sdss._colours",
    ["src/balcore/selection/sdss/_colours.pyx"],
    extra_compile_args=["-O3", "-fno-math-errno", *EXTRA],
    extra_link_args=EXTRA,
)

setup(ext_modules=[kernels, *cythonize([colours], build_dir="build/cython")])
