"""Threads, forked processes and a caller's executor all give one result."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from astropy.io import fits

import balcore
from balcore.run import chunks, processes, runner, saved_parts
from balcore.run.job import Job
from tests.mocks import assert_same_rows

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def pids(monkeypatch, tmp_path):
    """Those that have measured a chunk. Even 600 spectra are enough for processes here."""

    def call(job, *arguments, measure=Job.__call__):
        (tmp_path / f"{os.getpid()}.pid").touch()
        return measure(job, *arguments)

    monkeypatch.setattr(Job, "__call__", call)
    monkeypatch.setattr(processes, "_FEWEST_CHUNKS", 600 // chunks.CHUNK)
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.main_thread()])
    return lambda: {int(path.stem) for path in tmp_path.glob("*.pid")}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("in_memory", [False, True])
def test_a_survey_from_python_is_forked(archive, pids, in_memory, monkeypatch):
    monkeypatch.setattr(runner, "_BATCH_IN_A_PROCESS", 50)  # so that a chunk has several batches
    source = list(balcore.read(archive)) if in_memory else archive
    found = balcore.find(source, threads=5, troughs=True, absorbers=True)
    assert pids()
    assert os.getpid() not in pids()
    expected = balcore.find(source, threads=1, troughs=True, absorbers=True)
    for table, same in zip(found, expected, strict=True):
        assert_same_rows(table, same)


def test_a_stream_is_left_to_threads(archive, pids):
    assert len(balcore.find(balcore.read(archive), threads=5)) == 600
    assert pids() == {os.getpid()}


def test_a_program_with_threads_of_its_own_is_not_forked():
    done = threading.Event()
    (other := threading.Thread(target=done.wait)).start()
    try:
        assert not processes.may_fork()
    finally:
        done.set(), other.join()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("suffix", ["fits", "csv", "ecsv"])
def test_files_are_the_same_whoever_writes_them(archive, pids, tmp_path, monkeypatch, suffix):
    def written(name, **options):
        paths = tmp_path / f"{name}.{suffix}", tmp_path / f"{name}-continua.fits"
        balcore.find(archive, output=paths[0], continua=paths[1], **options)
        return [path.read_bytes() for path in paths]

    expected = written("alone", threads=1)
    monkeypatch.setattr(saved_parts, "_TASK_BYTES", 1)
    assert written("forked", threads=2) == expected
    assert len(pids()) > 1
    with ThreadPoolExecutor(2) as executor:
        assert written("sent", executor=executor) == expected
    for path in tmp_path.glob("alone*.fits"):
        with fits.open(path) as hdus:
            hdus.verify("exception")


# A worker dies when it has sent only the length of its result.
HALF_SENT = """
import os, signal, sys
from multiprocessing.connection import Connection
from balcore.cli import main
from balcore.run import processes
processes._WATCH_SECONDS, parent, send = 0.2, os.getpid(), Connection._send
def send_and_die(pipe, content):
    send(pipe, content)
    if os.getpid() != parent and len(content) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
Connection._send = send_and_die
sys.exit(main(["find", *["absent"] * 3000, "--threads", "2"]))
"""


def test_a_worker_that_dies_while_it_sends_does_not_hang_the_run(tmp_path):
    command = [sys.executable, "-c", HALF_SENT]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    assert "a worker was killed" in ended.stderr
