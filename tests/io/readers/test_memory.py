"""What astroquery, SPARCL and specutils hand over."""

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.io import fits
from astropy.nddata import InverseVariance, StdDevUncertainty

import balcore
from tests import files
from tests.mocks import assert_measures_as, assert_same_rows, between, quasar

UNIT = u.Unit("1e-17 erg/(s cm2 AA)")
SPECTRA = [quasar(z, seed=n) for n, z in enumerate((2.0, 2.4, 2.8))]
FLUX, IVAR = (np.array([getattr(each, name) for each in SPECTRA]) for name in ("flux", "ivar"))
ONE, AXIS = SPECTRA[0], SPECTRA[0].wavelength * u.AA
TROUGH = between(ONE, -15_000, -8000)


def test_hdulists_give_the_rows_of_their_files(tmp_path):
    targets = [quasar(seed=n, wavelength=files.DESI_WAVELENGTH) for n in range(2)]
    paths = [
        files.spec(tmp_path / "spec.fits", ONE),
        files.desi(tmp_path / "coadd-main-dark-1.fits", *targets),
        files.iraf(tmp_path / "iraf.fits", ONE),
        files.write_hdus(tmp_path / "junk.fits", fits.PrimaryHDU(np.ones((9, 9)))),
    ]
    opened = [fits.open(path) for path in paths]
    assert_same_rows(balcore.find(opened), balcore.find(paths))
    assert_measures_as(balcore.measure(fits.HDUList.fromstring(paths[0].read_bytes())), ONE)
    with pytest.raises(balcore.BalcoreError, match="one spectrum, not 2"):
        balcore.measure(opened[1])
    for hdus in opened:
        hdus.close()


@pytest.mark.parametrize("form", ["rows", "columns", "collection"])
def test_several_specutils_spectra_keep_their_own_redshifts(form):
    z, meta = [each.z for each in SPECTRA], {"ra": [1, 2, 3] * u.deg, "dec": [4.0, 5.0, 6.0]}
    if form == "collection":
        parts = {"uncertainty": InverseVariance(IVAR), "meta": meta | {"redshift": z}}
        theirs = specutils.SpectrumCollection(FLUX * UNIT, np.tile(AXIS, (3, 1)), **parts)
    else:
        flux, ivar = (FLUX, IVAR) if form == "rows" else (FLUX.T, IVAR.T)
        parts = {"uncertainty": InverseVariance(ivar), "meta": meta, "redshift": np.array(z)}
        theirs = specutils.Spectrum(flux * UNIT, AXIS, spectral_axis_index=form == "rows", **parts)
    found = balcore.find(theirs)
    assert found["RA"].tolist() == [1, 2, 3]
    for row, spectrum in zip(found, SPECTRA, strict=True):
        assert_measures_as(row, spectrum)


@pytest.mark.filterwarnings("ignore:Not all spectra have associated masks")
def test_a_collection_made_from_spectra_has_a_row_for_each():
    members = [
        specutils.Spectrum(
            s.flux * UNIT, AXIS, uncertainty=InverseVariance(s.ivar), meta={"redshift": s.z}
        )
        for s in SPECTRA
    ]
    found = balcore.find(specutils.SpectrumCollection.from_spectra(members))
    for row, spectrum in zip(found, SPECTRA, strict=True):
        assert_measures_as(row, spectrum)


def test_the_sdsss_bits_are_harmless_only_on_its_pixels():
    axis = np.linspace(3600, 9800, ONE.flux.size) * u.AA
    noise = InverseVariance(ONE.ivar)
    theirs = specutils.Spectrum(ONE.flux * UNIT, axis, uncertainty=noise, mask=TROUGH * 4)
    np.testing.assert_array_equal(np.isnan(next(balcore.read(theirs)).flux), TROUGH)


@pytest.mark.parametrize(
    ("mask", "telescope", "as_ivar", "is_bad"),
    [
        (TROUGH, "", True, True),
        (TROUGH * 1, "", True, True),
        (TROUGH * 16, "", False, False),  # MANYBADCOLUMNS
        (TROUGH * 2**26, "", False, False),  # BADFLUXFACTOR
        (TROUGH * 2**24 + 16, "", True, True),  # NODATA
        (TROUGH, "SDSS 2.5-M", True, False),  # as specutils loads it
        (TROUGH * 1024, "HST", False, False),
        (TROUGH * 16, "HST", False, True),
        (TROUGH * 4, "JWST", False, False),
        (TROUGH * 16, "ESO-VLT-U2", True, True),
    ],
)
def test_a_specutils_mask_is_read_by_its_instruments_bits(mask, telescope, as_ivar, is_bad):
    noise = InverseVariance(ONE.ivar) if as_ivar else StdDevUncertainty(ONE.ivar**-0.5)
    meta = {"header": {"TELESCOP": telescope}}
    theirs = specutils.Spectrum(ONE.flux * UNIT, AXIS, uncertainty=noise, mask=mask, meta=meta)
    np.testing.assert_array_equal(np.isnan(next(balcore.read(theirs)).flux), TROUGH & is_bad)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_specutils_loader_gives_what_the_sdss_file_does(data):
    path = data / "formats" / "sdss" / "spec-0411-51817-0176.fits"
    theirs, (ours,) = specutils.Spectrum.read(path, format="SDSS-III/IV spec"), balcore.find(path)
    assert theirs.mask.mean() > 0.4
    (found,) = balcore.find(theirs, redshifts=ours["Z"])
    for name in ("SN1700", "CHI2", "LOG_F1700"):
        assert found[name] == pytest.approx(ours[name], rel=1e-3)
