"""NMF components, from a survey's own spectra (§4.1, §4.2)."""
