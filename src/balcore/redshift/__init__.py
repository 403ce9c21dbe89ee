"""The redshift: fitted with absorption allowed for, or only checked against the lines."""
