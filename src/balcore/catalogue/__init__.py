"""From spectra to the rows of the catalogue (§5). Start at pipeline.py."""
