"""Newton's method at a fixed size: what it solves alone, and what it must leave to the damped iteration."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measures import assert_solves

import fracspec as fs
from fracspec import At, Caputo, Integral, Pointwise
from fracspec._solvers.newton.on_functions import OnFunctions

UNIT = (0, 1)


def gain(power, order):
    """The integral of this order of x^power is this multiple of x^(power + order)."""
    return math.gamma(1 + power) / math.gamma(1 + power + order)


def solved_on_grid(*arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(OnFunctions, "solve")
        return fs.solve(*arguments, domain=UNIT, **options)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(10, 150), st.integers(10, 200), st.sampled_from([0.5, -1.0, 0.6 + 0.4j]), st.booleans())
def test_hammerstein_equations(order, power, factor, is_left):
    order, power, side = order / 101, power / 103, "left" if is_left else "right"

    def exact(x):
        return factor * (x if is_left else 1 - x) ** power

    def rhs(x):
        return exact(x) + exact(x) ** 3 * gain(3 * power, order) * (x if is_left else 1 - x) ** order

    u = solved_on_grid(1 + Integral(order, side) @ Pointwise(lambda x, u: u**3), rhs)
    assert_solves(u, exact, 2e-14, 200)


@pytest.mark.parametrize("derivative", [None, lambda x, u: (1 + x) * np.exp(u)])
@pytest.mark.parametrize("guess", [None, np.cos])
def test_a_boundary_value_problem(derivative, guess):
    def exact(x):
        return 1 - 2 * x + x**1.83

    def rhs(x):
        return gain(1.83, -1.61) * x**0.22 - (1 + x) * np.exp(exact(x))

    op = Caputo(1.61) - Pointwise(lambda x, u: (1 + x) * np.exp(u), derivative)
    assert_solves(solved_on_grid(op, rhs, conditions={At(0): 1, At(1): 0}, guess=guess), exact, 1e-14)


@pytest.mark.parametrize("rate", [1.0, 60.0])
def test_a_steep_term_gets_a_deeper_space(rate):
    term = rate * Pointwise(lambda x, u: u + u**3 / 8)
    u = solved_on_grid(Caputo(0.61) + term, np.sin, conditions={At(0): 1})
    x = np.array([0, (1e-9 / rate) ** (1 / 0.61)])
    assert abs(u(x) - (1 - 9 / 8 * rate * x**0.61 / math.gamma(1.61))).max() < min(5e-14, 10 * u.error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda x, u: u + u**3 - x**0.05 - x**0.15, lambda x: x**0.05),
        (lambda x, u: u + u**3 - np.sqrt(1 - x) * (2 - x), lambda x: np.sqrt(1 - x)),
        (lambda x, u: u + math.sinh(u) - x - math.sinh(x), lambda x: x),
    ],
)
def test_what_a_grid_of_floats_cannot_hold_is_still_solved(f, exact):
    u = fs.solve(1 + 1e-30 * Integral(0.61) + Pointwise(lambda x, u: f(x, u) - u), 0, domain=UNIT)
    assert_solves(u, exact, 1e-13)
    assert abs(u(1e-100) - exact(1e-100)) < 1e-13
