"""Prints the table of docs/speed.md, with the hardware. `make speed-table` runs it.

Given the names of some of its parts, such as `Files`, it prints only those.
"""

import contextlib
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import warnings
from itertools import groupby
from pathlib import Path

from balcore import _kernels

from . import growth, peak, population, reading, scale, serial, speed

GROWTH = "At ten times the size: time / memory"
# Each part's benchmarks, and their titles.
AT_EACH_LEVEL = {
    "Spectra in memory": {
        speed.Finder.track_yardsticks_for_a_spectrum_in_memory: "`find`, in yardsticks each",
        speed.Finder.track_yardsticks_with_weighted2026: "The same with `weighted2026`",
        speed.Finder.track_yardsticks_with_its_absorbers: "The same with `absorbers=True`",
        speed.Finder.track_yardsticks_with_its_redshift_refitted: "The same with `refit_redshift`",
        speed.Finder.track_yardsticks_for_measure: "`measure` on one spectrum, in yardsticks",
        speed.Finder.track_yardsticks_for_a_pair_of_epochs: (
            "`variability` on a pair, in yardsticks"
        ),
    },
    "Files": {
        speed.Finder.track_whole_job_times_faster_than_reading_with_astropy: (
            "Plain `spec` files to a catalogue, times as fast as astropy reads them"
        ),
        reading.Reading.track_yardsticks_for_a_quasar_of_a_desi_coadd: (
            "A DESI coadd of 500 quasars to a catalogue, in yardsticks each"
        ),
        reading.Reading.track_gzip_cost_over_gzip_decompress: (
            "The extra time for gzipped files / that of `gzip.decompress`"
        ),
        reading.Reading.track_text_spectrum_over_loadtxt: (
            "Time to read a text spectrum / that of `numpy.loadtxt`"
        ),
        speed.Finder.track_help_over_importing_astropy: (
            "Time of `balcore --help` / that of `import astropy.table`"
        ),
        speed.Finder.track_one_file_over_importing_astropy: "`balcore find` on one file, likewise",
    },
    "Kernels": {
        peak.Peak.track_billion_multiply_adds_a_second: (
            "The core's peak, in billion multiply-adds a second"
        ),
        peak.Peak.track_joint_gram_share: "The joint fit's Gram matrix, as a share of the peak",
        peak.Peak.track_forward_pass_share: "Its forward pass, likewise",
        peak.Peak.track_gram_share: "The masked fit's Gram matrix, likewise",
        peak.Peak.track_update_share: "A multiplicative update, likewise",
        speed.Factorisation.track_update_times_faster_than_scikit_learn: (
            "That update, times as fast as scikit-learn's `mu`"
        ),
        speed.Factorisation.track_convergence_times_faster_than_scikit_learn: (
            "Reaching the error of 200 iterations of its `cd`, times as fast"
        ),
        speed.Factorisation.track_weighted_update_times_faster_than_nonnegmfpy: (
            "A weighted update, times as fast as NonnegMFPy"
        ),
        speed.Twins.track_mask_times_faster: "The window mask, times as fast as its NumPy twin",
        speed.Twins.track_scan_times_faster: "The trough scan, likewise",
        population.Selection.track_query_times_faster_than_pykdtree_and_scipy: (
            "Two neighbours, times as fast as the faster of pykdtree and SciPy"
        ),
        population.Selection.track_build_times_faster_than_pykdtree: (
            "Building that tree, times as fast as pykdtree"
        ),
        population.Selection.track_million_objects_looked_up_a_second: (
            "Million objects a second, by lookup"
        ),
        population.Selection.track_million_objects_selected_a_second: (
            "Million objects a second, by direct selection"
        ),
    },
}
AT_THE_WIDEST_LEVEL = {
    "Two cores": {
        speed.Finder.track_two_threads_over_one: (
            "`balcore.find` in memory, times as fast as on one"
        ),
        speed.Finder.track_two_threads_over_one_from_files: "The same from files",
        speed.Finder.track_two_busy_cores_over_one: (
            "For comparison, two processes that share nothing"
        ),
    },
    "Serial work, in per cent": {
        serial.Serial.track_per_cent_in_the_commands_parent: (
            "The command, from files to a catalogue"
        ),
        serial.Serial.track_per_cent_in_pythons_parent_from_files: "`balcore.find` from files",
        serial.Serial.track_per_cent_in_pythons_parent_from_memory: "`balcore.find` in memory",
        serial.Serial.track_per_cent_outside_the_kernels: (
            "`balcore.find` on threads: the time outside the kernels"
        ),
    },
    "A survey of 200 000 files": {
        scale.Survey.track_seconds_on_two_cores: "Seconds on two cores, with start-up",
        scale.Survey.track_two_cores_over_one: "Two cores, times as fast as one",
        scale.Survey.track_time_over_that_of_a_tenth: "Time for 200 000 files / time for 20 000",
        scale.Survey.track_peak_megabytes: "Peak memory, in MB",
        scale.Survey.track_megabytes_over_those_of_a_tenth: (
            "Peak for 200 000 files less peak for 20 000, in MB"
        ),
    },
    GROWTH: {
        "more_spectra": "`find`, from 2048 spectra",
        "finer_pixels": "`find`, from 4000 pixels in each",
        "more_epochs": "`variability`, from 256 pairs",
        "more_quasars": "`infer`, from 30 843 quasars",
        "wider_matrix": "`nmf.factorise`, from 500 × 3600",
        "more_points": "`FlagLookup`, from 2 million points and 100 000 queries",
    },
    "Corrections and training": {
        population.Efficiency.track_one_bin_over_find_on_12000: (
            "Time for one redshift bin's efficiency / that of `find` on its 12 000 spectra"
        ),
        population.Efficiency.track_one_bin_peak_megabytes: "Its peak memory, in MB",
        population.FullSize.track_completeness_yardsticks: (
            "The default grid of completeness on two cores, in yardsticks"
        ),
        population.FullSize.track_completeness_peak_megabytes: "Its peak memory, in MB",
        population.FullSize.track_infer_seconds: (
            "`infer` on the 30 843 DR5 quasars on two cores, in seconds"
        ),
        population.FullSize.track_infer_peak_megabytes: "Its peak memory, in MB",
        population.FullSize.track_30_million_points_peak_megabytes: (
            "A lookup of 30 million points with the caller's 1200 MB, in MB"
        ),
        population.FullSize.track_train_peak_megabytes: "`balcore train` on 30 000 spectra, in MB",
        population.FullSize.track_demo_seconds: "`balcore demo` on two cores, in seconds",
    },
}
PARTS = AT_EACH_LEVEL | AT_THE_WIDEST_LEVEL
# A processor with nothing wider would hold the peers' BLAS to AVX2 as well.
AVX2 = {"BALCORE_SIMD": "avx2", "OPENBLAS_CORETYPE": "Haswell"}


