"""The scan's fit of one spectrum at one redshift. Bins run from red to blue.

flux = (mean + weights · modes) × exp(broken line) × forest × transmission + noise
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import t as student

BIN, KNOT = 16, 32  # pixels in a bin, and bins between knots
PIXEL_WIDTH = 1e-4 * np.log(10)
FREEDOM = 6  # of the residuals


def evidence(flux, per_sigma, observed, shift, template, rule):
    """`flux` is in σ, and `observed` is each bin's place in the template's arrays at z = 0."""
    rest, count = observed - shift, -(-flux.size // KNOT) + 1
    mean, modes, forest = template.mean[rest], template.modes[:, rest], template.in_forest[rest]
    seen = per_sigma * (1 - forest * (1 - template.forest_transmission[observed]))
    hats = _hats(np.arange(flux.size) / KNOT, count)
    knots, weights = _start(flux, seen * mean, template.trust[rest], count, rule), np.zeros(3)

    for extra in rule.annealing:
        scale = seen * np.exp(hats @ knots)
        model = scale * np.maximum(mean + weights @ modes, rule.faintest_emission * mean)
        lines = model - scale * template.continuum[rest]
        fractional = rule.residual**2 + extra**2 + forest * template.forest_variance[observed]
        variance = 1 + fractional * model**2 + (rule.line_residual * lines) ** 2
        if_clear = _density(flux - model, variance)
        if_absorbed = _density(
            flux - rule.absorbed * model, 1 + (rule.absorbed_scatter * model) ** 2
        )
        clear, total = _filter(if_clear, if_absorbed, template.starts[rest], template.ends[rest])

        J = np.hstack([model[:, None] * hats, (scale * modes).T])
        weight = clear * (FREEDOM + 1) / (FREEDOM * variance + (flux - model) ** 2)
        of_knots, log_prior = _prior(knots, rule)
        prior = block_diag(of_knots, np.diag(4 / (3 + weights**2)))
        parameters = np.concatenate([knots, weights])
        hessian = J.T * weight @ J + prior
        total += log_prior - 2 * np.log1p(weights**2 / 3).sum() - np.linalg.slogdet(hessian)[1] / 2
        step = np.linalg.solve(hessian, J.T @ (weight * (flux - model)) - prior @ parameters)
        knots = knots + step[:count].clip(-1.5, 1.5)
        weights = np.maximum(weights + step[count:], template.least_weight)
    return total


def _hats(place, count):
    return (1 - np.abs(place[:, None] - np.arange(count))).clip(0)


def _density(miss, variance):
    return student.pdf(miss, FREEDOM, scale=np.sqrt(variance)) / student.pdf(0, FREEDOM) + 1e-7


def _filter(if_clear, if_absorbed, starts, ends):
    """Each bin's probability of being clear, given it and those before; and ln(likelihood)."""
    expected, clear, total = 1 - starts[0], np.empty(if_clear.size), 0.0
    for b in range(clear.size):
        likelihood = expected * if_clear[b] + (1 - expected) * if_absorbed[b]
        clear[b], total = expected * if_clear[b] / likelihood, total + np.log(likelihood)
        expected = clear[b] * (1 - starts[b]) + (1 - clear[b]) * ends[b]
    return clear, total


def _prior(knots, rule):
    """The precision of the Gaussian that stands in for the prior here, and ln(prior)."""
    rise, bend = (np.diff(np.eye(knots.size), n, axis=0) for n in (1, 2))
    of_rise = (rule.slope * KNOT * BIN * PIXEL_WIDTH) ** -2 / len(rise)
    spread = 1 + (bend @ knots) ** 2 / (3 * rule.bend**2)
    precision = of_rise * rise.T @ rise + bend.T * 4 / (3 * rule.bend**2 * spread) @ bend
    return precision, -of_rise * np.sum((rise @ knots) ** 2) / 2 - 2 * np.log(spread).sum()


def _start(flux, expected, trust, count, rule):
    """Through ln of the level of each half segment, which is good to 15 %."""
    half = np.arange(flux.size) // (KNOT // 2)
    weight = np.bincount(half, trust * expected**2) + 1e-12
    level = np.maximum(np.bincount(half, trust * expected * flux) / weight, weight**-0.5)
    hats = _hats((np.arange(level.size) + 0.5) / 2, count)
    weighted = hats.T / (1 / (weight * level**2) + 0.15**2)
    prior = _prior(np.zeros(count), rule)[0]
    return np.linalg.solve(weighted @ hats + prior, weighted @ np.log(level))
