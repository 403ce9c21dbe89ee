"""What a spectrum says of its redshift."""
