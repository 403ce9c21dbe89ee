"""Non-negative matrix factorisation (§2.1 of Allen et al. 2011)."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from balcore import _kernels
from balcore.arguments import require_whole, thread_count
from balcore.arrays import Floats
from balcore.errors import UsageError

__all__ = ["factorise"]

_CHECK_EVERY = 10
_LEAST_WEIGHT = {"mu": 1e-28, "hals": 1e-16}  # below it, the kernel's guard against 0 / 0 prevails
_PLAIN_ITERATIONS = 2  # the first steps only leave the random start, so they are not extrapolated


def factorise(
    V: ArrayLike,
    n_components: int,
    *,
    weights: ArrayLike | None = None,
    solver: Literal["mu", "hals"] = "mu",
    iterations: int = 1000,
    tolerance: float = 1e-4,
    seed: int = 0,
    threads: int | None = None,
) -> tuple[Floats, Floats]:
    """Factorise a matrix into two non-negative ones, with or without weights.

    W and H minimise ``sum(weights * (V - W @ H) ** 2)``.

    Parameters
    ----------
    V : array_like, shape (rows, columns)
        The data, such as one spectrum in each row. Negative values are kept, since noise makes
        them. Single precision is worked in single precision, and all else in double.
    n_components : int
        The number of components, which are the rows of H.
    weights : array_like, shape (rows, columns), optional
        Usually inverse variances. Where a weight is 0, or ``V`` is masked, the datum is missing
        and may be NaN.
    solver : {"mu", "hals"}, optional
        The multiplicative updates of the paper's equations 3 and 4, or hierarchical alternating
        least squares with extrapolation, which needs far fewer iterations.
    iterations : int, optional
        The most updates of both factors.
    tolerance : float, optional
        Stop when ten iterations lower the sum by less than this fraction. 0 runs them all.
    seed : int, optional
        The seed of the random starting point.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    W : numpy.ndarray, shape (rows, n_components)
        The weight of each component in each row.
    H : numpy.ndarray, shape (n_components, columns)
        The components.

    Examples
    --------
    Fill in a missing pixel of 50 spectra that are made of two components:

    >>> import numpy as np
    >>> from balcore.nmf import factorise
    >>> random = np.random.default_rng(1)
    >>> flux = random.random((50, 2)) @ random.random((2, 200))
    >>> ivar = np.ones_like(flux)
    >>> ivar[0, 100] = 0
    >>> W, H = factorise(flux, 2, weights=ivar, solver="hals")
    >>> print(W.shape, H.shape, np.isclose((W @ H)[0, 100], flux[0, 100], atol=0.001))
    (50, 2) (2, 200) True
    """
    require_whole("n_components", n_components, 1)
    require_whole("iterations", iterations)
    if solver not in ("mu", "hals"):
        raise UsageError(f"there is no solver {solver!r}; choose from mu, hals")
    data, data_weights = _checked(V, weights)

    # The kernel wants numbers near 1. Powers of two change no digit.
    exponent = _typical_exponent(data)
    data = np.ldexp(data, -exponent)
    if data_weights is not None:
        data_weights = _near_one(data_weights, _LEAST_WEIGHT[solver]).astype(data.dtype)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise UsageError(f"seed must be a whole number of 0 or more, not {seed!r}") from None
    W = random.uniform(0.1, 1, (data.shape[0], n_components)) * (3 / n_components)
    H = random.uniform(0.1, 1, (n_components, data.shape[1]))

    problem = _start(data, data_weights, W, H)
    steps = _multiplicative if solver == "mu" else _extrapolated_hals
    _iterate(steps(problem, thread_count(threads)), iterations, tolerance)
    W, H = problem.factors()
    # H takes the scale, except for any that would bring it near the limits of its type.
    limits = np.finfo(data.dtype)
    safe = limits.maxexp - limits.nmant
    for_h = min(max(exponent, -safe), safe)
    return np.ldexp(W, exponent - for_h), np.ldexp(H, for_h)


def _checked(V: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats | None]:
    try:
        data = np.asarray(V)
        single = data.dtype.kind == "f" and data.dtype.itemsize <= 4
        data = data.astype(np.float32 if single else np.float64, copy=False)
        data_weights = None if weights is None else np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"V and weights must be arrays of numbers: {error}") from None
    if data.ndim != 2 or data.size == 0:
        raise UsageError(f"V must be a matrix with something in it, not of shape {data.shape}")
    if data_weights is not None:
        if data_weights.shape != data.shape:
            raise UsageError(f"weights have shape {data_weights.shape}, but V has {data.shape}")
        if not (data_weights.min() >= 0 and 0 < data_weights.max() < np.inf):
            raise UsageError("weights must be finite, not negative, and not all 0")
    if np.ma.is_masked(V):
        data_weights = np.where(
            np.ma.getmaskarray(np.ma.asarray(V)), 0.0, 1.0 if data_weights is None else data_weights
        )
    if data_weights is not None:
        data = np.where(data_weights > 0, data, 0)
    if not np.isfinite(data).all():
        raise UsageError("V holds NaN or infinity; give those elements a weight of 0")
    return data, data_weights


def _near_one(weights: Floats, least: float) -> Floats:
    exponent = _typical_exponent(weights)
    greatest = np.concatenate([weights.max(axis=0), weights.max(axis=1)])
    if np.ldexp(greatest[greatest > 0].min(), -exponent) < least:
        raise UsageError(
            f"the weights of a whole row or column are under {least:g} of the mean, so it cannot "
            "be fitted; lower the largest weights, or make those 0"
        )
    return np.ldexp(weights, -exponent)


def _typical_exponent(values: Floats) -> int:
    """Of the power of two nearest their mean size, which is found without overflow."""
    sizes = np.abs(values)
    largest = int(np.frexp(sizes.max())[1])
    mean = np.ldexp(sizes, -largest, out=sizes).mean(dtype=np.float64)
    return largest + round(np.log2(mean)) if mean > 0 else 0


def _start(data: Floats, weights: Floats | None, W: Floats, H: Floats) -> Any:
    kernel = _kernels.Factorisation32 if data.dtype == np.float32 else _kernels.Factorisation64
    return kernel(data, weights, W, H)


def _iterate(losses: Iterator[float], iterations: int, tolerance: float) -> None:
    """The loop is here, not in C++, so that Ctrl-C is heard between updates."""
    previous = least = np.inf
    for iteration, loss in enumerate(islice(losses, iterations)):
        least = min(least, loss)
        if tolerance > 0 and iteration % _CHECK_EVERY == 0:
            if previous - least <= tolerance * abs(least):
                return
            previous = least


def _multiplicative(problem: Any, threads: int) -> Iterator[float]:
    while True:
        problem.update_w(_kernels.Solver.mu, threads)
        yield problem.update_h(_kernels.Solver.mu, threads)


def _extrapolated_hals(problem: Any, threads: int) -> Iterator[float]:
    """Each factor overshoots, by more for as long as the loss falls (Ang & Gillis 2019)."""
    momentum, ceiling, previous = 0.5, 1.0, np.inf
    for iteration in count():
        overshoot = momentum if iteration >= _PLAIN_ITERATIONS else 0
        problem.update_w(_kernels.Solver.hals, threads)
        problem.extrapolate_w(overshoot)
        loss = problem.update_h(_kernels.Solver.hals, threads)
        yield loss
        if loss > previous:
            overshoot, ceiling, momentum = 0, momentum, momentum / 1.5
        else:
            momentum, ceiling = min(1.05 * momentum, ceiling), min(1.01 * ceiling, 1)
        problem.extrapolate_h(overshoot)
        previous = loss
