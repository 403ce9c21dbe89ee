"""What the benchmarks share: real data, and ways to measure."""

import contextlib
import gzip
import io
import os
import runpy
import subprocess
import sys
import time
import timeit
from itertools import cycle
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from balcore import cli

DATA = Path(os.environ.get("BALCORE_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
FILES_IN_EACH = 1000  # folder of links
# An expression for a process's peak memory so far, in kB.
HIGH_WATER = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def unpacked_spec_files(folder):
    """Plain `spec` files, as the archives serve them."""
    folder = Path(folder).resolve()
    folder.mkdir()
    for packed in (DATA / "quasars").glob("spec-*.gz"):
        (folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    if not (paths := sorted(map(str, folder.iterdir()))):
        raise NotImplementedError(f"no real spectra in {DATA}; set BALCORE_TEST_DATA")
    return paths


def linked_folders(paths, count):
    """Of links to these files, again and again."""
    folders, targets = [Path(f"plate{n:03d}").resolve() for n in range(count)], cycle(paths)
    for folder in folders:
        folder.mkdir()
        for file in range(FILES_IN_EACH):
            os.link(next(targets), folder / f"{file:04d}.fits")
    return list(map(str, folders))


def around_real_quasars(count, seed):
    """ugriz magnitudes."""
    real = np.loadtxt(
        DATA / "selection" / "dr5_quasars.csv.gz",
        delimiter=",",
        skiprows=1,
        usecols=range(2, 12, 2),
    )
    real, random = real[np.all(real > 0, axis=1)], np.random.default_rng(seed)
    return random.choice(real, count) + random.normal(0, 0.1, (count, 5))


def errors_of(spectrum):
    """1σ, and 0 for a bad pixel."""
    return np.where(spectrum.ivar > 0, spectrum.ivar, np.inf) ** -0.5


def find_command(inputs, threads):
    """`balcore find` into a file, in this process and without its summary."""
    with contextlib.redirect_stderr(io.StringIO()):
        cli.main(["find", *inputs, "--threads", str(threads), "-o", "found.fits", "--overwrite"])


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def ratio(first, second, rounds=7):
    """Of the best times. The two take turns, so that both see the same state of the machine."""
    times = [[timeit.timeit(each, number=1) for each in (first, second)] for _ in range(rounds)]
    best = np.min(times, axis=0)
    return best[0] / best[1]


def in_yardsticks(work, count, rounds=7):
    """Time for each of the `count` things that the work does / time for one 3600 × 12 `nnls`."""
    random = np.random.default_rng(0)
    design, target = random.random((3600, 12)), random.random(3600)
    return ratio(work, lambda: [nnls(design, target) for _ in range(count)], rounds)


def peak_megabytes(script, *arguments):
    """A child's peak memory starts from its parent's, so it reports its own high-water mark."""
    script += f"\nprint({HIGH_WATER})"
    return int(subprocess.check_output([sys.executable, "-c", script, *arguments])) * 1024 / 1e6


def twins(topic):
    return runpy.run_path(Path(__file__).parents[1] / "tests" / "reference" / f"{topic}.py")
