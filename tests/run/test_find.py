"""`balcore.find` does all that the command does."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import balcore
from balcore.io.catalogue_file import read_catalogue
from balcore.run.job import Job
from tests import files
from tests.mocks import altered, assert_same_rows, quasar


@pytest.fixture
def three(command):
    """In spectra/, in the test's folder."""
    Path("spectra").mkdir()
    for n in range(3):
        files.spec(Path(f"spectra/{n}.fits"), quasar(seed=n), n + 1, THING_ID=n + 1)


def shown_for_review(command, *options):
    command("review", "c.fits", "-o", "page.html", "--overwrite", *options)
    data = json.loads(re.search(r'(\{"catalogue":.*\})', Path("page.html").read_text())[1])
    return data | {"spectra": sorted(data["spectra"], key=lambda each: each["row"])}


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_it_writes_what_the_command_writes_and_returns_the_catalogue(command, archive, suffix):
    command("find", archive, "-o", f"command.{suffix}", "--continua", "command-k.fits")
    found = balcore.find(archive, output=f"python.{suffix}", continua=Path("k.fits"), troughs=True)
    assert Path(f"python.{suffix}").read_bytes() == Path(f"command.{suffix}").read_bytes()
    assert Path("k.fits").read_bytes() == Path("command-k.fits").read_bytes()
    for table, expected in zip(found, balcore.find(archive, troughs=True), strict=True):
        assert_same_rows(table, expected)
        assert (table.meta, len(table) >= 600) == (expected.meta, True)


def test_a_stopped_run_goes_on_and_a_finished_one_is_read(command, archive, monkeypatch):
    options = {"threads": 1, "troughs": True, "ions": [balcore.Ion("NV", 1242.8)]}
    expected, measure, measured = balcore.find(archive, **options), Job.__call__, []

    def stop_at_the_second(job, chunk, size):
        measured.append(len(chunk))
        if len(measured) == 2:
            raise KeyboardInterrupt
        return measure(job, chunk, size)

    monkeypatch.setattr(Job, "__call__", stop_at_the_second)
    with pytest.raises(KeyboardInterrupt):
        balcore.find(archive, output="c.fits", **options)
    with pytest.raises(balcore.BalcoreError, match="unfinished run"):
        balcore.find(archive, output="c.fits", **options)
    for _ in range(2):
        found = balcore.find(archive, output="c.fits", resume=True, **options)
        assert measured == [256, 256, 256, 88]
        for table, same in zip(found, expected, strict=True):
            assert_same_rows(table, same)


def test_a_finished_file_that_was_edited_is_not_returned_as_the_run(three):
    balcore.find("spectra", output="c.ecsv")
    table = Table.read("c.ecsv")
    table[:2].write("c.ecsv", overwrite=True)
    with pytest.raises(balcore.BalcoreError, match="rows were cut"):
        balcore.find("spectra", output="c.ecsv", resume=True)
    del table["BI_CIV"]
    table.write("c.ecsv", overwrite=True)
    with pytest.raises(balcore.BalcoreError, match="has no column BI_CIV"):
        balcore.find("spectra", output="c.ecsv", resume=True)


@pytest.mark.parametrize("change", [{"z": 2.3}, {"ebv": 0.1}, {"ivar": None}, {"meta": {"RA": 1}}])
def test_other_spectra_in_memory_are_not_taken_for_the_finished_run(command, change):
    balcore.find(quasar(), output="c.fits")
    assert len(balcore.find(quasar(), output="c.fits", resume=True)) == 1
    with pytest.raises(balcore.BalcoreError, match="already exists"):
        balcore.find(altered(quasar(), **change), output="c.fits", resume=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resume": True}, "output="),
        ({"continua": "k.fits"}, "output="),
        ({"output": "c.fits", "continua": True}, "name of a file"),
        ({"output": "c.txt"}, "must end in"),
        ({"output": "c.fits", "continua": "k.csv"}, "must end in"),
        ({"output": "c.fits", "continua": "./c.fits"}, "file of their own"),
        ({"output": "nowhere/c.fits"}, "does not exist"),
        ({"output": "spectra/1.fits"}, "already exists"),
        ({"output": "spectra/0.fits", "overwrite": True}, "is an input"),
        ({"output": "z.csv", "redshifts": "z.csv", "overwrite": True}, "is an input"),
    ],
)
def test_an_output_that_cannot_be_is_refused_and_nothing_is_lost(three, options, cause):
    Path("z.csv").write_text("file,z\n0.fits,2.2\n")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    with pytest.raises(balcore.BalcoreError, match=cause):
        balcore.find(iter(["spectra/0.fits"]), **options)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_an_output_among_the_spectra_is_not_measured(three):
    for _ in range(2):
        assert len(balcore.find("spectra", output="spectra/c.fits", overwrite=True)) == 3


def test_no_spectra_give_an_empty_file(command):
    assert len(balcore.find([], output="c.fits", continua="k.fits")) == 0
    assert len(read_catalogue("c.fits")) == 0


def test_review_and_export_take_what_only_python_can_ask_for(three, command):
    default = balcore.Recipe.named("default")
    options = {
        "recipe": replace(default, continuum=replace(default.continuum, noise_floor=0.3)),
        "redshifts": [2.2, 2.19, 2.21],
        "overrides": {"file": ["1.fits"], "action": ["reject"], "ion": ["CIV"]},
        "ions": [balcore.Ion("NV", 1242.8)],
        "indices": [balcore.Index("MINI", width=500)],
        "ebv": np.float32(0.05),
    }
    found = balcore.find("spectra", output="c.fits", **options)
    page = shown_for_review(command)
    for row, shown in zip(found, page["spectra"], strict=True):
        assert f"C IV: BI = {row['BI_CIV']:.0f} ± {row['ERR_BI_CIV']:.0f}" in shown["summaries"][1]
    usual = balcore.find("spectra", **options | {"recipe": default})
    assert round(found["BI_CIV"][0]) != round(usual["BI_CIV"][0])
    assert [(each["row"], each["action"]) for each in page["decisions"]] == [(1, "reject")]
    assert "3 rows" in command("export", "c.fits", "--format", "picca", "-o", "picca.fits")
    assert "3 rows" in command("export", "c.fits", "--format", "allen2011", "-o", "table.csv")


def test_review_leaves_out_a_spectrum_that_was_edited_after_it_was_read(three, command):
    spectra = list(balcore.read("spectra"))
    spectra[1].flux[np.abs(spectra[1].wavelength / (1 + spectra[1].z) - 1450) < 5] *= 0.1
    balcore.find(spectra, output="c.fits")
    assert "changed in memory" in command("review", "c.fits", "-o", "page.html")
    assert [each["row"] for each in shown_for_review(command)["spectra"]] == [0, 2]


def test_review_says_what_it_needs_that_was_only_in_memory(three, command):
    shipped = balcore.Components.read(Path(balcore.__file__).parent / "data/sdss2026-weighted.fits")
    balcore.find(balcore.read("spectra"), components=replace(shipped, source=None), output="c.fits")
    assert "--components" in command("review", "c.fits", "-o", "page.html", code=1)
    shipped.write("saved.fits")
    assert len(shown_for_review(command, "--components", "saved.fits")["spectra"]) == 3

    balcore.find(quasar(THING_ID=1), output="c.fits", overwrite=True)
    assert "came from memory" in command("review", "c.fits", "-o", "other.html", code=1)
    assert "1 rows" in command("export", "c.fits", "--format", "picca", "-o", "picca.fits")
