"""Differential equations in `solve`, and their conditions."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import assert_matches, assert_solves
from reference import mittag_leffler
from scipy.special import airy, erfcx, gamma, rgamma

import fracspec as fs
from fracspec import At, Caputo, Derivative, Integral, Multiply, RiemannLiouville

UNIT = (0, 1)
either_basis = pytest.mark.parametrize("basis", [None, fs.DoubleExponential()], ids=["chosen", "general"])

# From the power series in sqrt(1 + x), with up to 15,000 digits.
AIRY_POINTS = [-0.75, -0.25, 0, 0.125, 0.5, 0.875]
AIRY = {
    1: [
        0.365321725651511 + 0.019188950827606275j,
        0.6882461695519422 + 0.09841888422337579j,
        0.8148841002294795 + 0.13932184162194539j,
        0.8693414198719813 + 0.15402330480589874j,
        0.9876896201117517 + 0.15315131392756406j,
        1.0162264942601482 + 0.056086398565480124j,
    ],
    1e-2: [
        -0.0005295621955742185 + 0.0008751499183619883j,
        0.28368664335839194 - 0.292913565097414j,
        1.6080173090636902 - 0.1876576806393916j,
        1.8533002476061098 - 0.3033138358860113j,
        -0.9536295148006774 + 0.6597814853241588j,
        -0.8664255438625433 + 0.5514423881415981j,
    ],
    1e-4: [
        -1.4743869554282928e-65 - 1.8488602481847594e-66j,
        4.927832372134164e-11 + 1.3283290584046639e-11j,
        0.015334691391281055 + 2.198261360671429j,
        1.3053837222076774 - 0.5304208361397236j,
        -0.730619479462697 + 0.8521513710488512j,
        0.5684208966277529 - 0.8499542141390829j,
    ],
    1e-6: [
        0j,
        -1.607789069829262e-224 + 2.4618467533108077e-225j,
        1.8264527208656478 - 2.365135788563473j,
        1.2028690552626535 + 0.7437397193215107j,
        0.6842476708856052 + 0.8897901284169766j,
        -0.9990815027063362 - 0.21760521608288808j,
    ],
}


def solve_airy(epsilon, **options):
    op = epsilon * 1j**1.5 * RiemannLiouville(1.5) - Multiply(lambda x: x)
    return fs.solve(op, 0, conditions={At(-1): 0, At(1): 1}, **options)


@either_basis
@pytest.mark.parametrize(("epsilon", "tol"), [(1, 1e-13), (1e-2, 5e-12)])
def test_airy_equation(epsilon, tol, basis):
    assert_matches(solve_airy(epsilon, basis=basis), AIRY_POINTS, AIRY[epsilon], tol)


@pytest.mark.filterwarnings("ignore::fracspec.AccuracyWarning")
@pytest.mark.parametrize(
    ("epsilon", "tol"), [(1e-4, 2e-10), pytest.param(1e-6, 2e-8, marks=pytest.mark.slow)]
)
def test_airy_equation_with_a_small_parameter(epsilon, tol):
    assert_matches(solve_airy(epsilon), AIRY_POINTS, AIRY[epsilon], tol)


@either_basis
@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (Caputo, [0.710845437346483, 0.3649891422450564, 0.10504666828984917]),
        (RiemannLiouville, [1.5153956691322203, 1.3130260455787186, 0.6855260089021651]),
    ],
)
def test_bagley_torvik_boundary_value_problems(kind, values, basis):
    """Against power series with 50 digits."""
    u = fs.solve(Derivative(2) + kind(0.5) + 1, 0, conditions={At(-1): 1, At(1): 0}, basis=basis)
    assert_matches(u, [-0.5, 0, 0.5], values, 1e-13)


def two_term_series(first, second, x):
    """The solution of D^first u + D^second u + u = 0, u(0) = 1, for Caputo orders up to 1."""
    total = np.zeros_like(x)
    for k in range(60):
        for j in range(k + 1):
            power = first * (k + 1) - second * j
            total += (-1) ** k * math.comb(k, j) * rgamma(1 + power) * x**power
    return 1 - total


@pytest.mark.parametrize(
    ("first", "second"), [(1, 0.5), (math.sqrt(0.9), 1 / math.pi)], ids=["Basset", "incommensurate"]
)
def test_two_term_equations_against_series(first, second):
    u = fs.solve(Caputo(first) + Caputo(second) + 1, 0, domain=UNIT, conditions={At(0): 1})
    assert_solves(u, lambda x: two_term_series(first, second, x), 1e-13, 200)


@given(order=st.floats(0.05, 3.9), rate=st.floats(-1, 4), side=st.sampled_from(["left", "right"]))
def test_caputo_relaxation_from_every_initial_value(order, rate, side):
    terminal, count = (2, 3)[side == "right"], math.ceil(order - 1e-14)
    conditions = {At(terminal) @ Derivative(k) if k else At(terminal): 1 for k in range(count)}
    u = fs.solve(Caputo(order, side) + rate + 0.5, 0, domain=(2, 3), conditions=conditions)

    def exact(x):
        z = -(rate + 0.5) * abs(x - terminal) ** order
        return sum((x - terminal) ** k * mittag_leffler(order, 1 + k, z) for k in range(count))

    assert_solves(u, exact, 1e-13, 4)


@pytest.mark.parametrize("order", [1.3, math.pi / 2])
def test_riemann_liouville_initial_values_give_unbounded_solutions(order):
    conditions = {At(0) @ Integral(2 - order): 1, At(0) @ RiemannLiouville(order - 1): 2}
    u, x = (
        fs.solve(RiemannLiouville(order) + 1, 0, domain=UNIT, conditions=conditions),
        np.logspace(-12, 0, 13),
    )
    z = -(x**order)
    exact = x ** (order - 2) * (mittag_leffler(order, order - 1, z) + 2 * x * mittag_leffler(order, order, z))
    assert abs(u(x) / exact - 1).max() < 1e-13


def test_a_finite_value_at_the_terminal_removes_the_unbounded_term():
    op = RiemannLiouville(0.5) + 1
    assert_solves(fs.solve(op, 1, domain=UNIT, conditions={At(0): 0}), lambda x: 1 - erfcx(np.sqrt(x)), 1e-14)

    def unbounded(x):
        return 1 / np.sqrt(np.pi * x) - erfcx(np.sqrt(x))

    assert_solves(fs.solve(op, 0, domain=UNIT, conditions={At(0.5): unbounded(0.5)}), unbounded, 1e-14)


def power(k, order=0.0):
    """The derivative of x^k of any order, or for a negative order its integral."""
    return lambda x: gamma(1 + k) * rgamma(1 + k - order) * x ** (k - order)


def exp_caputo(order):
    """Caputo's derivative of exp, summed term by term."""
    return lambda x: sum(x ** (k - order) * rgamma(1 + k - order) for k in range(math.ceil(order), 25))


