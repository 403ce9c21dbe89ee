"""The correction for target selection alone, on targets whose troughs are all seen."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from astropy.table import Table

from balcore.detection import efficiency
from balcore.detection.trials import Trials
from balcore.io.catalogue_file import Rows
from balcore.io.header import header_of
from balcore.population import Assumptions, composites, dust_check, tables, trends
from balcore.population.analysis import Analysis, Estimate
from balcore.population.slices import WHOLE, Label, Slice
from balcore.population.subsamples import compare_groups, groups_in
from balcore.run.settings import make_method
from balcore.selection import Survey, completeness
from balcore.selection.assumptions import EBV
from balcore.selection.maps import averaged
from balcore.selection.sed import quasar_extinction
from balcore.selection.survey import model_of
from balcore.simulation.profiles import VELOCITY
from balcore.simulation.survey import plain_survey

COUNT = 3000
F_INT = Label("F_INT", WHOLE, "fixed")


@pytest.fixture(scope="module")
def analysis(maps):
    quasars = [mock.spectrum for mock in plain_survey(12, 0, 0, snr=(9, 20), redshifts=(2, 2.1))]
    measured = efficiency(
        quasars, profiles=[(VELOCITY, 1 - 0.5 * (np.abs(VELOCITY + 9000) < 3000))]
    )
    trials, bins = measured.trials.copy(), measured.bins.copy()
    trials["P_BAL"], trials["DEPTH_FIT"] = trials["DEPTH_IN"] > 0, trials["DEPTH_IN"]
    bins["Z_MIN"], bins["Z_MAX"] = 1.65, 4.5

    random = np.random.default_rng(0)
    same = {"STATUS": "ok", "PRIMARY": 1, "INC_CIV": 0, "BBP_CIV": 0, "HIZ": 1, "LOWZ": 1}
    same |= {"IMAG": 18.5, "SN1700": 10.0, "BI_CIV": 0.0, "BI_FIT_CIV": 2e3, "DEPTH_FIT_CIV": 0.5}
    same |= {"VMAX_FIT_CIV": -7500.0, "VMIN_FIT_CIV": -3000.0}
    rows = Rows({name: np.full(COUNT, value) for name, value in same.items()})
    rows["Z"], rows["LOG_L1700"] = random.uniform([1.7, 46], [4.4, 47], (COUNT, 2)).T
    rows["P_BAL_CIV"] = 1.0 * (random.random(COUNT) < 0.2)
    perfect = Trials(measured.header, bins, measured.hosts, trials)
    return Analysis(rows, perfect, averaged(maps), "unfolding", "P_BAL", Assumptions())


def test_only_the_shape_that_the_troughs_have_counts_in_the_jackknife(analysis):
    intrinsic, even = analysis.fractions()[1], analysis.unweighted
    moved = [
        intrinsic.evaluate(replace(even, barred_profile=shape))[F_INT]
        - intrinsic.evaluate(even)[F_INT]
        for shape in range(10)
    ]
    assert np.flatnonzero(moved).tolist() == [3]  # the narrow, slow box


def test_the_slope_is_that_of_a_fraction_linear_in_luminosity(analysis):
    intrinsic = analysis.fractions()[1]
    luminosity = np.arange(45.8005, 50, 0.001)
    values = dict.fromkeys(intrinsic.slices, np.nan)
    for low, high in list(pairwise(intrinsic.sample.luminosity_edges))[1:]:
        own = luminosity[(luminosity > low) & (luminosity < high)] - 46
        mean = np.average(0.3 + 0.1 * own, weights=10 ** (-2.2 * own))
        values[Slice(log_l_min=low, log_l_max=high)] = mean
    for scheme in intrinsic.schemes:
        everywhere, nearby = (
            trends.luminosity_slope(intrinsic, scheme, z_max, values) for z_max in (np.inf, 2)
        )
        assert everywhere == pytest.approx(0.1, rel=1e-3)
        assert np.isnan(nearby)


def test_constant_dust_is_calibrated_as_constant_and_its_error_is_carried(analysis):
    """Though the selection makes the composites' E(B-V) differ from one redshift to another."""
    intrinsic, assumed = analysis.fractions()[1], analysis.assumed
    edges = intrinsic.sample.z_edges
    numbers = -np.diff(10 ** (-2.2 * (intrinsic.sample.luminosity_edges - 46)))
    targeted = intrinsic.reddened[0] @ numbers * np.diff(edges)
    rows = []
    for low, high in ((1.6, 2.0), (2.0, 2.3), (3.0, 3.6), (3.6, 4.5)):
        own = targeted[..., (edges[:-1] >= low) & (edges[1:] <= high)].sum(axis=-1)
        bal = np.average(EBV, weights=assumed.bal_dust_about(np.array([0.06]))[0] * own[1:].sum(0))
        clear = np.average(EBV, weights=assumed.non_bal_dust() * own[0])
        rows.append((low, high, (low + high) / 2, bal - clear, 0.004))
    measured = Table(rows=rows, names=["Z_MIN", "Z_MAX", "Z", "EBV", "EBV_ERR"])
    assert np.ptp(measured["EBV"]) > 0.005

    dust = composites.calibrate(intrinsic, measured)
    np.testing.assert_allclose(dust["CALIBRATED"], 0.06, atol=5e-4)
    assert 0.002 < dust["CALIBRATED_ERR"].min() < 0.004
    dustier = replace(analysis.unweighted, dust=np.array([1.0, 0.0]))
    after, before = intrinsic.evaluate(dustier), intrinsic.evaluate(analysis.unweighted)
    labels = {scheme: Label("F_INT", WHOLE, scheme) for scheme in intrinsic.schemes}
    rise = {scheme: after[label] - before[label] for scheme, label in labels.items()}
    assert rise["fixed"] == rise["evolving"] == 0
    assert rise["calibrated"] > 0.005


