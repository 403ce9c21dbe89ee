import numpy as np
from astropy.table import Table

import balcore


def test_epochs_are_of_one_quasar_and_their_troughs_change_as_the_truth_says(command):
    bright = "--fraction", 1, "--snr", 20, 30, "--depths", 0.4, 0.6
    assert "Wrote 8 " in command("simulate", "-n", 4, "--epochs", 2, *bright, "-o", "mock")
    truth = Table.read("mock/truth.ecsv")
    assert truth["MJD"].tolist() == [50_000, 49_635] * 4
    changes = balcore.variability("mock/spectra")
    changes = changes[changes["ION"] == "CIV"]
    assert len(set(changes["OBJECT_ID"])) == 4
    for latest, earlier in zip(truth[::2], truth[1::2], strict=True):
        rows = changes[np.char.endswith(np.array(changes["FILE_2"], str), latest["FILE"])]
        assert np.sign(rows["DELTA_EW"].sum()) == np.sign(latest["BI"] - earlier["BI"])
        np.testing.assert_allclose(rows["DT_REST"], 365 / (1 + latest["Z"]), rtol=1e-4)

    command("simulate", "-n", 1, "-o", "mock", "--overwrite")
    assert len(balcore.find("mock/spectra")) == 1


def test_a_universe_has_one_epoch_and_gives_its_magnitudes(command):
    assert "--epochs" in command(
        "simulate", "-n", 3, "--universe", "--epochs", 2, "-o", "u", code=2
    )
    command("simulate", "-n", 3, "--universe", "-o", "u")
    catalogue = balcore.find("u/spectra", redshifts="u/truth.ecsv", keep=["PSFMAG"])
    np.testing.assert_allclose(catalogue["PSFMAG"][:, 3], catalogue["IMAG"], rtol=1e-6)
