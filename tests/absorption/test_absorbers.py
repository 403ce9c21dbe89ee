import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import balcore
from balcore import _kernels
from balcore.absorption import multiplets
from balcore.absorption.integrals import IntegralRule
from balcore.absorption.stretches import Stretches
from balcore.spectra import grid
from tests.mocks import BOSS, altered, behind_forest, between, boxes, quasar, velocity
from tests.reference import absorbers as twin
from validation import absorbers as checks
from validation.injection import Injection
from validation.troughs import FlatTrough

CIV, SIIV, MGII = (each.ion for each in (multiplets.CIV, multiplets.SIIV, multiplets.MGII))
MEASURED = ["VCENT", "ERR_VCENT", "DEPTH", "ERR_DEPTH", "EW", "ERR_EW", "LOG_N", "ERR_LOG_N"]


def exactly(spectrum, **options):
    return balcore.measure(spectrum, continuum=1.0, **options)


def leading(measurement):
    return measurement.absorbers[measurement.absorbers["LEADING"]]


def row_of(measurement, ion, absorber=1):
    rows = measurement.absorbers
    (row,) = rows[(rows["ION"] == ion) & (rows["ABSORBER"] == absorber)]
    return row


def product(*spectra):
    return altered(spectra[0], flux=np.prod([each.flux for each in spectra], axis=0))


def test_a_box_has_its_closed_forms():
    (row,) = leading(exactly(boxes((-15_000, -8000, 0.6))))
    ends = 1550.77 * np.exp(np.array([-15_000, -8000]) / 3e5)
    column = 3.768e14 * -np.log(0.4) * 7000 / (0.1899 * 1548.204 + 0.09475 * 1550.781)
    assert row["EW"] == pytest.approx(0.6 * np.diff(ends)[0], rel=0.01)
    assert row["LOG_N"] == pytest.approx(np.log10(column), abs=0.005)
    assert row["DEPTH"] == pytest.approx(0.6, 1e-3)
    np.testing.assert_allclose(list(row["VMAX", "VCENT", "VMIN"]), [-15e3, -11.5e3, -8e3], atol=40)
    assert not any(row["SATURATED", "BLENDED", "INC"])


@settings(max_examples=15)
@given(st.floats(-18_000, 4000), st.floats(400, 2500), st.floats(0.4, 2.5))
def test_a_troughs_wings_are_counted(centre, sigma, tau):
    absorbed = checks.gaussian(centre, sigma, tau)
    rows = leading(checks.without_noise(absorbed))
    if centre > 3000 and not len(rows):  # only a broad trough counts there
        assert sigma < 700
        return
    (row,), (width, centroid, column) = rows, checks.integrals(absorbed)
    assert row["EW"] == pytest.approx(width, rel=0.02)
    assert row["VCENT"] == pytest.approx(centroid, abs=30)
    assert row["LOG_N"] == pytest.approx(column, abs=0.01)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(2, 30), st.sampled_from([(100, 1), (20, 3), (4, 8)]))
def test_the_kernel_is_its_twin(seed, bins, binning):
    (snr, pixels), random = binning, np.random.default_rng(seed)
    spectrum = boxes(snr=snr)
    spectrum.flux = np.abs(random.normal(0.5, 0.2, BOSS.size))
    spectra = exactly(spectrum, recipe="weighted2026")._measured.unsmoothed
    error = random.uniform(0, 0.05, BOSS.size).astype(np.float32)
    inside, edge = slice(500, 500 + bins * pixels), spectra.batch.origin - 0.5
    window = Stretches(np.array([0]), edge + inside.start, edge + inside.stop)
    rule = IntegralRule(grid.PIXEL_WIDTH, 4, 0.03, 8, 0.0)
    (sums,) = _kernels.integrate_windows(spectra.batch, spectra, error, window, [0], [0.0], rule)
    ratio, variance = spectra.ratio[inside].astype(float), 1 / spectra.weight[inside].astype(float)
    expected = twin.integrals(ratio, variance, error[inside], grid.PIXEL_WIDTH)
    for name, value in (expected | twin.binned_integrals(ratio, variance, pixels)).items():
        assert sums[name] == pytest.approx(value, rel=1e-4), name


