"""Tables as people have them give the same targets, or a message."""

import numpy as np
import pytest
from astropy.table import Table, vstack

from balcore import BalcoreError
from balcore.selection import Survey
from balcore.selection.sdss.photometry import EXTINCTION

BANDS = "ugriz"


def renamed(table, magnitude, error):
    for band in BANDS:
        table.rename_columns([band, f"{band}_err"], [magnitude.format(band), error.format(band)])


def reddened(table, **columns):
    for band, ratio in zip(BANDS, EXTINCTION, strict=True):
        table[band] += 0.01 * ratio
    table.update(columns)


def in_arrays(table):
    for name, ending in (("PSFMAG", ""), ("PSFMAGERR", "_err")):
        table[name] = np.column_stack([table[band + ending] for band in BANDS])
        table.remove_columns([band + ending for band in BANDS])
    table.rename_column("redshift", "Z")


def with_speeds(table):
    table["vmin_civ"], table["vmax_civ"] = -table["vmax_civ"], -table["vmin_civ"]
    table["ew_civ"] *= -1


def with_zeros(table):
    for name in ("bi_civ", "ew_civ", "vmin_civ", "vmax_civ"):
        table[name] = np.nan_to_num(table[name])


CHANGES = {
    "mag_u": lambda t: renamed(t, "mag_{}", "magerr_{}"),
    "umag, as VizieR has": lambda t: renamed(t, "{}mag", "e_{}mag"),
    "u_mag, with z the redshift": lambda t: (
        renamed(t, "{}_mag", "{}_mag_err"),
        t.rename_column("redshift", "z"),
    ),
    "as --keep leaves them": lambda t: t.rename_columns(["z", "redshift"], ["TABLE_z", "Z"]),
    "Z beside z": lambda t: t.rename_column("redshift", "Z"),
    "arrays": in_arrays,
    "A_u": lambda t: reddened(t, a_u=np.full(len(t), 0.01)),
    "E(B-V)": lambda t: reddened(t, ebv=np.full(len(t), 0.01 / 5.155)),
    "A_V": lambda t: reddened(t, A_V=np.full(len(t), 0.031 / 5.155)),
    "an absorption index": lambda t: t.add_column(np.nan_to_num(t["bi_civ"]), name="AI"),
    "positive speeds": with_speeds,
    "zeros for no trough": with_zeros,
    "unknown flags": lambda t: t.add_columns([-1, -1], names=["HIZ", "LOWZ"]),
}


def assert_same(one, other):
    assert np.array_equal(one.rows, other.rows)
    assert np.array_equal(one.bal, other.bal)
    assert np.allclose(one.magnitudes, other.magnitudes)
    assert np.allclose(one.troughs, other.troughs)


@pytest.mark.parametrize("change", CHANGES)
def test_other_layouts_give_the_same_targets(listed, read, change):
    CHANGES[change](table := listed.copy())
    assert_same(read(table), read(listed))


@pytest.mark.parametrize("name", ["t.fits", "t.csv", "t.ecsv", "t.parquet"])
def test_every_format_gives_the_same_targets(listed, read, tmp_path, name):
    listed.write(tmp_path / name)
    assert_same(read(tmp_path / name), read(listed))


def test_every_row_is_a_target_or_has_a_reason(listed, read):
    table = listed.copy()
    table["HIZ"], table["LOWZ"] = 0, 1
    table["redshift"][:3], table["g"][3:7], table["bi_civ"][7:12] = 1.2, -9999, -1
    table["LOWZ"][12:18], table["i"][18:25] = 0, 21
    targets = read(table)
    assert list(targets.left_out.values()) == [3, 5, 4, 6, 7]
    assert len(targets) == len(table) - 25


