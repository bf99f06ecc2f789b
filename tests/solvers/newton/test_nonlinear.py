import math

import numpy as np
import pytest
from measures import assert_matches, assert_solves, relative_error
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gamma

import fracspec as fs
from fracspec import At, Caputo, Derivative, Integral, Pointwise

UNIT = (0, 1)
DIRICHLET = {At(0): 0, At(1): 0}
exponential = Pointwise(lambda x, u: np.exp(u))


def test_applying_a_pointwise_term():
    op = Integral(1) @ Pointwise(lambda x, u: x * u**2) @ (1 + Derivative())
    assert relative_error(op(lambda x: x, UNIT), lambda x: x**2 / 2 + 2 * x**3 / 3 + x**4 / 4) < 1e-14


def test_lighthills_equation():
    factor = math.sqrt(3) / math.pi
    y = fs.solve(
        1 + factor * gamma(1 / 3) * Integral(1 / 3) @ Pointwise(lambda s, y: s ** (1 / 3) * y**4),
        1,
        domain=UNIT,
    )
    # The series in t^(2/3) converges up to t = 0.03 or so.
    series = np.ones(1)
    for k in range(60):
        fourth = np.polynomial.polynomial.polypow(series, 4)[k]
        series = np.append(
            series, -factor * fourth * gamma(1 / 3) * gamma(4 / 3 + 2 * k / 3) / gamma(5 / 3 + 2 * k / 3)
        )
    t = np.linspace(0, 0.01, 20)
    assert_matches(y, t, np.polynomial.polynomial.polyval(t ** (2 / 3), series), 1e-12)
    for t in (0.2, 0.6, 1):
        # With s = r³, the integrand is smooth but for the weight at r = ∛t.
        root = np.cbrt(t)
        integral, _ = quad(
            lambda r, root=root: 3 * r**3 * y(r**3) ** 4 * (root**2 + root * r + r * r) ** (-2 / 3),
            0,
            root,
            weight="alg",
            wvar=(0, -2 / 3),
            epsabs=1e-13,
            epsrel=1e-13,
        )
        assert abs(y(t) - 1 + factor * integral) < 1e-12


@pytest.mark.parametrize("derivative", [None, lambda x, u: 3 * u**2])
@pytest.mark.parametrize("k", [2.3, math.e])
def test_boundary_value_problem_of_order_1_6(k, derivative):
    def rhs(x):
        return gamma(1 + k) / gamma(k - 0.6) * x ** (k - 1.6) + (1 + x**k) ** 3

    op = Caputo(1.6) + Pointwise(lambda x, u: u**3, derivative)
    assert_solves(fs.solve(op, rhs, domain=UNIT, conditions={At(0): 1, At(1): 2}), lambda x: 1 + x**k, 1e-12)


@pytest.mark.parametrize(("guess", "bracket"), [(None, (0, 4)), (lambda x: 16 * x * (1 - x), (5, 20))])
def test_the_guess_picks_a_branch_of_bratus_problem(guess, bracket):
    theta = brentq(lambda theta: theta - math.sqrt(2) * math.cosh(theta / 4), *bracket, xtol=1e-15)
    u = fs.solve(Derivative(2) + exponential, 0, domain=UNIT, conditions=DIRICHLET, guess=guess)
    assert_solves(u, lambda x: -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4)), 1e-13)


def test_a_problem_without_a_solution_says_so():
    with pytest.raises(fs.ConvergenceError, match=r"Newton.*guess=") as caught:
        fs.solve(Derivative(2) + 4 * exponential, 0, domain=UNIT, conditions=DIRICHLET)
    assert isinstance(caught.value.partial, fs.Solution)


def test_damping_rescues_a_step_that_overshoots():
    op = Pointwise(lambda x, u: np.arctan(u)) + Integral(0.5) / 100
    u = fs.solve(op, lambda x: np.arctan(x) + x**1.5 / gamma(2.5) / 100, domain=UNIT, guess=3)
    assert_solves(u, lambda x: x, 1e-13)


