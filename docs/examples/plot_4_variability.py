"""
Variability
===========

Measure how a quasar's troughs change between its epochs. On the command line, this is::

    balcore variability repeats/ -o changes.fits --plots pictures

The mocks are 30 BAL quasars, each observed twice. Most of their troughs deepen.
"""

import subprocess

import matplotlib.pyplot as plt
import numpy as np

import balcore

mock = "balcore simulate -n 30 --epochs 2 --fraction 1 --snr 5 15 --z-range 1.9 2.6 -o repeats"
subprocess.run(mock.split(), check=True)

# %%
# Compare the epochs
# ------------------
# Spectra are grouped into quasars by their positions. The table has a row for each trough and pair
# of epochs, and ``DELTA_EW`` is the later less the earlier.

changes = balcore.variability("repeats/spectra", plots="repeats/pictures")
civ = changes[changes["ION"] == "CIV"]
first = civ["OBJECT_ID", "DT_REST", "EW_1", "EW_2", "DELTA_EW", "ERR_DELTA_EW", "CHANGE"][:8]
first.round(1)
first.pprint_all()

# %%
# One quasar
# ----------
# ``plots=`` has drawn each quasar's epochs over one another. This is the most significant change.

name = civ["OBJECT_ID"][np.argmax(np.abs(civ["SIGMA"]))]
figure, axes = plt.subplots(figsize=(9, 9), layout="constrained")
axes.imshow(plt.imread(f"repeats/pictures/{name}.png"))
axes.set_axis_off()

# %%
# The whole sample
# ----------------
# ``CHANGE`` is ``none`` within 3σ. :doc:`/variability` defines the others.

figure, axes = plt.subplots(figsize=(5.5, 4.8), layout="constrained")
for rows in civ.group_by("CHANGE").groups:
    errors = rows["ERR_EW_2"], rows["ERR_EW_1"]
    axes.errorbar(rows["EW_1"], rows["EW_2"], *errors, fmt="o", ms=4, label=rows["CHANGE"][0])
axes.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
axes.set(xlabel="earlier C IV equivalent width (Å)", ylabel="later C IV equivalent width (Å)")
legend = axes.legend(title="CHANGE")
