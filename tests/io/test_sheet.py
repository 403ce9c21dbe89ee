import sys
import tracemalloc

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import balcore
from balcore.errors import BalcoreError
from balcore.io import fits_columns
from balcore.io.sheet import from_hdu, from_memory, open_sheet
from balcore.io.text import decoding
from tests.mocks import TARGET, quasar


def test_a_bare_title_comes_before_one_with_a_unit_as_its_ending():
    assert from_memory({"z_mag": [18.6], "Z": [2.1]}).find("z") == 1
    assert from_memory({"name": ["a"], "wave_nm": [400.0]}).find("wave") == 1
    with pytest.raises(BalcoreError, match="two different columns"):
        from_memory({"z": [18.6], "Z": [2.1]}).find("z")


def sheets_of(path):
    """By each way that a FITS table is read."""
    for known in ((), {"plain", "scaled", "unsigned", "real"}):
        with open_sheet(path, known) as sheet:
            yield sheet
    with fits.open(path) as hdus:
        yield from_hdu(hdus[1], {})


def test_fits_nulls_are_missing(tmp_path):
    stored = {"plain": [7, -99], "scaled": [7, -99], "unsigned": [7, -99], "real": [7, np.nan]}
    hdu = fits.BinTableHDU(Table(stored, dtype=["i2", "i2", "i2", "f4"]))
    hdu.writeto(path := tmp_path / "t.fits")
    cards = {"TSCAL2": 0.1, "TZERO2": 2.0, "TZERO3": 32768} | {f"TNULL{n}": -99 for n in (1, 2, 3)}
    data = path.read_bytes()[2 * 2880 :]
    hdu.header.update(cards)
    path.write_bytes((fits.PrimaryHDU().header.tostring() + hdu.header.tostring()).encode() + data)
    for sheet in sheets_of(path):
        for i, value in enumerate([7, 2.7, 32775, 7]):
            np.testing.assert_allclose(sheet.floats(i), [value, np.nan])
            assert sheet.text(i)[1] == ""
        assert [sheet.integers(i)[1] for i in (0, 2, 3)] == [-1, -1, -1]


def test_nulls_in_an_ascii_table_are_missing(tmp_path):
    columns = [fits.Column("plate", "I6", null="-99", array=[7, -99, 0])]
    hdu = fits.TableHDU.from_columns(columns)
    assert from_hdu(hdu, {}).integers(0)[::2].tolist() == [7, 0]
    hdu.writeto(tmp_path / "t.fits")
    for sheet in sheets_of(tmp_path / "t.fits"):
        assert sheet.integers(0).tolist() == [7, -1, 0]


def test_every_kind_of_fits_column_is_as_astropy_reads_it(tmp_path, monkeypatch):
    monkeypatch.setattr(fits_columns, "_BLOCK_BYTES", 200)
    random = np.random.default_rng(0)
    table = Table(
        {kind: random.uniform(0, 99, 7).astype(kind) for kind in ("u1", "i2", "f4", "u4")}
    )
    table["u8"] = np.arange(7, dtype="u8") + (1 << 63)
    table["name"], table["flag"] = list("abcdefg"), np.arange(7) > 3
    table["row"], table["plane"] = random.normal(size=(7, 5)), random.normal(size=(7, 2, 3))
    table["ragged"] = np.array([np.arange(n + 1.0) for n in range(7)], dtype=object)
    table.write(tmp_path / "t.fits")
    for sheet in sheets_of(tmp_path / "t.fits"):
        assert sheet.text(sheet.named("name")) == list("abcdefg")
        for name in set(table.colnames) - {"name"}:
            for found, expected in zip(sheet.column(sheet.named(name)), table[name], strict=True):
                np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("name", ["t.fits", "t.csv", "t.parquet"])
def test_only_the_columns_asked_for_are_held(tmp_path, monkeypatch, name):
    monkeypatch.setattr(decoding, "_SHORT_BYTES", 10_000)
    monkeypatch.setattr(fits_columns, "_BLOCK_BYTES", 100_000)
    rows = 12_000
    table = Table({"z": np.arange(rows) / 4, "remark": ["x" * 999] * rows, "snr": np.arange(rows)})
    table.write(tmp_path / name)
    with open_sheet(tmp_path / name, {"z"}) as sheet:  # so that imports are not counted
        sheet.floats(0)
    tracemalloc.start()
    with open_sheet(tmp_path / name, {"z"}) as sheet:
        found = sheet.floats(0), sheet.integers(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, [table["z"], table["snr"]])
    assert peak < rows * 999


def test_parquet_keeps_long_identifiers_beside_missing_ones(tmp_path):
    import pyarrow as pa
    from pyarrow import parquet

    columns = {"targetid": [None, TARGET, TARGET + 1], "z": [2.0, 2.21, None]}
    columns |= {"name": pa.array(["a", None, "c"]).dictionary_encode(), "mags": [[1, 2]] * 3}
    parquet.write_table(pa.table(columns), path := tmp_path / "z.parquet", row_group_size=2)
    with open_sheet(path, ()) as sheet:
        assert sheet.integers(0).tolist() == [-1, TARGET, TARGET + 1]
        np.testing.assert_array_equal(sheet.floats(1), [2.0, 2.21, np.nan])
        assert (sheet.text(2), sheet.floats(3).tolist()) == (["a", "", "c"], [[1, 2]] * 3)
    assert balcore.find(quasar(TARGETID=TARGET), redshifts=path)["Z"][0] == 2.21


def test_parquet_from_astropy_keeps_its_units_and_masks(tmp_path):
    z = MaskedColumn([2.1, 9.0], mask=[False, True])
    Table({"ra": [1, 2] * u.rad, "z": z}).write(tmp_path / "z.parquet")
    with open_sheet(tmp_path / "z.parquet", ()) as sheet:
        assert (sheet.titles, sheet.units) == (["ra", "z"], ["rad", ""])
        np.testing.assert_array_equal(sheet.floats(1), [2.1, np.nan])


def test_parquet_without_pyarrow_says_what_to_install(tmp_path, monkeypatch):
    Table({"name": ["a"], "z": [2.1]}).write(tmp_path / "z.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(BalcoreError, match=r"z\.parquet: is Parquet.*balcore\[parquet\]"):
        balcore.find(quasar(), redshifts=tmp_path / "z.parquet")
