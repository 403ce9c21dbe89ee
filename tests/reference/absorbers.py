"""cpp/absorption/integrals.hpp, for a window of whole pixels that are all good."""

import numpy as np


def integrals(ratio, variance, error, pixel_width):
    """`error` is the continuum's."""
    x = np.arange(ratio.size) + 0.5
    growth, absorbed = np.exp(x * pixel_width), 1 - ratio
    area = absorbed.sum()
    arm = x - (centre := x @ absorbed / area)

    def error_of(terms):
        return np.sqrt(terms**2 @ variance + (terms @ (ratio * error)) ** 2)

    tilt = arm**2 @ (ratio * error) / (ratio.size / 2)
    return {
        "area": area,
        "area_error": error_of(np.ones(x.size)),
        "width": growth @ absorbed,
        "width_error": error_of(growth),
        "centre": centre,
        "centre_error": np.hypot(error_of(arm), tilt) / area,
    }


def binned_integrals(ratio, variance, pixels):
    f, noise = (each.reshape(-1, pixels).mean(axis=1) for each in (ratio, variance / pixels))
    return {
        "depth": np.sum((1 - f) ** 2 - noise) / np.sum(1 - f),
        "tau": -pixels * np.log(f.clip(0) ** 2 + noise).sum() / 2,
    }
