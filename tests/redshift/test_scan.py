from dataclasses import replace

import numpy as np
import pytest

from balcore import _kernels
from balcore.continuum.joint_fit import emission_of
from balcore.io.components_file import load_components
from balcore.recipe import JOINT2026
from balcore.redshift.templates import STEP, quasar_template, star_template
from balcore.spectra import grid
from tests.mocks import BOSS, altered, batch_of, behind_forest, quasar
from tests.reference import redshift as twin

RULE = replace(JOINT2026.redshift.scan, kept=(1, 1, 1, 1))
QUASAR = quasar_template(
    emission_of(load_components("default").sets[0]), RULE, JOINT2026.joint.forest
)


def scanned(batch, first, count, rule=RULE, **options):
    every, model = np.arange(len(batch)), _kernels.ScanTemplate(QUASAR)
    arguments = every, np.full(len(batch), first), count, model, rule, grid.PIXEL_WIDTH
    return _kernels.scan_redshifts(batch, *arguments, **options)["evidence"]


def by_the_twin(batch, shifts, template):
    bins = np.rint(batch.observed_positions()).astype(int) // twin.BIN
    weight, signal = (np.bincount(bins[-1] - bins, batch.ivar * each) for each in (1, batch.flux))
    flux = signal / np.sqrt(np.maximum(weight, 1e-30))
    observed = bins[-1] - np.arange(weight.size) - template.first_bin
    return [twin.evidence(flux, np.sqrt(weight), observed, s, template, RULE) for s in shifts]


@pytest.mark.parametrize(("z", "snr"), [(0.4, 10), (2.2, 3), (4.0, 20)])
def test_the_evidence_matches_the_twin(level, z, snr):
    spectrum = quasar(z, snr)
    spectrum.ivar[2000:2300] = 0
    batch, first = batch_of(spectrum), int(np.log1p(z) / STEP) - 10
    expected = by_the_twin(batch, range(first, first + 19, 3), QUASAR)
    np.testing.assert_allclose(scanned(batch, first, 19)[0, ::3], expected, atol=0.6)
    star = star_template(QUASAR, RULE)
    rivalled = scanned(batch, first, 16, rival=_kernels.ScanTemplate(star))[0]
    np.testing.assert_allclose(rivalled[:15:3], expected[:5], atol=0.6)
    np.testing.assert_allclose(rivalled[15:], by_the_twin(batch, [0], star), atol=0.6)


def test_dropping_poor_redshifts_early_keeps_the_best():
    batch = batch_of(*(behind_forest(quasar(z, 3)) for z in np.linspace(0.5, 5, 12)))
    whole, quick = (scanned(batch, 0, 582, rule=rule) for rule in (RULE, JOINT2026.redshift.scan))
    assert not np.array_equal(whole, quick)
    np.testing.assert_array_equal(whole.argmax(axis=1), quick.argmax(axis=1))


def test_no_spectrum_depends_on_its_neighbours_or_on_threads():
    spectra = [quasar(2 + n / 5, 5, seed=n, wavelength=BOSS[37 * n :]) for n in range(5)]
    alone = [scanned(batch_of(each), 290, 40)[0] for each in spectra]
    np.testing.assert_array_equal(scanned(batch_of(*spectra), 290, 40, threads=2), alone)


def test_wild_data_give_finite_evidence_and_no_data_give_none(level):
    spectrum, random = quasar(), np.random.default_rng(0)
    wild = [
        altered(spectrum, flux=-spectrum.flux),
        altered(spectrum, ivar=spectrum.ivar * 1e20),
        altered(spectrum, ivar=spectrum.ivar * 1e-20),
        altered(spectrum, flux=np.exp(random.normal(0, 8, BOSS.size))),
        altered(spectrum, wavelength=np.geomspace(501, 59_000, BOSS.size)),
        altered(spectrum, ivar=np.arange(BOSS.size) == 100),
    ]
    evidence = scanned(batch_of(*wild, altered(spectrum, ivar=0 * BOSS)), 0, 700)
    assert np.isfinite(evidence[:-1]).all()
    assert np.isnan(evidence[-1]).all()
