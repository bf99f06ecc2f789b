"""Equations with pulses, jumps in their coefficients, and solutions that grow."""

import numpy as np
import pytest
from measures import assert_solves
from scipy.optimize import brentq
from scipy.special import erfcx, gamma, hyp1f1, rgamma

import fracspec as fs
from fracspec import At, Caputo, Integral, Multiply

UNIT, D = (0, 1), fs.Derivative()


def pulse(x):
    return 1.0 * (x < 1)


def step_response(x):
    """The solution of D^½ u + u = [x > 0]."""
    return 1 - erfcx(np.sqrt(np.maximum(x, 0)))


def power(distance, exponent):
    return np.maximum(distance, 0) ** exponent * rgamma(1 + exponent)


@pytest.mark.parametrize("breakpoints", [(), [1]])
def test_relaxation_under_a_pulse(breakpoints):
    u = fs.solve(Caputo(0.5) + 1, pulse, domain=(0, 2), conditions={At(0): 0}, breakpoints=breakpoints)
    x = np.array([0.5, 1 - 1e-12, 1, 1 + 1e-12, 1.5])
    assert u(2) == pytest.approx(0.09137957370946579, abs=1e-13)
    assert abs(u(x) - step_response(x) + step_response(x - 1)).max() < 1e-13
    assert abs((Caputo(0.5)(u) + u)(x) - pulse(x)).max() < 1e-13


def test_bagley_torvik_under_a_pulse_against_solve_ivp():
    def chain(t, y):
        # The entries are u and its derivatives of the orders ½, 1 and 3/2.
        return [y[1], y[2], y[3], 8 * (t < 1) - (y[3] + y[0]) / 2]

    x = np.linspace(0, 30, 61)
    marched = fs.solve_ivp(chain, (0, 30), np.zeros(4), order=0.5, breakpoints=[1], rtol=1e-13, atol=1e-13)
    op, rest = D @ D + Caputo(1.5) / 2 + 0.5, {At(0): 0, At(0) @ D: 0}
    u = fs.solve(op, lambda x: 8 * pulse(x), domain=(0, 30), conditions=rest)
    assert abs(u(x) - marched.sol(x)[0]).max() < 1e-11


