"""The shipped recipe against the labels of real spectra. `make accuracy` has the full figures."""

import numpy as np
import pytest
from astropy.io import fits

import balcore
from validation import figures
from validation.injection import Injection


@pytest.fixture(scope="module")
def smoothed(sample):
    return balcore.find(sample.spectra, smooth=3)


def test_every_file_gets_a_row(command, data):
    command("find", data / "quasars", "--redshifts", data / "quasars.csv", "-o", "c.fits")
    status = fits.getdata("c.fits")["STATUS"]
    assert len(status) == 730
    assert np.sum(status == "ok") >= 725


def test_the_masked_fit_finds_known_troughs_by_bi_alone(sample):
    known = sample.take(sample.screened("trough", "likely-bal"))
    assert np.mean(balcore.find(known, recipe="weighted2026", smooth=3)["BI_CIV"] > 0) >= 0.9


def test_known_troughs_are_found_and_sized_as_gibson_did(sample, smoothed):
    bi, gibson = smoothed["BI_CIV"], sample.labels["gibson_bi"]
    found = (bi > 0) | (smoothed["P_BAL_CIV"] > 0.5)
    assert np.mean(found[sample.screened("trough", "likely-bal")]) >= 0.9
    assert 0.75 < np.median(bi[gibson > 900] / gibson[gibson > 900]) < 1.3


@pytest.mark.parametrize("ion", ["SIIV", "CIV", "ALIII", "MGII", "EHVO"])
def test_clean_spectra_rarely_have_troughs(sample, smoothed, ion):
    published = (sample.labels["published"] == "non-bal") & (ion == "CIV")
    values = smoothed[f"BI_{ion}"][sample.screened("clean") | published]
    assert np.mean(values[np.isfinite(values)] > 0) <= 0.04


def test_no_quasar_that_is_labelled_clear_is_lobal(sample, data):
    lobal = balcore.find(sample.spectra)["CLASS"] == "LoBAL"
    assert lobal.sum() >= 4
    assert np.mean(sample.labels["published"][lobal] == "bal") > 0.5
    assert not np.any(
        lobal & (sample.screened("clean") | (sample.labels["published"] == "non-bal"))
    )
    galaxy = next(data.glob("formats/**/spec-3872-55382-0001.fits"))
    assert balcore.find(galaxy)["CLASS"][0] == "unknown"


def test_no_line_at_the_red_end_passes_for_lyman_alpha(smoothed):
    assert not np.any(smoothed["Z_LINES"][smoothed["WARN_REDSHIFT"]] > 4)


@pytest.mark.parametrize(("recipe", "overshoot"), [("weighted2026", 2000), ("default", 4000)])
def test_a_continuous_extremely_fast_trough_stays_whole(data, recipe, overshoot):
    """The slow edge lies on Si IV's blue wing, so it moves with how much emission is put there."""
    file = data / "ehvo" / "spec-4181-55685-0543-dered.txt.gz"
    found = balcore.measure(next(balcore.read(file, redshifts=3.0329)), recipe=recipe)
    (trough,) = found.troughs[found.troughs["INDEX"] == "BI_EHVO"]
    assert trough["VMAX"] == pytest.approx(-49_100, abs=2000)
    assert -2000 < trough["VMIN"] + 36_600 < overshoot
    assert found["CLASS"] == ("non-BAL" if recipe == "default" else "HiBAL")


def test_published_extremely_fast_outflows_are_found(data):
    found = [float(ours) for _, ours in figures.ehvo("default")]
    assert np.all(np.abs(np.log2(np.divide(found, [3600, 2400, 1400]))) < 1)


def test_injected_troughs_in_spectra_that_training_never_saw(sample):
    components = balcore.train(sample.take(sample.trainable() & (sample.fold > 1)))

    class HeldOut(Injection):
        def unabsorbed(self):
            return super().unabsorbed() & (sample.fold <= 1)

    injection = HeldOut(sample, "default", [components] * 2)
    own, faint = injection.run(), injection.run(snr=3)
    assert np.all(np.percentile(np.abs(own.continuum_error), [50, 90]) < [0.025, 0.075])
    assert abs(np.median(faint.continuum_error)) < 0.015
    assert np.mean(faint.rows["P_BAL_CIV"] > 0.5) > 0.92
    assert np.mean(injection.run(snr=3, absorb=False).rows["P_BAL_CIV"] > 0.5) < 0.04
