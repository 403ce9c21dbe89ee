"""Units, frames and marks of missing data: where a misreading would give a plausible number."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import balcore
from tests import files
from tests.mocks import BOSS, assert_same_pixels, between, boxes, quasar

QUASAR = quasar(snr=10)
WAVE, FLUX, ERROR = QUASAR.wavelength, QUASAR.flux, QUASAR.ivar**-0.5


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, *columns, **options):
        np.savetxt(tmp_path / "t.txt", np.transpose(columns), header=header, comments="")
        return next(balcore.read(tmp_path / "t.txt", **options))

    return write_and_read


def assert_is_the_quasar(found):
    assert_same_pixels(found, QUASAR, rtol=1e-6)
    assert found.meta.get("CALIBRATED", True)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("erg/s/cm2/A x 1e-16", "1e-16 erg/(s cm2 AA)"),
        ("erg/cm2/s/A * 10^16", "1e-16 erg/(s cm2 AA)"),
        ("2.5 x 10-17 erg s-1 cm-2 A-1", "2.5e-17 erg/(s cm2 AA)"),
        ("10**(-20)*erg/s/cm**2/Angstrom", "1e-20 erg/(s cm2 AA)"),
        (r"$10^{-15}\,erg\,s^{-1}\,cm^{-2}\,\AA^{-1}$", "1e-15 erg/(s cm2 AA)"),
        ("10⁻¹⁶ erg s⁻¹ cm⁻² Å⁻¹", "1e-16 erg/(s cm2 AA)"),
        ("erg.s**-1.cm**-2.Angstrom**-1", "erg/(s cm2 AA)"),
        ("1E-17 erg/cm/s/Ang", "1e-17 erg/(s cm2 AA)"),
        ("10-16mW/m2/0.1nm", "1e-16 erg/(s cm2 AA)"),
        ("1e-16", "1e-16 erg/(s cm2 AA)"),
        ("erg/s/m2/nm", "erg/(s m2 nm)"),
        ("W/cm2/um", "W/(cm2 um)"),
        ("erg/s/cm2/Hz", "erg/(s cm2 Hz)"),
        ("mJy", "mJy"),
        ("MJy", "MJy"),
    ],
)
def test_a_flux_unit_as_people_write_it(read, text, unit):
    own = (1e-17 * u.Unit("erg/(s cm2 AA)")).to_value(unit, u.spectral_density(WAVE * u.AA))
    assert_is_the_quasar(read("", WAVE, FLUX * own, ERROR * own, flux_unit=text))


@pytest.mark.parametrize(
    "unit", ["counts", "erg/s/A", "erg/s/cm2/A/arcsec2", "10e-17 erg/s/cm2/A", "FLAM16"]
)
def test_a_unit_that_is_not_wholly_understood_gives_no_luminosity(read, unit, caplog):
    found = balcore.measure(read(f"wave flux[{unit}] err", WAVE, FLUX, ERROR, redshifts=2.2))
    assert np.isnan(found["LOG_L1700"])
    assert found["BI_CIV"] == pytest.approx(balcore.measure(QUASAR)["BI_CIV"], rel=1e-4)
    assert unit in caplog.text
    with pytest.raises(balcore.BalcoreError, match="not understood"):
        balcore.read("t.txt", flux_unit=unit)


@pytest.mark.parametrize("size", [1e-5, 1e-28], ids=["Jy", "erg/s/cm2/Hz"])
def test_a_flux_of_no_likely_size_gives_no_luminosity(read, size):
    found = read("", WAVE, FLUX * size, ERROR * size, redshifts=2.2)
    assert np.isnan(balcore.measure(found)["LOG_L1700"])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", [np.arange(WAVE.size), WAVE, FLUX, ERROR]),
        ("Observed wavelength   Error   Flux density", [WAVE, ERROR, FLUX]),
        ("# 1 WAVE [A]\n# 2 ERR\n# 3 FLUX", [WAVE, ERROR, FLUX]),
        ("# wave flux err\n# nm 1e-16 1e-16", [WAVE / 10, FLUX / 10, ERROR / 10]),
        ("# Flux in units of 1e-16 erg/s/cm2/A", [WAVE, FLUX / 10, ERROR / 10]),
        ("Wavelength/nm Flux Error(%)", [WAVE / 10, FLUX, 100 * ERROR / np.abs(FLUX)]),
        ("# converted from wavelengths in air to vacuum", [WAVE, FLUX, ERROR]),
    ],
)
def test_what_stands_above_the_numbers_is_obeyed(read, header, columns):
    assert_is_the_quasar(read(header, *columns))


def test_a_comment_can_say_that_wavelengths_are_in_air(read):
    found = read("# Wavelengths are in air", [5006.843, 6562.80], [1, 1], [1, 1], noise="error")
    np.testing.assert_allclose(found.wavelength, [5008.24, 6564.61], atol=0.01)


@pytest.mark.parametrize(
    ("comment", "z"),
    [("z_em = 2.2", 2.2), ("z_abs = 1.9", np.nan), ("DLA at z = 1.9; quasar z = 2.2", np.nan)],
)
def test_an_absorbers_redshift_is_not_the_quasars(read, comment, z):
    np.testing.assert_equal(read(f"# {comment}", WAVE, FLUX, ERROR).z, z)


@pytest.mark.parametrize("form", ["ascii.ipac", "ascii.mrt", "votable", "fits"])
@pytest.mark.filterwarnings("ignore::astropy.units.UnitsWarning")
def test_the_archives_standard_tables(tmp_path, form):
    unit = u.Unit("erg/(s cm2 AA)")
    columns = {"loglam": np.log10(WAVE), "flux": FLUX * 1e-17 * unit, "ivar": QUASAR.ivar * 1e34}
    Table(columns).write(tmp_path / "spectrum", format=form)
    Table({"file": ["other", "spectrum"], "z": [3, 2.2]}).write(tmp_path / "z", format=form)
    (found,) = balcore.read(tmp_path / "spectrum", redshifts=tmp_path / "z")
    assert_is_the_quasar(found)
    assert found.z == 2.2


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ([np.tile(WAVE, 2), np.tile(FLUX, 2), np.tile(ERROR, 2)], "2 times"),
        ([np.arange(WAVE.size), FLUX], "pixel numbers"),
        ([WAVE, FLUX, balcore.measure(QUASAR).continuum], "continuum"),
        ([WAVE, ERROR, FLUX], "--columns"),
    ],
)
def test_columns_that_are_not_what_they_seem_are_refused(read, columns, cause):
    with pytest.raises(balcore.BalcoreError, match=cause):
        read("", *columns)


def test_arms_that_overlap_are_one_spectrum(read):
    pixels = np.r_[2000 : WAVE.size, 0:2500]
    assert read("", WAVE[pixels], FLUX[pixels], ERROR[pixels]).flux.size == pixels.size


@pytest.mark.parametrize(("flux", "error"), [(0, 1), (-1, 9999 * (5000 / BOSS))])
def test_a_gap_that_was_filled_in_is_no_trough(read, flux, error):
    clean = quasar(snr=10, trough=None)
    gap = between(clean, -15_000, -8000)
    columns = np.where(gap, flux, clean.flux), np.where(gap, error, clean.ivar**-0.5)
    found = balcore.measure(read("", BOSS, *columns, redshifts=2.2))
    assert (found["BI_CIV"], found["N_BR_CIV"], found["BBP_CIV"]) == (0, gap.sum(), True)


def test_a_models_black_trough_is_no_gap(read):
    model = boxes((-15_000, -8000, 1))
    assert np.all(read("", BOSS, model.flux, model.ivar**-0.5).ivar > 0)


def test_an_images_quality_extension_is_obeyed(tmp_path):
    path = files.iraf(tmp_path / "iraf.fits", QUASAR)
    fits.append(path, np.int16(np.arange(WAVE.size) == 50), fits.Header({"EXTNAME": "DQ"}))
    assert np.flatnonzero(np.isnan(next(balcore.read(path)).flux)).tolist() == [50]


@pytest.mark.parametrize("write", [files.spec, files.lamost_table])
def test_options_leave_alone_what_a_format_states(tmp_path, write):
    options = {"air": True, "noise": "error", "rest_frame": True, "wavelength_unit": "nm"}
    (found,) = balcore.read(write(tmp_path / "spectrum.fits", QUASAR), **options)
    np.testing.assert_allclose([found.wavelength, found.ivar], [WAVE, QUASAR.ivar], rtol=1e-6)


def test_arrays_are_moved_to_vacuum_once():
    (one,), (listed,) = (balcore.read(QUASAR, redshifts=z, air=True) for z in (2.2, [2.2]))
    np.testing.assert_allclose(one.wavelength / WAVE, 1.00028, atol=1e-5)
    np.testing.assert_array_equal(listed.wavelength, one.wavelength)
