"""NumPy twins of the fitted population's kernels."""

import numpy as np


def band_fluxes(responses, terms, coefficients, boxes):
    pixels = np.arange(terms.shape[1])
    start, stop, depth = boxes.reshape(len(boxes), -1, 3, 1).transpose(2, 0, 1, 3)
    covered = np.maximum(np.minimum(stop, pixels + 1) - np.maximum(start, pixels), 0)
    return np.exp(coefficients @ terms) * np.prod(1 - depth * covered, axis=1) @ responses.T


def expected_counts(log_weights, levels, factors, bins, count):
    rows = [table[level] for table, level in zip(factors, levels.T, strict=True)]
    weights = np.exp(log_weights + sum(each[:, 0] for each in rows))[:, None]
    scores = np.hstack([np.ones_like(weights), *(each[:, 1:] for each in rows)])
    return (bins[:, :, None] == np.arange(count)).sum(axis=1).T @ (weights * scores)


def scatter(values, errors, random):
    return values + errors * random.standard_normal(values.shape)
