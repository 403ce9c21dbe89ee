"""Spectra and tables read from files, and results written to them."""
