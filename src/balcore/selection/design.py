"""The grid of model quasars (§8.1, §8.2)."""

import numpy as np

REDSHIFTS = np.round(np.arange(1.5, 4.51, 0.05), 2)
# Closest around the limits of 19.1 and 20.2, where the completeness changes fastest.
MAGNITUDES = np.array(
    [
        *(15.1, 17.0, 18.0, 18.5, 18.8, 19.0, 19.05, 19.1, 19.15, 19.2),
        *(19.4, 19.6, 19.9, 20.05, 20.13, 20.2, 20.27, 20.4),
    ]
)
ABOUT_A_LIMIT = np.array([-5, -3, -2, -1, -0.5, -0.3, -0.15, -0.07, 0, 0.07, 0.15, 0.3, 0.6, 1])
REDDENINGS = np.array([0.0, 0.05, 0.1, 0.15, 0.2])  # E(B-V)
MODEL_DEPTHS = np.array([0.15, 0.3, 0.5, 0.7, 0.9])
MODEL_PROFILES = (0, 3, 4)  # of the five: those with BI near 613, 4231 and 9367 km/s
# Flat troughs, by their fast and slow edges in km/s, which the paper does not have. At z > 3 the
# colours depend on where a trough lies against Lyα, and three profiles do not span that.
MODEL_BOXES = (
    *((-7000, -3500), (-13_000, -9500), (-20_000, -16_500)),
    *((-11_500, -3500), (-17_000, -9000), (-23_000, -15_000), (-17_000, -3500)),
)
BOX_EDGE = 300.0  # km/s
TRACK_STEP = 0.1  # magnitudes, along the track of the Lyman limit
REALISATIONS = 10  # in good conditions, and as many in poor