def test_weak_helium_in_a_bal_composite_is_not_taken_for_dust():
    wavelength = composites._WAVELENGTH
    curve, clear = quasar_extinction(wavelength), np.where(wavelength < 1830, 1.0, np.nan)
    bal = clear * 10 ** (-0.4 * 0.05 * curve) * np.where(np.abs(wavelength - 1640) < 30, 0.95, 1)
    assert composites._reddening(bal, clear, curve)[0] == pytest.approx(0.05)


def with_distant(analysis, troughs):
    """The nearby quasars, and five beyond z = 3, of which so many have a trough."""
    distant = np.flatnonzero((analysis.rows["Z"] > 3.6) & (analysis.rows["LOG_L1700"] > 46.7))[:5]
    kept = np.append(distant, np.flatnonzero(analysis.rows["Z"] < 2.3))
    rows = Rows({name: values[kept] for name, values in analysis.rows.items()})
    rows["P_BAL_CIV"][:5] = np.arange(5) < troughs
    few = replace(analysis, rows=rows)
    intrinsic = few.fractions()[1]
    values = trends.with_trends(intrinsic, intrinsic.evaluate(few.unweighted))
    return tables.of_intrinsic(intrinsic, {k: Estimate(v, 0 * v, 0 * v) for k, v in values.items()})


def test_a_trend_that_rests_on_one_trough_is_unsure_and_on_none_is_nan(analysis):
    """Even if the bootstrap has no spread."""
    one, none = (with_distant(analysis, troughs) for troughs in (1, 0))
    assert one["trends"]["RATIO_ERR"][0] > 0.4 * one["trends"]["RATIO"][0] > 0
    assert one["slopes"]["SLOPE_ERR"][0] > 0
    assert np.isnan([none["trends"][name][0] for name in ("RATIO", "RATIO_ERR")]).all()


@pytest.mark.parametrize(
    ("values", "expected"),
    [((0.04, 0.05), (0.05, 0.05)), ((0.3, 0.2), (0.3, 0.2)), ((-1, -2), (0, 0))],
)
def test_deep_troughs_are_never_more_than_all(values, expected):
    every, deep = (Estimate(value, 0.01, 0.01) for value in values)
    columns = tables.fraction_columns({Label("F"): every, Label("F_DEEP"): deep}, Label("F"), 0)
    assert (columns["F"], columns["F_DEEP"]) == expected