@pytest.mark.parametrize("count", [12, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_square_wave(count, side):
    sign = 1 if side == "left" else -1

    def wave(x):
        return 1 - 2 * (np.floor(sign * x) % 2)

    def exact(x):
        return sum((-1) ** k * min(k + 1, 2) * step_response(sign * x - k) for k in range(count))

    u = fs.solve(Caputo(0.5, side) + 1, wave, domain=sorted((0, sign * count)), conditions={At(0): 0})
    assert_solves(u, exact, 1e-13, 1000)


def test_a_two_sided_equation_with_a_jump_in_a_coefficient():
    def exact(x):
        return 1 + 2 * (x >= 0.3)

    def coefficient(x):
        return np.where(x < 0.6, 1, 2 + x)

    def rhs(x):
        left = power(x, 0.4) + 2 * power(x - 0.3, 0.4)
        right = 3 * power(1 - x, 0.7) - 2 * power(0.3 - x, 0.7)
        return coefficient(x) * exact(x) + left - right / 2

    op = Multiply(coefficient) + Integral(0.4) - Integral(0.7, "right") / 2
    assert_solves(fs.solve(op, rhs, domain=UNIT), exact, 1e-13, 1000)


def test_a_nonlinear_boundary_value_problem():
    def exact(x):
        return 1 + x + power(x - 0.3, 1.6)

    op = Caputo(1.6) - fs.Pointwise(lambda x, u: u**3 / 10)
    ends = {At(0): 1, At(1): exact(1.0)}
    u = fs.solve(op, lambda x: (x >= 0.3) - exact(x) ** 3 / 10, domain=UNIT, conditions=ends)
    assert_solves(u, exact, 1e-13, 1000)


def test_a_nonlinear_term_that_is_switched_off():
    op = D + fs.Pointwise(lambda x, u: pulse(x) * u**2)
    u = fs.solve(op, 0, domain=(0, 2), conditions={At(0): 1})
    assert_solves(u, lambda x: 1 / (1 + np.minimum(x, 1)), 1e-13, 1000)


def test_a_flux_is_continuous_across_two_materials():
    op = D @ Multiply(lambda x: 1 + pulse(x)) @ D
    u = fs.solve(op, 0, domain=(0, 2), conditions={At(0): 0, At(2): 1.5})
    assert_solves(u, lambda x: np.where(x < 1, x / 2, x - 0.5), 1e-13, 1000)


@pytest.mark.parametrize(
    "op",
    [
        1 + Integral(0.02),
        1 + Integral(0.3, "right") @ Multiply(lambda x: 1.0 * (x < 0.5)) @ Integral(0.7, "right"),
        1 + fs.Volterra(lambda x, t: np.exp(t - x), 0.5),
        1 + fs.Fredholm(lambda x, t: np.exp(x * t)),
        1 + fs.VariableIntegral(lambda x: 0.4 + x / 2) + At(0.3),
        1 + fs.DistributedIntegral(1, (0.2, 0.8)),
        Integral(0.5),
    ],
    ids=repr,
)
def test_solving_undoes_applying(op):
    f, x = fs.Fun(lambda x: np.where(x < 0.3, np.cos(3 * x), 2 + x), UNIT), np.linspace(0.01, 0.99, 40)
    assert abs(fs.solve(op, op(f))(x) - f(x)).max() < 1e-11


def test_eigenvalues_with_a_step_in_the_potential():
    def mismatch(value):
        left, right = np.sqrt(value + 0j), np.sqrt(value - 10 + 0j)
        return (np.sin(left) / left * np.cos(right) + np.cos(left) * np.sin(right) / right).real

    values, modes = fs.eigs(-D @ D + Multiply(lambda x: 10.0 * (x > 0)), 3, conditions=[At(-1), At(1)])
    assert values == pytest.approx(
        [brentq(mismatch, v - 1, v + 1, xtol=1e-14) for v in (5, 16, 27)], rel=1e-12
    )
    assert [len(mode.roots()) for mode in modes] == [2, 3, 4]
    assert modes[0].norm() == pytest.approx(1)


def test_a_fractional_eigenvalue_with_a_step_against_shooting():
    def end_value(value):
        def rhs(t, y):
            return (10 * (t >= 1) - value) * y

        options = {"order": 1.8, "breakpoints": [1], "rtol": 1e-13, "atol": 1e-14}
        return fs.solve_ivp(rhs, (0, 2), [[0.0, 1.0]], **options).y[0, -1]

    op = -Caputo(1.8) + Multiply(lambda x: 10.0 * (x >= 1))
    (value,), _ = fs.eigs(op, 1, domain=(0, 2), conditions=[At(0), At(2)])
    low, high = end_value(value - 1e-7), end_value(value + 1e-7)
    assert abs(1e-7 * (high + low) / (high - low)) < 1e-12 * value


@pytest.mark.parametrize(
    ("op", "rhs", "conditions", "end", "exact"),
    [
        (Caputo(0.5) - 1, 0, {At(0): 1}, 50, lambda x: erfcx(-np.sqrt(x))),
        (1 - 3 * Integral(0.5), 1, None, 2, lambda x: erfcx(-3 * np.sqrt(x))),
        (1 - Integral(1, "right"), 1, None, -300, lambda x: np.exp(-x)),
        (1 + Integral(1), np.exp, None, 100, np.cosh),
    ],
)
def test_a_growing_solution_is_accurate_at_each_point(op, rhs, conditions, end, exact):
    u = fs.solve(op, rhs, domain=sorted((0, end)), conditions=conditions)
    x = np.linspace(0, end, 500)
    assert abs(u(x) / exact(x) - 1).max() < 1e-11
    assert abs(u(x) - exact(x)).max() < 10 * u.error


def test_a_growing_oscillation():
    u = fs.solve(D @ D - 2 * D + 26, 0, domain=(0, 60), conditions={At(0): 1, At(0) @ D: 1})
    x = np.linspace(0, 60, 500)
    assert abs(u(x) * np.exp(-x) - np.cos(5 * x)).max() < 1e-11


def test_a_high_power_is_not_taken_for_growth():
    u = fs.solve(1 + Integral(1), lambda x: x**30, domain=UNIT)
    assert u.breakpoints == ()
    assert_solves(u, lambda x: x**30 * hyp1f1(1, 31, -x), 1e-13)


def test_errors_that_grow_under_a_bounded_solution_are_reported():
    def rhs(x):
        return 1 - np.sqrt(x) / gamma(1.5)

    with pytest.warns(fs.AccuracyWarning, match="ill-conditioned"):
        u = fs.solve(1 - Integral(0.5), rhs, domain=(0, 20), breakpoints=range(2, 20, 2))
    assert_solves(u, lambda x: 1, 1e-5)
    with pytest.raises(ValueError, match="singular"):
        fs.solve(1 - Integral(0.5), rhs, domain=(0, 50), breakpoints=range(5, 50, 5))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fs.solve(1 + Integral(0.5), abs, basis=fs.Erf()), "leave basis= out"),
        (lambda: fs.solve(1 - 1e4 * Integral(1), 1), "overflows"),
        (lambda: fs.solve(1 + fs.RieszIntegral(0.5), 1, breakpoints=np.linspace(-1, 1, 99)), "98 pieces"),
        (lambda: fs.solve(D @ D + D @ Multiply(np.sign), 0, conditions={At(-1): 0, At(1): 1}), "delta"),
        (lambda: fs.solve(Multiply(lambda x: 1.0 * (x < 0)), 1), "vanishes"),
        (lambda: fs.resolvent_norm(Multiply(np.sign) + Integral(0.5), 3), "break at x = 0"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
