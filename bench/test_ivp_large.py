"""Large systems: a loose tolerance against the L1 scheme, and independent blocks against a loop."""

import math
import time

import numpy as np
import pytest
import scipy.sparse
from ivp_problems import heat_on_a_grid
from scipy.sparse.linalg import splu
from scipy.special import erfcx
from timing import least_seconds

import fracspec as fs


def graded_l1(matrix, steps, order=0.5):
    """The L1 scheme from u = 1 to t = 1, on the mesh that gives it the order 2 - α, with one LU a step."""
    t = np.linspace(0, 1, steps + 1) ** ((2 - order) / order)
    u, identity = np.ones(matrix.shape[0]), scipy.sparse.identity(matrix.shape[0], format="csc")
    changes = np.empty((steps, len(u)))
    for n in range(steps):
        weights = (
            -np.diff((t[n + 1] - t[: n + 2]) ** (1 - order)) / np.diff(t[: n + 2]) / math.gamma(2 - order)
        )
        factors = splu(weights[n] * identity - matrix, "MMD_AT_PLUS_A", 0.1, relax=1, panel_size=1)
        changes[n] = factors.solve(matrix @ u - weights[:n] @ changes[:n])
        u = u + changes[n]
    return t[1:], 1 + changes.cumsum(axis=0).T


@pytest.mark.parametrize(
    ("size", "rtol", "steps"), [(63, 1e-2, 55), (63, 1e-3, 240), (63, 1e-4, 1000), (127, 1e-3, 240)]
)
def test_heat_against_graded_l1(size, rtol, steps, cold, compare):
    """L1's steps give it 1e-5, 1e-6 and 1e-7 at t = 1, where it is most accurate."""
    matrix, exact = heat_on_a_grid(size, lambda rate, t: erfcx(rate * t**0.5))
    result, seconds = cold(
        lambda: fs.solve_ivp(lambda t, u: matrix @ u, (0, 1), np.ones(size**2), 0.5, jac=matrix, rtol=rtol), 3
    )
    began = time.perf_counter()
    times, peer = graded_l1(matrix, steps)
    baseline, reference = time.perf_counter() - began, exact(times)
    ours, theirs = (abs(values - reference).max(axis=0) for values in (result.sol(times), peer))
    label = f"heat on {size} × {size}: errors {ours[-1]:.0e} at t = 1 and {ours.max():.0e} at most"
    compare(f"{label}, against graded L1's {theirs[-1]:.0e} and {theirs.max():.0e}", seconds, baseline)
    assert ours.max() < min(rtol, theirs.max())
    assert ours[-1] < 3 * theirs[-1]


def rough_heston(a):
    def fun(t, y):
        h = y[: len(a)]
        return np.append(-a * (a + 1j) / 2 - (0.3 + 0.21j * a) * h + 0.045 * h * h, h)

    blocks = scipy.sparse.kron(np.ones((2, 2)), scipy.sparse.identity(len(a)))
    orders = np.repeat([0.62, 0.38], len(a))
    return fs.solve_ivp(fun, (0, 1), np.zeros(2 * len(a)), orders, jac_sparsity=blocks, t_eval=[1]).y[
        len(a) :, 0
    ]


def test_blocks_against_a_loop(cold, compare):
    frequencies, singly = np.linspace(0, 20, 200), []
    together, seconds = cold(lambda: rough_heston(frequencies), rounds=5)
    baseline = least_seconds(lambda: singly.extend(rough_heston(a) for a in frequencies[:, None]), rounds=1)
    compare("rough Heston at 200 frequencies, against one solve for each", seconds, baseline)
    assert together == pytest.approx(np.ravel(singly), rel=1e-11, abs=1e-13)
