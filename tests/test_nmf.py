import numpy as np
import pytest
from scipy.optimize import nnls
from sklearn.decomposition import non_negative_factorization

from balcore import BalcoreError, _kernels
from balcore.nmf import factorise
from tests.reference import nmf as twin

KERNELS = {"f4": (_kernels.Factorisation32, 2e-3), "f8": (_kernels.Factorisation64, 1e-9)}


def problem(rows=37, columns=75, rank=5, noise=0.0):
    random = np.random.default_rng(1)
    V = random.random((rows, rank)) @ random.random((rank, columns))
    start = random.uniform(0.1, 1, (rows, rank)), random.uniform(0.1, 1, (rank, columns))
    weights = random.random(V.shape) * (random.random(V.shape) > 0.2)
    return V + random.normal(0, noise, V.shape), weights, *start


@pytest.mark.parametrize("kind", KERNELS)
@pytest.mark.parametrize("rank", [1, 5, 12, 19])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("solver", ["mu", "hals"])
def test_updates_match_the_twin(level, kind, rank, weighted, solver):
    V, weights, W, H = problem(rank=rank, noise=0.3 * weighted)
    W *= 0.9
    kernel, tolerance = KERNELS[kind]
    compiled = kernel(V, weights if weighted else None, W, H)
    weights = weights if weighted else np.ones_like(V)

    loss = compiled.update_h(getattr(_kernels.Solver, solver), 1)
    expected = {"mu": twin.multiplicative, "hals": twin.hals}[solver](V, weights, W, H)
    judged = H if solver == "mu" else compiled.factors()[1]
    assert loss == pytest.approx(
        np.sum(weights * (V - W @ judged) ** 2), abs=tolerance * 1e-4 * np.sum(weights * V**2)
    )
    if solver == "mu":
        np.testing.assert_allclose(compiled.factors()[1], expected, rtol=tolerance, atol=tolerance)
    else:  # the kernel sweeps more than once, so it must do at least as well
        losses = [np.sum(weights * (V - W @ h) ** 2) for h in (compiled.factors()[1], expected)]
        assert losses[0] <= losses[1] * (1 + tolerance)


def test_multiplicative_updates_match_scikit_learn(level):
    V, _, W, H = problem()
    compiled = _kernels.Factorisation64(V, None, W, H)
    for _ in range(20):
        compiled.update_w(_kernels.Solver.mu, 1)
        compiled.update_h(_kernels.Solver.mu, 1)
    theirs = non_negative_factorization(V, W, H, 5, init="custom", solver="mu", max_iter=20, tol=0)
    for ours, expected in zip(compiled.factors(), theirs, strict=False):
        np.testing.assert_allclose(ours, expected, rtol=1e-7)


@pytest.mark.parametrize("solver", ["mu", "hals"])
def test_with_fixed_components_the_updates_converge_to_least_squares(level, solver):
    V, _, W, H = problem(rows=4, noise=0.4)
    V = np.abs(V)
    compiled = _kernels.Factorisation64(V, None, W, H)
    for _ in range(20_000):
        compiled.update_w(getattr(_kernels.Solver, solver), 1)
    exact = [_kernels.nnls(H @ H.T, H @ row) for row in V]
    np.testing.assert_allclose(compiled.factors()[0], exact, atol=1e-4)
    np.testing.assert_allclose(exact, [nnls(H.T, row)[0] for row in V], atol=1e-9)


def test_hals_needs_far_fewer_iterations():
    V = problem(100, 200)[0]

    def loss(solver, iterations):
        W, H = factorise(V, 5, solver=solver, iterations=iterations, tolerance=0)
        return np.sum((V - W @ H) ** 2)

    assert loss("hals", 50) < loss("mu", 500)


@pytest.mark.parametrize("solver", ["mu", "hals"])
def test_missing_data_are_recovered(solver):
    V, weights, _, _ = problem(60, 80, rank=2)
    W, H = factorise(np.where(weights, V, np.nan), 2, weights=weights, solver=solver, tolerance=0)
    assert np.median(np.abs(W @ H / V - 1)[weights == 0]) < 0.01


def test_negative_flux_does_not_bias_faint_data():
    V = np.random.default_rng(0).normal(0.3, 1, (200, 300))
    W, H = factorise(V, 1, weights=np.ones_like(V))
    assert np.mean(W @ H) == pytest.approx(0.3, abs=0.02)


def test_threads_and_memory_layout_change_nothing():
    V = problem(70, 150)[0].astype("f4")
    expected = factorise(V, 4, iterations=15, threads=1)
    found = factorise(np.asfortranarray(V.astype(">f4")), 4, iterations=15, threads=3)
    assert found[0].dtype == np.float32
    np.testing.assert_array_equal(found[0] @ found[1], expected[0] @ expected[1])


@pytest.mark.parametrize(
    ("V", "arguments", "cause"),
    [
        ([[1, np.nan]], {}, "NaN"),
        ([1, 2], {}, "matrix"),
        ([[1, 2]], {"weights": [[1, -1]]}, "negative"),
        ([[1, 2]], {"weights": [[1]]}, "shape"),
        ([[1, 2]], {"solver": "cd"}, "no solver"),
    ],
)
def test_bad_arguments_name_the_cause(V, arguments, cause):
    with pytest.raises(BalcoreError, match=cause):
        factorise(V, 1, **arguments)


@pytest.mark.parametrize("solver", ["mu", "hals"])
@pytest.mark.parametrize(
    ("size", "weight", "kind"),
    [(1, 1e308, "f8"), (1.7e308, 1, "f8"), (1e-305, 1e-320, "f8"), (3e38, 1e308, "f4")],
)
def test_numbers_near_the_limits_of_a_float_give_the_right_factors(solver, size, weight, kind):
    V = np.outer(np.linspace(0.5, 1, 20), np.linspace(0.2, 1, 30))
    W, H = factorise((V * size).astype(kind), 1, weights=np.full(V.shape, weight), solver=solver)
    np.testing.assert_allclose(W.astype(float) @ (H.astype(float) / size), V, rtol=1e-4)


def test_weights_that_would_leave_a_row_unfitted_are_refused():
    with pytest.raises(BalcoreError, match="whole row or column"):
        factorise([[1, 2], [2, 4]], 1, weights=[[1e308, 1e308], [1, 1]])