@pytest.mark.parametrize(
    ("op", "rhs", "conditions", "exact"),
    [
        (
            Derivative(2) + Pointwise(lambda x, v: v * v) @ Derivative(),
            0,
            {At(0): 0, At(1): math.log(2)},
            np.log1p,
        ),
        (Derivative() - Pointwise(lambda x, u: math.cos(u) ** 2), 0, {At(0): 0}, np.arctan),
        (Derivative() - 1j * Pointwise(lambda x, u: u * u), 0, {At(0): 1}, lambda x: 1 / (1 - 1j * x)),
        (Derivative() - Pointwise(lambda x, u: 1 / u), 0, {At(0): 1}, lambda x: np.sqrt(1 + 2 * x)),
        (
            Derivative() - Pointwise(lambda x, w: 1 / (1 + w)) @ (1 + Pointwise(lambda x, u: u * u - u)),
            lambda x: x * x / (1 + x * x),
            {At(0): 0},
            lambda x: x,
        ),
        (
            1 + fs.RieszIntegral(0.5) @ Pointwise(lambda x, u: u * u / np.exp(2 * x)),
            lambda x: np.exp(x) + (np.sqrt(x) + np.sqrt(1 - x)) / (math.sqrt(2) * gamma(1.5)),
            None,
            np.exp,
        ),
    ],
)
def test_other_shapes_of_equation(op, rhs, conditions, exact):
    assert_solves(fs.solve(op, rhs, domain=UNIT, conditions=conditions), exact, 1e-13)


def test_a_start_outside_the_nonlinear_terms_range_suggests_a_guess():
    op = Pointwise(lambda x, u: np.log(u))
    with pytest.raises(ValueError, match="guess="):
        fs.solve(op, lambda x: x)
    assert_solves(fs.solve(op, lambda x: x / 2, guess=1), lambda x: np.exp(x / 2), 1e-14)


def test_conditions_must_be_linear():
    with pytest.raises(ValueError, match="nonlinear"):
        fs.solve(Derivative(), 0, conditions={At(0) @ exponential: 1})


@pytest.mark.parametrize("order", [0.5, 0.9])
def test_iterates_may_cross_a_kink_that_the_solution_keeps_clear_of(order):
    """Diethelm's problem."""

    def rhs(t):
        linear = gamma(9) / gamma(9 - order) * t ** (8 - order) + 2.25 * gamma(1 + order)
        linear -= 3 * gamma(5 + order / 2) / gamma(5 - order / 2) * t ** (4 - order / 2)
        return linear + (1.5 * t ** (order / 2) - t**4) ** 3

    op = Caputo(order) + Pointwise(lambda t, y: abs(y) ** 1.5)
    u = fs.solve(op, rhs, domain=UNIT, conditions={At(0): 0})
    assert_solves(u, lambda t: t**8 - 3 * t ** (4 + order / 2) + 2.25 * t**order, 1e-13)


def test_a_term_that_is_undefined_just_below_the_solution():
    op = 1 + Integral(0.5) @ Pointwise(lambda t, y: y**2.5)
    u = fs.solve(op, lambda t: t + gamma(3.5) / 6 * t**3, domain=UNIT)
    assert_solves(u, lambda t: t, 1e-12)


def test_a_wrong_derivative_does_not_pass_for_convergence():
    with pytest.raises(fs.ConvergenceError, match="steeper"):
        fs.solve(1 + Pointwise(lambda x, u: u * u, lambda x, u: 1e18), 2, guess=3)


def test_a_tolerance_is_met():
    op = 1 + fs.RieszIntegral(0.5) @ Pointwise(lambda x, u: u * u)
    assert_solves(fs.solve(op, 1, tol=1e-6), fs.solve(op, 1), 1e-6)
