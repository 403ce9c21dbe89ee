"""The joint fit of one spectrum, on bins that make whole segments of the spline.

flux = (mean + weights · modes) × exp(splines · coefficients) × transmission + noise
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

BIN, SEGMENT = 4, 64  # pixels in a bin, and bins between knots
PIXEL_WIDTH = 1e-4 * np.log(10)
FREEDOM = 7  # of the noise
LEAST_LIKELIHOOD = 1e-5


def state_likelihoods(ratio, precision, chain):
    """(bins, states) Student's t, relative to the peak of the clear state's."""
    width = np.array([0, *[chain.trough_width] * (chain.start.size - 2), chain.narrow_width])
    variance = 1 + (precision * (ratio < 1))[:, None] * width**2
    square = precision[:, None] * (ratio[:, None] - chain.transmission) ** 2 / variance
    return (1 + square / FREEDOM) ** (-(FREEDOM + 1) / 2) / np.sqrt(variance) + LEAST_LIKELIHOOD


def transitions_of(chain):
    """(bins, from, to) among the clear state, the depths of a trough, and a narrow line."""
    states = chain.start.size
    matrix = np.zeros((chain.enter.size, states, states))
    matrix[:, [0, -1], 1:-1] = chain.enter[:, None, None]
    matrix[:, 1:-1, 0] = chain.leave[:, None]
    matrix[:, 1:-1, 1:-1] = chain.redraw
    matrix[:, 0, -1], matrix[:, -1, 0] = chain.enter_narrow, chain.leave_narrow
    return matrix + np.eye(states) * (1 - matrix.sum(axis=2, keepdims=True))


def forward_backward(likelihood, start, transitions):
    """Each bin's posterior, and ln of the likelihood of them all."""
    before, after = np.empty_like(likelihood), np.ones_like(likelihood)
    expected, total = start, 0.0
    for b, transition in enumerate(transitions):
        before[b] = expected * likelihood[b]
        total += np.log(before[b].sum())
        expected = before[b] / before[b].sum() @ transition
    for b in reversed(range(len(likelihood) - 1)):
        after[b] = transitions[b] @ (likelihood[b + 1] * after[b + 1])
        after[b] /= after[b].sum()
    return before * after / (before * after).sum(axis=1, keepdims=True), total


