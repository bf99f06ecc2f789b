"""Mass matrices and sparsity patterns, against eigenvector expansions and manufactured solutions."""

import tracemalloc
from math import gamma

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from ivp_checks import assert_accurate, at_rest
from scipy.special import erfcx

import fracspec as fs


def tridiagonal(size, beside, middle):
    return scipy.sparse.diags([beside, middle, beside], [-1, 0, 1], (size, size), dtype=float).tocsr()


def linear_elements(nodes):
    """The mass and stiffness matrices, with zeros at both ends."""
    h = np.diff(nodes)
    mass = scipy.sparse.diags([h[1:-1] / 6, (h[:-1] + h[1:]) / 3, h[1:-1] / 6], [-1, 0, 1])
    stiffness = scipy.sparse.diags([-1 / h[1:-1], 1 / h[:-1] + 1 / h[1:], -1 / h[1:-1]], [-1, 0, 1])
    return mass.tocsr(), stiffness.tocsr()


@pytest.mark.parametrize("size", [5, 80])
@pytest.mark.parametrize("given", ["nothing", "jac", "jac_sparsity", "dense mass"])
def test_subdiffusion_by_linear_elements(size, given):
    mass, stiffness = linear_elements(np.linspace(0, 1, size + 2) ** 1.3)
    rates, modes = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    weights = modes.T @ mass @ np.ones(size)
    options = {
        "jac": {"jac": -stiffness},
        "jac_sparsity": {"jac_sparsity": mass},
        "dense mass": {"mass": mass.toarray()},
    }
    result = fs.solve_ivp(
        lambda t, u: -(stiffness @ u),
        (0, 1),
        np.ones(size),
        0.5,
        **{"mass": mass} | options.get(given, {}),
        rtol=1e-11,
    )
    times = np.logspace(-12, 0, 25)
    assert_accurate(result, lambda t: modes * weights @ erfcx(np.outer(rates, np.sqrt(t))), 1e-10, times)


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 40))])
def test_random_masses_and_patterns(seed):
    """The mass is real or complex, not symmetric, and has rows of very different sizes."""
    rng = np.random.default_rng(seed)
    size, rtol = rng.choice([2, 6, 30, 90]), 10.0 ** -rng.integers(4, 12)
    order, rates = rng.choice([rng.uniform(0.2, 1), 1, rng.uniform(1, 1.7)]), 10 ** rng.uniform(0, 3, size)

    def near_identity():
        return np.eye(size) + rng.uniform(-0.15, 0.15, (size, size)) * (rng.random((size, size)) < 2 / size)

    scales = 10 ** rng.uniform(-4, 4, (size, 1))
    mass, coupling = scales * near_identity() * rng.choice([1, np.exp(0.1j)]), scales * near_identity()
    slopes = rng.normal(size=size)

    def exact(t):
        return 1 + np.multiply.outer(slopes, t**order)

    def fun(t, y):
        misfit = y - exact(t)
        return gamma(1 + order) * mass @ slopes - coupling @ (rates * (misfit + misfit**3))

    options = {"mass": scipy.sparse.coo_matrix(mass), "jac_sparsity": coupling, "rtol": rtol}
    result = fs.solve_ivp(fun, (0, 1), [at_rest(order)] * size, order, **options)
    assert_accurate(result, exact, 10 * rtol * abs(result.y).max())


def test_a_mass_with_zeros_on_its_diagonal():
    result = fs.solve_ivp(lambda t, y: -y[::-1], (0, 1), [1, 2], 0.5, mass=[[0, 1], [1, 0]])
    assert_accurate(result, lambda t: np.outer([1, 2], erfcx(np.sqrt(t))), 1e-12)


def heat_on_a_grid(size, rtol):
    """With its slowest mode as the start, and the exact solution."""
    line = tridiagonal(size, 1, -2) * (size + 1) ** 2
    matrix = scipy.sparse.kronsum(line, line).tocsr()
    wave = np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    mode, rate = np.outer(wave, wave).ravel(), 8 * ((size + 1) * np.sin(np.pi / (2 * size + 2))) ** 2
    result = fs.solve_ivp(
        lambda t, u: matrix @ u, (0, 1), mode, 0.5, jac_sparsity=matrix, rtol=rtol, t_eval=[1]
    )
    assert_accurate(result, lambda t: np.outer(mode, erfcx(rate * np.sqrt(t))), rtol)
    return result


def test_a_pattern_needs_fewer_calls_than_one_dense_jacobian():
    assert heat_on_a_grid(30, 1e-6).nfev < 30**2


def test_a_large_grid_forms_no_dense_matrix():
    tracemalloc.start()
    try:
        heat_on_a_grid(60, 1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 60**4 / 3


@pytest.mark.parametrize("size", [3, 40])
@pytest.mark.parametrize("pattern", [np.eye, lambda size: np.zeros((size, size))])
def test_a_pattern_with_missing_entries_costs_no_accuracy(size, pattern):
    matrix = tridiagonal(size, 0.5, -1)
    rates, modes = np.linalg.eigh(matrix.toarray())
    result = fs.solve_ivp(lambda t, y: matrix @ y, (0, 1), np.ones(size), 0.5, jac_sparsity=pattern(size))
    assert_accurate(result, lambda t: modes * modes.sum(axis=0) @ erfcx(-np.outer(rates, np.sqrt(t))), 1e-11)


def test_the_callers_matrices_are_not_changed():
    # Unsorted and repeated indices, which SciPy tidies in place.
    matrix = scipy.sparse.csr_matrix(([1.0, 2, 1, 3], [1, 0, 0, 1], [0, 3, 4]))
    fs.solve_ivp(lambda t, y: -y, (0, 1), [1, 2], 0.5, mass=matrix, jac_sparsity=matrix)
    assert (matrix.data.tolist(), matrix.indices.tolist()) == ([1, 2, 1, 3], [1, 0, 0, 1])


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ({"mass": np.eye(3)}, ValueError, r"mass has the shape \(3, 3\)"),
        ({"mass": [[1, np.inf], [0, 1]]}, ValueError, "mass must be finite"),
        ({"mass": lambda t: np.eye(2)}, TypeError, "mass must be a constant matrix"),
        ({"mass": np.eye(2) + 1, "order": [0.5, 0.7]}, ValueError, "mass needs one order"),
        ({"jac_sparsity": np.eye(3)}, ValueError, r"jac_sparsity has the shape \(3, 3\)"),
    ],
)
def test_bad_input_is_named(bad, error, message):
    with pytest.raises(error, match=message):
        fs.solve_ivp(**{"fun": lambda t, y: -y, "t_span": (0, 1), "y0": [1, 2], "order": 0.5} | bad)
