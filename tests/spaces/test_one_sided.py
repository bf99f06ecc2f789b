"""The one-sided transform: its matrices, its functions, and when it is chosen."""

import math
import pickle

import brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measures import assert_solves, relative_error
from numpy.testing import assert_allclose
from reference import mittag_leffler

import fracspec as fs
from fracspec import Integral, OneSidedExponential

UNIT = (0, 1)


def distance(x, side):
    return x if side == "left" else 1 - x


def abel_solution(order, x):
    """That of u + I^order u = cos 2x on (0, 1), term by term."""
    terms = [(-4.0) ** k * x ** (2 * k) * mittag_leffler(order, 2 * k + 1, -(x**order)) for k in range(14)]
    return np.sum(terms, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "power", "side"),
    [(0.05, 0, "left"), (0.6, 0, "right"), (1.7, 0, "left"), (0.6, -0.4, "left"), (0.3, 0.5, "right")],
)
def test_entries_against_extended_precision(order, power, side):
    weight = (power, 0) if side == "left" else (0, power)
    matrix = Integral(order, side).matrix(320, OneSidedExponential(None, UNIT, weight=weight, side=side))
    indices, signs = [0, 1, 7, 40, 150], (1 if side == "left" else -1) ** np.arange(320)
    exact = brute_force.columns(
        order, matrix.basis.omega, indices, 37, (power, 0), integrand=brute_force.one_sided
    )
    columns = (signs[:, None] * matrix.toarray() * signs)[:, indices].T
    assert abs([brute_force.aliased(column, 37) for column in columns] - exact).max() < 5e-15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "basis"), [(0.6, None), (0.6, OneSidedExponential(None, UNIT)), (0.61, None)]
)
def test_an_abel_equation_needs_few_terms(order, basis):
    u = fs.solve(1 + Integral(order), lambda x: np.cos(2 * x), domain=UNIT, basis=basis)
    x = np.concatenate([[0, 1e-20, 1e-9], np.linspace(0.01, 1, 9)])
    assert len(u.coefficients) <= 80
    assert abs(u(x) - abel_solution(order, x)).max() < 1e-14


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.floats(0.03, 2.5), st.integers(-900, 2000).map(lambda k: k / 1000), st.sampled_from(["left", "right"])
)
def test_any_order_and_power_on_either_side(order, power, side):
    gain = math.gamma(1 + power) / math.gamma(1 + power + order)

    def exact(x):
        return distance(x, side) ** power

    def rhs(x):
        return exact(x) * (1 + gain * distance(x, side) ** order)

    u = fs.solve(1 + Integral(order, side), rhs, basis=OneSidedExponential(None, UNIT, side=side))
    assert (type(u.basis), u.basis.side) == (OneSidedExponential, side)
    assert_solves(u, exact, 1e-13, 200)


@pytest.mark.parametrize(
    ("op", "rhs", "chosen"),
    [
        (1 + Integral(0.61), np.cos, OneSidedExponential),
        (1 + Integral(0.61, "right"), lambda x: np.log(1 - x), OneSidedExponential),
        (1 + Integral(0.61), lambda x: np.sqrt(1 - x), fs.DoubleExponential),
        (1 + fs.RieszIntegral(0.61), np.cos, fs.DoubleExponential),
        (1 + Integral(0.61), lambda x: np.cos(400 * x), fs.DoubleExponential),
    ],
)
def test_it_is_chosen_for_one_singular_end_and_a_short_series(op, rhs, chosen):
    u, general = fs.solve(op, rhs), fs.solve(op, rhs, basis=fs.DoubleExponential())
    assert type(u.basis) is chosen
    assert relative_error(u, lambda x: general(x), 101) < 1e-12


def test_functions_of_opposite_sides_combine():
    left = fs.Fun(lambda x: x**0.37 + np.cos(x), UNIT)
    right = fs.Fun(lambda x: (1 - x) ** -0.21 + x, UNIT)
    assert (left.basis.side, right.basis.side, right.basis.weight) == ("left", "right", (0, -0.21))
    x = np.array([0, 1e-30, 0.3, 1 - 2.0**-40])
    assert_allclose((left * right)(x), (x**0.37 + np.cos(x)) * ((1 - x) ** -0.21 + x), rtol=1e-14)
    assert right.integral() == pytest.approx(1 / 0.79 + 0.5, rel=1e-14)
    assert Integral(1, "right")(left)(0) == pytest.approx(1 / 1.37 + math.sin(1), rel=1e-14)
    assert_allclose(
        fs.Derivative()(left)([0.01, 1]), [0.37 * 0.01**-0.63 - math.sin(0.01), 0.37 - math.sin(1)], 1e-11
    )


def test_a_basis_is_rebuilt_from_its_repr_and_from_a_pickle():
    f = fs.Fun(lambda x: (3 - x) ** -0.21 + x, (1, 3))
    assert eval(repr(f.basis), vars(fs)) == f.basis != OneSidedExponential(f.basis.omega, (1, 3))
    for copy in (pickle.loads(pickle.dumps(f)), fs.Fun.from_coefficients(f.coefficients, f.basis)):
        assert copy(2.5) == pytest.approx(0.5**-0.21 + 2.5, rel=1e-14)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: OneSidedExponential(weight=(0, -0.5)), "side='right'"),
        (lambda: OneSidedExponential(side="up"), "side"),
        (lambda: OneSidedExponential(1.0), "omega=None"),
        (lambda: Integral(0.5, "right").matrix(9, OneSidedExponential()), "side='right'"),
        (lambda: fs.solve(1 + fs.RieszIntegral(0.5), 1, basis=OneSidedExponential()), "DoubleExponential"),
        (lambda: fs.Fun(lambda x: (1 - x) ** -0.5, basis=OneSidedExponential()), "DoubleExponential"),
        (lambda: Integral(0.05).matrix(9, OneSidedExponential(3.5)), "larger omega"),
    ],
)
def test_what_it_cannot_hold_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
