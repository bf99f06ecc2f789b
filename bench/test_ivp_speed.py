"""solve_ivp at order 1 against SciPy, at equal error."""

import numpy as np
import pytest
import scipy.integrate
from ivp_problems import brusselator, chua, heat_on_a_grid, lorenz
from timing import least_seconds

import fracspec as fs


def compare_at_equal_error(compare, name, problem, method, rtol, reference, **options):
    """SciPy's rtol is scaled until its error is near ours, or can be no smaller."""
    times = np.linspace(*problem[1], reference.shape[1])

    def ours():
        return fs.solve_ivp(*problem, 1, t_eval=times, rtol=rtol, atol=rtol / 100, **options)

    def theirs():
        return scipy.integrate.solve_ivp(
            *problem, method, times, rtol=peer_rtol, atol=peer_rtol / 100, **options
        )

    error = abs(ours().y - reference).max()
    peer_rtol = 1e-7
    for _ in range(3):
        peer_rtol = np.clip(peer_rtol * error / abs(theirs().y - reference).max(), 1e-13, 1e-2)
    peer_error = abs(theirs().y - reference).max()
    label = f"{name} at order 1: error {error:.0e}, against {method}'s {peer_error:.0e}"
    compare(label, least_seconds(ours), least_seconds(theirs, rounds=2))
    assert error < 1000 * rtol


@pytest.mark.parametrize("rtol", [1e-4, 1e-9])
@pytest.mark.parametrize("method", ["DOP853", "Radau"])
@pytest.mark.parametrize(
    ("fun", "end", "start"),
    [(lorenz, 10, [1, 1, 1]), (brusselator, 50, [1.2, 2.8]), (chua, 15, [0.2, -0.1, 0.1])],
)
def test_against_scipy(fun, end, start, method, rtol, compare):
    problem = fun, (0, end), start
    reference = fs.solve_ivp(*problem, 1, t_eval=np.linspace(0, end, 51), rtol=1e-15, atol=1e-17).y
    compare_at_equal_error(compare, fun.__name__.title(), problem, method, rtol, reference)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_heat_on_a_grid_against_radau(rtol, compare):
    matrix, exact = heat_on_a_grid(40, lambda rate, t: np.exp(-rate * t))
    problem, reference = (lambda t, u: matrix @ u, (0, 0.1), np.ones(40**2)), exact(np.linspace(0, 0.1, 51))
    compare_at_equal_error(compare, "heat on 40 × 40", problem, "Radau", rtol, reference, jac=matrix)
