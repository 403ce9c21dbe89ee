"""The numbers that define the fit."""

import numpy as np

REDSHIFTS = (1.7, 4.5)  # optical spectra show all of C IV's range from 1.68
SLICE = 0.1  # of redshift, within which the population is the same
STEPS_IN_A_SLICE = 10  # the redshifts at which its spectra are worked out
FEWEST_IN_A_SLICE, FEWEST_NON_BAL, FEWEST_BAL = 5, 300, 30  # targets
FEWEST_BANDS = 3
FASTEST = 70_000.0  # km/s; an edge beyond this is a catalogue's sign for none

# The population stops here. Redder quasars are modelled, since a few are targeted, but not counted:
# each stands for hundreds that are not seen.
REDDEST = 0.3  # E(B-V)

# Troughs are sorted into kinds by these.
DEPTH_EDGES = np.array([0.225, 0.35, 0.6])
DEEP = 0.35
WIDE = 6000.0  # km/s

# The histograms. A magnitude is taken from the survey's limit, and a colour from the non-BAL
# median, in units of the non-BAL scatter. The red tail has most bins, since it measures the dust.
MAGNITUDE_EDGES = np.array([-3, -2.2, -1.6, -1.2, -0.8, -0.5, -0.25, 0, 0.5])
COLOUR_EDGES = np.array([-2.5, -1.5, -0.8, -0.27, 0.27, 0.8, 1.5, 2.3, 3.3, 4.6, 6.5, 9])
LEAST_SCATTER = 0.05  # mag
STRENGTHS = 3  # groups of troughs by equivalent width, each with histograms of its own colours
# The shares of targets that may have any magnitude, and any colour, as bad photometry has.
OUTLIERS = (0.0005, 0.003)

# Model quasars drawn in each round of the fit, and in each round of another family's, for
# each real target. Fewer or more targets than these get as many as these would.
ROUNDS, FAMILY_ROUNDS = (6, 6, 12, 25, 50, 50, 75), (6, 20)
TARGETS_SERVED = (2500, 32_000)
