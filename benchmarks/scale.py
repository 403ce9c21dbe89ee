"""`balcore find` on 200 000 linked files: time, memory and the use of a second core."""

import contextlib
import sys
import time

import psutil

from .inputs import linked_folders, unpacked_spec_files

FOLDERS = 200


def resident_megabytes(process):
    """With its workers. Pages that they share, such as libraries, count for each."""
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in (process, *process.children(recursive=True)):
            total += each.memory_info().rss
    return total / 1e6


def run(folders, threads):
    """Seconds, and peak MB."""
    words = ["find", *folders, "--threads", str(threads), "-o", "catalogue.fits", "--overwrite"]
    started, megabytes = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "balcore", *words])
    while process.poll() is None:
        megabytes = max(megabytes, resident_megabytes(process))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"balcore find ended with {process.returncode}")
    return time.perf_counter() - started, megabytes


class Survey:
    timeout = 3600

    def setup_cache(self):
        folders = linked_folders(unpacked_spec_files("spec"), FOLDERS)
        return {
            "tenth": run(folders[: FOLDERS // 10], threads=2),
            "whole": run(folders, threads=2),
            "one core": run(folders, threads=1),
        }

    def track_seconds_on_two_cores(self, runs):
        return runs["whole"][0]

    def track_time_over_that_of_a_tenth(self, runs):
        return runs["whole"][0] / runs["tenth"][0]

    def track_two_cores_over_one(self, runs):
        return runs["one core"][0] / runs["whole"][0]

    def track_peak_megabytes(self, runs):
        return runs["whole"][1]

    def track_megabytes_over_those_of_a_tenth(self, runs):
        return runs["whole"][1] - runs["tenth"][1]
