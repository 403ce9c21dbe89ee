"""Runs the tests that reach the kernels, having made sure that the sanitised build is loaded."""

import sys
from pathlib import Path

import pytest

from balcore import _kernels

TESTS = ["test_nmf.py", "spectra", "continuum", "redshift", "absorption", "catalogue", "io/readers"]
TESTS += ["io/test_matching.py", "io/text", "selection/sdss", "selection/test_lookup.py"]
TESTS += ["population/fitted/test_kernels.py"]

if __name__ == "__main__":
    if b"__asan_init" not in Path(_kernels.__file__).read_bytes():
        sys.exit(f"{_kernels.__file__} was built without AddressSanitizer")
    paths = [str(Path(__file__).parent / name) for name in TESTS]
    sys.exit(pytest.main(["-q", "-n", "2", "-m", "not slow", "--capture=sys", *paths]))
