import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

COMMAND = [sys.executable, "-m", "balcore", "find", "survey", "-o", "c.fits", "--threads", "2"]


@pytest.fixture
def expected(command, archive):
    """The catalogue of 3600 files, made with one thread."""
    for copy in range(6):
        Path("survey", str(copy)).mkdir(parents=True)
        for path in archive.iterdir():
            Path("survey", str(copy), path.name).hardlink_to(path)
    command("find", "survey", "-o", "threads.fits", "--threads", 1)
    return Path("threads.fits").read_bytes()


def part_way():
    """The run, and its workers."""
    # A shell's background jobs ignore Ctrl-C, and so would their children.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = subprocess.Popen(COMMAND, stderr=subprocess.PIPE, text=True, start_new_session=True)
    signal.signal(signal.SIGINT, before)
    while not list(Path("c.fits.partial").glob("*.npz")) and run.poll() is None:
        time.sleep(0.005)
    return run, psutil.Process(run.pid).children()


@pytest.mark.parametrize(
    ("stop", "code", "words"),
    [
        (lambda run, workers: run.kill(), -signal.SIGKILL, ""),
        (lambda run, workers: workers[-1].kill(), 1, "a worker was killed"),
        (lambda run, workers: os.killpg(run.pid, signal.SIGINT), 130, "interrupted"),
    ],
    ids=["the parent", "a worker", "Ctrl-C"],
)
def test_a_survey_in_processes_leaves_none_behind_and_resumes(expected, stop, code, words):
    run, workers = part_way()
    assert len(workers) >= 2
    stop(run, workers)
    errors = run.communicate(timeout=60)[1]  # it returns once the workers have closed it too
    assert run.returncode == code
    assert words in errors
    assert "Traceback" not in errors
    subprocess.run([*COMMAND, "--resume"], check=True, capture_output=True)
    assert Path("c.fits").read_bytes() == expected
