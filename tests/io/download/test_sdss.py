import gzip
import os
import threading
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tenacity
from astropy.io import fits
from astropy.table import Table
from hypothesis import HealthCheck, given, settings, strategies as st

import balcore
from balcore.errors import WriteError
from balcore.io.download import retries
from tests.stand_in import PAGE

FIBRE = 4000, 55555, 12
FAULTS = [429, 500, 502, 503, "cut", "page", "hang up", ("end", 9000), b"", b"SIMPLE  =" * 320]


def held(folder="out"):
    return sorted(set(os.listdir(folder)) - {"downloads.csv"})


def test_the_folder_and_either_table_go_straight_into_find(serve, command):
    names = [serve(266, 51630, 3), serve(4000, 55555, 12), serve(10000, 57346, 7)]
    rows = "266,51630,3,2.031\n4000,55555,12,2.121\n10000,57346,7,2.071\n4000,55555,13,2\n"
    Path("list.csv").write_text("plate,mjd,fiber,z\n" + rows)
    said = command("download", "list.csv", "-o", "out")
    assert "3 downloaded, 1 not found" in said
    assert "not found: 4000-55555-13: the archive has no http" in said
    assert held() == sorted(names)
    command(*said.partition("Next: balcore ")[2].split())
    for redshifts in ("list.csv", "out/downloads.csv"):
        assert balcore.find("out", redshifts=redshifts)["Z"].tolist() == [2.031, 2.071, 2.121]
    assert balcore.find("out")["STATUS"].tolist() == ["ok"] * 3


def test_the_addresses_are_those_that_the_sdss_publishes(stand_in):
    """The last is the example on the SDSS's own page about access to its spectra."""
    balcore.download(["751-52251-160"], "out")
    balcore.download(["10909-58280-485"], "out", archive=f"{stand_in.url}/mirror/")
    balcore.download(["4055-55359-596"], "out", archive=f"{stand_in.url}/sas/dr16")
    assert stand_in.requests == [
        "/sas/dr17/sdss/spectro/redux/26/spectra/lite/0751/spec-0751-52251-0160.fits",
        "/sas/dr17/sdss/spectro/redux/103/spectra/lite/0751/spec-0751-52251-0160.fits",
        "/sas/dr17/sdss/spectro/redux/104/spectra/lite/0751/spec-0751-52251-0160.fits",
        "/mirror/dr17/eboss/spectro/redux/v5_13_2/spectra/lite/10909/spec-10909-58280-0485.fits",
        "/sas/dr16/eboss/spectro/redux/v5_13_0/spectra/lite/4055/spec-4055-55359-0596.fits",
    ]


def test_a_plate_of_another_reduction_is_found(serve):
    name = serve(3200, 54879, 5, "dr17/sdss/spectro/redux/104")
    assert balcore.download([(3200, 54879, 5)], "out")["FILE"].tolist() == [name]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.lists(st.sampled_from(FAULTS), max_size=retries.ATTEMPTS - 1), min_size=3, max_size=3
    )
)
def test_any_passing_faults_leave_exactly_the_archives_files(stand_in, serve, spec_file, faults):
    names = [serve(4000, 55555, fiber) for fiber in (1, 2, 3)]
    for name, own in zip(names, faults, strict=True):
        stand_in.faults[name].extend(own)
    assert set(balcore.download(names, "out")["STATUS"]) == {"downloaded"}
    assert held() == names
    for fiber, name in enumerate(names, 1):
        assert Path("out", name).read_bytes() == spec_file(4000, 55555, fiber)
        Path("out", name).unlink()


@pytest.mark.parametrize(
    ("fault", "cause", "requests"),
    [
        (429, "answered 429 Too Many Requests", retries.ATTEMPTS),
        (503, "answered 503 Service Unavailable", retries.ATTEMPTS),
        ("cut", "the transfer was cut", retries.ATTEMPTS),
        ("page", "the reply: is an HTML or XML page", retries.ATTEMPTS),
        ("hang up", "does not answer", retries.ATTEMPTS),
        (403, "answered 403 Forbidden", 1),
    ],
)
def test_a_lasting_fault_is_named_and_leaves_no_file(
    stand_in, serve, command, fault, cause, requests
):
    bad, good = serve(*FIBRE), serve(4000, 55555, 13)
    stand_in.faults[bad].extend([fault] * requests)
    assert cause in command("download", bad, good, "-o", "out", code=1)
    assert held() == [good]
    assert len(stand_in.requests) == requests + 1
    assert Table.read("out/downloads.csv")["STATUS"].tolist() == ["failed", "downloaded"]
    assert "1 downloaded, 1 already there" in command("download", "out/downloads.csv", "-o", "out")


