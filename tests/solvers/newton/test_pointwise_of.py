"""Nonlinear terms in several images of u."""

import math

import numpy as np
import pytest
from manufactured import gain
from measures import assert_solves, relative_error

import fracspec as fs
from fracspec import At, Caputo, Derivative, Identity, Integral, Pointwise

UNIT = (0, 1)
D, D2 = Derivative(), Derivative(2)
ENDS = {At(0): 1, At(1): 2}


def product(x, p, q):
    return p * q


def derivative(order, power):
    """Of x^power."""
    return lambda x: gain(-order, power) * x ** (power - order)


@pytest.mark.parametrize("length", [20, pytest.param(60, marks=pytest.mark.slow)])
def test_blasius_from_the_default_start(length):
    op = 2 * Derivative(3) + Pointwise(product, of=(Identity(), D2))
    u = fs.solve(op, 0, domain=(0, length), conditions={At(0): 0, At(0) @ D: 0, At(length) @ D: 1})
    assert abs(D2(u)(0) - 0.3320573362151963) < 1e-12


@pytest.mark.parametrize(
    ("inner", "power", "slopes"),
    [
        (1, 2.3, None),
        (1, math.e, None),
        (0.6, 2.3, lambda x, p, q: (q, p)),
        (0.6, 2.3, lambda x, p, q: np.array([q, p])),
        (math.sqrt(2), 2.3, [lambda x, p, q: q, lambda x, p, q: p]),
    ],
)
def test_burgers_of_order_1_8_and_u_times_a_fractional_derivative(inner, power, slopes):
    def rhs(x):
        return derivative(1.8, power)(x) - (1 + x**power) * derivative(inner, power)(x)

    op = Caputo(1.8) - Pointwise(product, slopes, of=(Identity(), Caputo(inner)))
    assert_solves(fs.solve(op, rhs, domain=UNIT, conditions=ENDS), lambda x: 1 + x**power, 1e-12)


@pytest.mark.parametrize(
    ("term", "image"),
    [
        (Pointwise(product, of=(1, Integral(1))), lambda x: np.exp(x) * np.expm1(x)),
        (Pointwise(product, of=(At(1), D)), lambda x: np.exp(1 + x)),
        (Pointwise(product, of=(1, Integral(1))) @ D, lambda x: np.exp(x) * np.expm1(x)),
        (Pointwise(lambda x, p: p * p, lambda x, p: (2 * p,), of=D), lambda x: np.exp(2 * x)),
        (
            Pointwise(lambda x, p, q: p + q * q, lambda x, p, q: (1, 2 * q), of=(1, D)),
            lambda x: np.exp(x) + np.exp(2 * x),
        ),
        pytest.param(
            Pointwise(lambda x, p, q: math.sin(p - q), of=(1, 2 * D)),
            lambda x: -np.sin(np.exp(x)),
            marks=pytest.mark.slow,
        ),
        (
            Pointwise(product, of=(D, Pointwise(lambda x, p: np.sin(p)))),
            lambda x: np.exp(x) * np.sin(np.exp(x)),
        ),
        (D @ Pointwise(lambda x, p: p * p / 2), lambda x: np.exp(2 * x)),
    ],
)
def test_other_arguments(term, image):
    assert relative_error(term(np.exp, UNIT), image) < 1e-12
    u = fs.solve(D2 - term, lambda x: np.exp(x) - image(x), domain=UNIT, conditions={At(0): 1, At(1): math.e})
    assert_solves(u, np.exp, 1e-13)


def test_a_nonlinear_flux():
    op = D @ Pointwise(lambda x, slope: slope + slope**3, of=D)
    u = fs.solve(
        op, lambda x: np.exp(x) + 3 * np.exp(3 * x), domain=UNIT, conditions={At(0): 1, At(1): math.e}
    )
    assert_solves(u, np.exp, 1e-13)


def test_a_guess_that_is_all_but_zero_still_gives_slopes():
    op, ends = D2 - 30 * Pointwise(lambda x, u: np.exp(u)), {At(0): 0, At(1): 0}
    expected = fs.solve(op, 0, domain=UNIT, conditions=ends)
    assert_solves(fs.solve(op, 0, domain=UNIT, conditions=ends, guess=1e-17), expected, 1e-14)


def test_a_failure_with_a_derivative_of_pointwise_gives_the_remedy():
    op = D2 + D @ Pointwise(lambda x, u: np.log(u))
    with pytest.raises(ValueError, match="chain rule"):
        fs.solve(op, 0, domain=UNIT, conditions=ENDS, guess=-1)


def test_the_domain_may_come_from_inside_of():
    term = Pointwise(product, of=(1, fs.Multiply(fs.Fun(np.exp, (0, 3)))))
    assert term(2).domain == (0, 3)


def test_it_is_a_value_like_any_operator():
    term = Pointwise(product, of=[Identity(), D])
    assert {term: 1}[Pointwise(product, of=(Identity(), D))] == 1
    assert term != Pointwise(product, of=(D, Identity()))
    assert repr(term) == "Pointwise(product, of=(Identity(), Derivative(1)))"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Pointwise(product, of=()), "of is empty"),
        (lambda: Pointwise(product, of=(1, np.sin)), "each entry of Pointwise's of must be an operator"),
        (lambda: Pointwise(product, (Identity(), D)), "operators go in of="),
        (lambda: Pointwise(product, [product], of=(1, D)), "has 1 callables, and needs 2"),
        (lambda: fs.solve(D2 + Pointwise(product, product, of=(1, D)), 0, conditions=ENDS), "a tuple of 2"),
        (lambda: Pointwise(product, of=(1, 1, D))(np.exp), r"is called with \(x, u1, u2, u3\)"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
