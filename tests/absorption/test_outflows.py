from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from balcore import _kernels
from balcore.absorption.definitions import ALIII, CIV, IONS, MGII, SIIV
from balcore.absorption.normalisation import normalise
from balcore.absorption.outflows import model_of, weigh_outflows
from balcore.continuum.model import Continua
from balcore.recipe import JOINT2026
from tests.mocks import batch_of, between, boxes
from tests.reference import outflows as twin

PRIOR = JOINT2026.outflows


def absorbed(depths, fast=-12_000, slow=-7000, z=2.0, snr=4, seed=None):
    spectrum = boxes(z=z, snr=snr)
    for ion, depth in depths.items():
        spectrum.flux[between(spectrum, fast, slow, ion)] *= 1 - depth
    if seed is not None:
        spectrum.flux += np.random.default_rng(seed).normal(0, 1 / snr, spectrum.flux.size)
    return spectrum


def normalised(*spectra):
    batch = batch_of(*spectra)
    continuum = np.repeat(1 / batch.scale, batch.lengths).astype(np.float32)
    continua = Continua(continuum, np.full_like(continuum, 0.02), batch.flags)
    return normalise(batch, continua, JOINT2026.pixels)


def by_kernel(spectra, model=None, **options):
    model = model or model_of(PRIOR)
    return _kernels.weigh_outflows(spectra.batch, spectra, spectra.continua.error, model, **options)


CASES = [
    absorbed({CIV: 0.25, SIIV: 0.15}, snr=2, seed=0),
    absorbed({CIV: 0.7, ALIII: 0.2, MGII: 0.2}, snr=3, seed=1),
    absorbed({SIIV: 0.3}, snr=2.5, seed=2),
    absorbed({MGII: 0.35}, z=1.0, snr=2, seed=3),
    absorbed({CIV: 0.4, ALIII: 0.3}, fast=-19_000, z=1.42, seed=4),
    absorbed(dict.fromkeys(IONS, 0.92), fast=-27_000, slow=0, snr=100),  # has to be rescaled
]


@cache
def by_twin(case):
    one = normalised(CASES[case])
    pixels = one.ratio, one.weight, one.continua.error, one.batch.origin[0]
    return twin.weigh(pixels, model_of(PRIOR))


@pytest.mark.parametrize("case", range(len(CASES)))
def test_the_kernel_matches_the_twin(level, case):
    (found,), (absent, iron) = by_kernel(normalised(CASES[case])), by_twin(case)
    for name, expected in absent.items():
        assert found["absent"][name] == pytest.approx(expected, rel=2e-3, abs=1e-300), name
    assert found["iron"] == pytest.approx(iron, rel=2e-3, abs=0.01)


def test_no_result_depends_on_its_neighbours_or_the_threads():
    apart = np.concatenate([by_kernel(normalised(each)) for each in CASES])
    for threads in (1, 3):
        assert by_kernel(normalised(*CASES), threads=threads).tolist() == apart.tolist()


def test_wild_flux_gives_probabilities_all_the_same(level):
    spectrum = boxes(snr=1e6)
    spectrum.flux[:] = np.random.default_rng(0).choice([-1e9, 0.1, 1, 1e12], spectrum.flux.size)
    posterior = weigh_outflows(normalised(spectrum, boxes(z=0.01)), np.array([0, np.nan]), PRIOR)
    values = np.array(list(vars(posterior).values()))
    assert np.all((values >= 0) & (values <= 1))


def test_si_iv_tips_a_doubtful_c_iv_trough_either_way():
    spectra = normalised(*(absorbed({CIV: 0.3, SIIV: depth}, snr=1.5) for depth in (0.3, 0)))
    with_siiv, without = weigh_outflows(spectra, np.full(2, 0.5), PRIOR).bal
    assert without < 0.5 < with_siiv
    for certain in (0, 1):
        found = weigh_outflows(spectra, np.full(2, certain), PRIOR).bal
        np.testing.assert_allclose(found, certain, atol=0.02)


def test_a_prior_of_the_wrong_shape_is_refused():
    model = model_of(replace(PRIOR, transmission=(0.8, 0.4)))
    with pytest.raises(ValueError, match="transmission has the wrong length"):
        by_kernel(normalised(CASES[0]), model)
