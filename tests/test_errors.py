"""Failures of a path, a disk, memory or an argument are each one short line."""

import os
import resource
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import balcore
from balcore.errors import LONGEST_MESSAGE, ReadError
from balcore.io.readers import sdss
from balcore.spectra.notes import log_new_notes
from tests import files
from tests.mocks import assert_same_rows, quasar


@pytest.fixture
def spectrum(command):
    return files.spec(Path("one.fits"), quasar())


def balcore_fails(*words, **options):
    """Its only line."""
    command = [sys.executable, "-m", "balcore", *words]
    ended = subprocess.run(command, stderr=subprocess.PIPE, text=True, **options)
    assert ended.returncode == 1
    (line,) = ended.stderr.splitlines()
    return line


def test_a_long_message_keeps_its_file_and_its_cause(caplog):
    file, cause = "folder/" * 500 + "stray.txt", "line 1 is " + "x\n" * 100_000 + "and no number"
    log_new_notes([(cause, file)], set())
    for message in (str(ReadError(f"{file}: {cause}")), *caplog.messages):
        assert len(message) <= LONGEST_MESSAGE
        assert all(each in message for each in ("stray.txt", ": line 1 is x\\n", "and no number"))


def test_a_stray_file_with_a_long_line_and_path_does_not_widen_the_catalogue(spectrum):
    (folder := Path(*["f" * 200] * 5)).mkdir(parents=True)
    (folder / "stray.txt").write_text("wave,flux," + "x" * 100_000 + "\n1,a,3\n")
    rows = balcore.find(".", output="c.fits")
    assert rows["STATUS"].tolist() == ["unreadable", "ok"]
    assert rows["MESSAGE"].dtype.itemsize <= 4 * LONGEST_MESSAGE
    assert rows["MESSAGE"][0].count("stray.txt: ") == 1


@pytest.mark.parametrize("threads", [1, 2])
def test_a_lack_of_memory_stops_a_run_that_can_then_resume(command, archive, monkeypatch, threads):
    read, calls = sdss.read_fast, iter(range(599, -9999, -1))
    with monkeypatch.context() as patch:
        patch.setattr(sdss, "read_fast", lambda x: read(x) if next(calls) > 0 else bytes(1 << 60))
        (line,) = command(
            "find", archive, "-o", "c.fits", "--threads", threads, code=1
        ).splitlines()
        assert "memory ran out" in line
        assert "--resume" in line
        for function in (balcore.find, balcore.train, balcore.detection.efficiency):
            with pytest.raises(balcore.BalcoreError, match="memory ran out"):
                function(archive, threads=threads)
    assert not Path("c.fits").exists()
    assert_same_rows(balcore.find(archive, output="c.fits", resume=True), balcore.find(archive))


def test_a_library_that_finds_no_memory_is_no_fault_of_the_file(spectrum, monkeypatch):
    def load_library(_):
        raise ImportError("_wcs.so: failed to map segment from shared object")

    monkeypatch.setattr(sdss, "read_fast", load_library)
    with pytest.raises(balcore.BalcoreError, match="memory ran out"):
        balcore.find(spectrum)


def test_a_name_is_no_longer_than_a_message():
    (name,) = balcore.find(quasar(NAME="a" + "b" * 100_000))["NAME"]
    assert name.startswith("abb")
    assert len(name) <= LONGEST_MESSAGE


def test_a_thread_that_cannot_start_is_a_lack_of_memory(spectrum):
    before = threading.stack_size(1 << 60)
    try:
        with pytest.raises(balcore.BalcoreError, match="memory ran out"):
            balcore.find(spectrum, threads=2)
    finally:
        threading.stack_size(before)


@pytest.mark.parametrize("name", ["a.pdf", pytest.param("a.png", marks=pytest.mark.slow)])
def test_a_full_disk_under_plot(spectrum, name):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    line = balcore_fails("plot", spectrum, "-o", name, preexec_fn=limit)
    assert line == f"balcore: error: {name}: cannot be written: File too large"
    assert os.listdir() == ["one.fits"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="only Linux has /dev/full")
@pytest.mark.parametrize("words", [["find", "one.fits"], ["--help"]])
def test_a_full_disk_on_standard_output(spectrum, words):
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    with open("/dev/full", "w") as full:
        line = balcore_fails(*words, stdout=full, env=buffered)
    assert line.endswith("standard output: cannot be written: No space left on device")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x" * 5000, "too long"),
        ("x" * 248, "too long"),  # for the temporary file beside it
        ("loop", "symbolic links"),
        ("loop.fits/c", "symbolic links"),
        ("one.fits/c", "Not a directory"),
        ("pipe", "not an ordinary file"),
        ("a\0b", "null"),
    ],
    ids=lambda text: repr(text[:12]),
)
def test_an_output_name_that_cannot_be(command, spectrum, name, cause):
    for suffix in (".fits", ".png"):
        Path("loop" + suffix).symlink_to("loop" + suffix)
        os.mkfifo("pipe" + suffix)
    with pytest.raises(balcore.BalcoreError, match=cause):
        balcore.find(spectrum, output=f"{name}.fits", overwrite=True)
    for word, suffix in (("find", "fits"), ("train", "fits"), ("plot", "png")):
        errors = command(word, spectrum, "-o", f"{name}.{suffix}", "--overwrite", code=1)
        assert (cause in errors, errors.count("\n")) == (True, 1)


@pytest.mark.parametrize("seed", [-1, 0.5])
def test_every_function_refuses_a_bad_seed(seed):
    release = Path(__file__).parent / "release" / "0.1.0"
    for function, arguments in (
        (balcore.nmf.factorise, ([[1.0]], 1)),
        (balcore.train, ([],)),
        (balcore.detection.efficiency, ([],)),
        (balcore.selection.completeness, ()),
        (balcore.population.fractions, (release / "catalogue.fits", release / "efficiency.fits")),
    ):
        with pytest.raises(balcore.BalcoreError, match="seed must be"):
            function(*arguments, seed=seed)


def test_a_system_without_locks_is_named(command, spectrum, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert "Linux or macOS" in command("find", spectrum, "-o", "c.fits", code=1)
