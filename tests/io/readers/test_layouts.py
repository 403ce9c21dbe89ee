import gzip

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.io import fits
from astropy.nddata import StdDevUncertainty

import balcore
from balcore.io import content
from tests import files
from tests.mocks import assert_same_rows, quasar

WRITERS = {
    "spec.fits": files.spec,
    "sdss-v.fits": files.sdss_v,
    "spSpec.fit": files.spspec,
    "spPlate-4000-55555.fits": files.plate,
    "lamost.fits": files.lamost,
    "lamost-table.fits": files.lamost_table,
    "eso.fits": files.eso,
    "iraf.fits": files.iraf,
    "table.fits": files.table,
    "table.ecsv": files.table,
    "table.csv": files.table,
    "plain.txt": files.text,
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_quasar(tmp_path, name, packed):
    spectrum = quasar(snr=10)
    path = WRITERS[name](tmp_path / name, spectrum).rename(tmp_path / "no-hint")
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()) + b"\n")  # as some downloads end
    (found,), expected = balcore.find(path, redshifts=spectrum.z), balcore.measure(spectrum)
    for column in ("BI_CIV", "SN1700", "VMAX_CIV"):
        assert found[column] == pytest.approx(expected[column], rel=1e-3)
    flux = np.nan if "lamost" in name else expected["LOG_F1700"]
    assert found["LOG_F1700"] == pytest.approx(flux, abs=1e-3, nan_ok=True)


def test_desi_arms_are_joined_and_give_the_same_quasar(tmp_path):
    spectrum = quasar(snr=100, wavelength=files.DESI_WAVELENGTH)
    path = files.desi(tmp_path / "coadd-main-dark-1.fits", spectrum)
    (joined,) = balcore.read(path)
    np.testing.assert_allclose([joined.flux, joined.ivar], [spectrum.flux, spectrum.ivar], 1e-6)
    (found,) = balcore.find(tmp_path)
    assert found["TARGETID"] == 39627000000000001
    assert found["BI_CIV"] == pytest.approx(balcore.measure(quasar(snr=100))["BI_CIV"], rel=0.02)


def test_a_desi_catalogue_chooses_the_rows_and_their_redshifts(tmp_path):
    spectra = [quasar(seed=seed, wavelength=files.DESI_WAVELENGTH) for seed in range(4)]
    path = files.desi(tmp_path / "coadd-main-dark-1.fits", *spectra)
    listed = {"TARGETID": [39627000000000003, 39627000000000002], "Z": [2.21, 2.19]}
    found = balcore.find(path, redshifts=listed)
    assert found[["TARGETID", "Z"]].as_array().tolist() == [
        (39627000000000002, 2.19),
        (39627000000000003, 2.21),
    ]


def test_a_plate_takes_each_fibres_redshift_from_zbest(tmp_path):
    files.plate(tmp_path / "spPlate-4000-55555.fits", quasar(2.0), quasar(2.5), quasar(3.0))
    assert balcore.find(tmp_path)[["FIBER", "Z"]].as_array().tolist() == [(1, 2), (2, 2.5), (3, 3)]


def test_fibres_with_no_position_have_names_of_their_own(tmp_path):
    plate = files.plate(tmp_path / "spPlate-4000-55555.fits", quasar(), quasar())
    spectra = [quasar(wavelength=files.DESI_WAVELENGTH)] * 2
    coadd = files.desi(tmp_path / "coadd-main-dark-1.fits", *spectra, targets=[71, 72])
    single = files.table(tmp_path / "spec-4000-55555-0003-mine.ecsv", quasar())
    names = balcore.find([plate, coadd, single])["NAME"]
    assert names.tolist() == ["4000-55555-1", "4000-55555-2", "71", "72", single.name]


def test_long_identifiers_stay_exact(tmp_path):
    (found,) = balcore.find(files.sdss_v(tmp_path / "spec.fits", quasar()))
    assert (found["CATALOGID"], found["PLATE"]) == (27021597765612345, -1)


def test_a_specutils_spectrum_is_taken_as_it_is():
    plain, unit = quasar(), 1e-17 * u.Unit("erg/(s cm2 AA)")
    theirs = specutils.Spectrum(
        flux=plain.flux * unit,
        spectral_axis=plain.wavelength / 10 * u.nm,
        uncertainty=StdDevUncertainty(plain.ivar**-0.5 * unit),
        redshift=plain.z,
    )
    assert balcore.measure(theirs)["BI_CIV"] == pytest.approx(
        balcore.measure(plain)["BI_CIV"], 1e-4
    )


def test_bad_files_get_rows_and_change_no_other(tmp_path):
    good = [files.spec(tmp_path / f"{n}.fits", quasar(seed=n), fiber=n) for n in (1, 2)]
    whole, masked = good[0].read_bytes(), quasar()
    masked.ivar[:] = 0
    contents = {
        "empty": b"",
        "truncated": whole[:20_000],
        "gzip stream": gzip.compress(whole)[:9000],
        "HTML": b"<!DOCTYPE html><html>404</html>",
        "no pixel": files.spec(tmp_path / "masked", masked).read_bytes(),
        "no redshift": files.text(tmp_path / "text", quasar()).read_bytes(),
        "spreadsheet": b"PK\x03\x04" + bytes(100),
    }
    bad = [tmp_path / f"bad{number}.fits" for number in range(len(contents))]
    for path, each in zip(bad, contents.values(), strict=True):
        path.write_bytes(each)

    found = balcore.find([good[0], *bad, tmp_path / "absent.fits", good[1]])
    assert_same_rows(found[[0, -1]], balcore.find(good))
    for row, cause in zip(found[1:-1], [*contents, "No such file"], strict=True):
        assert row["STATUS"] != "ok"
        assert row["MESSAGE"].startswith(row["FILE"])
        assert cause in row["MESSAGE"].removeprefix(row["FILE"])
        assert np.isnan(row["BI_CIV"])
    with pytest.raises(balcore.BalcoreError, match=r"bad0\.fits: is empty"):
        list(balcore.read(bad))


