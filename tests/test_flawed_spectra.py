"""Real spectra with flaws that make or hide a trough under the masked fit."""

import numpy as np
import pytest

import balcore
from tests.mocks import altered


@pytest.fixture
def case(data):
    return lambda name, z: next(iter(balcore.read(data / "cases" / f"{name}.txt", redshifts=z)))


def test_a_hot_pixel_leaves_a_trough_as_it_was(case):
    before, after = (balcore.measure(case(f"spike_{n}", 2.9463)) for n in ("before", "after"))
    assert min(before["P_BAL_CIV"], after["P_BAL_CIV"]) > 0.95
    assert after["BI_FIT_CIV"] == pytest.approx(before["BI_FIT_CIV"], rel=0.05)


def test_interpolated_pixels_are_flagged_and_make_no_trough(case):
    native, smooth = (
        balcore.measure(case(f"clean_{n}", 2.0722)) for n in ("native", "interpolated")
    )
    assert (native["WARN_NOISE"], smooth["WARN_NOISE"]) == (False, True)
    assert native["CLASS"] == smooth["CLASS"] == "non-BAL"
    assert smooth["P_BAL_CIV"] == pytest.approx(native["P_BAL_CIV"], abs=0.1)


@pytest.mark.parametrize("factor", [0.5, 10])
@pytest.mark.parametrize(("name", "z"), [("clean_native", 2.0722), ("spike_before", 2.9463)])
def test_wrong_errors_are_flagged_and_change_little(case, name, z, factor):
    spectrum = case(name, z)
    right, wrong = (
        balcore.measure(altered(spectrum, ivar=spectrum.ivar / f**2)) for f in (1, factor)
    )
    assert wrong["WARN_NOISE"]
    assert wrong["NOISE_SCALE"] * factor == pytest.approx(1, rel=0.3)
    assert wrong["P_BAL_CIV"] == pytest.approx(right["P_BAL_CIV"], abs=0.15)
    assert wrong["ERR_BI_CIV"] == pytest.approx(right["ERR_BI_CIV"], rel=0.4, abs=20)


def test_a_fading_red_end_is_no_trough(case):
    assert balcore.measure(case("red_end_fades", 2.3164))["CLASS"] == "non-BAL"


@pytest.mark.parametrize("mjd", [57328, 59188, 60251])
def test_the_infrared_does_not_change_a_weak_lined_quasar(data, mjd):
    path = data / "epochs" / f"J2318-{mjd}.txt.gz"
    (whole,) = balcore.read(path, redshifts=2.678, rest_frame=True)
    optical = altered(whole, ivar=whole.ivar * (whole.wavelength < 10_000))
    found, expected = balcore.measure(whole), balcore.measure(optical)
    rest = whole.wavelength / 3.678
    for blue, red, tolerance in ((1218, 1240, 0.1), (1270, 2000, 0.01)):
        inside = (rest > blue) & (rest < red) & (whole.ivar > 0)
        for reference in (expected.continuum, whole.flux):
            ratio = np.median((found.continuum / reference)[inside])
            assert ratio == pytest.approx(1, abs=tolerance)
    assert max(each[f"P_BAL_{ion}"] for each in (found, expected) for ion in ("SIIV", "CIV")) < 0.1


def test_an_index_over_0_never_has_an_error_of_0(sample):
    found = balcore.find(sample.spectra)
    for name in (f"{index}_{ion}" for index in ("BI", "AI") for ion in ("SIIV", "CIV")):
        assert np.any(found[name] > 0)
        assert np.all(found[f"ERR_{name}"][found[name] > 0] > 0)


def test_troughs_are_seldom_taken_for_noise(sample):
    """Even where they fill much of what is measured."""
    spectra = sample.take(sample.screened("trough"))
    cut = [balcore.measure(s, fit_range=np.multiply((1250, 1700), 1 + s.z)) for s in spectra]
    assert not balcore.find(spectra)["WARN_NOISE"].any()
    assert sum(each["WARN_NOISE"] for each in cut) <= 1 < len(cut)
