"""The Mittag-Leffler function of a matrix."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

import fracspec as fs
from fracspec import mittag_leffler_matrix as E


def jordan(value, n, coupling=1):
    return value * np.eye(n) + coupling * np.eye(n, k=1)


def rotated(A):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=A.shape))[0]
    return Q @ A @ Q.T


def drift(n):
    return -2 * np.eye(n) + 1.8 * np.eye(n, k=1) + 0.2 * np.eye(n, k=-1)


def distance(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


def by_series(A, alpha, beta):
    with mpmath.workdps(50):
        A, total = np.vectorize(mpmath.mpmathify)(A), 0 * A
        for k in range(int(70 / alpha), -1, -1):
            total = total @ A + np.eye(len(A), dtype=int) * mpmath.rgamma(mpmath.mpf(alpha) * k + beta)
        return total.astype(complex)


SMALL = {
    "Jordan": jordan(-2, 5),
    "nilpotent": jordan(0, 4, 1e3),
    "hidden Jordan": rotated(jordan(1 + 1j, 4)),
    "close": np.diag([-1, -1 + 1e-9, -1 + 1e-4, 2]) + np.triu(np.ones((4, 4)), 1),
    "full": np.random.default_rng(1).normal(size=(4, 4)),
}
LARGE = {
    "clusters": rotated(
        block_diag(jordan(-1, 3), jordan(2, 2), jordan(-1.3, 3), jordan(-9, 2), jordan(-1, 2))
    ),
    "chain": np.diag(-0.2 * np.arange(20)) + np.eye(20, k=1),
    "Grcar": sum(np.eye(20, k=k) for k in range(4)) - np.eye(20, k=-1),
    "drift": 3 * drift(30),
}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(("alpha", "beta"), [(0.6, 0.6), (1.5, -1), (0.8, 12)])
def test_against_the_series_in_mpmath(name, alpha, beta):
    values = E(SMALL[name], alpha, beta)
    assert np.iscomplexobj(values) == np.iscomplexobj(SMALL[name])
    assert distance(values, by_series(SMALL[name], alpha, beta)) < 1e-13


@pytest.mark.parametrize("name", SMALL | LARGE)
def test_against_the_exponential(name):
    A = (SMALL | LARGE)[name]
    assert distance(E(A, 1), expm(A)) < 1e-13
    assert distance(E(A, 1, 0), A @ expm(A)) < 1e-12
    assert distance(E(A @ A, 2), (expm(A) + expm(-A)) / 2) < 1e-12


def test_a_wide_spectrum_far_from_normal():
    A = 200 * drift(40)
    assert distance(E(A, 1, 2), np.linalg.solve(A, expm(A) - np.eye(40))) < 1e-12
    assert distance(A @ E(A, 0.5, 1.5), E(A, 0.5) - np.eye(40)) < 1e-12


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.5, 2), st.floats(-12, 0))
def test_the_duplication_formula_at_any_gap(seed, alpha, log_gap):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.normal(size=(6, 6)), 1) + np.diag(rng.integers(-2, 2, 6) + 10**log_gap * rng.random(6))
    A = rotated(A)
    assert distance(E(A, alpha) + E(-A, alpha), 2 * E(A @ A, 2 * alpha)) < 1e-12


def test_a_stack_solves_a_linear_system():
    A, t = np.array([[-1, 1], [0, -1]]), np.linspace(0, 4, 6)
    flows = E(A * t.reshape(2, 3, 1, 1) ** 0.7, 0.7)
    solution = fs.solve_ivp(lambda t, y: A @ y, (0, 4), [1, 2], order=0.7, t_eval=t)
    assert flows.shape == (2, 3, 2, 2)
    assert abs((flows @ [1, 2]).reshape(6, 2) - solution.y.T).max() < 1e-9


def test_a_matrix_that_is_not_finite_spoils_no_other():
    values = E([[[np.nan, 0], [0, 1]], [[0, 0], [0, 0]]], 0.5)
    assert np.isnan(values[0]).all()
    assert abs(values[1] - np.eye(2)).max() < 1e-15
    assert E(np.zeros((0, 3, 3)), 0.5).shape == (0, 3, 3)


def test_lost_digits_and_overflow_give_warnings():
    with pytest.warns(fs.AccuracyWarning, match="relative error"):
        E(1000 * drift(40), 1, 0)
    with pytest.warns(fs.AccuracyWarning, match="overflowed"):
        E(jordan(1000, 2), 0.5)


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"square, not of shape \(2,\)"):
        E([1, 2], 0.5)
    with pytest.raises(ValueError, match="alpha must be positive"):
        E(np.eye(2), -1)