@dataclass
class Problem:
    """Arrays are over the bins. `flux` and `ivar` have the forest's mean divided out."""

    flux: np.ndarray
    ivar: np.ndarray
    forest_variance: np.ndarray
    unabsorbed: np.ndarray  # a person says so
    mean: np.ndarray
    modes: np.ndarray  # (modes, bins)
    stiffness: np.ndarray  # (modes,) the precision of a negative weight
    shifts: np.ndarray  # (4, bins) σ of each way that the lines may shift
    residual: np.ndarray
    suspect: np.ndarray
    leading: np.ndarray  # True where a trough has companions
    transitions: np.ndarray  # (bins, from, to)
    chain: object
    rule: object

    def __post_init__(self):
        self.segments = self.flux.size // SEGMENT
        place = (np.arange(self.flux.size) + 0.5) / SEGMENT
        self.splines = BSpline.design_matrix(place, np.arange(-2.0, self.segments + 3), 2).toarray()
        self.knots = self.segments + 2

    def fit(self):
        """The better of two starts, with its model and that model's fractional variance."""
        best = self.descend(with_initial_mask=True)
        if (best.absorbed > 0.5).any():
            best = max(best, self.descend(with_initial_mask=False), key=lambda each: each.evidence)
        at = self.evaluate(best.parameters)
        best.model = at.model
        best.variance = np.einsum("bi,ij,bj->b", at.J, np.linalg.inv(best.hessian), at.J)
        best.total_variance = best.variance + at.residual_variance
        return best

    def line_shift(self, best, slide):
        """The last of the `shifts`, and its error: one step, with them in place of that mode."""
        shifts = self.shifts
        at = self.evaluate(best.parameters)
        parameters = best.parameters.copy()
        slid = self.knots + slide
        share = parameters[slid] * at.J[:, slid]  # the slide's, of the emission
        parameters[slid] = 0
        emission = at.model / np.exp(self.splines @ parameters[: self.knots])
        derivative = np.pad(-np.gradient(emission * (1 - share))[1:-1], 1) / emission
        J = np.hstack([at.J * (np.arange(parameters.size) != slid), (shifts * derivative).T])
        weight, prior = self.weights(at, best.clear, best.absorbed), self.prior(parameters)[0]
        covariance = np.linalg.inv(J.T * weight @ J + block_diag(prior, np.eye(len(shifts))))
        pull = np.pad(prior @ parameters, (0, len(shifts)))
        step = covariance @ (J.T @ (weight * (at.ratio - 1 + share)) - pull)
        return step[-1], np.sqrt(covariance[-1, -1])

    def descend(self, with_initial_mask):
        rule, parameters = self.rule, self.power_law()
        clear, absorbed = 1.0 - (with_initial_mask & self.suspect & ~self.unabsorbed), None
        annealing = rule.annealing if with_initial_mask else rule.clear_annealing
        for step in range(len(annealing) + rule.max_steps):
            early = step < len(annealing)
            at = self.evaluate(parameters, annealing[step] if early else 0)
            if early:
                absorbed = 1 - clear
            else:
                likelihood = state_likelihoods(at.ratio, at.precision, self.chain)
                likelihood[self.unabsorbed] = np.eye(likelihood.shape[1])[0]
                posterior, log_likelihood = forward_backward(
                    likelihood, self.chain.start, self.transitions
                )
                clear, absorbed = posterior[:, 0], posterior[:, 1:-1].sum(axis=1)
            weight = self.weights(at, clear, absorbed)
            prior, log_prior = self.prior(parameters)

            hessian = at.J.T * weight @ at.J + prior
            gradient = at.J.T @ (weight * (at.ratio - 1)) - prior @ parameters
            change = np.linalg.solve(hessian, gradient)
            parameters = parameters + change / max(np.abs(change[: self.knots]).max(), 1)
            if not early and gradient @ change <= rule.tolerance:
                break
        log_likelihood -= np.log1p(at.noise * at.variance).sum() / 2
        evidence = (
            rule.evidence_share * log_likelihood + log_prior - np.linalg.slogdet(hessian)[1] / 2
        )
        return SimpleNamespace(
            parameters=parameters,
            hessian=hessian,
            evidence=evidence,
            absorbed=absorbed,
            clear=clear,
        )

    def evaluate(self, parameters, extra=0):
        """J is the derivative of ln(model). Variances and precisions are of flux over model."""
        coefficients, weights = np.split(parameters, [self.knots])
        emission = self.mean + weights @ self.modes
        emission = np.maximum(emission, self.rule.faintest_emission * self.mean)
        model = emission * np.exp(self.splines @ coefficients)
        residual_variance = max(self.variance_factor(weights), 1) * self.residual**2
        noise = self.ivar * model**2
        variance = residual_variance + self.forest_variance + extra**2
        return SimpleNamespace(
            model=model,
            ratio=self.flux / model,
            J=np.hstack([self.splines, (self.modes / emission).T]),
            noise=noise,
            variance=variance,
            residual_variance=residual_variance,
            precision=noise / (1 + noise * variance),
        )

    def weights(self, at, clear, absorbed):
        tails = (FREEDOM + 1) / (FREEDOM + at.precision * (at.ratio - 1) ** 2)
        weight = clear * tails * at.noise / (1 + at.noise * self.rule.correlation * at.variance)
        for apart in self.chain.companions:
            weight[:-apart] *= 1 - (absorbed * self.leading)[apart:]
        known = at.noise / (1 + at.noise * self.rule.unabsorbed_error**2)
        return np.where(self.unabsorbed, known, weight)

    def variance_factor(self, weights):
        freedom = self.rule.weight_freedom
        square = np.where(weights < 0, self.stiffness, 1) @ weights**2
        return (freedom + square) / (freedom + weights.size)

    def prior(self, parameters):
        """The precision of the Gaussian that stands in for the prior here, and ln(prior)."""
        rule, (coefficients, weights) = self.rule, np.split(parameters, [self.knots])
        rise, bend = (np.diff(np.eye(self.knots), n, axis=0) for n in (1, 2))
        of_rise = (rule.slope * SEGMENT * BIN * PIXEL_WIDTH) ** -2 / len(rise)

        centre, data = (np.arange(self.segments) + 0.5) * SEGMENT, np.flatnonzero(self.ivar)
        inside = np.minimum(centre - data[0], data[-1] + 1 - centre).clip(0) * BIN
        sigma = rule.bend + rule.end_bend * np.exp(-inside / rule.end_length)
        spread = rule.bend_freedom * sigma**2 + (bend @ coefficients) ** 2

        variance_factor = self.variance_factor(weights)
        precision = block_diag(
            of_rise * rise.T @ rise + bend.T * (rule.bend_freedom + 1) / spread @ bend,
            np.diag(np.where(weights < 0, self.stiffness, 1) / variance_factor),
        )
        twice_the_cost = (
            of_rise * np.sum((rise @ coefficients) ** 2)
            + (rule.bend_freedom + 1) * np.log(spread).sum()
            + (rule.weight_freedom + weights.size) * np.log(variance_factor)
        )
        return precision, -twice_the_cost / 2

    def power_law(self):
        """The start: a straight line through ln of each segment's level, good to a fifth."""
        signal, weight = (
            (self.ivar * self.mean * each).reshape(-1, SEGMENT).sum(axis=1)
            for each in (self.flux, self.mean)
        )
        place, seen = np.arange(self.knots) - (self.knots - 1) / 2, signal > 0
        signal, weight = signal[seen], weight[seen]
        design = np.column_stack([np.ones(seen.sum()), place[1:-1][seen]])
        weighted = design.T / (weight / signal**2 + 0.2**2)
        line = np.linalg.solve(
            weighted @ design + np.diag([0, 1]), weighted @ np.log(signal / weight)
        )
        return np.concatenate([line[0] + line[1] * place, np.zeros(len(self.modes))])
