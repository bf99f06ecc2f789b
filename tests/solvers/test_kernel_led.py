"""Equations that a kernel, a variable order or a distributed order leads."""

import mpmath
import numpy as np
import pytest
from manufactured import gain
from measures import assert_matches, assert_solves, relative_error
from scipy.linalg import toeplitz
from scipy.special import gamma

import fracspec as fs

D, At, UNIT = fs.Derivative(), fs.At, (0, 1)
FABRIZIO = fs.Volterra(lambda x, t: 10 * np.exp(-9 * (x - t))) @ D


def relaxed(op, rhs=0, domain=UNIT):
    return fs.solve(op, rhs, domain=domain, conditions={At(domain[0]): 1})


def caputo_of_power(order, power, distance):
    return gain(-order, power) * distance ** (power - order)


def talbot(transform, points):
    with mpmath.workdps(20):
        return [float(mpmath.invertlaplace(transform, x, method="talbot")) for x in points]


def test_relaxation_of_variable_order():
    u = relaxed(fs.Caputo(lambda x: 0.3 + 0.5 * x) + 1)
    assert_matches(u, [0.5, 1], [0.505604316988731, 0.371492814565067], 1e-13)


@pytest.mark.parametrize(
    "order",
    [lambda x: 0.9 - 0.6 * x, lambda x: 0.6 + 0.3 * np.sin(6 * x), lambda x: 1.2 + 0.6 * x],
    ids=["falling", "oscillating", "above 1"],
)
def test_manufactured_solutions_of_variable_order(order):
    def exact(x):
        return 1 + x**1.9 - x**3

    def image(x):
        return caputo_of_power(order(x), 1.9, x) - caputo_of_power(order(x), 3, x)

    op, conditions = fs.Caputo(order), {At(0): 1, At(1): 1} if order(0) > 1 else {At(0): 1}
    assert relative_error(op(lambda x: x**3, domain=UNIT), lambda x: caputo_of_power(order(x), 3, x)) < 1e-12
    u = fs.solve(op + 1, lambda x: image(x) + exact(x), domain=UNIT, conditions=conditions)
    assert_solves(u, exact, 1e-12)


def test_ultraslow_relaxation():
    u = relaxed(fs.DistributedDerivative(lambda a: 6 * a * (1 - a), (0, 1)) + 0.1)
    assert_matches(u, 1, 0.8940016163942417, 1e-13)


@pytest.mark.parametrize("orders", [(1, 2), (1.2, 1.8), (0.5, 1.5)])
def test_distributed_orders_above_one_against_talbot_inversion(orders):
    def transform(s):
        symbol = (s ** orders[1] - s ** orders[0]) / mpmath.log(s)
        return symbol / s / (symbol + 1)

    op, x = fs.DistributedDerivative(1, orders) + 1, [0.01, 0.4, 1]
    u = fs.solve(op, 0, domain=UNIT, conditions={At(0): 1, At(0) @ D: 0})
    assert_matches(u, x, talbot(transform, x), 1e-12)


def test_a_distributed_derivative_of_a_power():
    op = fs.DistributedDerivative(lambda a: gamma(4 - a) / 6, (0.2, 1.7))
    x = np.linspace(0.05, 0.95, 19)
    assert_matches(op(lambda x: x**3, domain=UNIT), x, (x**2.8 - x**1.3) / np.log(x), 1e-12)


def test_tempered_relaxation():
    u = relaxed(fs.Volterra(lambda x, t: np.exp(t - x), 0.5) @ D + 1)
    assert_matches(u, 1, 0.3217630126542121, 1e-13)


def test_a_variable_integral_of_the_derivative_leads():
    u = relaxed(fs.VariableIntegral(lambda x: 0.7 - 0.5 * x) @ D + 1)
    assert_matches(u, 1, 0.371492814565067, 1e-13)


