"""The numbers that define the experiment of §7."""

import numpy as np

DEPTHS = np.array([0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 0.9])
DEPTH_EDGES = np.array([0.1, *(DEPTHS[1:] + DEPTHS[:-1]) / 2, 1.0])
ADDED_SKIES = (0, 1, 3, 7, 15, 31)
QUASARS_PER_BIN = 50
PREFERRED_SNR = (9.0, 25.0)  # quasars nearest to this range make up any shortfall
PROFILE_BALNICITIES = (613, 1327, 1548, 4231, 9367)
PROFILE_BOXCAR = 15  # pixels

# The paper shows its bins only in figures, so these edges are balcore's.
REDSHIFT_EDGES = np.array([1.65, 1.7, 1.8, 1.9, 2.0, 2.15, 2.3, 2.6, 3.0, 3.3, 3.6, 4.0, 4.5])
LOW_REDSHIFT_EDGES = np.array([0.4, 0.7, 1.0, 1.3])  # added for the ions to the red of C IV
LUMINOSITY_EDGES = np.array([-np.inf, 45.9, 46.1, 46.3, np.inf])
