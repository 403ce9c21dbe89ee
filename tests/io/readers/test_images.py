"""Images: their axes, null values, and the extensions and files that hold their noise."""

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy import nddata
from astropy.io import fits
from astropy.wcs import WCS

import balcore
from balcore.spectra.units import air_to_vacuum
from tests.files import primary_hdu, table_hdu, write_hdus
from tests.mocks import quasar

QUASAR, OTHER = quasar(snr=20), quasar(snr=20, seed=1, trough=None)
FLUX, IVAR = QUASAR.flux, QUASAR.ivar
LOG = {"CRVAL1": 3.556, "CDELT1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1, "VACUUM": True}
PIXELS = np.arange(1.0, FLUX.size + 1)
LIGHT = 2.99792458e18  # Å/s


@pytest.fixture
def read(tmp_path):
    return lambda *hdus, **how: list(balcore.read(write_hdus(tmp_path / "q.fits", *hdus), **how))


def image(values, name=None, **cards):
    return fits.ImageHDU(values, fits.Header(list(cards.items())), name)


@pytest.mark.parametrize(
    ("kind", "unit", "first", "step", "expected"),
    [
        ("WAVE-F2W", "Angstrom", 4000, 0.5, 4000 / (1 - 0.5 * PIXELS / 4000)),
        ("WAVE-F2W", "", 4000, 0.5, 4000 / (1 - 0.5 * PIXELS / 4000)),
        ("AWAV-F2A", "nm", 400, 1e-6, air_to_vacuum(4000 + 1e-5 * PIXELS)),
        ("WAVN", "cm-1", 25_000, -3, 1e8 / (25_000 - 3 * PIXELS)),
        ("FREQ", "GHz", 7e5, -80, LIGHT / (7e14 - 8e10 * PIXELS)),
        ("FREQ-LOG", "Hz", 7e14, -1e11, LIGHT / 7e14 * np.exp(PIXELS / 7000)),
        ("LINEAR", "cm-1", 25_000, -3, 1e8 / (25_000 - 3 * PIXELS)),
        ("VOPT", "km/s", -9000, 10, 5000 * (1 + (10 * PIXELS - 9000) * 1e13 / LIGHT)),
        ("WAVE-LOG", "Angstroms", 4000, 1, 4000 * np.exp(PIXELS / 4000)),
        ("WAVE", "nm", 400, 0.1, 4000 + PIXELS),
    ],
)
@pytest.mark.parametrize("card", ["CDELT1", "CD1_1"])
def test_an_axis_follows_its_closed_form_from_pixel_0(
    read, kind, unit, first, step, expected, card
):
    cards = {"CTYPE1": kind, "CUNIT1": unit, "CRVAL1": first, card: step, "RESTWAV": 5e-7}
    np.testing.assert_allclose(read(primary_hdu(FLUX, **cards))[0].wavelength, expected, rtol=1e-8)


def test_a_grisms_axis_follows_the_grating_equation(read):
    cards = {
        "CTYPE1": "WAVE-GRI",
        "CUNIT1": "Angstrom",
        "CRVAL1": 6000,
        "CDELT1": 1,
        "CRPIX1": 2000,
    }
    (found,) = read(primary_hdu(FLUX, PV1_0=6e5, PV1_1=1, PV1_2=15.0, **cards))
    lines, incident = 6e-5, np.sin(np.radians(15))  # to the Å
    central = np.arcsin(lines * 6000 - incident)
    angle = central + np.arctan((PIXELS - 2000) * lines / np.cos(central))
    np.testing.assert_allclose(found.wavelength, (incident + np.sin(angle)) / lines, rtol=1e-8)


def test_a_tabulated_axis_is_its_table(read):
    table = table_hdu("WCS-TAB", LAMBDA=[QUASAR.wavelength[:, None]])
    cards = {"CTYPE1": "WAVE-TAB", "CUNIT1": "Angstrom", "CRVAL1": 1, "CRPIX1": 1, "CDELT1": 1}
    (found,) = read(primary_hdu(FLUX, PS1_0="WCS-TAB", PS1_1="LAMBDA", **cards), table)
    np.testing.assert_allclose(found.wavelength, QUASAR.wavelength)


def test_one_spaxel_of_a_cube_is_a_spectrum(read):
    cards = {"CTYPE3": "WAVE-F2W", "CUNIT3": "Angstrom", "CRVAL3": 4000, "CDELT3": 0.5, "CRVAL1": 9}
    (found,) = read(primary_hdu(FLUX[:, None, None], **cards))
    np.testing.assert_allclose([found.wavelength, found.flux], [4000 / (1 - PIXELS / 8000), FLUX])


@pytest.mark.parametrize(
    ("values", "cards", "cause"),
    [
        (FLUX, {"CTYPE1": "WAVE-PLY"}, "not a FITS standard"),
        (FLUX, {"CTYPE1": "VRAD", "DC-FLAG": 0}, "VRAD axis that astropy.wcs cannot follow"),
        (np.array([FLUX] * 3), {}, "not an extracted spectrum"),
        (FLUX, {"CTYPE1": "MULTISPE", "WAT2_001": 'spec1 = "1 1 2 4000 1 9 0"'}, "dispcor"),
    ],
)
def test_what_cannot_be_followed_is_refused(read, values, cards, cause):
    with pytest.raises(balcore.BalcoreError, match=f"q.fits: .*{cause}"):
        read(primary_hdu(values, **LOG | cards))


def test_irafs_linear_orders_are_joined(read):
    text = " ".join(
        f'spec{n + 1} = "{n} {n} 0 {4000 + 1530 * n}. 1. 1530 0. 1 9"' for n in range(3)
    )
    cards = {f"WAT2_00{n + 1}": text[68 * n : 68 * n + 68] for n in range(2)}
    (found,) = read(primary_hdu(FLUX.reshape(3, -1), CTYPE1="MULTISPE", **cards), air=False)
    np.testing.assert_allclose([found.wavelength, found.flux], [3999 + PIXELS, FLUX])


def test_irafs_apertures_are_spectra_of_their_own(read):
    planes = np.array([[FLUX, OTHER.flux], [IVAR**-0.5, 2 * IVAR**-0.5]])
    cards = {"BANDID1": "spectrum", "BANDID2": "sigma", "APNUM2": "2 2 9 19", "RA": 1.0, "DEC": 2.0}
    one, other = read(primary_hdu(planes, **LOG, **cards))
    np.testing.assert_allclose([one.flux, other.flux, other.ivar], [FLUX, OTHER.flux, IVAR / 4])
    assert not np.isfinite(one.meta.get("RA", np.nan))


def test_blank_is_no_flux_once_astropy_has_made_floats_of_integers(tmp_path):
    hdu = primary_hdu(np.where(PIXELS == 9, -99, FLUX * 100).astype("i2"), BLANK=-99, **LOG)
    with fits.open(write_hdus(tmp_path / "q.fits", hdu, image(100 * IVAR**-0.5, "ERR"))) as hdus:
        np.testing.assert_array_equal(hdus[0].data.astype(float), next(balcore.read(hdus)).flux)
        assert np.isnan(hdus[0].data[8])


def test_an_images_unit_may_be_in_the_first_header_and_its_error_have_another(read):
    flam = "erg/s/cm2/A"
    (found,) = read(primary_hdu(BUNIT=f"1e-20 {flam}"), image(FLUX * 1e3, **LOG))
    np.testing.assert_allclose(found.flux, FLUX)
    hdus = (
        primary_hdu(FLUX, BUNIT=f"1e-17 {flam}", **LOG),
        image(1e-17 * IVAR**-0.5, "ERR", BUNIT=flam),
    )
    np.testing.assert_allclose(next(balcore.read(fits.HDUList(list(hdus)))).ivar, IVAR)


@pytest.mark.parametrize("in_memory", [False, True])
def test_blank_is_no_flux(tmp_path, in_memory):
    stored = np.where(PIXELS % 100 == 0, 32767, np.round(FLUX * 100) - 16_000).astype("i2")
    hdu = primary_hdu(stored, **LOG)
    hdu.header.update(BSCALE=0.01, BZERO=160.0, BLANK=32767)
    with fits.open(path := write_hdus(tmp_path / "q.fits", hdu)) as hdus:
        assert hdus[0].data.dtype.kind == "f"
        (found,) = balcore.read(hdus if in_memory else path)
    np.testing.assert_allclose(found.flux, np.where(PIXELS % 100, FLUX, np.nan), atol=0.006)


@pytest.mark.parametrize(
    ("kind", "power"),
    [
        (nddata.StdDevUncertainty, -0.5),
        (nddata.VarianceUncertainty, -1),
        (nddata.InverseVariance, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_specutils_own_file_keeps_its_errors_and_mask(tmp_path, kind, power):
    wcs = WCS({"CTYPE1": "WAVE", "CUNIT1": "Angstrom", "CRVAL1": 4000, "CRPIX1": 1, "CDELT1": 1})
    flux, mask = FLUX * u.Unit("1e-17 erg/(s cm2 AA)"), PIXELS == 50
    theirs = specutils.Spectrum(flux, wcs=wcs, uncertainty=kind(IVAR**power), mask=mask)
    theirs.write(tmp_path / "q.fits", format="wcs1d-fits")
    (found,) = balcore.read(tmp_path / "q.fits")
    expected = [3999 + PIXELS, np.where(mask, np.nan, FLUX), IVAR]
    np.testing.assert_allclose([found.wavelength, found.flux, found.ivar], expected)


@pytest.mark.parametrize(
    ("name", "power"),
    [("INVERSE VARIANCE", 1), ("INV_VAR", 1), ("WEIGHT", 1), ("E_FLUX", -0.5), ("SPEC_RMS", -0.5)],
)
def test_noise_under_other_names_is_no_second_spectrum(read, name, power):
    (found,) = read(primary_hdu(FLUX * 9, **LOG), image((IVAR / 81) ** power, name, **LOG))
    np.testing.assert_allclose(found.ivar, IVAR / 81)


@pytest.mark.parametrize("power", [-0.5, -1, 1])
@pytest.mark.parametrize("cards", [{}, LOG])
def test_an_unnamed_extension_is_the_noise_that_the_scatter_shows(read, power, cards):
    (found,) = read(primary_hdu(FLUX, **LOG), image(IVAR**power, **cards))
    np.testing.assert_allclose(found.ivar, IVAR)


@pytest.mark.parametrize("values", [OTHER.flux, np.abs(quasar(snr=2).flux) / 20, 0 * FLUX + 90])
def test_an_unnamed_extension_that_is_no_noise_is_not_taken_for_it(read, values, caplog):
    (found,) = read(primary_hdu(FLUX * 10, **LOG), image(values * 10))
    assert found.meta["NOISE_ESTIMATED"]
    assert "passed over" in caplog.text
    assert "HDU 1" in caplog.text


def test_a_faint_second_spectrum_is_not_taken_for_the_firsts_errors(read):
    faint = np.random.default_rng(0).normal(1, 0.15, FLUX.size) * IVAR**-0.5
    faint[:2] = -0.1, -0.2
    _, second = read(primary_hdu(FLUX, **LOG), image(faint, **LOG))
    np.testing.assert_allclose(second.flux, faint)


@pytest.mark.parametrize(
    "names",
    [
        ("SCI", "ERR", "SCI", "ERR"),
        ("SCI", "SCI", "ERR", "ERR"),
        ("A_FLUX", "B_FLUX", "B_SIGMA", "A_SIGMA"),
    ],
)
def test_each_flux_gets_its_own_noise(read, names):
    fluxes = [FLUX, OTHER.flux]
    errors = [IVAR**-0.5, 2 * IVAR**-0.5][:: -1 if "A_FLUX" in names else 1]
    hdus = [
        image((errors if n.endswith(("ERR", "MA")) else fluxes).pop(0), n, **LOG) for n in names
    ]
    one, other = read(primary_hdu(), *hdus, image(FLUX, "SKY", **LOG))
    np.testing.assert_allclose([one.flux, one.ivar, other.ivar], [FLUX, IVAR, IVAR / 4])


@pytest.mark.parametrize(
    ("flux", "error", "power"),
    [
        *((f"q_{tag}F", f"q_{tag}E", -0.5) for tag in ("", "n", "b")),
        *(("q_f", "q_e", -0.5), ("q_flux", "q_sig", -0.5), ("q", "q.err", -0.5)),
        *(("q", "q_var", -1), ("q.flux", "q.ivar", 1)),
    ],
)
def test_an_error_file_is_read_with_its_flux_and_never_measured(tmp_path, flux, error, power):
    write_hdus(tmp_path / f"{flux}.fits", primary_hdu(FLUX, **LOG))
    path = write_hdus(tmp_path / f"{error}.fits", primary_hdu(IVAR**power, **LOG))
    (found,) = balcore.read(tmp_path)
    np.testing.assert_allclose(found.ivar, IVAR)
    assert "holds the errors of" in balcore.find(path, redshifts=2.2)["MESSAGE"][0]
