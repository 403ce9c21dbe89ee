"""Checking a redshift against the emission lines."""
