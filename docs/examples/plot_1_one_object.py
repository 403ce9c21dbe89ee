"""
One object
==========

Fit one quasar's continuum, and measure its outflow in every ion. On the command line, this is::

    balcore plot spectrum.fits -o quasar.png

First make a mock to stand in for your spectrum.
"""

import subprocess

import balcore

mock = "balcore simulate -n 1 --fraction 1 --snr 12 12 --z-range 2.5 2.5 --depths 0.5 0.5 -o one"
subprocess.run(mock.split(), check=True)

# %%
# Measure it
# ----------
# `balcore.read` takes a file in any of the :doc:`/formats`. If you have arrays, use
# ``balcore.Spectrum(wavelength, flux, ivar, z)`` instead.

spectrum = next(balcore.read("one/spectra/spec-0001-50000-0001.fits"))
m = balcore.measure(spectrum)
print(m["CLASS"], f"at S/N {m['SN1700']:.0f}")
print(f"BI     = {m['BI_CIV']:.0f} ± {m['ERR_BI_CIV']:.0f} km/s")
print(f"BI_FIT = {m['BI_FIT_CIV']:.0f}, from {m['BI_FIT_LO_CIV']:.0f} to {m['BI_FIT_HI_CIV']:.0f}")

# %%
# Always look at the fit. The continuum should follow the flux outside the troughs. To the blue of
# Lyα it is the quasar's own, and so lies above the forest.

figure = m.plot()

# %%
# The outflow, ion by ion
# -----------------------
# Each ion is measured over the velocities of the C IV trough. One that is not detected gets an
# upper limit, and one that the spectrum does not cover is NaN. See :doc:`/absorbers`.

absorbers = m.absorbers["ION", "VMIN", "VMAX", "EW", "ERR_EW", "LOG_N", "DETECTED", "EW_LIMIT"]
absorbers.round(2)
absorbers.pprint_all()

figure = m.plot(ion=["CIV", "SIIV", "NV", "ALIII"])

# %%
# Your own window, and the normalised spectrum
# --------------------------------------------

window = m.window("CIV", -25_000, -20_000)
print(f"EW from -25 000 to -20 000 km/s: {window['EW']:.2f} ± {window['ERR_EW']:.2f} Å")
m.normalised.write("one/normalised.ecsv")
