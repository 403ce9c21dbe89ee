"""The posterior of an outflow, with whole matrices and one pass for each question."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp

HIGH, LOW, FAST, TROUGH, CLEAR = slice(0, 6), slice(6, 12), slice(12, 18), slice(0, 12), 18


def binned(pixels, first_position, bins, size):
    """`pixels` is (ratio, weight, error, origin). Returns the first three for each bin."""
    ratio, weight, error, origin = pixels
    i = int(np.floor(first_position - origin + 0.5)) + np.arange(bins * size).reshape(bins, size)
    weight = np.where((i >= 0) & (i < ratio.size), weight.take(i, mode="clip"), 0).astype(float)
    ratio, error = (np.where(weight > 0, each.take(i, mode="clip"), 0) for each in (ratio, error))
    total = weight.sum(axis=1)
    mean = np.divide((weight * ratio).sum(axis=1), total, out=np.ones(bins), where=total > 0)
    return mean, total, error.max(axis=1)


def step_evidence(ratio, weight, error, model):
    """(steps, depths) for one ion: the likelihood of a trough over that of its rivals."""
    prior = model.prior
    flaw = np.minimum(np.hypot(error, prior.flaw_floor), prior.largest_flaw)
    levels = np.hstack([1 - np.outer(flaw, [0, 1, 2]), np.tile(prior.transmission, (flaw.size, 1))])
    precision = weight / (1 + weight * prior.roughness**2)
    like = (31 + precision[:, None] * (ratio[:, None] - levels) ** 2) ** -16
    like = like / like.max(axis=1, keepdims=True) + prior.outlier
    belief, evidence = model.rival_start, []
    for clear, one, two, *depths in like:
        deep = np.mean(depths)
        later = prior.narrow_gap * clear + (1 - prior.narrow_gap) * deep
        belief = belief * [clear, one, two, deep, deep, later, later, later]
        trough = (1 - prior.ragged) * np.array(depths) + prior.ragged * np.mean([clear, *depths])
        evidence.append(trough / belief.sum())
        belief = belief / belief.sum() @ model.rival_transition
    return sliding_window_view(evidence, prior.step, axis=0).prod(axis=-1)


def transitions(model):
    """(bins, from, to)"""
    moves = np.zeros((model.bins, 19, 19))
    same = (1 - model.leave) * ((1 - model.redraw) * np.eye(6) + model.redraw / 6)
    turn = model.turn_low[:, None, :]
    moves[:, HIGH, HIGH], moves[:, HIGH, LOW] = same * (1 - turn), same * turn
    moves[:, LOW, HIGH], moves[:, LOW, LOW] = same * (1 - model.stay_low), same * model.stay_low
    moves[:, FAST, FAST], moves[:, :CLEAR, CLEAR] = same, model.leave
    moves[:, CLEAR, TROUGH] = model.enter / 6 * np.hstack([1 - model.turn_low, model.turn_low])
    moves[:, CLEAR, FAST] = model.enter_fast / 6
    moves[:, CLEAR, CLEAR] = 1 - model.enter - model.enter_fast
    return moves


def forward(moves, evidence, step):
    """(bins + 1, states) in long doubles, whose range needs no rescaling."""
    weights = np.zeros((len(moves) + 1, 19), dtype=np.longdouble)
    weights[0, CLEAR] = 1
    for t, move in enumerate(moves):
        onward = weights[t] @ move
        weights[t + 1, CLEAR] = onward[CLEAR]
        if t < len(evidence):
            weights[t + step, :CLEAR] = onward[:CLEAR] * evidence[t]
    return weights


def coverage(moves, evidence, step):
    """(bins, states) the probability that a step of each state covers each bin."""
    weights = forward(moves, evidence, step)
    later, profile = np.ones_like(weights), np.zeros((len(moves), 19))
    for t in reversed(range(len(moves))):
        onward = np.append(np.zeros(CLEAR), later[t + 1, CLEAR])
        if t < len(evidence):
            onward[:CLEAR] = later[t + step, :CLEAR] * evidence[t]
            profile[t : t + step] += weights[t + step] * later[t + step] / weights[-1].sum()
        later[t] = moves[t] @ onward
    return profile


def iron_evidence(pixels, profile, model):
    iron, prior = model.iron, model.iron.prior
    ratio, weight, _ = binned(pixels, iron.first_position, iron.bins, model.prior.bin)
    from_slowest = np.where(profile < prior.negligible, 0, profile)[::-1]
    weight = weight * np.maximum(1 - np.correlate(iron.lines[2], from_slowest), 0)
    (seen,) = np.nonzero(weight)
    covariance = prior.red_noise**2 * iron.memory ** np.abs(seen[:, None] - seen)
    precision = np.linalg.inv(covariance + np.diag(1 / weight[seen] + prior.roughness**2))

    def log_likelihood(absorbed):
        residual = (1 - ratio - absorbed)[seen]
        chi2 = residual @ precision @ residual
        return -(prior.freedom + seen.size) / 2 * np.log(prior.freedom + chi2)

    trials = []
    for extent in iron.extents:
        part = np.diff(np.minimum(np.cumsum(from_slowest), extent), prepend=0)
        shapes = np.array([np.correlate(lines, part) for lines in iron.lines[:2]])
        trials += [log_likelihood(each) for each in iron.depths @ shapes / shapes[0].max()]
    return logsumexp(trials, b=1 / len(trials)) - log_likelihood(0)


def weigh(pixels, model):
    """The Absences of cpp/absorption/outflow_chain.hpp, and ln of iron's Bayes factor."""
    prior, step = model.prior, model.prior.step
    ions = [binned(pixels, first, model.bins, prior.bin) for first in model.first_position]
    civ, *others = (step_evidence(*ion, model) for ion in ions)
    siiv, aliii, mgii = np.cumsum(others, axis=2) / np.arange(1, 7)  # no deeper than C IV
    high = civ * (prior.no_siiv + np.subtract(1, prior.no_siiv) * siiv)
    low = high * (prior.lone_low * (aliii + mgii) + (1 - 2 * prior.lone_low) * aliii * mgii)
    low = (1 - prior.swallowed) * low + prior.swallowed * siiv * aliii * mgii
    low_alone = (1 - prior.swallowed) * civ + prior.swallowed
    seen = np.outer(sliding_window_view(ions[0][1], step).any(axis=1), np.ones(6))
    joint, alone = np.hstack([high, low, others[0] * seen]), np.hstack([civ, low_alone, seen])
    moves, every = transitions(model), slice(None)

    def absence(evidence, *forbidden):
        allowed = moves.copy()
        allowed[forbidden] = 0
        part, whole = (forward(each, evidence, step)[-1].sum() for each in (allowed, moves))
        return float(part / whole)

    unseen = [t >= step and not ions[0][1][t - step : t + step].any() for t in range(model.bins)]
    absent = {
        "trough": absence(joint, every, every, TROUGH),
        "low": absence(joint, every, every, LOW),
        "broad_low": absence(joint, every, LOW, LOW),
        "broad_fast": absence(joint, every, FAST, FAST),
        "hidden": absence(joint, model.counted & unseen, TROUGH, TROUGH),
        "leading": absence(alone, every, every, TROUGH),
    }
    if 1 - absent["low"] <= prior.iron.negligible:
        return absent, 0
    profile = coverage(moves, joint, step)[:, LOW].sum(axis=1) / (1 - absent["low"])
    return absent, iron_evidence(pixels, profile, model)
