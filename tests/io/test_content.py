import bz2
import errno
import gzip
import io
import json
import lzma
import os
import tarfile
import tempfile

import numpy as np
import pytest
from astropy.table import Table

import balcore
from balcore.errors import WriteError
from balcore.io import content
from balcore.io.text import decoding
from tests import files
from tests.mocks import quasar

PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}


def packed(path, kind):
    path.write_bytes(PACKERS[kind](path.read_bytes()))
    return path


@pytest.fixture
def long_files(monkeypatch):
    """Files of a few kB are treated as those of many MB are."""
    monkeypatch.setattr(content, "_MOST_IN_MEMORY", 10_000)
    monkeypatch.setattr(content, "_HEAD_BYTES", 5_000)
    monkeypatch.setattr(decoding, "_SHORT_BYTES", 2_000)
    yield
    content.forget_unpacked()


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("kind", PACKERS)
def test_compressed_spectra_and_tables_are_read(tmp_path, request, kind, is_long):
    if is_long:
        request.getfixturevalue("long_files")
    spectrum = quasar()
    paths = [files.spec(tmp_path / "a.fits", spectrum), files.text(tmp_path / "b.txt", spectrum)]
    table = Table({"file": [*map(str, range(2000)), "a", "b"], "z": [1.0] * 2000 + [2.1, 2.3]})
    for name in ("z.fits", "z.csv"):
        table.write(tmp_path / name)
    for path in paths:
        packed(path, kind)
    for name in ("z.fits", "z.csv"):
        found = list(balcore.read(paths, redshifts=packed(tmp_path / name, kind)))
        assert [each.z for each in found] == [2.1, 2.3]
        for each in found:
            np.testing.assert_allclose(each.flux, spectrum.flux, rtol=1e-6)


@pytest.mark.parametrize("kind", PACKERS)
def test_a_cut_or_damaged_stream_is_named(tmp_path, kind):
    path = packed(files.spec(tmp_path / "a.fits", quasar()), kind)
    whole = path.read_bytes()
    for data, cause in (
        (whole[:9000], "truncated"),
        (whole[:99] + bytes(9) + whole[108:], "damaged"),
    ):
        path.write_bytes(data)
        with pytest.raises(balcore.BalcoreError, match=rf"a\.fits: .*{cause}.* {kind} "):
            next(balcore.read(path))


def test_a_long_file_is_unpacked_once_until_it_changes(tmp_path, long_files):
    plain = files.spec(tmp_path / "a.fits", quasar()).read_bytes()
    path = str(packed(tmp_path / "a.fits", "gzip"))
    first = content.load(path)
    assert len(first.head) < first.size == len(plain)
    assert content.load(path) is first
    (tmp_path / "a.fits").write_bytes(gzip.compress(plain + bytes(2880)))
    with content.load(path).open() as new, first.open() as old:
        assert (old.read(), new.read()) == (plain, plain + bytes(2880))


def test_a_full_temporary_folder_stops_the_run(tmp_path, long_files, monkeypatch):
    class Full(io.BytesIO):
        def flush(self):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = packed(files.spec(tmp_path / "a.fits", quasar()), "gzip")
    monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    with pytest.raises(WriteError, match=r"a\.fits: cannot be unpacked.*No space left.*TMPDIR"):
        balcore.find(path)


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
def test_a_lack_of_memory_is_not_blamed_on_the_file(error):
    with pytest.raises(MemoryError), content.blaming("a.fits"):
        raise error


def test_other_formats_are_named_with_a_remedy(tmp_path):
    from pyarrow import feather, table

    s = quasar()
    arrays = {"wave": s.wavelength, "flux": s.flux, "error": s.ivar**-0.5}
    lists = {name: values.tolist() for name, values in arrays.items()}
    np.save(tmp_path / "npy.npy", s.flux)
    np.savez(tmp_path / "npz.npz", **arrays)
    feather.write_feather(table(arrays), tmp_path / "Feather")
    for number, value in enumerate([lists, [lists], list(lists.values())]):
        (tmp_path / f"JSON.{number}").write_text(json.dumps(value, indent=number or None))
    for mode in ("", "gz", "bz2"):
        with tarfile.open(tmp_path / f"tar.{mode}", f"w:{mode}") as archive:
            archive.add(tmp_path / "npy.npy")
    for number, separator in enumerate(" ,"):
        np.savetxt(tmp_path / f"rows.{number}", list(arrays.values()), delimiter=separator)
    np.savetxt(tmp_path / "rows.long", np.ones((3, 50_000)))
    (tmp_path / "rows.named").write_text("".join(f"{k},{str(v)[1:-1]}\n" for k, v in lists.items()))
    for row in balcore.find(sorted(tmp_path.iterdir()), redshifts=2.2):
        cause = row["MESSAGE"].removeprefix(row["FILE"])
        assert os.path.basename(row["FILE"]).partition(".")[0] in cause
        assert any(remedy in cause for remedy in ("save it as", "unpack it", "transpose it"))


def test_gzip_members_are_joined_and_what_follows_them_is_ignored(tmp_path):
    plain = files.spec(tmp_path / "a.fits", quasar()).read_bytes()
    whole, halves = gzip.compress(plain), gzip.compress(plain[:5000]) + gzip.compress(plain[5000:])
    for data in (whole, halves, whole + bytes(512), whole + b"rubbish", halves + b"rubbish"):
        (tmp_path / "a.fits").write_bytes(data)
        assert content.load(str(tmp_path / "a.fits")).head == plain