def test_caputo_fabrizio():
    u = relaxed(FABRIZIO + fs.Multiply(lambda x: 2 * x))
    assert_solves(u, lambda x: (1 + x / 5) ** 44 * np.exp(-9 * x), 1e-12)


def test_caputo_fabrizio_needs_data_that_vanish_at_the_terminal():
    with pytest.raises(ValueError, match=r"no solution.*vanishes at x = 0"):
        relaxed(FABRIZIO + 1)
    assert_solves(relaxed(FABRIZIO + 1, 1), np.ones_like, 1e-13)


@pytest.mark.parametrize("side", ["left", "right"])
def test_first_kind_with_a_smooth_kernel(side):
    def distance(x):
        return x if side == "left" else 1 - x

    u = fs.solve(fs.Volterra(lambda x, t: np.cos(x - t), side=side), distance, domain=UNIT)
    assert_solves(u, lambda x: 1 + distance(x) ** 2 / 2, 1e-12)


@pytest.mark.parametrize("order", [0.25, 0.5, 2**-0.5])
def test_generalised_abel_equation(order):
    def image(x):
        terms = [(1, 0), (x, 1), (1, 2), (x, 3)]
        return sum(factor * gain(order, power) * x ** (power + order) for factor, power in terms)

    u = fs.solve(fs.Volterra(lambda x, t: 1 + x * t, order), image, domain=UNIT)
    assert_solves(u, lambda x: 1 + x**2, 1e-12)


def test_a_power_on_the_diagonal_as_typed():
    u = fs.solve(1 + fs.Volterra(lambda x, t: (x - t) ** -0.5), 1, domain=UNIT)
    assert_matches(u, 1, 0.2820591761756827, 1e-14)


def test_a_weakly_singular_fredholm_kernel_as_typed():
    def rhs(x):
        return x - 4 / 3 * x**1.5 - 2 * x * np.sqrt(1 - x) - 2 / 3 * (1 - x) ** 1.5

    u = fs.solve(1 - fs.Fredholm(lambda x, t: abs(x - t) ** -0.5), rhs, domain=UNIT)
    assert_solves(u, lambda x: x, 1e-12)


def test_a_pointwise_term():
    def order(x):
        return 0.4 + 0.3 * x

    op = fs.Caputo(order) + fs.Pointwise(lambda x, u: u**2)
    u = relaxed(op, lambda x: caputo_of_power(order(x), 2, x) + (1 + x**2) ** 2)
    assert_solves(u, lambda x: 1 + x**2, 1e-12)


def test_a_fredholm_equation_of_the_first_kind_is_refused():
    op = fs.Fredholm(lambda x, t: np.exp(x * t))
    with pytest.raises(ValueError, match=r"first kind.*ill-posed.*multiple of u"):
        fs.solve(op, np.exp, domain=UNIT)
    u = fs.solve(op + 1e-3, np.exp, domain=UNIT)
    assert relative_error(op(u) + 1e-3 * u, np.exp) < 1e-11


def test_an_order_that_crosses_one_is_refused():
    with pytest.raises(ValueError, match=r"crosses 1.*number of conditions"):
        relaxed(fs.Caputo(lambda x: 0.7 + 0.6 * x) + 1)


def test_the_eigenvalues_of_a_weakly_singular_kernel_as_typed():
    typed = fs.eigs(fs.Fredholm(lambda x, t: abs(x - t) ** -0.5), 4, domain=UNIT, which="LM")[0]
    # Galerkin's method with 400 steps, in which the double integrals are exact.
    primitive = abs(np.arange(-1, 401)) ** 1.5 * 4 / 3 / 400**0.5
    steps = np.linalg.eigvalsh(toeplitz(np.diff(primitive, 2)))[:-5:-1]
    assert typed == pytest.approx(steps, rel=1e-4)
    riesz = fs.eigs(np.sqrt(2 * np.pi) * fs.RieszIntegral(0.5), 4, domain=UNIT, which="LM")[0]
    assert typed == pytest.approx(riesz, rel=1e-13)


