"""Every extension and row of a file is a spectrum, a part of one, or named in the log."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.nddata import StdDevUncertainty
from astropy.table import Table, vstack
from hypothesis import given, settings, strategies as st

import balcore
from tests.files import primary_hdu, table_hdu, write_hdus
from tests.mocks import assert_measures_as, cut, quasar

QUASAR, CLEAN = quasar(snr=10), quasar(snr=10, trough=None, seed=1)
BLUE, RED = slice(0, 1200), slice(1100, None)  # they meet in the trough


def columns(s):
    return {"wave": s.wavelength, "flux": s.flux, "ivar": s.ivar}


def end_to_end(*parts):
    return {key: np.concatenate([columns(each)[key] for each in parts]) for key in columns(CLEAN)}


def extension(s, name=None, **cards):
    hdu = table_hdu(name, **columns(s))
    hdu.header.update(cards)
    return hdu


def find(tmp_path, *hdus, **options):
    return balcore.find(
        write_hdus(tmp_path / "q.fits", primary_hdu(), *hdus), redshifts=2.2, **options
    )


def test_arms_are_scaled_and_joined(tmp_path, caplog):
    red = extension(cut(QUASAR, RED), "RED")
    (found,) = find(tmp_path, red, extension(cut(QUASAR, BLUE, 1.25), "BLUE"))
    assert_measures_as(found, QUASAR, 0.01)
    assert "HDU 1 (RED) is joined with HDU 2 (BLUE) × 0.8" in caplog.text


@pytest.mark.parametrize("pixels", [slice(None), slice(300, 4000), slice(0, 2500)])
def test_extensions_that_share_their_wavelengths_are_not_joined(tmp_path, pixels):
    found = find(tmp_path, extension(cut(CLEAN, pixels)), extension(QUASAR))
    assert found["ENTRY"].tolist() == [1, 2]
    assert_measures_as(found[1], QUASAR)


@pytest.mark.parametrize(
    "cards", [{"OBJECT": ("a", "b")}, {"RA": (1.0, 1.01), "DEC": (2.0, 2.0)}, {"Z": (2.2, 2.3)}]
)
def test_arms_go_with_those_of_their_own_object(tmp_path, cards):
    hdus = [
        extension(cut(spectrum, arm), **{key: values[n] for key, values in cards.items()})
        for arm in (RED, BLUE)
        for n, spectrum in enumerate((CLEAN, QUASAR))
    ]
    one, other = find(tmp_path, *hdus)
    assert one["BI_CIV"] == 0
    assert_measures_as(other, QUASAR, 0.01)


@pytest.mark.parametrize(
    ("blue", "red"),
    [
        ({}, {"Z": 2.2, "RA": 1.0, "DEC": 2.0}),
        ({"OBJECT": "q blue"}, {"OBJECT": "q_RED", "Z": 2.2}),
    ],
)
def test_arms_need_not_both_say_whose_they_are(tmp_path, blue, red):
    arms = extension(cut(QUASAR, BLUE), **blue), extension(cut(QUASAR, RED), **red)
    (found,) = balcore.find(write_hdus(tmp_path / "q.fits", primary_hdu(), *arms))
    assert_measures_as(found, QUASAR)
    np.testing.assert_equal(found["RA"], red.get("RA", np.nan))


def test_the_telescopes_position_does_not_join_the_objects_of_a_mask(tmp_path):
    slits = extension(CLEAN, OBJECT="a"), extension(QUASAR, OBJECT="b")
    path = write_hdus(tmp_path / "q.fits", primary_hdu(RA=1.0, DEC=2.0), *slits)
    found = balcore.find(path, redshifts=2.2, join=True)
    assert found["NAME"].tolist() == ["a", "b"]
    assert np.isnan(found["RA"]).all()


def test_an_image_beside_a_table_is_a_spectrum_too(tmp_path):
    axis = {"CRVAL1": 3.556, "CDELT1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1, "VACUUM": True}
    path = write_hdus(tmp_path / "q.fits", primary_hdu(QUASAR.flux, **axis), extension(CLEAN))
    np.testing.assert_allclose([s.flux for s in balcore.read(path)], [CLEAN.flux, QUASAR.flux])


def test_rows_with_numbers_of_their_own_are_no_arms(tmp_path):
    rows = [columns(cut(QUASAR, arm)) for arm in (slice(2000), slice(1900, 3900))]
    table = table_hdu(id=[7, 8], **{key: [each[key] for each in rows] for key in rows[0]})
    assert find(tmp_path, table)["NAME"].tolist() == ["7", "8"]


def test_arms_end_to_end_are_put_on_one_scale(tmp_path):
    arms = cut(QUASAR, BLUE), cut(QUASAR, RED, 1.6)
    (found,) = balcore.read(
        write_hdus(tmp_path / "q.fits", primary_hdu(), table_hdu(**end_to_end(*arms)))
    )
    np.testing.assert_allclose(found.flux, np.r_[QUASAR.flux[BLUE], QUASAR.flux[RED]])


def test_what_is_no_spectrum_is_named_in_the_log(tmp_path, caplog):
    lines = table_hdu("LINES", wave=[4900.0, 6100], flux=[90.0, 40])
    (found,) = find(tmp_path, lines, extension(CLEAN, "SKY"), extension(QUASAR))
    assert_measures_as(found, QUASAR)
    assert "HDU 1 (LINES), HDU 2 (SKY)" in caplog.text


def test_a_source_that_cannot_be_read_costs_only_its_row(tmp_path):
    broken = extension(CLEAN, OBJECT="a", TUNIT1="pixel")
    found = find(tmp_path, broken, extension(QUASAR, OBJECT="b"))
    assert found[["NAME", "STATUS"]].as_array().tolist() == [("a", "unreadable"), ("b", "ok")]
    assert "q.fits: HDU 1: has wavelengths in 'pixel'" in found["MESSAGE"][0]


def test_an_arm_that_cannot_be_read_fails_its_spectrum(tmp_path):
    (found,) = find(tmp_path, extension(cut(QUASAR, RED)), extension(cut(QUASAR, BLUE), TUNIT1="s"))
    assert found["STATUS"] == "unreadable"


def test_rows_of_arrays_have_their_own_names_and_redshifts(tmp_path):
    spectra = [quasar(2.5, seed=2), QUASAR]
    arrays = {key: [columns(each)[key] for each in spectra] for key in ("wave", "flux", "ivar")}
    table = table_hdu(
        name=None, object=["a", "b"], z=[2.5, 2.2], ra=[1.0, 2], dec=[3.0, 4], **arrays
    )
    found = balcore.find(write_hdus(tmp_path / "q.fits", primary_hdu(), table))
    assert found[["NAME", "Z", "RA"]].as_array().tolist() == [("a", 2.5, 1), ("b", 2.2, 2)]
    assert_measures_as(found[1], QUASAR)


def test_rows_of_arrays_of_any_length_may_be_orders(tmp_path):
    orders = [columns(cut(QUASAR, arm)) for arm in (RED, BLUE)]
    arrays = {key: np.array([each[key] for each in orders], dtype=object) for key in orders[0]}
    assert_measures_as(find(tmp_path, table_hdu(**arrays))[0], QUASAR, 0.01)


def test_specutils_table_of_several_spectra_gives_a_row_for_each(tmp_path):
    flux = np.array([CLEAN.flux, QUASAR.flux]) * u.Unit("1e-17 erg/(s cm2 AA)")
    errors = StdDevUncertainty(np.array([CLEAN.ivar, QUASAR.ivar]) ** -0.5)
    both = specutils.Spectrum(flux, QUASAR.wavelength * u.AA, uncertainty=errors)
    both.write(tmp_path / "q.fits", format="tabular-fits")
    found = balcore.find(tmp_path, redshifts=2.2)
    assert len(found) == 2
    assert_measures_as(found[1], QUASAR)


def test_a_long_table_is_split_by_name(tmp_path):
    both = vstack(
        [Table(columns(s) | {"name": [n] * 4590}) for n, s in (("b", CLEAN), ("a", QUASAR))]
    )
    both.sort("wave", kind="stable")
    both.write(tmp_path / "q.csv")
    found = balcore.find(tmp_path, redshifts=2.2)
    assert found["NAME"].tolist() == ["b", "a"]
    assert_measures_as(found[1], QUASAR)


def test_exposures_end_to_end_are_joined_if_asked(tmp_path):
    Table(end_to_end(QUASAR, cut(QUASAR, slice(None), 2))).write(tmp_path / "q.csv")
    assert "--join" in balcore.find(tmp_path, redshifts=2.2)["MESSAGE"][0]
    assert_measures_as(balcore.find(tmp_path, redshifts=2.2, join=True)[0], QUASAR, 0.03)


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_overlapping_parts_in_any_order_give_the_whole_ones_index(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    whole = quasar(random.uniform(1.9, 3.2), 15, seed=seed)
    ends = [
        0,
        *np.sort(random.choice(np.arange(300, 4300, 100), random.integers(1, 6), False)),
        4590,
    ]
    pixels = [slice(max(a - random.integers(20, 90), 0), b) for a, b in pairwise(ends)]
    parts = [cut(whole, pixels[i], random.uniform(0.5, 2)) for i in random.permutation(len(pixels))]
    path = write_hdus(
        tmp_path_factory.mktemp("parts") / "q.fits", primary_hdu(), *map(extension, parts)
    )
    found = balcore.find([path, balcore.join(parts)], redshifts=whole.z)["BI_CIV"]
    np.testing.assert_allclose(found, [balcore.measure(whole)["BI_CIV"]] * 2, rtol=0.03)