def test_a_header_that_claims_too_much_is_refused(tmp_path):
    path = files.spec(tmp_path / "spec.fits", quasar())
    card = fits.Card("NAXIS2", 4590).image[:30].encode()
    path.write_bytes(
        path.read_bytes().replace(card, fits.Card("NAXIS2", 10**12).image[:30].encode())
    )
    assert "truncated" in balcore.find(path)["MESSAGE"][0]


@pytest.mark.parametrize(("limit", "cause"), [(100, "larger than"), (10_000, "unpacks to")])
def test_files_beyond_the_limits_are_refused(tmp_path, monkeypatch, limit, cause):
    monkeypatch.setattr(content, "MAX_FILE_BYTES", limit)
    monkeypatch.setattr(content, "_MOST_IN_MEMORY", 100_000)
    (tmp_path / "zeros.gz").write_bytes(gzip.compress(b"SIMPLE  =" + bytes(1_000_000)))
    assert cause in balcore.find(tmp_path)["MESSAGE"][0]


def test_too_many_pixels_are_refused(tmp_path):
    image = fits.PrimaryHDU(np.ones(content.MAX_PIXELS + 1, "u1"))
    image.header.update(CRVAL1=4000, CDELT1=0.001)
    image.writeto(tmp_path / "long.fits")
    assert "pixels" in balcore.find(tmp_path)["MESSAGE"][0]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("sdss/spec-3655*", ["ok"]),
        ("sdss/spec-10656*", ["ok"]),
        ("sdss/spec-0411*", ["ok"]),
        ("sdss/spec-00000*", ["no_coverage"]),
        ("sdss/spSpec*", ["no_coverage"] * 2),
        ("sdss/spPlate*", ["unreadable"]),
        ("desi/coadd-4-*", ["ok"]),
        ("desi/coadd-sv3-dark-26065*", ["no_redshift"] * 2 + ["no_target"] * 3),
        ("lamost", ["no_coverage"]),
        ("iraf", ["no_redshift"] * 3),
        ("eso", ["no_redshift"]),
        ("text", ["no_redshift"]),
        ("composites", ["no_redshift"] * 3),
    ],
)
def test_real_samples_are_read_or_refused_with_their_cause(data, pattern, expected):
    assert sorted(balcore.find(str(data / "formats" / pattern))["STATUS"]) == expected


def test_a_real_iraf_quasar_shows_its_lines_at_its_redshift(data):
    (found,) = balcore.find(data / "formats" / "iraf" / "J2125-1719_OPT_A.fits", redshifts=3.9)
    assert found["Z_LINES"] == pytest.approx(3.9, abs=0.03)
    assert found["COARSE"]


@pytest.mark.parametrize(
    ("name", "z", "warning"),
    [
        ("iraf/PH957_f.fits", 2.69, "WARN_REDSHIFT"),  # divided by its continuum
        ("eso/XShooter_XQ100.fits.gz", 4.22, "WARN_BAD_PIXELS"),  # water absorbs at Mg II
    ],
)
def test_real_spectra_that_mislead_are_warned_of(data, name, z, warning):
    (found,) = balcore.find(data / "formats" / name, redshifts=z)
    assert found[warning]
    assert np.isnan(found["LOG_F1700"])


def test_a_published_composite_has_no_trough(data):
    path = data / "formats" / "composites" / "VandenBerk2001.dat"
    (found,) = balcore.find(path, redshifts=2.0, rest_frame=True)
    assert [found[f"BI_{ion}"] for ion in ("SIIV", "CIV", "ALIII", "MGII")] == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("spectra", "kind", "count"), [("1-80693*", "tile", 5), ("*9144*", "healpix", 2)]
)
def test_real_desi_quasars_take_their_catalogues_redshifts(data, spectra, kind, count):
    table = data / "formats" / "quasar_catalogues" / f"QSO_cat_fuji_dark_{kind}.fits.gz"
    found = balcore.find(str(data / "formats" / "desi" / f"coadd-{spectra}"), redshifts=table)
    listed = {row["TARGETID"]: row["Z"] for row in fits.getdata(table)}
    assert found["STATUS"].tolist() == ["ok"] * count
    assert found["Z"].tolist() == [listed[target] for target in found["TARGETID"]]


@pytest.mark.parametrize("name", ["DR14Q_8rows.fits", "DR16Q_13rows.fits"])
def test_a_real_catalogue_and_an_archives_root_are_enough(data, tmp_path, name):
    table = data / "formats" / "quasar_catalogues" / name
    row = fits.getdata(table, 1)[1]
    plate, mjd, fiber = (int(row[key]) for key in ("PLATE", "MJD", "FIBERID"))
    for kind, own in (("full", fiber), ("lite", fiber), ("lite", fiber + 1)):
        path = tmp_path / kind / f"{plate:04d}" / f"spec-{plate:04d}-{mjd}-{own:04d}.fits"
        path.parent.mkdir(parents=True, exist_ok=True)
        files.spec(path, quasar(), own, PLATE=plate, MJD=mjd)
    (found,) = balcore.find(tmp_path, redshifts=table, listed_only=True)
    assert (found["Z"], found["THING_ID"]) == (row["Z"], row["THING_ID"])
