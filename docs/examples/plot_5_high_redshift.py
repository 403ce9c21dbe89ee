"""
A quasar at z = 6
=================

Join a spectrograph's visible and infrared arms, and measure a trough beside the join. On the
command line, this is::

    balcore plot visible.fits infrared.fits --join --z 6.1 -o quasar.png

The mock is a fitted continuum from z = 2.5, moved to z = 6.1. It has a black Lyα forest, a C IV
trough, and two arms whose fluxes differ threefold, as X-shooter's can.
"""

import subprocess

import matplotlib.pyplot as plt
import numpy as np

import balcore

mock = "balcore simulate -n 1 --fraction 0 --snr 100 100 --z-range 2.5 2.5 -o nearer"
subprocess.run(mock.split(), check=True)
nearer = next(balcore.read("nearer/spectra"))
emission = balcore.measure(nearer).continuum
z, random = 6.1, np.random.default_rng(0)


def arm(blue, red, scale):
    wavelength = np.exp(np.arange(np.log(blue), np.log(red), 50 / 3e5))  # pixels of 50 km/s
    rest = wavelength / (1 + z)
    flux = np.interp(rest, nearer.wavelength / (1 + nearer.z), emission) * (rest > 1212)
    for line, depth in ((1550.8, 0.5), (1402.8, 0.2)):  # C IV and Si IV, at -15 000 km/s
        flux *= 1 - depth * np.exp(-(((3e5 * np.log(rest / line) + 15_000) / 3500) ** 4))
    error = np.full(flux.size, np.median(emission) / 8)
    return balcore.Spectrum(
        wavelength, scale * random.normal(flux, error), (scale * error) ** -2, z
    )


visible, infrared = arm(8000, 10_200, 1), arm(9950, 18_000, 3)

# %%
# Join the arms
# -------------
# `balcore.join` puts them on one scale where they overlap, and averages them there. A step that
# was left in would look like a trough. See :doc:`/joining`.

spectrum = balcore.join([visible, infrared])

figure, axes = plt.subplots(figsize=(9, 3.2), layout="constrained")
for label, each in {"infrared arm": infrared, "joined": spectrum, "visible arm": visible}.items():
    axes.plot(each.wavelength, each.flux, linewidth=0.4, label=label)
axes.set(xlim=(8000, 13_000), xlabel="observed wavelength (Å)", ylabel="flux density")
legend = axes.legend()

# %%
# Measure it
# ----------
# Give the host galaxy's redshift if you have one: at z ≈ 6, the lines are often blueshifted by a
# thousand km/s or more. :doc:`/accuracy` says how well this works on real X-shooter spectra, where
# shallow troughs at the join can be missed.

m = balcore.measure(spectrum)
print(f"{m['CLASS']}, with BI = {m['BI_CIV']:.0f} ± {m['ERR_BI_CIV']:.0f} km/s")
print(f"Z_FIT = {m['Z_FIT']:.3f} ± {m['ERR_Z_FIT']:.3f}")
figure = m.plot()
# sphinx_gallery_thumbnail_number = 2