def test_a_real_file_that_ends_at_any_block_before_its_last_table_is_fetched_again(stand_in, data):
    packed = next((data / "quasars").glob("spec-4216-*"))
    content = gzip.decompress(packed.read_bytes())
    name = stand_in.add(*map(int, packed.name.split(".")[0].split("-")[1:]), content)
    with fits.open(packed) as hdus:
        starts = [hdu.fileinfo()["hdrLoc"] for hdu in hdus]
    for size in (starts[1], starts[2] - 2880, starts[2], starts[3] - 2880, starts[3] + 2880):
        stand_in.faults[name].append(("end", size))
    assert balcore.download(name, "out")["STATUS"].tolist() == ["downloaded"]
    assert Path("out", name).read_bytes() == content


def test_it_waits_longer_each_time_and_as_long_as_the_archive_asks(stand_in, serve, monkeypatch):
    pauses = []
    monkeypatch.setattr(tenacity, "sleep_using_event", lambda event: pauses.append)
    monkeypatch.setattr(retries, "FIRST_PAUSE", 0.5)
    stand_in.faults[serve(*FIBRE)].extend([503, (429, "7"), (503, "soon"), (429, "86400"), "cut"])
    assert balcore.download([FIBRE], "out")["STATUS"].tolist() == ["downloaded"]
    assert pauses == [0.5, 7, 2, retries.LONGEST_PAUSE, 8]


def test_an_archive_that_is_down_is_not_asked_for_everything(stand_in):
    stand_in.faults["/sas"].extend([503] * 10_000)
    listed = balcore.download([(4000, 55555, fiber) for fiber in range(1, 301)], "out")
    assert set(listed["STATUS"]) == {"failed"}
    assert all("503" in message for message in listed["MESSAGE"])
    assert len(stand_in.requests) < (retries.MOST_FAILURES + 4) * retries.ATTEMPTS


def test_a_few_are_fetched_at_a_time(stand_in, serve):
    together = threading.Barrier(3, timeout=30)
    stand_in.on_request = lambda path: together.wait()
    names = [serve(4000, 55555, fiber) for fiber in range(1, 7)]
    assert balcore.download(names, "out", threads=3)["FILE"].tolist() == names
    assert not together.broken


def test_whole_files_are_skipped_and_damaged_ones_fetched_again(stand_in, serve, spec_file):
    names = [serve(4000, 55555, fiber) for fiber in (1, 2, 3, 4)]
    contents = [spec_file(4000, 55555, fiber) for fiber in (1, 2, 3, 4)]
    Path("out").mkdir()
    Path("out", names[0]).write_bytes(contents[0])
    Path("out", names[1] + ".gz").write_bytes(gzip.compress(contents[1]))
    Path("out", names[2]).write_bytes(contents[2][:20_000])
    Path("out", names[3]).write_bytes(PAGE)
    listed = balcore.download([*names, names[3]], "out")
    assert listed["STATUS"].tolist() == 2 * ["present"] + 3 * ["downloaded"]
    assert listed["FILE"][1] == names[1] + ".gz"
    np.testing.assert_allclose(listed["Z"], [2.01, 2.02, 2.03, 2.04, 2.04], rtol=1e-6)
    assert len(stand_in.requests) == 2
    assert [Path("out", name).read_bytes() for name in names[2:]] == contents[2:]


@pytest.mark.parametrize("kind", ["cut at an HDU", "another fibre", "notes", "cut and packed"])
def test_an_unsound_copy_is_kept_where_find_does_not_read_it(serve, spec_file, command, kind):
    name, whole = serve(*FIBRE), spec_file(*FIBRE)
    with fits.open(BytesIO(whole)) as hdus:
        ending, content = {
            "cut at an HDU": ("", whole[: hdus[2].fileinfo()["hdrLoc"]]),
            "another fibre": ("", spec_file(4000, 55555, 13)),
            "notes": ("", b"my notes"),
            "cut and packed": (".gz", gzip.compress(whole)[:9000]),
        }[kind]
    Path("out").mkdir()
    Path("out", f"{name}{ending}~").write_bytes(b"set aside before")
    Path("out", name + ending).write_bytes(content)
    assert f"it is now {name}{ending}~~" in command("download", name, "-o", "out")
    assert Path("out", f"{name}{ending}~~").read_bytes() == content
    assert Path("out", name).read_bytes() == whole
    assert balcore.find("out")["STATUS"].tolist() == ["ok"]


def test_a_reply_that_is_another_spectrum_is_not_kept(stand_in, spec_file):
    stand_in.add(*FIBRE, spec_file(4000, 55555, 13))
    (row,) = balcore.download([FIBRE], "out")
    assert row["STATUS"] == "failed"
    assert "is another spectrum, with FIBER 13" in row["MESSAGE"]
    assert held() == []


def test_asking_again_changes_only_what_is_given_again(serve):
    name = serve(*FIBRE)
    mine = {"file": [name], "name": ["mine"], "ra": [12.0], "dec": [-1.0], "z": [2.5]}
    balcore.download(mine, "out")
    again = [({"file": [name], "z": [z]}, 2.6) for z in (2.6, np.nan, -1)]
    for request, z in (([FIBRE], 2.5), *again, (name, 2.6)):
        for (row,) in (balcore.download(request, "out"), Table.read("out/downloads.csv")):
            assert (row["NAME"], row["RA"], row["Z"]) == ("mine", 12, z)


