"""Flux over continuum, equation 1, and the exact posterior of the hidden Markov model."""

import numpy as np

PIXEL = 3e5 * np.log(10) * 1e-4  # km/s
FIRST_ABSORBING = 2  # of the states


def normalise(flux, ivar, on_sky_line, continuum, rule, smooth):
    """The ratio, NaN where it is missing; and the pixels that end a trough."""
    bad = ~((ivar > 0) & (continuum > 0))
    unusable, pixel = bad | on_sky_line, np.arange(flux.size)
    ratio = np.interp(pixel, pixel[~unusable], (flux / continuum)[~unusable])
    run = np.cumsum(np.diff(unusable, prepend=unusable[0]))
    bad_in_run, at_an_end = np.bincount(run, bad)[run], (run == 0) | (run == run[-1])
    missing = unusable & (at_an_end | (bad_in_run > rule.bridge))
    total, count = (np.convolve(each * ~missing, np.ones(smooth), "same") for each in (ratio, 1))
    gap = missing & (at_an_end | (bad_in_run >= rule.broad_gap))
    return np.where(missing, np.nan, total / np.maximum(count, 1)), gap


def troughs(velocity, ratio, index, least_deficit=0):
    """(value, fast, slow, mean depth) for each, from pixels centred on `velocity`.

    The mean of a trough's n pixels lies `least_deficit` / sqrt(n) below the threshold.
    """
    blue, red = (
        np.clip(velocity + d, -index.fastest, -index.slowest) for d in (-PIXEL / 2, PIXEL / 2)
    )
    steps = np.diff(1 * ((ratio < index.threshold) & (red > blue)), prepend=0, append=0)
    found = []
    for start, stop in zip(np.flatnonzero(steps == 1), np.flatnonzero(steps == -1), strict=True):
        inside = slice(start, stop)
        if red[stop - 1] - blue[start] <= index.width:
            continue
        if np.sum(index.threshold - ratio[inside]) > least_deficit * np.sqrt(stop - start):
            counted_from = blue[start] + (0 if index.whole_trough else index.width)
            counted = np.maximum(red[inside] - np.maximum(blue[inside], counted_from), 0)
            depth = np.average(1 - ratio[inside], weights=red[inside] - blue[inside])
            value = np.sum(counted * (1 - ratio[inside] / index.reference))
            found.append((value, blue[start], red[stop - 1], depth))
    return found


def index_of(velocity, ratio, index, least_deficit=0):
    return sum(trough[0] for trough in troughs(velocity, ratio, index, least_deficit))


def likelihoods(ratio, weight, chain):
    """(bins, states)"""
    weight = weight / (1 + weight * chain.prior.roughness**2)
    like = np.exp(-0.5 * weight[:, None] * (ratio[:, None] - chain.transmission) ** 2)
    return np.column_stack([like, like[:, FIRST_ABSORBING:].mean(axis=1)])


def believed_runs(ratio, weight, chain, rule):
    """[start, stop) of each, by the forward and backward passes, for a known continuum."""
    like = likelihoods(ratio, weight, chain)
    forward, backward = [chain.start * like[0]], [np.ones(chain.start.size)]
    for later, earlier in zip(like[1:], like[:0:-1], strict=True):
        forward.append(forward[-1] / forward[-1].sum() @ chain.transition * later)
        backward.append(chain.transition @ (backward[-1] / backward[-1].sum() * earlier))
    posterior = np.array(forward) * backward[::-1]
    absorbed = posterior[:, FIRST_ABSORBING:].sum(axis=1) / posterior.sum(axis=1)
    runs = np.flatnonzero(np.diff(absorbed > rule.mask_edge, prepend=False, append=False))
    return [run for run in runs.reshape(-1, 2) if absorbed[slice(*run)].max() > rule.mask_peak]


def probability_of_trough(ratio, weight, chain, bins_needed):
    """P(some run of absorbing bins is at least this long), exactly, for a known continuum.

    The forward pass carries the length of the current run; the last length is "found".
    """
    like = likelihoods(ratio, weight, chain)
    absorbs = np.arange(like.shape[1]) >= FIRST_ABSORBING
    expected = np.zeros((bins_needed + 1, absorbs.size))
    expected[0] = chain.start
    for of_bin in like:
        belief = np.zeros_like(expected)
        belief[0, ~absorbs] = expected[:-1, ~absorbs].sum(axis=0)
        belief[1:, absorbs] = expected[:-1, absorbs]
        belief[-1] += expected[-1]
        belief *= of_bin / np.sum(belief * of_bin)
        expected = belief @ chain.transition
    return belief[-1].sum()