@pytest.mark.parametrize("step", [1e-4, 3.5e-4, 0.3e-4], ids=["SDSS", "coarse", "fine"])
def test_noise_gives_the_stated_errors_and_no_bias(step):
    wavelength, random = 10 ** np.arange(3.62, 3.68, step), np.random.default_rng(0)
    snr = 5 * np.sqrt(step / 1e-4)
    clean = boxes((-20_000, -4000, 0.7), snr=snr, wavelength=wavelength)
    clean.ivar[between(clean, -12_000, -11_500)] = 0
    recipe = "weighted2026"  # which takes the errors as they are stated
    true = exactly(altered(clean, ivar=clean.ivar * 1e6)).window("CIV", -16_000, -8000)
    noisy = (clean.flux + random.normal(0, 1 / snr, wavelength.size) for _ in range(50))
    found = [exactly(altered(clean, flux=flux), recipe=recipe) for flux in noisy]
    found = [each.window("CIV", -16_000, -8000) for each in found]
    for name in ("EW", "VCENT", "DEPTH", "LOG_N"):
        pulls = [(each[name] - true[name]) / each[f"ERR_{name}"] for each in found]
        assert abs(np.mean(pulls)) < 0.45, name
        assert 0.75 < np.std(pulls) < 1.3, name


def test_each_outflow_is_measured_in_every_ion():
    both = (-9000, -5000, 0.96), (-20_000, -17_000, 0.3)
    m = exactly(product(boxes(*both, z=2.3), boxes((-9000, -5000, 0.4), ion=SIIV, z=2.3)))
    names = ["CIV", "SIIV", "NV", "OVI", "PV", "LYA", "ALIII", "MGII"]
    assert m.absorbers["ABSORBER", "ION"].as_array().tolist() == [
        (number, name) for number in (1, 2) for name in names
    ]
    assert leading(m)["SATURATED"].tolist() == [True, False]
    siiv, aliii, ovi = (row_of(m, name) for name in ("SIIV", "ALIII", "OVI"))
    assert siiv["EW"] == pytest.approx(0.4 * 4000 / 3e5 * 1402.77 * np.exp(-7 / 300), rel=0.02)
    assert siiv["DEPTH"] == pytest.approx(0.4, 1e-3)  # though its window is wider than its trough
    assert siiv["VMIN"] == pytest.approx(leading(m)["VMIN"][0])
    assert not aliii["DETECTED"]
    assert np.isnan([aliii["LOG_N"], aliii["VCENT"], aliii["DEPTH"], siiv["EW_LIMIT"]]).all()
    assert aliii["EW_LIMIT"] == pytest.approx(3 * aliii["ERR_EW"])
    # The thin limit of the curve of growth: N = 1.13e20 EW / Σ f λ².
    thin = 1.13e20 * aliii["EW_LIMIT"] / (0.559 * 1854.72**2 + 0.278 * 1862.79**2)
    assert aliii["LOG_N_LIMIT"] == pytest.approx(np.log10(thin), abs=0.02)
    assert np.isnan([*ovi[MEASURED], ovi["EW_LIMIT"]]).all()
    assert ovi["INC"]


def test_a_window_holds_both_lines_of_a_wide_doublet():
    def doublet(ion, depth):
        lines = (balcore.Ion("LINE", line) for line in ion.lines)
        return product(*(boxes((-7000, -5000, depth), ion=line, z=2.6) for line in lines))

    m = exactly(product(doublet(multiplets.CIV, 0.5), doublet(multiplets.PV, 0.2)))
    column = 3.768e14 * 2 * -np.log(0.8) * 2000 / (0.472 * 1117.98 + 0.233 * 1128.01)
    assert row_of(m, "PV")["LOG_N"] == pytest.approx(np.log10(column), abs=0.02)


def test_overlaps_and_the_forest_are_flagged():
    troughs = boxes((-4000, -1000, 0.5), (-34_000, -25_000, 0.5), z=2.5)
    m = exactly(product(troughs, boxes((-4000, -1000, 0.3), ion=multiplets.NV.ion, z=2.5)))
    blended = {name: bool(row_of(m, name)["BLENDED"]) for name in ("CIV", "SIIV", "NV", "LYA")}
    assert blended == {"CIV": False, "SIIV": True, "NV": False, "LYA": True}
    assert m.window("SIIV", -3000, 0)["BLENDED"]
    assert not m.window("CIV", -4000, -1000)["BLENDED"]


def test_the_mean_forest_is_not_taken_for_a_trough():
    m = balcore.measure(behind_forest(quasar(3.5)))
    forest = m.window("PV", -15_000, -8000)
    assert not forest["DETECTED"]
    assert forest["ERR_EW"] > 2 * m.window("ALIII", -15_000, -8000)["ERR_EW"]


@pytest.mark.parametrize(
    ("fast", "slow"),
    [(-9000, -8100), (1000, 4500), (5000, 10_000), (-1500, 1500), (-46_000, -39_000)],
    ids=["mini-BAL", "infall", "fast infall", "at rest", "extremely fast"],
)
def test_troughs_outside_the_range_of_bi_are_one_outflow(fast, slow):
    trough = FlatTrough(fast, slow, 0.5)
    (row,) = leading(balcore.measure(quasar(2.6, 20, trough)))
    assert row["ION"] == "CIV"
    assert row["VCENT"] == pytest.approx((fast + slow) / 2, abs=250)


