"""§4.1 and §4.3 to §4.6, one spectrum at a time."""

import numpy as np
from scipy.optimize import fsolve, nnls

PIXEL_WIDTH = 1e-4 * np.log(10)


def _window_sums(values, width):
    return np.convolve(np.pad(values, width // 2), np.ones(width), "valid")


def narrow(flux, ivar, rule):
    flagged = np.zeros(flux.size, dtype=bool)
    for i in np.flatnonzero(ivar):
        near = slice(max(i - rule.window // 2, 0), i + rule.window // 2 + 1)
        values, sigma = flux[near][ivar[near] > 0], ivar[i] ** -0.5
        flagged[i] = np.mean(values > flux[i] + rule.sigmas * sigma) > 0.5
        if rule.spike_factor:
            lowered = flux[i] - rule.spike_sigmas * sigma
            flagged[i] |= lowered > 0 and np.mean(rule.spike_factor * values < lowered) > 0.5
    return flagged


def mask(flux, model, ivar, rule):
    if rule.by_majority:
        low = (ivar > 0) & ((model - flux) * np.sqrt(ivar) >= rule.sigmas)
        core = _window_sums(low, rule.window) > _window_sums(ivar > 0, rule.window) / 2
    else:
        weight = _window_sums(ivar * model**2, rule.window)
        deficit = _window_sums(ivar * model * (model - flux), rule.window)
        core = (deficit > rule.depth * weight) & (deficit > rule.sigmas * np.sqrt(weight))
    return _window_sums(core, 2 * rule.grow + 1) > 0


def in_bands(wavelength, bands):
    return np.any([(wavelength >= blue) & (wavelength <= red) for blue, red in bands], axis=0)


def power_law(pixel, flux, ivar, composite, rule):
    """Its slope, and its value at each of the components' pixels."""
    block = (pixel - pixel[0] // rule.alignment * rule.alignment) // rule.block
    weight, signal, moment = (
        np.bincount(block, ivar * composite * each) for each in (composite, flux, composite * pixel)
    )
    weight, signal, moment = (each[weight > 0] for each in (weight, signal, moment))
    ratio, pivot = signal / weight, np.mean(moment / weight)

    def law(at, log_amplitude, slope):
        return np.exp(log_amplitude + slope * PIXEL_WIDTH * (at - pivot))

    def gradient(guess):
        model, x = law(moment / weight, *guess), PIXEL_WIDTH * (moment / weight - pivot)
        pull = (ratio - model) * model / (1 / weight + (rule.misfit * model) ** 2)
        return pull.sum(), pull @ x - guess[1] / rule.prior**2

    solution = fsolve(gradient, [np.log(signal.sum() / weight.sum()), 0])
    return solution[1], law(pixel, *solution)


def dip(model, in_line, rule):
    """The pixels where the averaged line lies well below its highest point on each side."""
    line = (_window_sums(model, rule.dip_window) / _window_sums(model * 0 + 1, rule.dip_window))[
        in_line
    ]
    rim = np.minimum(np.maximum.accumulate(line), np.maximum.accumulate(line[::-1])[::-1])
    return np.flatnonzero(in_line)[line < (1 - rule.dip_depth) * rim]


def continuum_error(H, weight, precision, model, residuals, rule):
    """As a fraction. An unweighted fit takes its noise from the residuals of its pixels."""
    covariance = np.linalg.inv((H * weight) @ H.T + precision)
    noise = 1 if rule.weighted else residuals @ residuals / (residuals.size - len(H))
    return np.sqrt(noise * np.einsum("ip,ij,jp->p", H, covariance, H)) / model


def weights(pixel, flux, ivar, wavelength, composite, rule):
    """For flux that has been divided by its power law."""
    weight, block = 1.0 * (ivar > 0), pixel // rule.excess_block
    if rule.weighted:
        total = np.bincount(block, ivar)[block]
        surplus = np.bincount(block, ivar * (flux - (1 + rule.excess_margin) * composite))[block]
        excess = (
            rule.excess_floor * np.maximum(surplus - rule.excess_sigmas * total**0.5, 0) / total
        )
        weight = 1 / (1 / ivar + (rule.noise_floor * np.maximum(composite, flux)) ** 2 + excess**2)
    distance = np.min([np.abs(np.log(wavelength / focus)) for focus in rule.focus], axis=0)
    return weight / (1 + (rule.focus_strength * distance) ** 2)


def masked_fit(flux, ivar, weight, wavelength, H, mean, precision, rule, unabsorbed):
    """The model and its mask, likewise."""
    prior = np.linalg.cholesky(precision).T if precision.any() else precision

    def fit(masked):
        root = np.sqrt(weight * ~masked)
        design, target = np.vstack([(H * root).T, prior]), np.append(flux * root, prior @ mean)
        return nnls(design, target)[0] @ H

    masked, seen = in_bands(wavelength, rule.initial_mask) & ~unabsorbed, []
    for _ in range(rule.max_iterations):
        new = mask(flux, fit(masked), ivar, rule.mask) & ~in_bands(wavelength, rule.never_masked)
        new &= ~unabsorbed
        if any(np.array_equal(new, each) for each in seen):
            break
        seen.append(masked := new)
    return fit(masked), masked
