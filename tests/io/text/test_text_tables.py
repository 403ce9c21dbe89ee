from functools import partial

import numpy as np
import pytest

import balcore
from tests import files
from tests.mocks import BOSS, assert_same_pixels, quasar


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def commas(rows):
    return [
        [str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row]
        for row in rows
    ]


# Each takes the header and rows of a table, and gives the bytes of a file.
SAVED_AS = {
    "semicolons": lambda t: lines(t, ";").encode(),
    "tabs": lambda t: lines(t, "\t").encode(),
    "spaces": lambda t: lines(t, "   ").encode(),
    "bars": lambda t: lines(t, " | ").encode(),
    "decimal commas": lambda t: lines(commas(t), ";").encode(),
    "quoted decimal commas": lambda t: lines([[f'"{c}"' for c in r] for r in commas(t)]).encode(),
    "BOM and CRLF": lambda t: lines(t).replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda t: lines(t, "\t").encode("utf-16"),
    "title rows": lambda t: ("My quasars, 2026\n\n" + lines(t)).encode(),
    "comments": lambda t: ("# note\n" + lines(t[:2]) + "# more\n" + lines(t[2:])).encode(),
    "commented header": lambda t: ("# " + lines(t, " ")).encode(),
    "empty rows": lambda t: (lines(t[:2]) + "\n,,\n" + lines(t[2:]) + "\n\n").encode(),
    "a row of dashes": lambda t: lines([t[0], ["-"] * len(t[0]), *t[1:]]).encode(),
    "fenced": lambda t: f"```csv\n{lines(t)}```\n".encode(),
    "capitals": lambda t: lines([[name.upper() for name in t[0]], *t[1:]]).encode(),
    "extra columns": lambda t: lines([["note", *t[0]], *(["x", *row] for row in t[1:])]).encode(),
}


def spectrum_table(spectrum):
    rows = np.transpose([spectrum.wavelength, spectrum.flux, spectrum.ivar**-0.5]).tolist()
    return [("wavelength", "flux", "error"), *rows]