@pytest.mark.parametrize(
    "kernel", [lambda x, t: np.minimum(x, t) - x * t, lambda x, t: np.where(t < x, t * (1 - x), x * (1 - t))]
)
def test_the_eigenvalues_of_a_greens_function(kernel):
    values = fs.eigs(fs.Fredholm(kernel), 4, domain=UNIT, which="LM")[0]
    assert values == pytest.approx((np.pi * np.arange(1, 5)) ** -2, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0.15, 0.5])
def test_a_cusp_in_the_data(order):
    def cusp(x):
        return abs(x - 0.5) ** 0.5

    # A tempered derivative is Caputo's on exp(x) u, which solve takes by another method.
    u = relaxed(fs.Volterra(lambda x, t: np.exp(t - x), order) @ (D + 1) + 1, cusp)
    w = relaxed(fs.Caputo(1 - order) + 1, lambda x: np.exp(x) * cusp(x))
    assert relative_error(u, lambda x: np.exp(-x) * w(x)) < 1e-12


def test_a_cusp_under_a_nearly_bounded_kernel_is_refused():
    with pytest.raises(ValueError, match=r"cusp.*below 0\.9375"):
        relaxed(fs.Volterra(lambda x, t: np.exp(t - x), 0.97) @ D + 1, lambda x: abs(x - 0.5) ** 0.5)


@pytest.mark.parametrize(("order", "power"), [(1, 1.1), (0.5, 1.3), (0.7, 0.06)])
def test_a_weak_power_in_an_equation_of_the_first_kind(order, power):
    def image(x):
        return np.exp(x) * x**order * (gain(order, 0) + gain(order, power) * x**power)

    u = fs.solve(fs.Volterra(lambda x, t: np.exp(x - t), order), image, domain=UNIT)
    assert_solves(u, lambda x: np.exp(x) * (1 + x**power), 5e-12)


def test_a_function_of_the_distance_from_a_terminal_far_from_zero():
    def psi(x):
        return np.exp((x + 277.68) / 128)

    op = fs.Volterra(lambda x, t: (psi(x) - psi(t)) ** -0.72) @ D / gamma(0.28)
    u = relaxed(op, 1, (-277.68, -199.68))
    x = np.linspace(-277, -200, 9)
    assert_matches(u, x, 1 + (psi(x) - 1) ** 0.72 / gamma(1.72), 1e-12)


def test_a_kernel_that_vanishes_on_the_diagonal_and_the_remedy():
    op = fs.Volterra(lambda x, t: x + t - 1)
    with pytest.raises(ValueError, match=r"vanishes near x = 0\.5\. Solve on a domain that leaves"):
        fs.solve(op, lambda x: 1.5 * x**2 - x, domain=UNIT)
    assert_solves(fs.solve(op, lambda x: 1.5 * x**2 - x, domain=(0, 0.4)), np.ones_like, 1e-12)


def test_a_power_that_changes_along_the_diagonal_and_the_remedy():
    with pytest.raises(ValueError, match=r"use VariableIntegral"):
        fs.Volterra(lambda x, t: (x - t) ** (0.3 * x - 0.6))(1, UNIT)
    op = fs.VariableIntegral(lambda x: 0.4 + 0.3 * x)
    u = fs.solve(op, lambda x: x ** (0.4 + 0.3 * x) / gamma(1.4 + 0.3 * x), domain=UNIT)
    assert_solves(u, np.ones_like, 1e-12)


def test_kernels_from_both_sides_and_the_remedy():
    op = fs.Fredholm(lambda x, t: np.exp(-abs(x - t)))
    with pytest.raises(ValueError, match=r"first kind.*multiple of u"):
        fs.solve(op, 1, domain=UNIT)
    u = fs.solve(op + 1, lambda x: 3 - np.exp(-x) - np.exp(x - 1), domain=UNIT)
    assert_solves(u, np.ones_like, 1e-13)