E = math.e


@pytest.mark.parametrize(
    ("op", "rhs", "conditions"),
    [
        (
            Derivative() @ Multiply(lambda x: 1 + x * x) @ Derivative() + Multiply(np.sin),
            lambda x: ((1 + x) ** 2 + np.sin(x)) * np.exp(x),
            {At(0): 1, At(1) @ Multiply(lambda x: 1 + x * x) @ Derivative() + At(1): 3 * E},
        ),
        (
            Multiply(lambda x: 2 + 1j * x) @ Caputo(1.5)
            + Multiply(np.cos) @ Derivative()
            + Integral(1, "right"),
            lambda x: (2 + 1j * x) * exp_caputo(1.5)(x) + (np.cos(x) - 1) * np.exp(x) + E,
            {At(0): 1, At(1): E},
        ),
        (
            Derivative(2) @ Multiply(np.exp) + Derivative(),
            lambda x: 4 * np.exp(2 * x) + np.exp(x),
            {At(0.5): math.sqrt(E), 2 * At(0) + At(1): 2 + E},
        ),
        (
            Caputo(1.7) + Caputo(0.4) @ Multiply(lambda x: np.exp(-x)),
            exp_caputo(1.7),
            {At(0): 1, At(0.5) @ Caputo(0.3): exp_caputo(0.3)(0.5)},
        ),
        (
            Derivative() + Caputo(0.5),
            lambda x: np.exp(x) + exp_caputo(0.5)(x),
            {At(1) @ Integral(1): E - 1},
        ),
        (
            Derivative(2) - 2 + Caputo(math.sqrt(2)),
            lambda x: exp_caputo(math.sqrt(2))(x) - np.exp(x),
            {At(0) - At(1): 1 - E, (At(0) - At(1)) @ Derivative(): 1 - E},
        ),
        (
            Caputo(0.5) + RiemannLiouville(0.5),
            lambda x: 2 * exp_caputo(0.5)(x) + power(0, 0.5)(x),
            {At(0): 1},
        ),
        (
            Integral(0.25) @ Derivative() + Multiply(lambda x: x**-0.5),
            lambda x: exp_caputo(0.75)(x) + np.exp(x) / np.sqrt(x),
            [(At(0), 1)],
        ),
    ],
)
def test_general_equations_whose_solution_is_exp(op, rhs, conditions):
    assert_solves(fs.solve(op, rhs, domain=UNIT, conditions=conditions), np.exp, 1e-13)


