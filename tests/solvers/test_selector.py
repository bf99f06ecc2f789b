"""The choice among the engines, and its log."""

import logging

import numpy as np
import pytest
from scipy.special import erfcx

import fracspec as fs
from fracspec import At, Caputo, Pointwise
from fracspec._discretise.collocation import Collocation
from fracspec._discretise.nonlinear_term import TermOnGrid
from fracspec._solvers.newton import OnGrid

UNIT, X = (0, 1), np.append(0, np.logspace(-24, 0, 400))


def relaxation(rate, rhs=0, start=1):
    return fs.solve(Caputo(0.5) + rate, rhs, domain=UNIT, conditions={At(0): start})


def cubic(f=lambda x, u: u**3, **options):
    return fs.solve(Caputo(0.5) + Pointwise(f), 1, domain=UNIT, conditions={At(0): 0}, **options)


@pytest.mark.parametrize(
    ("rate", "forcing"),
    [(1e4, 0), pytest.param(2e3, 1, marks=pytest.mark.slow), pytest.param(1e7, 0, marks=pytest.mark.slow)],
)
def test_a_stiff_equation_keeps_its_digits(rate, forcing):
    u = relaxation(rate, forcing * rate, 1 - forcing)
    exact = forcing + (1 - 2 * forcing) * erfcx(rate * np.sqrt(X))
    assert abs(u(X) - exact).max() < min(1e-13, 10 * u.error)


@pytest.mark.parametrize(
    ("compute", "lines"),
    [
        (lambda: relaxation(1), ["trying Galerkin's method in Algebraic(beta=0.5", "size 32 is resolved"]),
        (
            lambda: fs.solve(1 + 1e4 * fs.Integral(0.5), 1),
            ["is not resolved", "method fails: ", "in OneSided"],
        ),
        (lambda: cubic(n=64), ["on a grid is left: the basis or the size is given", "on functions"]),
        (lambda: fs.eigs(-fs.Derivative(2), 2, conditions=[At(-1), At(1)]), ["resolves 2 eigenfunctions"]),
    ],
)
def test_the_log_tells_what_was_tried(compute, lines, caplog):
    with caplog.at_level(logging.DEBUG, "fracspec"):
        compute()
    assert {(record.name, record.levelno) for record in caplog.records} == {("fracspec", logging.DEBUG)}
    assert [line for line in lines if line not in caplog.text] == []


@pytest.mark.parametrize(
    ("owner", "method", "compute"),
    [
        (OnGrid, "_start", cubic),
        (TermOnGrid, "with_tangent", cubic),
        (TermOnGrid, "holds", cubic),
        (Collocation, "factorise", lambda: relaxation(1e4)),
    ],
)
def test_a_fault_in_an_engine_is_not_taken_for_declining(owner, method, compute, monkeypatch):
    def planted(*arguments):
        raise NameError("planted")

    monkeypatch.setattr(owner, method, planted)
    with pytest.raises(NameError, match="planted"):
        compute()


def test_a_fault_in_the_users_function_reaches_the_user():
    with pytest.raises(KeyError, match="missing"):
        cubic(lambda x, u: {}["missing"])


@pytest.mark.parametrize(
    ("op", "rhs", "place"),
    [
        (fs.Integral(1), lambda x: x + 1e-6 * (x > 0.3), "0.3"),
        (fs.Integral(1), lambda x: x + 1e-9, "0"),
        (fs.Integral(1, "right"), lambda x: 1 - x + 1e-8 * (x < 0.001), "0.001"),
    ],
)
def test_no_engine_answers_where_an_integral_would_have_to_jump(op, rhs, place):
    with pytest.raises(ValueError, match=f"no integrable solution: .* at x = {place},"):
        fs.solve(op, rhs, domain=UNIT)


def test_a_slight_kink_under_a_double_integral_is_reported():
    with pytest.warns(fs.AccuracyWarning, match="first kind"):
        fs.solve(fs.Integral(2), lambda x: x**2 + 1e-7 * np.maximum(x - 0.5, 0), domain=UNIT)


@pytest.mark.filterwarnings("ignore::fracspec.AccuracyWarning")
@pytest.mark.parametrize("order", [1, 2, 3.7])
def test_a_computed_integral_is_not_taken_for_a_jump(order):
    integral = fs.Integral(order, "right")
    u = fs.solve(integral, integral(lambda x: 1.0 + (x > 80), domain=(0, 200)))
    assert u(np.array([30, 150])) == pytest.approx([1, 2], abs=1e-9)


def test_an_order_just_above_a_whole_one_is_named_in_full():
    with pytest.raises(ValueError, match=r"order 1\.000000015 needs 2 conditions"):
        fs.solve(Caputo(1 + 1.5e-8), 1, domain=UNIT, conditions={At(0): 0})