@pytest.mark.parametrize(
    ("event", "status"), [("packed", "present"), ("deleted", "not_found"), ("refused", "failed")]
)
def test_a_name_and_redshift_outlast_what_befalls_the_file(stand_in, serve, event, status):
    path = Path("out", serve(*FIBRE))
    stand_in.faults[path.name].extend([403] * (event == "refused"))
    balcore.download({"file": [path.name], "name": ["mine"], "z": [2.5]}, "out")
    if event == "packed":
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink(missing_ok=True)
    balcore.download(serve(4000, 55555, 13), "out")
    assert Table.read("out/downloads.csv")["STATUS"].tolist() == [status, "downloaded"]
    balcore.download([FIBRE], "out")
    row = balcore.find("out", redshifts="out/downloads.csv")[0]
    assert (row["NAME"], row["Z"]) == ("mine", 2.5)


def test_one_that_failed_gets_the_archives_redshift_when_it_comes(stand_in, serve):
    stand_in.faults[serve(*FIBRE)].append(403)
    assert np.isnan(balcore.download([FIBRE], "out")["Z"][0])
    assert balcore.download([FIBRE], "out")["Z"][0] == pytest.approx(2.12)


@pytest.mark.parametrize("order", [1, -1])
def test_one_that_is_asked_for_twice_has_one_redshift(serve, command, order):
    Path("list.csv").write_text("name,plate-mjd-fiber,z\nmine,4000-55555-12,2.5\n")
    said = command("download", *["list.csv", serve(*FIBRE)][::order], "-o", "out")
    assert "Spectra: 1 downloaded" in said
    for redshifts in ("list.csv", "out/downloads.csv"):
        assert balcore.find("out", redshifts=redshifts)["Z"].tolist() == [2.5]


@pytest.mark.parametrize(
    ("columns", "option", "z", "said"),
    [
        ("i,z", [], 2.5, None),
        ("i,Z_PCA", [], 2.12, "has no column z or redshift, so it gives no redshifts"),
        ("i,Z_PCA", ["--z-column", "z_pca"], 2.5, None),
        ("z,zhw", [], 2.12, "has magnitudes or the like in z, so it gives no redshifts"),
        ("z,zhw", ["--z-column", "zhw"], 2.5, None),
        ("i,Z_VI", [], 2.5, "the redshift is Z_VI"),
    ],
)
def test_it_says_when_z_may_not_be_the_users(serve, command, columns, option, z, said):
    serve(*FIBRE)
    Path("list.csv").write_text(f"plate,mjd,fiber,{columns}\n4000,55555,12,18.9,2.5\n")
    printed = command("download", "list.csv", "-o", "out", *option)
    assert f"list.csv: {said}" in printed if said else "--z-column" not in printed
    assert ("their Z is the archive's" in printed) == (z != 2.5)
    assert Table.read("out/downloads.csv")["Z"][0] == pytest.approx(z)


def test_a_second_list_adds_to_the_folders_table_and_loses_nothing(serve):
    first, second = serve(4000, 55555, 1), serve(4000, 55555, 2)
    balcore.download({"file": [first], "name": ['=Å, "one"'], "z": [2.5]}, "out")
    assert balcore.download(second, "out")["FILE"].tolist() == [second]
    catalogue = balcore.find("out", redshifts="out/downloads.csv")
    np.testing.assert_allclose(catalogue["Z"], [2.5, 2.02], rtol=1e-6)
    assert catalogue["NAME"][0] == '\'=Å, "one"'

    edited = Table.read("out/downloads.csv")
    edited["REMARK"] = "mine"
    for table, cause in ((edited, "REMARK would be lost"), (edited[["NAME"]], "not a balcore")):
        table.write("out/downloads.csv", overwrite=True)
        before = Path("out/downloads.csv").read_bytes()
        with pytest.raises(balcore.BalcoreError, match=cause):
            balcore.download(first, "out")
        assert Path("out/downloads.csv").read_bytes() == before


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError(28, "No space left on device")])
def test_a_download_that_is_stopped_leaves_no_part_of_a_file(serve, monkeypatch, stop):
    def fail(descriptor):
        raise stop

    names = [serve(4000, 55555, fiber) for fiber in range(1, 6)]
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((KeyboardInterrupt, WriteError)):
        balcore.download(names, "out")
    assert os.listdir("out") == []


def test_the_progress_bar_counts_the_spectra(serve, capsys):
    balcore.download([serve(*FIBRE)], "out")
    assert capsys.readouterr() == ("", "")
    balcore.download([FIBRE], "out", progress=True)
    assert "0/1" in capsys.readouterr().err


@pytest.mark.parametrize(
    "ending", ["ftp://127.0.0.1", "127.0.0.1/sas", "{}/sas/dr7", "{}/sas/dr19"]
)
def test_an_address_that_cannot_serve_is_refused_at_once(stand_in, command, ending):
    address = ending.format(stand_in.url)
    assert address in command(
        "download", "4000-55555-12", "-o", "out", "--archive", address, code=2
    )
    assert not stand_in.requests