@pytest.mark.parametrize("span", [multiplets.CIV.span, multiplets.MGII.span])
def test_a_narrow_doublet_is_no_trough(span):
    spectrum = quasar(trough=None)
    for centre in (-10_000, -10_000 + span):
        spectrum.flux *= 1 - 0.7 * np.exp(-0.5 * ((velocity(spectrum) - centre) / 130) ** 2)
    m = balcore.measure(spectrum)
    assert m.window("CIV", -10_500, -8500)["DETECTED"]
    assert len(m.absorbers) == 0


def test_noise_does_not_split_a_trough():
    spectra = [quasar(snr=3, trough=FlatTrough(-20e3, -6e3, 0.45), seed=n) for n in range(20)]
    _, troughs, absorbers = balcore.find(spectra, troughs=True, absorbers=True)
    assert np.sum((troughs["ION"] == "CIV") & (troughs["INDEX"] == "AI")) > 40
    assert absorbers["ROW"][absorbers["LEADING"]].tolist() == list(range(20))


@pytest.mark.parametrize(
    ("ion", "z", "reddest"), [(SIIV, 2.5, 1410), (MGII, 0.9, 9999), (MGII, 2.0, 9999)]
)
def test_another_ion_leads_where_civ_is_not_seen(ion, z, reddest):
    spectrum = boxes((-12_000, -6000, 0.5), ion=ion, z=z)
    spectrum.ivar[spectrum.wavelength > reddest * (1 + z)] = 0
    m = exactly(spectrum)
    assert leading(m)["ION"].tolist() == [ion.name]
    assert leading(m)["VCENT"][0] == pytest.approx(-9000, abs=50)
    assert np.isnan(row_of(m, "CIV")["EW"]) == (z != 2.0)


def test_the_low_ions_of_a_lobal_are_no_fast_outflow():
    ions = CIV, multiplets.ALIII.ion, balcore.Ion("CII", 1335.71)
    m = exactly(product(*(boxes((-6000, -2000, 0.5), ion=ion) for ion in ions)))
    assert len(leading(m)) == 1


def test_iron_is_no_fast_outflow_of_mg_ii():
    lines = [MGII, *(balcore.Ion("FE", line) for line in (2586.65, 2600.17, 2612.65, 2626.45))]
    m = exactly(product(*(boxes((-4500, -1500, 0.5), ion=ion, z=1.0) for ion in lines)))
    assert leading(m)["VCENT"].tolist() == [pytest.approx(-3000, abs=50)]
    assert m.window("MGII", -26_000, -22_000)["BLENDED"]


@pytest.mark.parametrize("middle", [-28_000, -30_000])
def test_a_wide_trough_is_not_taken_for_the_si_iv_of_a_narrow_one(middle):
    m = exactly(boxes((middle - 3500, middle + 3500, 0.6), (900, 2100, 0.6)))
    assert leading(m)["VCENT"].tolist() == pytest.approx([1500, middle], abs=50)
    assert row_of(m, "SIIV")["BLENDED"]


def test_a_trough_that_is_mostly_in_a_gap_is_kept():
    spectrum = boxes((-15_000, -9000, 0.6))
    spectrum.ivar[between(spectrum, -13_900, -10_100)] = 0
    (row,) = leading(exactly(spectrum))
    assert (row["INC"], row["DEPTH"]) == (True, pytest.approx(0.6, 1e-3))


def test_a_flank_does_not_reach_across_to_another_trough():
    spectrum = quasar(snr=15, trough=None)
    spectrum.flux *= np.interp(velocity(spectrum), [-26e3, -22e3, -7e3], [1, 0.55, 1])
    spectrum.flux[between(spectrum, -3500, -1500)] *= 0.1
    assert len(leading(balcore.measure(spectrum))) == 2


def test_noise_does_not_cost_a_smooth_trough_its_wings():
    absorbed, random = checks.gaussian(-12_000, 2500, 0.7), np.random.default_rng(0)
    clean = boxes(snr=6)
    flux = 1 - absorbed(velocity(clean))
    found = [exactly(altered(clean, flux=random.normal(flux, 1 / 6))) for _ in range(30)]
    widths = [leading(m)["EW"].sum() for m in found]
    assert np.mean(widths) == pytest.approx(checks.integrals(absorbed)[0], rel=0.03)


def test_bad_pixels_are_bridged_and_gaps_are_flagged():
    whole = exactly(spectrum := boxes((-15_000, -8000, 0.5))).window("CIV", -15_000, -8000)
    spectrum.ivar[between(spectrum, -12_000, -11_200)] = 0
    bridged = exactly(spectrum).window("CIV", -15_000, -8000)
    assert bridged["EW"] == pytest.approx(whole["EW"], rel=1e-3)
    assert bridged["ERR_EW"] > whole["ERR_EW"]
    assert not bridged["INC"]
    spectrum.ivar[velocity(spectrum) < -13_000] = 0
    (cut,) = leading(exactly(spectrum))
    assert cut["INC"]
    assert cut["EW"] == pytest.approx(whole["EW"] * 5 / 7, rel=0.02)
    assert np.isnan(exactly(spectrum).window("CIV", -20_000, -10_000)["EW"])