def read_one(tmp_path, content, **options):
    (tmp_path / "table.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return next(balcore.read(tmp_path / "table.csv", **options))


assert_same = partial(assert_same_pixels, rtol=1e-9)


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_spectrum_as_people_save_it(tmp_path, form):
    spectrum = quasar(wavelength=BOSS[:200])
    assert_same(read_one(tmp_path, SAVED_AS[form](spectrum_table(spectrum))), spectrum)


@pytest.mark.parametrize("form", SAVED_AS)
def test_redshifts_and_overrides_as_people_save_them(tmp_path, form):
    spectra = [quasar(TARGETID=39627000000000001 + i) for i in range(2)]
    redshifts = [["targetid", "z"], [39627000000000002, 2.21], [39627000000000001, 2.195]]
    overrides = [
        ["targetid", "action", "wave_min", "wave_max"],
        [39627000000000002, "reject", 4600.5, 4900.5],
        [39627000000000001, "mask", 6000.5, 6100.5],
    ]
    for name, table in (("z.csv", redshifts), ("o.csv", overrides)):
        (tmp_path / name).write_bytes(SAVED_AS[form](table))
    found = balcore.find(spectra, redshifts=tmp_path / "z.csv", overrides=tmp_path / "o.csv")
    assert found[["Z", "MAN_MASK", "CPF_CIV"]].as_array().tolist() == [
        (2.195, True, False),
        (2.21, False, True),
    ]


def test_units_in_the_header_are_obeyed(tmp_path):
    spectrum = quasar(wavelength=BOSS[:200])
    header = ["Wavelength (nm)", "Flux [1e-16 erg/s/cm2/A]", "Error [1e-16 erg/s/cm2/A]"]
    rows = np.array(spectrum_table(spectrum)[1:]) / 10
    assert_same(read_one(tmp_path, lines([header, *rows.tolist()])), spectrum)


@pytest.mark.parametrize("error", ["0", "1.6E38", "nan", "", "-1"])
def test_a_marked_error_is_a_bad_pixel(tmp_path, error):
    table = spectrum_table(quasar(wavelength=BOSS[:200]))
    table[51][2] = error
    assert np.flatnonzero(~(read_one(tmp_path, lines(table)).ivar > 0)).tolist() == [50]


def test_what_is_assumed_is_logged(tmp_path, caplog):
    next(balcore.read(files.text(tmp_path / "plain.txt", quasar())))
    for words in ("plain.txt", "1σ error", "vacuum", "1e-17"):
        assert words in caplog.text


def test_what_is_stated_is_obeyed(tmp_path):
    spectrum = quasar()
    rows = np.transpose([spectrum.ivar, spectrum.wavelength / 32, spectrum.flux]).tolist()
    stated = {"columns": [2, 3, 1], "noise": "ivar", "wavelength_unit": "nm", "rest_frame": True}
    assert_same(read_one(tmp_path, lines(rows), redshifts=2.2, **stated), spectrum)


def test_air_wavelengths_become_vacuum(tmp_path):
    rows = [["wave", "flux", "err"], [5006.843, 1, 1], [6562.80, 1, 1]]  # [O III] and Hα
    found = read_one(tmp_path, lines(rows), air=True).wavelength
    np.testing.assert_allclose(found, [5008.24, 6564.61], atol=0.01)


def test_what_is_ambiguous_names_the_choice(tmp_path):
    s = quasar()
    for columns, choice in (
        ([s.wavelength, s.flux, s.ivar], "--noise"),
        ([s.wavelength / 10, s.flux, s.ivar**-0.5], "--wavelength-unit"),
    ):
        with pytest.raises(balcore.BalcoreError, match=rf"table\.csv.*{choice}"):
            read_one(tmp_path, lines(np.transpose(columns).tolist()))


def test_points_group_thousands_where_commas_are_decimal(tmp_path):
    (tmp_path / "z.csv").write_text("plate;mjd;fiber;z\n4.000;55.555;1;2,21\n")
    spectrum = quasar(PLATE=4000, MJD=55555, FIBER=1)
    assert balcore.find(spectrum, redshifts=tmp_path / "z.csv")["Z"][0] == 2.21


@pytest.mark.parametrize(
    ("rows", "plate"),
    [
        ("10.000;58.462;1;2,215\n272;51.941;1;2,015\n", 10_000),
        ("10.000;58.462;1;2,215\n1.493;52.933;1;2,015\n", 10_000),
        ("266.000;58462;1;2.215\n272.000;51941;1;2.015\n", 266),
    ],
)
def test_a_column_of_whole_numbers_shows_what_its_points_mean(tmp_path, rows, plate):
    """Here no number has a mark that can only be decimal."""
    (tmp_path / "z.csv").write_text("plate;mjd;fiber;z\n" + rows)
    spectrum = quasar(PLATE=plate, MJD=58462, FIBER=1)
    assert balcore.find(spectrum, redshifts=tmp_path / "z.csv")["Z"][0] == 2.215


@pytest.mark.parametrize(("column", "cell"), [(1, "1.2.3"), (0, "#DIV/0!")])
def test_a_cell_that_is_no_number_names_its_line(tmp_path, column, cell):
    table = spectrum_table(quasar(wavelength=BOSS[:200]))
    table[51][column] = cell
    with pytest.raises(balcore.BalcoreError, match="line 52"):
        read_one(tmp_path, lines(table))


MANY_ROWS = "".join(f"{target},2.{target}1\n" for target in range(10, 40))


@pytest.mark.parametrize(
    ("table", "line"),
    [
        ("targetid,z,snr\n1,7.5\n2,2.31,4.0\n", 2),
        ("targetid;z;snr\n2;2,31;4,0\n1;2,", 3),
        ("targetid,z,note\n2,2.31,odd\n1,2.", 3),
        ("targetid,z\n2,2.31\n1\n", 3),
        (f"targetid,z\n{MANY_ROWS}1,2.2", 32),
    ],
)
def test_a_row_that_is_short_or_cut_off_names_its_line(tmp_path, table, line):
    (tmp_path / "z.csv").write_text(table)
    with pytest.raises(balcore.BalcoreError, match=rf"z\.csv.*line {line}:"):
        balcore.find(quasar(TARGETID=1), redshifts=tmp_path / "z.csv")


@pytest.mark.parametrize(
    ("table", "doubted"),
    [
        ("targetid,z,note\n1,2.2\n2,2.31,odd\n", False),
        (f"targetid,z\n{MANY_ROWS}1,2.2\n", False),
        (f"targetid,z\n{MANY_ROWS}1,2.200", False),
        ("targetid,z\n2,2.31\n1,2.2", True),
    ],
)
def test_a_row_that_may_be_whole_is_used(tmp_path, caplog, table, doubted):
    (tmp_path / "z.csv").write_text(table)
    assert balcore.find(quasar(TARGETID=1), redshifts=tmp_path / "z.csv")["Z"][0] == 2.2
    assert ("cut off" in caplog.text) == doubted


@pytest.mark.parametrize(
    "keys",
    [
        {"plate": [4000, 4000], "mjd": [55555, 55555], "fiberid": [2, 1]},
        {"file": ["elsewhere/b.fits.gz", "a"]},
        {"ra": [20.0002, 10], "dec": [0, 0.0003]},
    ],
)
def test_redshifts_match_on_any_identity(tmp_path, keys):
    for fiber, name in enumerate("abc", 1):
        files.spec(tmp_path / f"{name}.fits", quasar(), fiber, PLUG_RA=10.0 * fiber, PLUG_DEC=0.0)
    table = keys | {"z": [2.3, 2.1], "ebv": [0.03, 0.01], "imag": [19, 18]}
    found = balcore.find(tmp_path, redshifts=table, ebv="ebv")
    assert found[["Z", "EBV", "IMAG"]][:2].as_array().tolist() == [(2.1, 0.01, 18), (2.3, 0.03, 19)]
    assert found["STATUS"].tolist() == ["ok", "ok", "no_redshift"]


def test_duplicated_and_unmatched_rows_are_reported(tmp_path, caplog):
    (tmp_path / "z.csv").write_text("targetid,z\n1,2.1\n1,2.2\n2,2.2\n2,2.2\n3,2.0\n")
    found = balcore.find([quasar(TARGETID=1), quasar(TARGETID=2)], redshifts=tmp_path / "z.csv")
    assert found["STATUS"].tolist() == ["ambiguous_redshift", "ok"]
    assert "lines 2, 3" in found["MESSAGE"][0]
    assert "duplicate rows" in caplog.text
    assert "1 of its 5 rows match no spectrum (line 6)" in caplog.text


@pytest.mark.parametrize(("good", "bad"), [(0, 4), ("False", "True")])
def test_a_mask_column_is_obeyed(tmp_path, good, bad):
    header, *rows = spectrum_table(quasar(wavelength=BOSS[:200]))
    table = [[*header, "Mask"], *([*row, bad if i == 50 else good] for i, row in enumerate(rows))]
    assert np.flatnonzero(np.isnan(read_one(tmp_path, lines(table)).flux)).tolist() == [50]


def test_the_kind_of_noise_is_what_the_table_states(tmp_path, caplog):
    s = quasar()
    rows = np.transpose([s.wavelength, s.flux, s.ivar]).tolist()
    assert_same(read_one(tmp_path, lines([["wave", "flux", "err (ivar)"], *rows])), s)
    assert_same(read_one(tmp_path, lines([["wave", "flux", "ivar"], *rows]), noise="error"), s)
    read_one(tmp_path, lines([["wave", "flux", "error"], *rows]))
    assert "suggests ivar" in caplog.text
    with pytest.raises(balcore.BalcoreError, match="--noise"):
        read_one(tmp_path, lines([["wave", "flux", "noise"], *rows]))


def test_a_z_magnitude_is_never_the_redshift():
    spectrum, table = (
        quasar(RA=0.039264, DEC=-10.46441),
        {"name": ["J000009.42-102751.8"], "z": [18.6]},
    )
    assert balcore.find(spectrum, redshifts=table | {"redshift": [2.21]})["Z"][0] == 2.21
    with pytest.raises(balcore.BalcoreError, match="--z-column"):
        balcore.find(spectrum, redshifts=table)
