"""Each instrument's file, in the layout that its maker documents."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits

import balcore
from tests import files
from tests.files import primary_hdu, table_hdu, write_hdus
from tests.mocks import assert_measures_as, between, quasar

QUASAR, CLEAN = quasar(snr=10), quasar(snr=10, trough=None, seed=1)
WAVE, ERROR = QUASAR.wavelength, QUASAR.ivar**-0.5
STRETCH = between(CLEAN, -15_000, -8000)
ORDERS = [slice(1500, 3200), slice(0, 1600), slice(3100, None)]


def with_cards(hdu, **cards):
    hdu.header.update({f"HIERARCH {k}" if len(k) > 8 else k: v for k, v in cards.items()})
    return hdu


def find(tmp_path, *hdus, **options):
    return balcore.find(write_hdus(tmp_path / "file.fits", *hdus), **{"redshifts": 2.2} | options)


def bad_pixels(tmp_path, *hdus):
    (found,) = balcore.read(write_hdus(tmp_path / "file.fits", *hdus))
    return np.isnan(found.flux) | (found.ivar == 0)


def extraction(name, s, pixels=slice(None), kind="OPT", flux="FLAM", good=True):
    values = {"WAVE": WAVE, flux: s.flux, f"{flux}_IVAR": s.ivar, "MASK": good & (WAVE > 0)}
    return table_hdu(name, **{f"{kind}_{key}": each[pixels] for key, each in values.items()})


@pytest.mark.parametrize("name", ["OBJ0{}00-MSC01-ORDER001{}", "OBJ0{}00-ORDER001{}-DET01"])
def test_pypeits_objects_are_rows_and_their_orders_parts(tmp_path, caplog, name):
    orders = [
        extraction(name.format(n, i), spectrum, pixels)
        for i, pixels in enumerate(ORDERS)
        for n, spectrum in ((3, CLEAN), (5, QUASAR))
    ]
    detector = table_hdu("MSC01-DETECTOR", gain=[1.2])
    found = find(tmp_path, primary_hdu(PYP_SPEC="keck_hires", RA=10.0, DEC=5.0), *orders, detector)
    assert found[["NAME", "ENTRY"]].as_array().tolist() == [("OBJ0300", 1), ("OBJ0500", 2)]
    assert found["BI_CIV"][0] == 0
    assert_measures_as(found[1], QUASAR, 0.01)
    assert np.isnan(found["RA"]).all()  # the pointing is no one object's position
    assert "HDU 7 (MSC01-DETECTOR)" in caplog.text


def test_a_slitmask_names_and_places_pypeits_objects(tmp_path):
    named = {"MASKDEF_OBJNAME": "q1", "RA": 10.0, "DEC": 5.0}
    one = with_cards(extraction("SPAT0176-SLIT0175-DET01", QUASAR, kind="BOX"), **named)
    other = with_cards(extraction("SPAT0190-SLIT0175-DET01", CLEAN), MASKDEF_OBJNAME="SERENDIP")
    found = find(tmp_path, primary_hdu(), one, other)
    assert found["NAME"].tolist() == ["q1", "SPAT0190-SLIT0175-DET01"]
    assert (found["RA"][0], found["DEC"][0]) == (10, 5)
    assert_measures_as(found[0], QUASAR)


def test_a_slitmasks_object_on_two_detectors_is_one_spectrum(tmp_path):
    pieces = [
        with_cards(extraction(f"SPAT017{n}-SLIT0175-DET0{n}", QUASAR, pixels), MASKDEF_OBJNAME="q")
        for n, pixels in ((1, slice(1200)), (5, slice(1200, None)))
    ]
    (found,) = find(tmp_path, primary_hdu(), *pieces)
    assert_measures_as(found, QUASAR)


def test_pypeits_counts_give_no_luminosity(tmp_path, caplog):
    table = extraction("SPAT0176-SLIT0175-DET01", QUASAR, flux="COUNTS")
    (found,) = find(tmp_path, primary_hdu(TARGET="J1217"), table)
    assert (found["NAME"], found["CLASS"]) == ("J1217", "HiBAL")
    assert np.isnan(found["LOG_F1700"])
    assert "flux it first" in caplog.text


@pytest.mark.parametrize("coadded", [False, True])
def test_pypeits_mask_is_set_where_pixels_are_good(tmp_path, coadded):
    coadd = table_hdu("SPECTRUM", wave=WAVE, flux=CLEAN.flux, ivar=CLEAN.ivar, mask=1 - STRETCH)
    table = coadd if coadded else extraction("SPAT0176-SLIT0175-DET01", CLEAN, good=~STRETCH)
    np.testing.assert_array_equal(bad_pixels(tmp_path, primary_hdu(PYP_SPEC="x"), table), STRETCH)


def x1d(wavelength, flux, error, **others):
    table = table_hdu("SCI", WAVELENGTH=wavelength, FLUX=flux, ERROR=error, **others)
    return with_cards(table, TUNIT1="Angstroms", TUNIT2="erg /s /cm**2 /angstrom")


def test_hsts_segments_and_exposures_are_one_spectrum(tmp_path):
    noise = np.random.default_rng(9).normal(0, ERROR)  # which cancels in the mean of the two
    exposures = [
        x1d(*(v.reshape(2, -1)[::-1] for v in (WAVE, flux * 1e-17, ERROR * 2**0.5 * 1e-17)))
        for flux in (QUASAR.flux + noise, QUASAR.flux - noise)
    ]
    header = primary_hdu(TELESCOP="HST", TARGNAME="PG0946", RA_TARG=147.4, DEC_TARG=29.9)
    (found,) = find(tmp_path, header, *exposures)
    assert (found["NAME"], found["RA"], found["ENTRY"]) == ("PG0946", 147.4, -1)
    assert found["SN1700"] == pytest.approx(balcore.measure(QUASAR)["SN1700"], rel=1e-3)
    assert_measures_as(found, QUASAR)


@pytest.mark.parametrize(("scale", "left"), [(1.1, 1.1), (1.5, 1)])
def test_hsts_parts_are_scaled_only_if_they_plainly_differ(tmp_path, scale, left):
    blue = x1d([WAVE[:2000]], [QUASAR.flux[:2000]], [ERROR[:2000]])
    red = x1d([WAVE[1800:]], [QUASAR.flux[1800:] * scale], [ERROR[1800:] * scale])
    path = write_hdus(tmp_path / "q.fits", primary_hdu(INSTRUME="STIS"), blue, red)
    (found,) = balcore.read(path)
    assert found.flux[-1] == pytest.approx(1e17 * left * QUASAR.flux[-1])


@pytest.mark.parametrize(
    ("cards", "bit", "is_bad"),
    [
        ({"INSTRUME": "STIS"}, 1024, False),  # a small blemish
        ({"INSTRUME": "STIS"}, 512, True),
        ({"INSTRUME": "COS", "DETECTOR": "FUV"}, 4, False),  # a grid wire's shadow
        ({"INSTRUME": "COS", "DETECTOR": "FUV"}, 8192, True),
        ({"INSTRUME": "COS", "DETECTOR": "NUV"}, 128, True),
        ({"INSTRUME": "COS", "SDQFLAGS": 188}, 4, True),
    ],
)
def test_only_hsts_serious_flags_are_bad(tmp_path, cards, bit, is_bad):
    table = x1d([WAVE], [CLEAN.flux], [ERROR], DQ=[np.int16(bit * STRETCH)])
    bad = bad_pixels(tmp_path, primary_hdu(TELESCOP="HST", **cards), table)
    np.testing.assert_array_equal(bad, STRETCH & is_bad)


def test_cos_pixels_with_no_weight_are_bad(tmp_path):
    table = x1d([WAVE], [CLEAN.flux], [ERROR], DQ_WGT=[1.0 - STRETCH])
    np.testing.assert_array_equal(bad_pixels(tmp_path, primary_hdu(TELESCOP="HST"), table), STRETCH)


def test_a_few_photons_a_pixel_give_the_true_mean_flux(tmp_path):
    counts = np.random.default_rng(0).poisson(2.0, 16_384)
    net = counts - 0.01 - 1e-7 * np.arange(counts.size)  # less a background
    pixels = 1300 + 0.01 * np.arange(counts.size), net * 1e-15, np.sqrt(counts) * 1e-15
    table = x1d(*([each] for each in pixels), NET=[net / 100], EXPTIME=[100.0])
    (found,) = balcore.read(write_hdus(tmp_path / "x1d.fits", primary_hdu(TELESCOP="HST"), table))
    assert np.average(found.flux, weights=found.ivar) == pytest.approx(200, rel=0.04)
    assert np.mean(found.ivar**-0.5) == pytest.approx(100 * 2**0.5, rel=0.06)


def in_janskys(s):
    each = (1e-17 * u.Unit("erg/(s cm2 AA)")).to_value(u.Jy, u.spectral_density(WAVE * u.AA))
    return {"WAVELENGTH": WAVE / 1e4, "FLUX": s.flux * each, "FLUX_ERROR": ERROR * each}


def extract1d(columns, **cards):
    return with_cards(
        table_hdu("EXTRACT1D", **columns), TUNIT1="um", TUNIT2="Jy", TUNIT3="Jy", **cards
    )


def test_each_of_jwsts_sources_has_a_row(tmp_path):
    blue, red = ({k: v[pixels] for k, v in in_janskys(QUASAR).items()} for pixels in ORDERS[1::-1])
    found = find(
        tmp_path,
        primary_hdu(TELESCOP="JWST", TARG_RA=1.0, TARG_DEC=2.0),
        extract1d(blue, SOURCEID=7, SPORDER=2, SRCRA=1.1, SRCDEC=2.1),
        extract1d(in_janskys(CLEAN), SOURCEID=8, SRCNAME="1222_8"),
        extract1d(red, SOURCEID=7, SPORDER=1, SRCRA=1.1, SRCDEC=2.1),
    )
    assert found["NAME"].tolist() == ["source 7", "1222_8"]
    np.testing.assert_array_equal(found["RA"], [1.1, np.nan])
    assert_measures_as(found[0], QUASAR, 0.03)
    assert_measures_as(found[1], CLEAN)


def test_jwsts_slitless_sources_are_rows_padded_with_nan(tmp_path):
    both = in_janskys(CLEAN), in_janskys(QUASAR)
    columns = {key: [np.r_[each[key], [np.nan] * 9] for each in both] for key in both[0]}
    columns |= {"SOURCE_ID": [4, 9], "SOURCE_RA": [1.0, 1.1], "SOURCE_DEC": [2.0, 2.1]}
    found = find(tmp_path, primary_hdu(TELESCOP="JWST"), extract1d(columns))
    assert found[["NAME", "DEC"]].as_array().tolist() == [("source 4", 2.0), ("source 9", 2.1)]
    assert_measures_as(found[1], QUASAR)


def test_jwsts_names_part_sources_that_have_one_number(tmp_path):
    pairs = zip("ab", (CLEAN, QUASAR), strict=True)
    sources = [extract1d(in_janskys(each), SOURCEID=0, SRCNAME=name) for name, each in pairs]
    found = find(tmp_path, primary_hdu(), *sources)
    assert found["NAME"].tolist() == ["a", "b"]
    assert_measures_as(found[1], QUASAR)


def test_jwsts_units_are_microns_and_janskys_if_it_states_none(tmp_path):
    table = table_hdu("COMBINE1D", **in_janskys(QUASAR))
    assert_measures_as(find(tmp_path, primary_hdu(), table)[0], QUASAR)


def test_only_jwsts_do_not_use_is_bad(tmp_path):
    table = extract1d(in_janskys(CLEAN) | {"DQ": np.uint32(2**31 + 4 + STRETCH)})  # 4 is a jump
    np.testing.assert_array_equal(bad_pixels(tmp_path, primary_hdu(), table), STRETCH)


@pytest.mark.parametrize("names", [("FLUX", "ERROR", "WAVELENGTH"), ("PRIMARY", "", "")])
def test_linetools_wavelengths_come_before_an_old_header(tmp_path, names):
    flux = primary_hdu(QUASAR.flux, EXTNAME=names[0], CRVAL1=3000.0, CDELT1=2.0)
    others = [fits.ImageHDU(v, name=name) for v, name in zip((ERROR, WAVE), names[1:], strict=True)]
    assert_measures_as(find(tmp_path, flux, *others)[0], QUASAR)


def test_linetools_unnamed_noise_is_not_taken_for_an_error_if_it_is_none(tmp_path):
    hdus = primary_hdu(QUASAR.flux * 9), fits.ImageHDU(QUASAR.ivar / 81), fits.ImageHDU(WAVE)
    assert "scatter suggests ivar" in find(tmp_path, *hdus)["MESSAGE"][0]
    (found,) = balcore.read(tmp_path, noise="ivar")
    np.testing.assert_allclose(found.ivar, QUASAR.ivar / 81)


def test_a_second_spectrum_may_follow_linetools_three_images(tmp_path):
    images = [
        fits.ImageHDU(values, name=name)
        for each in (CLEAN, QUASAR)
        for name, values in {
            "FLUX": each.flux,
            "ERROR": each.ivar**-0.5,
            "WAVELENGTH": WAVE,
        }.items()
    ]
    _, second = find(tmp_path, primary_hdu(CLEAN.flux, EXTNAME="FLUX"), *images[1:])
    assert_measures_as(second, QUASAR)


@pytest.mark.parametrize("comment", ["", "Arbitrary units"])
def test_uves_poplers_flux_gets_its_continuum_back(tmp_path, comment):
    continuum, status = balcore.measure(QUASAR).continuum, np.where(WAVE > 9000, -3, 1)
    continuum = np.nan_to_num(continuum, nan=1)
    rows = [QUASAR.flux / continuum, ERROR / continuum, ERROR, continuum, status, *[0 * WAVE] * 4]
    cards = {"CRVAL1": 3.556, "CD1_1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1, "UP_ZEM": 2.2}
    image = primary_hdu(np.array(rows), ARRAY1="Normalized flux spectrum", **cards)
    image.header["ARRAY4"] = ("Continuum by which data are normalized", comment)
    (found,) = balcore.read(write_hdus(tmp_path / "squad.fits", image))
    expected = [WAVE, np.where(WAVE > 9000, np.nan, QUASAR.flux)]
    np.testing.assert_allclose([found.wavelength, found.flux], expected)
    assert np.isnan(balcore.measure(found)["LOG_F1700"]) == bool(comment)


@pytest.mark.parametrize("fluxed", [False, True])
def test_esos_reduced_flux_is_used_if_there_is_no_other(tmp_path, fluxed):
    columns = {"WAVE": [WAVE], "FLUX_REDUCED": [QUASAR.flux * 9], "ERR_REDUCED": [ERROR * 9]}
    columns |= {"BGFLUX_REDUCED": [ERROR]} | (
        {"FLUX": [QUASAR.flux], "ERR": [ERROR]} if fluxed else {}
    )
    (found,) = balcore.read(write_hdus(tmp_path / "ADP.fits", primary_hdu(), table_hdu(**columns)))
    scale = 1 if fluxed else 9
    np.testing.assert_allclose([found.flux, found.ivar**-0.5], [QUASAR.flux * scale, ERROR * scale])


@pytest.fixture
def coadd(tmp_path):
    spectra = [quasar(seed=seed, wavelength=files.DESI_WAVELENGTH) for seed in range(3)]
    return files.desi(tmp_path / "coadd-main-dark-1.fits", *spectra, targets=[5, 6, -7])


def test_a_desi_file_cut_between_any_two_hdus_is_refused(coadd):
    with fits.open(coadd) as hdus:
        starts = [hdu.fileinfo()["hdrLoc"] for hdu in hdus[2:]]
    whole = coadd.read_bytes()
    for start in starts:
        coadd.write_bytes(whole[:start])
        (found,) = balcore.find(coadd)
        assert found["STATUS"] == "unreadable"
        assert "is cut off" in found["MESSAGE"]


def test_a_whole_desi_file_may_lack_an_arm(coadd):
    with fits.open(coadd, mode="update") as hdus:
        del hdus[-3:]
        hdus.append(table_hdu("SCORES", TARGETID=[5, 6, -7]))
    assert balcore.find(coadd)["STATUS"].tolist() == ["ok"] * 3


def test_a_blank_objtype_is_a_mocks_target_unless_the_fibre_was_unassigned(coadd):
    with fits.open(coadd, mode="update") as hdus:
        hdus[1] = table_hdu(
            "FIBERMAP", TARGETID=[5, 6, -7], OBJTYPE=[" "] * 3, FIBERSTATUS=[0, 1, 0]
        )
    assert balcore.find(coadd)["STATUS"].tolist() == ["ok", "no_target", "no_target"]


def test_desis_revised_redshift_is_used_where_quasarnet_is_sure(coadd):
    columns = {"TARGETID": [-7, 6, 5], "Z_NEW": [2.5, 2.6, 2.7], "C_MgII": [0.999, 0.5, 0.999]}
    revised = table_hdu("QN_RR", **columns, C_CIV=[0.1] * 3, IS_QSO_QN_NEW_RR=[False, True, True])
    path = write_hdus(coadd.with_name("qso_qn-main-dark-1.fits"), primary_hdu(), revised)
    assert balcore.find(coadd.parent)["Z"].tolist() == [2.7, 2.2, 2.2]
    path.write_bytes(path.read_bytes()[:4000])
    assert all("qso_qn-main-dark-1.fits is truncated" in m for m in balcore.find(coadd)["MESSAGE"])
