from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import balcore
from tests import files
from tests.mocks import BOSS, altered, boxes, quasar


def test_the_plot_shows_what_was_measured():
    found = balcore.measure(quasar(NAME="$a_{"))
    figure = found.plot()
    figure.canvas.draw()
    spectrum, _, civ, *_ = figure.axes
    (continuum,) = (line for line in spectrum.lines if line.get_label().startswith("continuum"))
    np.testing.assert_allclose(continuum.get_ydata(), found.continuum, rtol=1e-6)
    assert f"C IV: BI = {found['BI_CIV']:.0f} ±" in civ.get_title("left")
    assert found["VMAX_CIV"] in [patch.get_x() for patch in civ.patches]
    plt.close(figure)


@pytest.mark.parametrize("changes", [{"z": np.nan}, {"ivar": BOSS * 0}, {"flux": -BOSS}])
def test_a_spectrum_that_was_not_measured_is_drawn_with_the_reason(changes):
    found = balcore.measure(altered(quasar(), **changes))
    figure = found.plot()
    figure.canvas.draw()
    assert found["MESSAGE"][:40] in figure.get_suptitle()
    plt.close(figure)


def test_the_command_draws_one_spectrum_or_a_page_for_each(command):
    path = files.plate(Path("spPlate-4000-55555.fits"), quasar(), quasar(2.6))
    assert "--select" in command("plot", path, "-o", "p.png", code=2)
    command("plot", path, "--select", 2, "-o", "p.png")
    command("plot", path, "-o", "p.pdf")
    assert plt.imread("p.png").std() > 0.05
    assert b"/Count 2" in Path("p.pdf").read_bytes()
    assert "absent.fits: No such file" in command("plot", "absent.fits", "-o", "q.png", code=1)


def test_an_extremely_fast_outflow_is_shown():
    spectrum = quasar(trough=None, NAME="caf\udce9")
    spectrum.flux *= boxes((-45_000, -38_000, 0.5), z=2.2).flux
    found = balcore.measure(spectrum)
    figure = found.plot()
    figure.canvas.draw()
    assert f"BI_EHVO = {found['BI_EHVO']:.0f}" in figure.axes[2].get_title("left")
    (band,) = figure.axes[0].patches
    assert band.get_x() == pytest.approx(1550.77 * np.exp(-45_000 / 3e5), abs=2)
    plt.close(figure)


def labels(axes):
    return [text.get_text() for text in axes.texts]


def test_an_ion_or_the_spectrum_is_drawn_in_the_users_axes():
    found = balcore.measure(quasar())
    figure, (left, right) = plt.subplots(1, 2)
    assert found.plot(left, "C IV", xlim=(-20_000, 1000)) is figure
    assert found.plot(ax=right, xlim=(1400, 1600)) is figure
    figure.canvas.draw()
    assert (left.get_xlim(), right.get_xlim()) == ((-20_000, 1000), (1400, 1600))
    assert labels(left)[1].startswith(f"EW {found.absorbers['EW'][0]:.1f} ±")
    assert left.patches[0].get_x() == found.absorbers["VMAX"][0]
    assert plt.get_fignums() == [figure.number]
    plt.close(figure)


def test_a_stack_has_the_covered_ions_on_one_axis():
    found = balcore.measure(quasar(2.0))
    figure = found.plot(ion="all")
    assert [labels(axes)[0] for axes in figure.axes] == [
        "Lyα",
        "N V",
        "Si IV",
        "C IV",
        "Al III",
        "Mg II",
    ]
    assert len({axes.get_xlim() for axes in figure.axes}) == 1
    assert labels(figure.axes[-1])[1].startswith("EW <")
    plt.close(figure)
    figure, axes = plt.subplots()
    found.plot(axes, ["CIV", "OVI"])
    assert labels(axes.child_axes[1]) == ["O VI", "not covered"]
    for arguments in ((["CIV"],), ([axes] * 3, ["CIV", "NV"]), (axes, []), (axes, "CIII")):
        with pytest.raises(balcore.BalcoreError):
            found.plot(*arguments)
    plt.close(figure)


def test_the_ultraviolet_keeps_its_size_beside_the_infrared():
    spectrum = quasar(wavelength=10 ** (np.arange(35_560, 43_800) / 1e4))
    figure = balcore.measure(spectrum).plot()
    figure.canvas.draw()
    ultraviolet, rest = figure.axes[:2]
    assert ultraviolet.get_xlim()[1] == rest.get_xlim()[0] == 3050
    assert ultraviolet.get_position().width > 0.6
    plt.close(figure)


def test_a_notebook_shows_a_table_in_which_names_stay_text():
    found = balcore.measure(quasar(NAME="<script>"))
    html = found._repr_html_()
    assert "&lt;script&gt;" in html
    assert f"<td>{found.absorbers['EW'][0]:.1f} ± " in html
    assert "no redshift" in balcore.measure(altered(quasar(), z=np.nan))._repr_html_()


def test_the_normalised_spectrum_masks_bad_pixels_and_no_trough(command):
    spectrum = quasar()
    spectrum.ivar[100:103] = 0
    path = files.spec(Path("q.fits"), spectrum)
    found = balcore.measure(spectrum := next(balcore.read(path)))
    table, good = found.normalised, spectrum.ivar > 0
    np.testing.assert_array_equal(table["MASK"], ~good)
    np.testing.assert_allclose((table["FLUX"] * found.continuum)[good], spectrum.flux[good])
    np.testing.assert_allclose(
        (table["ERROR"] * found.continuum)[good], spectrum.ivar[good] ** -0.5
    )
    np.testing.assert_allclose(table["REST_WAVELENGTH"] * 3.2, spectrum.wavelength, 1e-6)
    assert np.isnan(table["FLUX"][~good]).all()

    command("plot", path, "--normalised", "n.fits", "-o", "s.png", "--stack", "CIV,NV")
    command("plot", path, "--normalised", "n.ecsv")
    for name in ("n.fits", "n.ecsv"):
        np.testing.assert_array_equal(next(balcore.read(name, redshifts=2.2)).flux, table["FLUX"])
    assert "is an input" in command("plot", path, "--normalised", path, "--overwrite", code=2)
    assert "--normalised" in command("plot", path, code=2)
