"""Running the method on any number of spectra: chunks, workers and checkpoints."""
