"""
Masks for the Lyα forest
========================

Write the table of troughs that picca and qsonic mask, and see what they will remove. On the command
line, this is::

    balcore find spectra/ -o catalogue.fits
    balcore export catalogue.fits --format picca -o bal.fits

The mock survey has 200 quasars at z ≈ 3.
"""

import subprocess

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table

import balcore

for command in (
    "balcore simulate -n 200 --fraction 0.2 --z-range 2.8 3.2 --snr 2 10 -o forest",
    "balcore find forest/spectra -o forest/catalogue.fits",
    "balcore export forest/catalogue.fits --format picca -o forest/bal.fits",
):
    subprocess.run(command.split(), check=True)

# %%
# The table
# ---------
# It has the layout of baltools, with the edges of each C IV trough in a slot of its own. Velocities
# here are linear and positive, as the forest codes expect. :doc:`/forest` describes every column.

masks = Table.read("forest/bal.fits")
truth = Table.read("forest/truth.ecsv")
has_mask = masks["NCIV_450"] > 0
print(f"masked: {has_mask[truth['BAL']].sum()} of {truth['BAL'].sum()} quasars with a trough")
print(f"and {has_mask[~truth['BAL']].sum()} of {np.sum(~truth['BAL'])} without one")

# %%
# What is masked
# --------------
# The forest codes mask those velocities in every line that an outflow may absorb. Four are shown.
# The mocks absorb only in C IV, Si IV and N V.

row = np.argmax(has_mask * truth["SN1700"])
spectrum = next(balcore.read(f"forest/spectra/{truth['FILE'][row]}"))
count = masks["NCIV_450"][row]
speeds = np.transpose([masks[f"{edge}_CIV_450"][row][:count] for edge in ("VMIN", "VMAX")])

figure, axes = plt.subplots(figsize=(9, 3.8), layout="constrained")
balcore.measure(spectrum).plot(axes, xlim=(1000, 1700))
for name, line in {"C IV": 1549.0, "Si IV": 1398.0, "N V": 1240.8, "P V": 1123.0}.items():
    for edges in line * (1 - speeds / 299_792.458):
        axes.axvspan(*edges, ymax=0.07, color="C0")
        axes.text(edges.mean(), 0.09, name, ha="center", transform=axes.get_xaxis_transform())
