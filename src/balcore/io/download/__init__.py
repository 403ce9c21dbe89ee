"""Fetching spectra from the archives of the SDSS and DESI."""
