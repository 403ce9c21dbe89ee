"""
A survey's catalogue
====================

Measure a folder of spectra, and choose the BAL quasars. On the command line, this is::

    balcore find spectra/ --redshifts quasars.csv -o catalogue.fits

The mock survey has 2000 quasars at S/N 2 to 20, and a quarter of them have a trough.
"""

import subprocess

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table

import balcore

subprocess.run(["balcore", "simulate", "-n", "2000", "--fraction", "0.25", "-o", "sky"], check=True)

# %%
# Make the catalogue
# ------------------
# It has a row for each spectrum. With no ``redshifts=``, each file's own redshift is used.

catalogue = balcore.find("sky/spectra", output="sky/catalogue.fits")
first = catalogue["NAME", "Z", "SN1700", "CLASS", "BI_CIV", "P_BAL_CIV", "BI_FIT_CIV"][:8]
first.round(2)
first.pprint_all()

# %%
# Choose the BAL quasars
# ----------------------
# Keep the spectra that were measured and that show all of the C IV range: ``INC_CIV`` marks those
# that end inside it, and ``BBP_CIV`` those with a broad run of bad pixels there. Noise hides many
# troughs from ``BI``, and far fewer from ``P_BAL``.

usable = (catalogue["STATUS"] == "ok") & ~catalogue["INC_CIV"] & ~catalogue["BBP_CIV"]
rows, truth = catalogue[usable], Table.read("sky/truth.ecsv")[usable]
print(f"with a trough:   {truth['BAL'].mean():.1%}")
print(f"P_BAL_CIV > 0.5: {np.mean(rows['P_BAL_CIV'] > 0.5):.1%}")
print(f"BI_CIV > 0:      {np.mean(rows['BI_CIV'] > 0):.1%}")

# %%
# ``BI`` or ``BI_FIT``?
# ---------------------
# One high pixel ends a trough, so ``BI`` is too low in a noisy spectrum. ``BI_FIT`` estimates what
# it would be with no noise. :doc:`/publishing` says which to quote.

bal = truth["BAL"]
figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, column in zip(panels, ["BI_CIV", "BI_FIT_CIV"], strict=True):
    points = axes.scatter(truth["BI"][bal], rows[column][bal], 10, rows["SN1700"][bal], norm="log")
    axes.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    axes.set(xlabel="true BI (km/s)", title=column)
panels[0].set_ylabel("measured (km/s)")
figure.colorbar(points, label="S/N at 1700 Å", ticks=[2, 5, 10, 20], format="%g").minorticks_off()

# %%
# Before you publish, look at the doubtful fits with :doc:`balcore review </review>`.

print(f"{np.sum(catalogue['REVIEW_SCORE'] > 1)} spectra need a look")
