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
@pytest.mark.slow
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


# Runs balcore, which sends a signal just after it has started its second worker.
AS_WORKERS_START = """
import os, signal, sys
from multiprocessing.process import BaseProcess
from balcore.cli import main
from balcore.run import processes
processes._START_METHOD, started, start = sys.argv[1], [], BaseProcess.start
def start_and_signal(worker):
    start(worker), started.append(worker)
    if len(started) == 2:
        os.killpg(0, signal.SIGINT) if sys.argv[2] == "Ctrl-C" else worker.kill()
BaseProcess.start = start_and_signal
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(["find", *["absent"] * 3000, "-o", "c.fits", "--threads", "2"]))
"""
# Ctrl-C comes within a destructor, as it can under Dask, and the command would go on for ever.
IN_A_DESTRUCTOR = """
import signal, sys, threading
from balcore.cli import find, main
class Dropping:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
find.run = lambda options: Dropping() is None or threading.Event().wait()
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main(["find", "absent"]))
"""


def ending_of(folder, *script):
    command = [sys.executable, "-c", *script]
    ended = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, start_new_session=True, timeout=60
    )
    return ended.returncode, ended.stderr


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize(
    ("event", "code", "words"),
    [("Ctrl-C", 130, "balcore: interrupted"), ("kill", 1, "balcore: error: a worker was killed")],
)
def test_a_signal_as_workers_start_is_heard(tmp_path, method, event, code, words):
    status, errors = ending_of(tmp_path, AS_WORKERS_START, method, event)
    assert (status, errors[: len(words)]) == (code, words)
    assert "Traceback" not in errors
    assert not (tmp_path / "c.fits").exists()


def test_ctrl_c_stops_the_command_even_where_python_drops_it(tmp_path):
    assert ending_of(tmp_path, IN_A_DESTRUCTOR) == (130, "balcore: interrupted\n")