def cells(part):
    """As asv would run them, with a folder for each suite."""
    if part == GROWTH:
        ratios = growth.Growth().setup_cache()
        return [" / ".join(map(rounded, ratios[job])) for job in PARTS[part]]
    values = []
    for kind, benchmarks in groupby(PARTS[part], suite_of):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            suite = kind()
            cache = [suite.setup_cache()] if hasattr(suite, "setup_cache") else []
            if hasattr(suite, "setup"):
                suite.setup()
            values += [rounded(each(suite, *cache)) for each in benchmarks]
    return values


def suite_of(benchmark):
    return benchmark.__globals__[benchmark.__qualname__.partition(".")[0]]


def rounded(value):
    return f"{float(f'{value:.3g}'):,g}".replace(",", " " if value >= 10_000 else "")


def cells_with(part, environment):
    command = [sys.executable, "-m", __spec__.name, "--cells", part]
    printed = subprocess.check_output(command, env=os.environ | environment)
    return json.loads(printed.splitlines()[-1])


def main(wanted):
    cpu = platform.processor()
    with contextlib.suppress(OSError, TypeError):
        cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    print(f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}\n")

    widest = _kernels.simd_level()
    levels = {"AVX-512": {}, "AVX2": AVX2} if widest == "avx512" else {widest.upper(): {}}
    print("|", " | ".join(["Work", *levels]), "|\n" + "|---" * (1 + len(levels)) + "|")
    for part in (part for part in PARTS if part.startswith(wanted or "")):
        columns = [
            cells_with(part, each) if part in AT_EACH_LEVEL or not each else [""] * len(PARTS[part])
            for each in levels.values()
        ]
        print(f"| **{part}** |" + " |" * len(levels))
        for title, *values in zip(PARTS[part].values(), *columns, strict=True):
            print("|", " | ".join([title, *values]).strip(), "|", flush=True)


if __name__ == "__main__":
    if "--cells" in sys.argv:
        warnings.simplefilter("ignore")  # the peers warn that they have not converged
        print(json.dumps(cells(sys.argv[2])))
    else:
        main(tuple(sys.argv[1:]))