def test_the_completeness_has_no_part_in_how_the_survey_is_resampled(analysis):
    alone = replace(analysis, completeness=None)
    finer = replace(analysis, completeness=replace(analysis.completeness, maps=np.ones((20, 1))))
    for first, second in zip(alone.resamplings(0), finer.resamplings(0), strict=True):
        np.testing.assert_array_equal(first.objects, second.objects)


def test_odd_quasars_cannot_make_more_false_alarms_than_the_catalogue_has_troughs(analysis):
    """A third of them seem to have a shallow trough, and no quasar of the catalogue has one."""
    trials = analysis.trials.records.copy()
    odd = (trials["DEPTH_IN"] == 0) & (trials["HOST"] % 3 == 0)
    trials["P_BAL"][odd], trials["DEPTH_FIT"][odd] = 1, 0.2
    quasars = {"Z": np.full(trials["HOST"].max() + 1, 2.05)}
    misled = Trials(
        header_of(make_method()) | {"ION": "CIV", "SNRCOL": "SN1700"},
        analysis.trials.bins,
        quasars,
        trials,
    )
    found = replace(analysis, trials=misled).fractions()[0].evaluate(analysis.unweighted)
    assert (found[Label("F_SDSS")], found[Label("F_SDSS_DEEP")]) == pytest.approx(
        (0.2, 0.2), abs=0.03
    )


@pytest.mark.parametrize(("excess", "is_rejected"), [(0.062, False), (0.015, True)])
def test_colours_that_belie_the_assumed_dust_get_a_note(analysis, excess, is_rejected):
    """Of BAL quasars about E(B-V) = 0.08, the targets are redder than others by 0.06."""
    rows, random = Rows(analysis.rows), np.random.default_rng(1)
    rows["Z"] = random.uniform(1.7, 2.3, COUNT)
    for band, wavelength in zip("ugriz", (3550, 4700, 6200, 7500, 8900), strict=True):
        dust = excess * rows["P_BAL_CIV"] * quasar_extinction(wavelength / (1 + rows["Z"]))
        rows[f"mag_{band}"] = random.normal(18.5, 0.05, COUNT) + dust
    intrinsic = replace(analysis, rows=rows).fractions()[1]
    colours = dust_check.from_colours(
        intrinsic.sample, "P_BAL", analysis.survey, analysis.completeness
    )
    check = dust_check.against_schemes(intrinsic, {"colours": colours})
    assert np.allclose(check["EBV"], excess, atol=0.004)
    notes = list(dust_check.rejections(check))
    assert ["colours reject the dust" in note for note in notes] == [True] * is_rejected


def test_groups_get_their_own_corrected_fractions(analysis):
    rows = Rows(analysis.rows | {"HALF": np.arange(COUNT) % 2})
    rows["P_BAL_CIV"] = rows["P_BAL_CIV"] * (np.arange(COUNT) % 4 > 0)
    halved = replace(analysis, rows=rows, completeness=None)
    within = halved.fractions()[0]
    found = compare_groups(groups_in(within.sample, "half"), halved, within, None, 0)
    assert np.allclose(found["groups"]["F_SDSS"], [0.1, 0.2], atol=0.025)
    observed, corrected = found["differences"]["SIGMA"]
    assert corrected == pytest.approx(observed, rel=0.2)
    assert corrected < -5


def test_another_survey_has_no_flags_and_no_stellar_locus(analysis):
    survey = Survey(filters=["hsc2017-g", "hsc2017-r"], band="r", limit=20)
    rows = Rows({k: v for k, v in analysis.rows.items() if k not in ("HIZ", "LOWZ", "IMAG")})
    rows["g"] = rows["r"] = np.where(np.arange(COUNT) < 100, 20.5, 19)
    maps = completeness(survey=survey, redshifts=[1.6, 3, 4.5], realisations=1)
    intrinsic = replace(
        analysis, rows=rows, survey=model_of(survey), completeness=maps
    ).fractions()[1]
    assert intrinsic.sample.left_out == {"its photometry does not pass the selection": 100}
    assert not intrinsic.unreliable.any()
