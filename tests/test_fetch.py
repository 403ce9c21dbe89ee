"""`make data`"""

import gzip
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from validation import fetch, sample
from validation.collection import published_label

FIBRE = ["plate", "mjd", "fiber"]


def names_of(rows):
    return ["{}-{}-{}".format(*row) for row in rows[FIBRE]]


def test_the_manifest_has_every_sdss_spectrum_of_the_training():
    training = Table.read(resources.files("balcore") / "data" / "quasars2026-joint.csv")
    sdss = training[np.isin(training["set"], ("quasars", "more_quasars"))]
    assert len(sdss) > 604
    assert set(sdss["spectrum"]) <= set(names_of(fetch.read_manifest()))


@pytest.mark.parametrize("name", ["quasars", "more_quasars"])
def test_its_labels_are_those_that_the_figures_were_measured_with(data, name):
    manifest, used = fetch.read_manifest(), Table.read(data / f"{name}.csv")
    manifest = manifest[manifest["set"] == name]
    if name == "more_quasars":
        used["published"] = [published_label(each) or None for each in used["published"]]
    shared = set(manifest.colnames) & set(used.colnames)
    assert {"z", "published", *FIBRE} < shared
    assert all(manifest[each].tolist() == used[each].tolist() for each in shared)


def test_what_is_fetched_makes_the_same_sample(stand_in, data, monkeypatch):
    """One is no longer in its own release, and one is in none."""
    manifest, used = fetch.read_manifest(), Table.read(data / "quasars.csv")
    is_clean = (manifest["screen"] == "clean").filled(False) & (manifest["plate"] > 3510)
    rows = [np.flatnonzero(is_clean & (manifest["release"] == n))[0] for n in (12, 14, 17, 16)]
    for row, reduction in zip(rows, ["dr12/boss/spectro/redux/v5_7_0", None, None], strict=False):
        content = gzip.decompress((data / used["file"][row]).read_bytes())
        stand_in.add(*manifest[FIBRE][row], content, reduction)
    others = [np.flatnonzero(manifest["set"] == name)[0] for name in ("more_quasars", "skies")]
    counts = fetch.fetch(manifest[rows + others], Path("data"), f"{stand_in.url}/sas")
    assert counts == {"downloaded": 3, "not_found": 3}

    monkeypatch.setattr(sample, "DATA", Path("data"))
    fetched, used = sample.Sample(), used[rows[:3]]
    assert [each.z for each in fetched.spectra] == used["z"].tolist()
    assert fetched.screened("clean").all()
    for column in ("snr_1700", "ra", "dec"):
        np.testing.assert_allclose(fetched.labels[column], used[column], atol=1e-5)
    assert not Path("data/more_quasars.csv").exists()
    with pytest.raises(sample.Missing):
        sample.published_ehvos("default")


@pytest.mark.parametrize(("faults", "cause"), [([403], "1 failed"), ([], "has none of them")])
def test_it_fails_rather_than_take_another_release_or_nothing(stand_in, monkeypatch, faults, cause):
    manifest = fetch.read_manifest()
    monkeypatch.setattr(fetch, "read_manifest", lambda: manifest[manifest["release"] == 14][:1])
    monkeypatch.setattr("sys.argv", ["fetch", "data", "--archive", f"{stand_in.url}/sas"])
    stand_in.faults["/dr14/"].extend(faults)
    with pytest.raises(SystemExit, match=cause):
        fetch.main()
    assert any("/dr17/" in path for path in stand_in.requests) == (not faults)