def test_a_window_is_its_absorber_however_it_is_written():
    m = balcore.measure(quasar())
    for row in m.absorbers[np.isfinite(m.absorbers["EW"])]:
        window = m.window(row["ION"], row["VMIN"], row["VMAX"])
        np.testing.assert_allclose([window[n] for n in MEASURED], list(row[MEASURED]), rtol=1e-3)
    plain = m.window("CIV", -16_000, -8000)
    assert (plain["VMIN"], plain["VMAX"]) == (-8000, -16_000)
    assert m.window("C iv", -8e6 * u.m / u.s, -16_000)["EW"] == plain["EW"]
    assert m.window("Lyα", -3000, 0)["ION"] == m.window("Ly-alpha", -3000, 0)["ION"] == "LYA"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("CIII", -9, 9), "choose from CIV, SIIV"),
        (("CIV", -5000, -5000), "two different numbers"),
        (("CIV", np.nan, 0), "two different numbers"),
        (("CIV", 1500 * u.AA, 1530 * u.AA), "in km/s"),
        (("CIV", -16e6, -8e6), "within 150000 km/s"),
    ],
)
def test_a_bad_window_is_refused(arguments, words):
    with pytest.raises(balcore.BalcoreError, match=words):
        exactly(boxes()).window(*arguments)


def test_a_users_ion_is_measured_in_each_outflow():
    ions = [balcore.Ion("CIII", 1175.7), balcore.Ion("NV", 1238.82)]
    lines = (CIV, ions[0], multiplets.NV.ion)
    spectrum = product(*(boxes((-5000, -2000, 0.5), ion=ion, z=2.5) for ion in lines))
    usual, m = exactly(spectrum), exactly(spectrum, ions=ions)
    assert row_of(m, "CIII")["DEPTH"] == pytest.approx(0.5, abs=0.02)
    assert np.isnan(row_of(m, "CIII")["LOG_N"])
    assert row_of(m, "NV")["LOG_N"] == row_of(usual, "NV")["LOG_N"]
    assert row_of(m, "NV")["VCENT"] - row_of(usual, "NV")["VCENT"] == pytest.approx(962, abs=2)


def test_a_spectrum_that_was_not_measured_has_no_absorbers():
    m = balcore.measure(altered(quasar(), z=np.nan))
    assert len(m.absorbers) == 0
    assert np.isnan(m.window("CIV", -15_000, -8000)["EW"])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 40), st.integers(1, 9)), max_size=12))
def test_stretches_overlap_and_merge_as_sets_of_pixels_do(listed):
    spectrum, blue, length = np.array(listed, dtype=np.int64).reshape(-1, 3).T
    stretches = Stretches(spectrum, blue + 0.0, blue + length + 0.0)

    def as_sets(each):
        ends = zip(each.spectrum, each.blue.astype(int), each.red.astype(int), strict=True)
        return [{(i, x) for x in range(start, stop)} for i, start, stop in ends]

    sets, merged = as_sets(stretches), stretches.merged(1.0)
    assert stretches.overlaps(stretches).tolist() == [sum(bool(a & b) for b in sets) for a in sets]
    assert set().union(*as_sets(merged)) == set().union(*sets)
    assert np.all(np.diff(merged.end_to_end()[0]) > (merged.red - merged.blue)[:-1])


@pytest.mark.slow
def test_errors_are_honest_for_troughs_in_real_quasars(sample):
    injection = Injection(sample, "default", [None] * 5)
    width, _, column, rows = checks.pulls(injection, 6, troughs=2, seed=1).T
    assert np.mean(rows == 1) > 0.96
    for pulls in (width, column):
        assert abs(np.nanmedian(pulls)) < 0.5
        assert 0.8 < np.nanstd(pulls) < 1.3


def test_pg_0946_shows_its_phosphorus(data):
    files = [*sorted(data.glob("uv/o5ao*")), data / "quasars/spSpec-53431-1947-408.fit.gz"]
    m = balcore.measure(balcore.join(list(balcore.read(files, redshifts=1.21796))))
    assert leading(m)["ION"].tolist() == ["SIIV"]
    assert row_of(m, "PV")["EW"] > 2 * row_of(m, "PV")["ERR_EW"]
    assert m.window("PV", -12_000, -3000)["DETECTED"]  # where Si IV is deepest
    assert row_of(m, "OVI")["SATURATED"]
    assert not row_of(m, "MGII")["DETECTED"]
