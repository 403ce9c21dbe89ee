"""
The intrinsic fraction
======================

Go from a survey's spectra to the share of all quasars that have a trough. On the command line, this
is::

    balcore find spectra/ --redshifts quasars.fits --keep PSFMAG -o catalogue.fits
    balcore efficiency spectra/ --redshifts quasars.fits -o efficiency.fits
    balcore infer catalogue.fits --efficiency efficiency.fits -o result

In the mock universe 40 % of quasars have a trough. They also have more dust, so few of them are
bright and blue enough for the SDSS to target. This page takes about a minute to run.
"""

import subprocess

import matplotlib.pyplot as plt
import numpy as np

import balcore

mock = "balcore simulate --universe -n 4000 --fraction 0.4 -o universe"
subprocess.run(mock.split(), check=True)

# %%
# What is observed
# ----------------
# The fit needs each target's magnitudes, so ``keep`` copies them from the table of quasars.

catalogue = balcore.find("universe/spectra", redshifts="universe/truth.ecsv", keep=["PSFMAG"])
print(f"BI_CIV > 0: {np.mean(catalogue['BI_CIV'] > 0):.1%}")

# %%
# The troughs that were missed
# ----------------------------
# Known troughs are put into the survey's own quasars, at a range of S/N. See :doc:`/efficiency`.

efficiency = balcore.detection.efficiency("universe/spectra", per_bin=10)

snr = np.geomspace(2, 15, 30)
figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
for depth, colour in ((0.2, "C0"), (0.4, "C1")):
    for detector, style in (("P_BAL", "-"), ("BI", "--")):
        found = efficiency.probability(depth=depth, snr=snr, z=2.1, detector=detector)
        axes.plot(snr, found, colour + style, label=f"depth {depth}, by {detector}")
axes.set(xlabel="S/N at 1700 Å", ylabel="probability of detection")
legend = axes.legend()

# %%
# The quasars that were never targeted
# ------------------------------------
# `~balcore.population.infer` fits the population, with its dust, to the targets' redshifts,
# magnitudes and colours. :doc:`/population` says what the fraction refers to.

result = balcore.population.infer(catalogue, efficiency)
print(f"f_int = {result.f_int:.1%} ± {result.f_int_err:.1%}, where the truth is 40%")

slices = result.tables["intrinsic"]
slices = slices[1:4]  # after the whole sample, its three ranges of redshift
z = (slices["Z_MIN"] + slices["Z_MAX"]) / 2
figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
axes.errorbar(z, slices["F_INT"], slices["F_INT_ERR"], fmt="o", label="intrinsic, as fitted")
axes.plot(z, slices["N_BAL"] / slices["N"], "s", label="among the targets")
axes.axhline(0.4, color="0.4", linewidth=0.8, label="the truth")
axes.set(xlabel="redshift", ylabel="BAL fraction", ylim=(0, 0.8))
legend = axes.legend()
# sphinx_gallery_thumbnail_number = 2

# %%
# Most of each error is from the choice of model, and moves all the points together.
# ``result.write("folder")`` saves the tables, and a report that shows whether the model fits.
