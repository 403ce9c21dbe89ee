import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table

import balcore
from balcore.absorption.definitions import ALIII, CIV, MGII, SIIV, wavelength_of
from balcore.catalogue.overrides import Decisions
from balcore.catalogue.pipeline import measure_batch
from balcore.cli.printout import short_table
from balcore.run.settings import make_method
from tests.mocks import BOSS, altered, between, boxes, quasar
from validation.injection import COMPANIONS
from validation.troughs import FlatTrough

BAL, ELSEWHERE, MINI, SLOW = (-12_000, -6000), (-22_000, -16_000), (-9000, -7500), (-3500, 0)
# Fe II's resonance multiplets, for an absorber at rest.
IRON = [(2327, 2415), (2585, 2633)]


def absorbed(z, *troughs, snr=20):
    """A continuum of 1, and a box for each (ion, velocities, depth)."""
    spectrum = boxes(z=z, snr=snr)
    for ion, velocities, depth in troughs:
        spectrum.flux[between(spectrum, *velocities, ion)] *= 1 - depth
    return spectrum


def classes_of(spectrum, **arguments):
    found = balcore.measure(spectrum, **arguments)
    return found["CLASS"], found["SUBCLASS"]


@pytest.mark.parametrize(
    ("z", "troughs", "expected"),
    [
        (2, [], ("non-BAL", "")),
        (2, [(CIV, BAL, 0.5)], ("HiBAL", "")),
        (2, [(CIV, BAL, 0.5), (SIIV, BAL, 0.4)], ("HiBAL", "")),
        (2, [(CIV, BAL, 0.5), (SIIV, ELSEWHERE, 0.4)], ("HiBAL", "EHVO")),
        (2, [(SIIV, BAL, 0.4)], ("non-BAL", "EHVO")),
        (2, [(CIV, MINI, 0.5)], ("non-BAL", "mini-BAL")),
        (2, [(CIV, SLOW, 0.6), (SIIV, SLOW, 0.4)], ("non-BAL", "mini-BAL")),
        (2, [(CIV, (-9000, -8600), 0.7)], ("non-BAL", "")),
        (2, [(CIV, BAL, 0.6), (ALIII, BAL, 0.25)], ("LoBAL", "")),
        (2, [(CIV, BAL, 0.9), (ALIII, MINI, 0.4), (MGII, MINI, 0.6)], ("LoBAL", "")),
        (2, [(CIV, SLOW, 0.9), (MGII, SLOW, 0.6)], ("LoBAL", "")),
        (2, [(CIV, BAL, 0.6), (ALIII, ELSEWHERE, 0.3)], ("HiBAL", "")),
        (2, [(MGII, BAL, 0.6)], ("non-BAL", "")),
        (5.2, [(CIV, (-27_000, 0), 0.95)], ("HiBAL", "")),  # no low ion is seen
        (6.3, [(SIIV, BAL, 0.5)], ("HiBAL", "")),  # nor is C IV
        (0.8, [(MGII, BAL, 0.4)], ("LoBAL", "")),
        (0.8, [], ("unknown", "no low-ion trough")),
        (1.4, [], ("unknown", "no low-ion trough")),
        (0.8, [(MGII, MINI, 0.6)], ("unknown", "no low-ion trough")),  # it may be a doublet
        (0.35, [], ("unknown", "")),
    ],
)
def test_the_class_follows_the_velocities_that_ions_share(z, troughs, expected):
    assert classes_of(absorbed(z, *troughs), continuum=1) == expected


@pytest.mark.parametrize("z", [1.0, 2.2])
@pytest.mark.parametrize(("shift", "expected"), [(-6000, "FeLoBAL"), (12_000, "")])
def test_iron_counts_only_at_the_velocity_of_the_low_ions(z, shift, expected):
    spectrum, rest = quasar(z, snr=10, trough=None), BOSS / (1 + z)
    spectrum.flux *= FlatTrough(-7500, -4500, 0.7).transmission(rest, COMPANIONS[MGII])
    for blue, red in np.multiply(IRON, np.exp(shift / 3e5)):
        spectrum.flux[(rest > blue) & (rest < red)] *= 0.6
    assert classes_of(spectrum) == ("LoBAL", expected)


def test_only_a_quasar_with_signal_is_said_to_have_no_low_ion_trough():
    star = altered(quasar(1.0), flux=10 + np.random.default_rng(0).normal(0, 0.4, BOSS.size))
    faint, sound = (quasar(1.0, snr, trough=None) for snr in (0.3, 10))
    found = balcore.find([star, faint, sound])
    assert found["CLASS"].tolist() == ["unknown"] * 3
    assert found["SUBCLASS"].tolist() == ["", "", "no low-ion trough"]


@pytest.mark.parametrize("recipe", ["weighted2026", "allen2011"])
def test_the_older_recipes_keep_their_rules(recipe):
    lone = absorbed(2, (SIIV, BAL, 0.4))
    assert classes_of(lone, continuum=1, recipe=recipe) == ("HiBAL", "")


def test_strong_published_ehvos_are_named_and_are_no_bal_quasars_for_it(data):
    published = Table.read(data / "ehvo" / "published.csv")
    published = published[published["bi_ehvo"] > 1000]
    files = [data / "ehvo" / file for file in published["file"]]
    found = balcore.find(files, redshifts=published["z"])
    assert found["SUBCLASS"].tolist() == ["EHVO"] * 3
    assert np.array_equal(found["CLASS"] == "HiBAL", found["P_BAL_CIV"] > 0.5)


def test_a_real_quasar_with_narrow_low_ion_troughs_is_a_lobal(data):
    (file,) = data.glob("quasars/*4626-55647-0736*")
    assert classes_of(next(balcore.read(file, redshifts=data / "quasars.csv"))) == ("LoBAL", "")


@pytest.mark.parametrize(("kind", "z"), [("felobal", 2.2), ("felobal", 1), ("lobal", 2.2)])
def test_of_the_published_composites_only_the_felobal_is_so_named(data, kind, z):
    rest, flux, _, count = np.loadtxt(data / "templates" / f"sdssedrqsobal.{kind}.spec.gz").T
    kept = (count > 0) & (rest * (1 + z) > BOSS[0]) & (rest * (1 + z) < BOSS[-1])
    sigma = np.full(kept.sum(), np.median(flux[kept]) / 30)
    noisy = np.random.default_rng(0).normal(flux[kept], sigma)
    found = classes_of(balcore.Spectrum(rest[kept] * (1 + z), noisy, sigma**-2, z))
    assert (found == ("LoBAL", "FeLoBAL")) == (kind == "felobal")


def test_the_short_table_and_the_plot_show_the_subclass():
    spectrum = quasar(1.0, trough=None, NAME="near")
    header, row = (line.split() for line in short_table([balcore.find([spectrum]).as_array()]))
    assert dict(zip(header, row, strict=True))["SUBCLASS"] == "no-low-ion-trough"
    figure = balcore.measure(spectrum).plot()
    assert "unknown (no low-ion trough)" in figure.get_suptitle()
    plt.close(figure)


def test_a_rejected_trough_does_not_count():
    spectrum, rest = quasar(trough=None), BOSS / 3.2
    spectrum.flux *= FlatTrough(*BAL, 0.5).transmission(rest, COMPANIONS[ALIII])
    edges = 3.2 * wavelength_of([[-13_000], [-5000]], ALIII.wavelength)
    decisions = Decisions(np.array([1]), np.array(["reject"]), *edges)
    rows = measure_batch([spectrum, spectrum], make_method(), decisions).rows()
    assert rows["CLASS"].tolist() == ["LoBAL", "HiBAL"]