def test_a_box_absorbs_as_much_as_its_trough(listed, read):
    table = listed.copy()
    bal = table["bi_civ"] > 0
    for name, value in {"bi_civ": 2000, "vmin_civ": -4000, "vmax_civ": -12_000}.items():
        table[name][bal] = value
    table["ew_civ"][bal] = -0.5 * 8000 * 1550.77 / 3e5
    assert np.allclose(np.transpose(read(table).troughs), [0.5, -4000, -12_000], 2e-3)
    table["ew_civ"] = 40  # an emission line's, so BI decides: 6000 km/s at 1 - 0.6 / 0.9
    assert np.allclose(np.transpose(read(table).troughs), [0.4, -4000, -12_000])
    table["depth_civ"] = 0.7  # so 3000 km/s are counted, and the rest is gaps
    assert np.allclose(np.transpose(read(table).troughs), [0.7, -5500, -10_500])


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("redshift", "has no column redshift"),
        ("g", "has no magnitudes in g"),
        ("bi_civ", "has no column BI_CIV"),
        ("vmax_civ", "has no column VMAX_CIV"),
    ],
)
def test_a_missing_column_is_named_with_its_file(listed, read, tmp_path, column, words):
    listed[[name for name in listed.colnames if name != column]].write(tmp_path / "t.csv")
    with pytest.raises(BalcoreError, match=rf"t\.csv: {words}"):
        read(tmp_path / "t.csv")


def test_too_few_quasars_or_troughs_are_refused(listed, read):
    bal = listed["bi_civ"] > 0
    for table in (listed[:200], listed[bal], listed[~bal]):
        with pytest.raises(BalcoreError, match="too few quasars"):
            read(table)
    with pytest.raises(BalcoreError, match="has no quasars"):
        read(listed[:0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: {"bi_civ": np.nan_to_num(t["bi_civ"], nan=-999)}, "BI_CIV, such as -999"),
        (lambda t: {"bi_civ": np.nan_to_num(t["bi_civ"], nan=1e20)}, "impossible BI_CIV"),
        (lambda t: {"vmin_civ": np.ones((len(t), 2))}, "arrays in vmin_civ"),
        (lambda t: {"P_BAL_CIV": t["bi_civ"]}, "has no column BI_FIT_CIV"),
        (lambda t: {"i": np.where(t["i"] > 18.9, 22, t["i"])}, "end at i = 18.90, but"),
    ],
)
def test_a_table_that_would_mislead_is_refused(listed, read, change, words):
    (table := listed.copy()).update(change(listed))
    with pytest.raises(BalcoreError, match=words):
        read(table)


def test_the_notes_say_what_was_assumed_of_the_table(listed, read):
    table = vstack([listed, listed[:7]])
    table["a_u"] = np.where((np.arange(len(table)) // 100) == 1, 99, 1e-4)
    notes = " ".join(read(table).notes)
    for words in ("100 quasars are left out", "7 targets repeat", "taken to have no trough"):
        assert words in notes


def test_balcores_catalogue_is_read_by_its_fitted_troughs_and_its_coverage(listed, read):
    table, bal = listed["redshift", *BANDS], listed["bi_civ"] > 0
    same = {"STATUS": "ok", "PRIMARY": True, "INC_CIV": False, "BBP_CIV": False, "BI_CIV": 0.0}
    same |= {"EW_CIV": 40.0, "BI_FIT_CIV": 2000.0, "DEPTH_FIT_CIV": 0.4}
    same |= {"VMIN_FIT_CIV": -4000.0, "VMAX_FIT_CIV": -12_000.0}
    table.add_columns([*same.values(), 0.2 + 0.6 * bal], names=[*same, "P_BAL_CIV"])
    table["INC_CIV"][:10] = True
    targets = read(table)
    assert targets.rows[0] >= 10
    assert np.array_equal(targets.bal, bal[targets.rows])
    assert np.allclose(np.transpose(targets.troughs), [0.4, -4000, -12_000])
    del table["STATUS"]
    with pytest.raises(BalcoreError, match="has no column STATUS"):
        read(table)


def test_a_dropout_is_a_target_of_a_plain_survey(listed, read):
    survey = Survey(filters=["decam2014-g", "decam2014-r", "decam2014-z"], band="r", limit=19)
    table = Table(listed)
    table["g"][:] = 99
    targets = read(table, survey)
    assert len(targets) == np.sum(table["r"] < 19)
    assert np.all(targets.magnitudes[:, 0] == 21)
