import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest

import balcore
from balcore.errors import UsageError
from tests.files import DESI_WAVELENGTH
from tests.mocks import BOSS, altered, cut, quasar
from validation.troughs import FlatTrough

RELEASED = ["weighted2026", "allen2011"]
IN_THE_TROUGH = (4700, 4850)


def in_range(spectrum, blue, red):
    return (spectrum.wavelength >= blue) & (spectrum.wavelength <= red)


def assert_same(one, other):
    np.testing.assert_equal(dict(one), dict(other))


@pytest.mark.parametrize("own", [1.5, np.nan])
def test_a_redshift_replaces_the_spectrums_without_changing_it(own):
    spectrum = altered(quasar(), z=own)
    found = balcore.measure(spectrum, z=2.2)
    assert_same(found, balcore.measure(quasar()))
    np.testing.assert_equal((found["Z"], found.spectrum.z, spectrum.z), (2.2, 2.2, own))


@pytest.mark.parametrize(
    "z", [np.nan, np.inf, -0.5, 19, True, "high", [2.2], 2 * u.km, np.ma.masked]
)
def test_a_redshift_that_is_nonsense_is_refused(z):
    with pytest.raises(UsageError, match="z must be one redshift"):
        balcore.measure(quasar(), z=z)


@pytest.mark.parametrize("wavelength", [BOSS, BOSS[::-1], DESI_WAVELENGTH, BOSS[::3]])
def test_a_fit_range_measures_as_the_cut_spectrum_does(wavelength):
    spectrum = quasar(wavelength=wavelength)
    inside = in_range(spectrum, 4200, 7000)
    found = balcore.measure(spectrum, fit_range=(7000, 4200))
    expected = balcore.measure(cut(spectrum, inside))
    assert_same(found, expected)
    for name in ("continuum", "continuum_error", "mask"):
        np.testing.assert_array_equal(getattr(found, name)[inside], getattr(expected, name))
    assert np.isnan(found.continuum[~inside]).all()
    assert found.mask[~inside].all()


def test_a_fit_range_cuts_a_users_continuum_too():
    spectrum = quasar()
    inside, continuum = in_range(spectrum, 4200, 7000), balcore.measure(spectrum).continuum
    found = balcore.measure(spectrum, continuum=continuum, fit_range=(4200, 7000))
    assert_same(found, balcore.measure(cut(spectrum, inside), continuum=continuum[inside]))
    np.testing.assert_array_equal(found.continuum, np.where(inside, continuum, np.nan))


def test_the_plot_shows_the_flux_outside_the_fit_range():
    spectrum = quasar()
    figure = balcore.measure(spectrum, fit_range=(4200, 7000), unabsorbed=[(6000, 6100)]).plot()
    rest, flux = figure.axes[0].lines[0].get_data()
    plt.close(figure)
    np.testing.assert_allclose(rest * 3.2, spectrum.wavelength)
    np.testing.assert_allclose(flux, spectrum.flux, 1e-6)


@pytest.mark.parametrize("name", ["mask", "unabsorbed", "fit_range"])
@pytest.mark.parametrize(
    "ends", [[420, 485] * u.nm, (0.42 * u.um, 4850), [(420 * u.nm, 485 * u.nm)]]
)
def test_ranges_may_be_quantities(name, ends):
    expected = balcore.measure(quasar(), **{name: (4200, 4850)})
    assert_same(balcore.measure(quasar(), **{name: ends}), expected)


@pytest.mark.parametrize("recipe", RELEASED)
def test_the_masked_fit_never_masks_unabsorbed_pixels(level, recipe):
    spectrum = quasar(snr=10, trough=FlatTrough(-15_000, -8000, 0.3))
    marked = in_range(spectrum, *IN_THE_TROUGH)
    free = balcore.measure(spectrum, recipe=recipe)
    found = balcore.measure(spectrum, recipe=recipe, unabsorbed=[IN_THE_TROUGH])
    assert free.mask[marked].mean() > 0.7
    assert found.mask[marked].mean() < 0.05  # narrow lines are still left out
    assert found.continuum[marked].mean() < 0.97 * free.continuum[marked].mean()
    assert (found["REVIEWED"], found["MAN_MASK"]) == (True, False)
    assert_same(found, balcore.measure(spectrum, recipe=recipe, unabsorbed=marked))


def test_a_mask_and_unabsorbed_pixels_may_be_neighbours():
    spectrum = quasar(wavelength=DESI_WAVELENGTH)
    blue = spectrum.wavelength < 7000
    marked = in_range(spectrum, 6900, 7100)
    assert balcore.measure(spectrum, mask=marked & blue, unabsorbed=marked & ~blue)["MAN_MASK"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"unabsorbed": [(4000, 4100)], "continuum": 8.0}, "unabsorbed= .* continuum="),
        ({"unabsorbed": [(4000, 4100)], "mask": BOSS < 4050}, "4000.4 to 4049.5 Å, are in both"),
        ({"unabsorbed": [True, False]}, "unabsorbed must be True or False for each"),
        ({"unabsorbed": [(4000, 4100), (4200,)]}, "unabsorbed must be"),
        ({"unabsorbed": [4000, 4100] * u.kg}, "unabsorbed is in 'kg'"),
        ({"fit_range": (1300, 2000)}, "1300 to 2000 Å holds no pixel.* observed"),
        ({"fit_range": [(4000, 5000), (6000, 7000)]}, "one pair"),
        ({"fit_range": (4000, np.nan)}, "one pair"),
        ({"fit_range": (None, 7000)}, "one pair"),
        ({"fit_range": 4000}, "one pair"),
    ],
)
def test_faulty_steering_is_refused(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        balcore.measure(quasar(), **arguments)


@pytest.mark.parametrize("name", ["mask", "unabsorbed"])
def test_a_range_in_the_rest_frame_is_warned_of(caplog, name):
    balcore.measure(quasar(), **{name: [(4000, 4100), (1430, 1510)]})
    assert caplog.text.count("holds no pixel") == 1
    assert f"{name}: 1430 to 1510 Å" in caplog.text


def test_a_spectrum_with_no_pixels_still_gives_its_status():
    found = balcore.measure(balcore.Spectrum([], [], [], 2), fit_range=(4000, 7000))
    assert found["STATUS"] == "no_data"
