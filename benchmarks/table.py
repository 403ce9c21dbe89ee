"""Prints the first two tables of docs/speed.md, with the hardware. `make speed-table` runs it."""

import contextlib
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from balcore import _kernels

from . import growth, peak, population, speed

# Each row's benchmark, less its "track_", and its title.
ROWS = {
    speed.Finder: {
        "yardsticks_for_a_spectrum_in_memory": "A real spectrum in memory, in yardsticks",
        "yardsticks_with_its_redshift_refitted": "The same with `refit_redshift`",
        "time_with_absorbers_over_time_without": "`find`, over its time without the absorbers",
        "yardsticks_for_a_pair_of_epochs": "`variability` on a pair of epochs, in yardsticks",
        "two_threads_over_one": "Two threads, times as fast as one",
        "whole_job_times_faster_than_reading_with_astropy": (
            "Plain `spec` files to a catalogue, times as fast as astropy reads them"
        ),
        "help_over_importing_astropy": "`balcore --help`, over the time of `import astropy.table`",
        "one_file_over_importing_astropy": "`balcore find` on one file, likewise",
    },
    speed.Factorisation: {
        "update_times_faster_than_scikit_learn": (
            "A multiplicative update, times as fast as scikit-learn's `mu`"
        ),
        "convergence_times_faster_than_scikit_learn": (
            "Reaching the error of 200 iterations of its `cd`, times as fast"
        ),
        "weighted_update_times_faster_than_nonnegmfpy": (
            "A weighted update, times as fast as NonnegMFPy"
        ),
    },
    peak.Peak: {
        "billion_multiply_adds_a_second": "The core's peak, in billion multiply-adds a second",
        "update_share": "A multiplicative update, as a fraction of the peak",
        "gram_share": "The Gram matrix of a fit, as a fraction of the peak",
    },
    speed.Twins: {
        "mask_times_faster": "The window mask, times as fast as its NumPy twin",
        "scan_times_faster": "The trough scan, likewise",
    },
    population.Selection: {
        "query_times_faster_than_pykdtree_and_scipy": (
            "Two neighbours, times as fast as the faster of pykdtree and SciPy"
        ),
        "build_times_faster_than_pykdtree": "Building that tree, times as fast as pykdtree",
        "million_objects_looked_up_a_second": "Million objects a second, by lookup",
        "million_objects_selected_a_second": "Million objects a second, by direct selection",
    },
}
GROWN = {
    "more_spectra": "`find`, from 2048 spectra",
    "finer_pixels": "`find`, from 4000 pixels in each",
    "wider_matrix": "`nmf.factorise`, from 500 × 3600",
    "more_points": "`FlagLookup`, from 2 million points and 100 000 queries",
}
# A processor with nothing wider would hold the peers' BLAS to AVX2 as well.
AVX2 = {"BALCORE_SIMD": "avx2", "OPENBLAS_CORETYPE": "Haswell"}


def column():
    for kind, rows in ROWS.items():
        suite = kind()
        cache = [suite.setup_cache()] if hasattr(suite, "setup_cache") else []
        if hasattr(suite, "setup"):
            suite.setup()
        yield from (float(getattr(suite, f"track_{name}")(*cache)) for name in rows)


def column_with(environment):
    command = [sys.executable, "-m", __spec__.name, "--column"]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def print_table(headings, rows):
    print("\n|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for title, *values in rows:
        print("|", " | ".join([title, *(f"{value:.3g}" for value in values)]), "|", flush=True)


def main():
    cpu = platform.processor()
    with contextlib.suppress(OSError, TypeError):
        cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    print(f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}")

    levels = {_kernels.simd_level(): {}}
    if "avx512" in levels:
        levels["avx2"] = AVX2
    titles = [title for rows in ROWS.values() for title in rows.values()]
    print_table(["Work", *levels], zip(titles, *map(column_with, levels.values()), strict=True))
    ratios = growth.Growth().setup_cache()
    print_table(
        ["At ten times the size", "Time", "Memory"],
        ((title, *ratios[job]) for job, title in GROWN.items()),
    )


if __name__ == "__main__":
    if "--column" in sys.argv:
        warnings.simplefilter("ignore")  # the peers warn that they have not converged
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(json.dumps(list(column())))
    else:
        main()
