"""Kernels that lead a system, and kernels that meet a jump."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx, rgamma

import fracspec as fs
from fracspec import At, Caputo, Derivative, Volterra

UNIT, D = (0, 1), Derivative()
S = (np.arange(40) + 0.437) / 40
u, v = fs.unknowns(2)
COSINE = Volterra(lambda x, t: np.cos(x - t))
FABRIZIO = Volterra(lambda x, t: 2 * np.exp(t - x)) @ D
PLACES = pytest.mark.parametrize(
    ("side", "start", "unit"), [("left", 0, 1), ("right", 0, 1j), ("left", 100, 1)]
)


def ramp(x):
    return np.maximum(x, 0)


def step(x):
    return 1.0 * (x > 0.3)


def pulse(x):
    return step(x) * (x < 0.6)


def relaxed(x):
    """FABRIZIO w + w for a step at 0. Differentiating gives 3 w' = f' + f - w."""
    return (x > 0) * (1 - 2 / 3 * np.exp(-x / 3))


def placed(function, side, start, unit):
    """A function of the distance to the terminal."""
    return lambda x: unit * function(x - start if side == "left" else start + 1 - x)


def assert_is(solution, exact, tol=1e-13):
    x = np.interp(S, UNIT, solution.domain)
    error = abs(solution(x) - exact(x)).max()
    assert error <= tol
    assert error <= 10 * solution.error


@PLACES
def test_a_kernel_leads_a_system(side, start, unit):
    kernel = Volterra(lambda x, t: np.cos(x - t), side=side)
    rhs = placed(lambda s: s, side, start, unit)
    for solution in fs.solve([v - u, kernel @ u], [0, rhs], domain=(start, start + 1)):
        assert_is(solution, placed(lambda s: 1 + s * s / 2, side, start, unit), 1e-11)


@pytest.mark.parametrize(
    ("second", "conditions", "exact"),
    [
        (D @ D @ v - u, {At(0) @ v: 0, At(1) @ v: 13 / 24}, lambda x: x**2 / 2 + x**4 / 24),
        (Caputo(0.5) @ v - u, {At(0) @ v: 0}, lambda x: x**0.5 * rgamma(1.5) + x**2.5 * rgamma(3.5)),
        (v - fs.Pointwise(lambda x, p: p * p, of=(u,)), {}, lambda x: (1 + x * x / 2) ** 2),
    ],
)
def test_the_kernels_unknown_drives_another(second, conditions, exact):
    solutions = fs.solve([COSINE @ u, second], [lambda x: x, 0], domain=UNIT, conditions=conditions)
    assert_is(solutions[1], exact, 1e-12)


def test_another_unknown_may_cancel_the_data_at_the_terminal():
    system = [COSINE @ u + v, v]
    assert_is(fs.solve(system, [lambda x: 1 + x, 1], domain=UNIT)[0], lambda x: 1 + x * x / 2)
    with pytest.raises(ValueError, match="vanishes at x = 0"):
        fs.solve(system, [lambda x: 1 + x, 2], domain=UNIT)


@PLACES
def test_a_pulse_behind_a_bounded_kernel(side, start, unit):
    rhs = placed(lambda s: np.sin(ramp(s - 0.3)) - np.sin(ramp(s - 0.6)), side, start, unit)
    solution = fs.solve(Volterra(lambda x, t: np.cos(x - t), side=side), rhs, domain=(start, start + 1))
    assert_is(solution, placed(pulse, side, start, unit), 1e-11)


@pytest.mark.parametrize("height", [1, 1e-8])
def test_a_jump_that_would_take_a_delta_function_is_refused(height):
    with pytest.raises(ValueError, match=r"break at x = 0\.3"):
        fs.solve(COSINE, lambda x: x + height * step(x), domain=UNIT)


def test_a_solution_that_is_constant_on_a_piece():
    def integral(x, order):
        return (x**order - ramp(x - 0.5) ** order) * rgamma(1 + order)

    op, rest = Caputo(lambda x: 0.3 + 0.5 * x) + 1, {At(0): 0}
    solution = fs.solve(
        op, lambda x: integral(x, 0.7 - 0.5 * x) + integral(x, 1), domain=UNIT, conditions=rest
    )
    assert_is(solution, lambda x: np.minimum(x, 0.5))


@PLACES
def test_caputo_fabrizio_with_a_pulse(side, start, unit):
    sign, rest = 1 if side == "left" else -1, {At(start + (side == "right")): 0}
    op = sign * Volterra(lambda x, t: 2 * np.exp(sign * (t - x)), side=side) @ D + 1
    solution = fs.solve(op, placed(pulse, side, start, unit), domain=(start, start + 1), conditions=rest)
    assert_is(solution, placed(lambda s: relaxed(s - 0.3) - relaxed(s - 0.6), side, start, unit), 1e-12)


@pytest.mark.parametrize(
    ("op", "rhs", "conditions", "exact"),
    [
        (FABRIZIO @ D, step, {At(0): 0, At(1): 0.4725}, lambda x: ramp(x - 0.3) * (x + 1.7) / 4),
        (FABRIZIO + fs.Multiply(step), 0, {At(0): 1}, lambda x: 1 - relaxed(x - 0.3)),
        (
            FABRIZIO + fs.Pointwise(lambda x, w: w**3),
            lambda x: step(x) * (1 + 2 * np.exp(0.3 - x)),
            {At(0): 0},
            step,
        ),
    ],
)
def test_other_jumps_under_a_bounded_kernel(op, rhs, conditions, exact):
    assert_is(fs.solve(op, rhs, domain=UNIT, conditions=conditions), exact)


def test_a_system_with_a_jump_under_a_bounded_kernel():
    for solution in fs.solve([FABRIZIO @ u + v, v - u], [step, 0], domain=UNIT, conditions={At(0) @ u: 0}):
        assert_is(solution, lambda x: relaxed(x - 0.3))


def test_a_kink_in_the_data_makes_no_jump():
    solution = fs.solve(FABRIZIO + 1, lambda x: x + ramp(x - 0.3), domain=UNIT, conditions={At(0): 0})
    assert fs.Integral(1)(D(solution))(1) == pytest.approx(solution(1), abs=1e-13)


def distributed(low, high):
    return np.vectorize(
        lambda d: quad(lambda a: np.exp(a) * d**-a * rgamma(1 - a), low, high, epsabs=1e-13)[0]
    )


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda side: fs.DistributedDerivative(np.exp, (0.2, 0.8), side), distributed(0.2, 0.8)),
        (lambda side: fs.DistributedDerivative(np.exp, (0, 1), side), distributed(0, 1)),
        (lambda side: fs.DistributedDerivative(np.exp, (0.5, 1.5), side), distributed(0.5, 1.5)),
        (
            lambda side: Caputo(placed(lambda s: 1.3 + s / 2, side, 0, 1), side),
            lambda d: d ** -(1.3 + S / 2) * rgamma(-0.3 - S / 2),
        ),
        (
            lambda side: (
                (-1) ** (side == "right") * Volterra(lambda x, t: erfcx(abs(x - t) ** 0.5), 1, side) @ D
            ),
            lambda d: erfcx(d**0.5),
        ),
    ],
)
def test_the_image_of_a_pulse(make, exact, side):
    image = make(side)(placed(pulse, side, 0, 1), domain=UNIT)
    expected = (S > 0.3) * exact(abs(S - 0.3)) - (S > 0.6) * exact(abs(S - 0.6))
    assert image(S if side == "left" else 1 - S) == pytest.approx(expected, rel=1e-11, abs=1e-12)


def test_fredholms_kernel_sees_a_jump_from_both_sides():
    image = (fs.Fredholm(lambda x, t: np.cos(x * t)) @ D)(step, domain=UNIT)
    assert image(S) == pytest.approx(np.cos(0.3 * S), abs=1e-14)


def test_a_kernel_takes_no_derivative_of_a_delta_function():
    with pytest.raises(ValueError, match=r"jumps at x = 0\.3.*delta"):
        (COSINE @ Derivative(2))(step, domain=UNIT)


def test_a_loose_tolerance_is_met_across_a_jump():
    solution = fs.solve(FABRIZIO + 1, step, domain=UNIT, conditions={At(0): 0}, tol=1e-6)
    assert_is(solution, lambda x: relaxed(x - 0.3), 1e-6)
