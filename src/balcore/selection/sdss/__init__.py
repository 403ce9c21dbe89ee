"""The photometry and the quasar target selection of SDSS-I/II."""
