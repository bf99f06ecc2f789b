"""solve_ivp against pycaputo, and against itself on a longer span."""

import numpy as np
import pytest
import scipy.sparse
from ivp_figure import error_of_pece, error_of_solve_ivp, half_relaxation
from ivp_problems import brusselator, chua
from scipy.special import erfcx
from timing import least_seconds

import fracspec as fs


def test_half_relaxation(cold, compare):
    result, seconds = cold(half_relaxation)
    errors = []
    baseline = least_seconds(lambda: errors.append(error_of_pece(8192)), rounds=3)
    compare("D^0.5 y = -y to 1e-12, against pycaputo to 1e-8", seconds, baseline)
    assert error_of_solve_ivp(result) < 1e-12
    assert max(errors) < 1e-8


def test_ten_times_the_span(cold, compare):
    def solve(end):
        return fs.solve_ivp(brusselator, (0, end), [[1.2, 1], 2.8], [1.3, 0.8])

    result, seconds = cold(lambda: solve(220), rounds=5)
    baseline = least_seconds(lambda: solve(2200), rounds=2)
    compare("Brusselator to t = 220, against the same to t = 2,200", seconds, baseline)
    assert result.y[:, -1] == pytest.approx([1.0097684171, 2.1581264031], abs=2e-9)


def test_chua_circuit(cold):
    start, orders = [0.2, -0.1, 0.1], [0.93, 0.99, 0.92]
    result, _ = cold(lambda: fs.solve_ivp(chua, (0, 100), start, orders, rtol=1e-8), rounds=3)
    assert abs(result.y).max() < 5


def test_heat_equation(cold):
    matrix = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (100, 100)).tocsr() * 101**2
    result, _ = cold(lambda: fs.solve_ivp(lambda t, y: matrix @ y, (0, 1), np.ones(100), 0.5, rtol=1e-8), 5)
    rates, modes = np.linalg.eigh(matrix.toarray())
    exact = modes * modes.sum(axis=0) @ erfcx(-np.outer(rates, np.sqrt(result.t)))
    assert abs(result.y - exact).max() < 1e-8