def test_sequential_derivatives_take_a_condition_each():
    conditions = {At(0): 1, At(0) @ Caputo(0.5): gamma(1.5)}
    u = fs.solve(Caputo(0.5) @ Caputo(0.5), lambda x: 2 * x, domain=UNIT, conditions=conditions)
    assert_solves(u, lambda x: 1 + np.sqrt(x) + x * x, 1e-14)


@pytest.mark.parametrize(
    "op",
    [
        Derivative(2) + Multiply(lambda x: 2 / x) @ Derivative() + 1,
        Multiply(lambda x: x) @ (Derivative(2) + 1) + 2 * Derivative(),
    ],
)
def test_a_regular_singular_point_at_the_terminal(op):
    u = fs.solve(op, 0, domain=(0, 3), conditions={At(0): 1, At(0) @ Derivative(): 0})
    assert_solves(u, lambda x: np.sinc(x / np.pi), 1e-13)


def test_the_classical_airy_function():
    ends = {At(x): airy(x)[0] for x in (-20, 2)}
    u = fs.solve(Derivative(2) - Multiply(lambda x: x), 0, domain=(-20, 2), conditions=ends)
    assert u.basis == fs.Algebraic(1, (-20, 2))
    assert_solves(u, lambda x: airy(x)[0], 1e-12)


@pytest.mark.parametrize("length", [1e-6, 1e6])
def test_the_domains_length_does_not_matter(length):
    conditions = {At(0): 1, At(length): mittag_leffler(1.5, 1, -1.0)}
    u = fs.solve(Caputo(1.5) + length**-1.5, 0, domain=(0, length), conditions=conditions)
    assert_solves(u, lambda x: mittag_leffler(1.5, 1, -((x / length) ** 1.5)), 1e-14, 11)


@pytest.mark.parametrize(
    ("op", "conditions", "kind", "words"),
    [
        (Caputo(1.5), None, ValueError, "too few.*needs 2"),
        (Caputo(0.5), {At(-1): 0, At(1): 0}, ValueError, "too many.*needs 1"),
        (Derivative(2), {At(-1): 1, 2 * At(-1): 0}, ValueError, "contradicts"),
        (Derivative(2), {At(-1): 1, 2 * At(-1): 2}, ValueError, "independent"),
        (Derivative(2) + 1, {At(1): 1, 2 * At(1): 0}, ValueError, "contradict"),
        (Derivative(2), {At(x) @ Derivative(): 0 for x in (-1, 1)}, ValueError, "singular"),
        (Derivative(2) + np.pi**2 / 4, {At(-1): 0, At(1): 0}, ValueError, "singular"),
        (Multiply(lambda x: x) @ Derivative() + 1, {At(-1): 0}, ValueError, "vanishes near x = 0"),
        (RiemannLiouville(0.5), {At(-1): 1}, ValueError, "can only be 0"),
        (Caputo(1.5) + Caputo(0.5, "right"), {At(-1): 0, At(1): 0}, ValueError, "both sides"),
        (Caputo(0.5), {At(1) @ Derivative(): 0}, ValueError, "lower order"),
        (Caputo(1.5) + RiemannLiouville(0.7), {At(-1): 1, At(1): 0}, ValueError, "no solution"),
        (Caputo(0.5), {Integral(1): 0}, ValueError, "At"),
        (Caputo(0.5), {At(2): 0}, ValueError, "outside"),
        (Caputo(0.5), {0: 1}, TypeError, "At"),
        (Caputo(0.5), {At(0): np.nan}, ValueError, "finite"),
        (Caputo(0.5), 1, TypeError, "dict"),
    ],
)
def test_bad_problems_say_what_is_needed(op, conditions, kind, words):
    with pytest.raises(kind, match=words):
        fs.solve(op, 1, conditions=conditions)
