import os
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from balcore.run.checkpoint import open_checkpoint
from balcore.run.job import Job

CHECKPOINT = Path("c.fits.partial")

# Runs balcore, and kills it just before or just after it renames a file for the nth time.
KILLED = """
import os, signal, sys
from balcore.cli import main
moments, rename = iter(range(int(sys.argv[1]), -1, -1)), os.replace
def tick():
    if next(moments) == 0:
        os.kill(os.getpid(), signal.SIGKILL)
def replace(*names):
    tick(), rename(*names), tick()
os.replace = replace
main(sys.argv[2:])
"""


def kill_at(moment, *words):
    ended = subprocess.run([sys.executable, "-c", KILLED, str(moment), *map(str, words)])
    assert ended.returncode == -signal.SIGKILL


@pytest.fixture
def words(archive):
    return "find", archive, "-o", "c.fits", "--continua", "k.fits"


@pytest.fixture
def expected(command, words):
    command(*words)
    contents = results()
    for name in contents:
        os.remove(name)
    return contents


def results():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("moment", [0, 1, 3, 4, 7, 8, 9, 10, 11])
@pytest.mark.slow
def test_a_run_killed_at_any_moment_resumes_to_the_same_files(command, words, expected, moment):
    kill_at(moment, *words)
    assert not Path("c.fits").exists() or Path("c.fits").read_bytes() == expected["c.fits"]
    assert "600 of 600" in command(*words, "--resume")
    assert results() == expected
    assert "already complete" in command(*words, "--resume")


def test_finished_work_is_not_done_again_but_damaged_work_is(command, words, expected, monkeypatch):
    kill_at(5, *words, "--threads", 1)
    first = CHECKPOINT / "0000000.npz"
    first.write_bytes(first.read_bytes()[:5000])
    done, call = [], Job.__call__
    monkeypatch.setattr(
        Job, "__call__", lambda job, chunk, size: done.append(chunk[0]) or call(job, chunk, size)
    )
    command(*words, "--resume", "--threads", 1)
    assert [Path(path).stem for path in done] == ["000", "512"]
    assert results() == expected


def test_unfinished_work_is_neither_mixed_nor_lost(command, words):
    kill_at(5, *words, "--threads", 1)
    assert "--smooth" in command(*words, "--resume", "--smooth", 3, code=2)
    assert "the recipe" in command(*words, "--resume", "--recipe", "allen2011", code=2)
    assert "input files" in command("find", "another.fits", *words[1:], "--resume", code=2)
    assert "--resume" in command(*words, code=1)
    assert len(list(CHECKPOINT.glob("*.npz"))) == 2
    command(*words, "--smooth", 3, "--overwrite")


def test_two_runs_cannot_share_an_output(command, words):
    with open_checkpoint(Path("c.fits")):
        assert "another run" in command(*words, code=1)


@pytest.mark.parametrize("limit", [100_000, 8_000_000], ids=["while measuring", "while writing"])
def test_a_full_disk_is_a_clear_error_and_loses_nothing(command, words, expected, limit):
    ended = subprocess.run(
        [sys.executable, "-m", "balcore", *words],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1
    assert "cannot be written: File too large" in ended.stderr
    assert "--resume" in ended.stderr
    assert not Path("c.fits").exists()
    assert len(list(CHECKPOINT.glob("*.npz"))) == (3 if limit > 1e6 else 0)
    command(*words, "--resume")
    assert results() == expected


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_files(
    command, words, expected, tmp_path_factory
):
    killed = []

    def kill_a_busy_worker(client, pids):
        while not killed and not Path("c.fits").exists():
            for address in (each for each, tasks in client.processing().items() if tasks):
                os.kill(pids[address], signal.SIGKILL)
                killed.append(address)
                break
            time.sleep(0.005)

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        Client(cluster) as client,
    ):
        killer = threading.Thread(
            target=kill_a_busy_worker, args=(client, client.run(os.getpid)), daemon=True
        )
        killer.start()
        command(*words, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert killed
    assert results() == expected
