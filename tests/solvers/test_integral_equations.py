"""Integral equations of both kinds in `solve`."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from imt_transform import IMT
from measures import assert_matches, assert_solves, relative_error
from reference import mittag_leffler
from scipy.special import erfcx, fresnel, gamma, hyp1f1, hyp2f1

import fracspec as fs

UNIT = (0, 1)
half = fs.Integral(0.5)
either_basis = pytest.mark.parametrize("basis", [None, fs.DoubleExponential()], ids=["chosen", "general"])


def relaxation(x):
    """The solution of u + I^(1/2) u = 1."""
    return erfcx(np.sqrt(1 + x))


def abel(order):
    def rhs(x):
        return (1 + x) ** order + gamma(1 + order) / gamma(1 + 2 * order) * (1 + x) ** (2 * order)

    return 1 + fs.Integral(order), rhs, lambda x: (1 + x) ** order


def riesz():
    def exact(x):
        return np.sqrt(2 * np.pi * (1 + x))

    def rhs(x):
        return exact(x) + np.sqrt(2 * (1 - x)) + (1 + x) * (np.pi / 2 + np.arctanh(np.sqrt((1 - x) / 2)))

    return 1 + fs.RieszIntegral(0.5), rhs, exact


@either_basis
@pytest.mark.parametrize("order", [1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_abel_equation(order, basis):
    op, rhs, exact = abel(order)
    u = fs.solve(op, rhs, basis=basis)
    assert_solves(u, exact, 1e-13)
    assert_solves(fs.solve(op, rhs, basis=basis, n=4 * len(u.coefficients)), exact, 1e-13)


def test_riesz_equation():
    op, rhs, exact = riesz()
    u = fs.solve(op, rhs)
    assert_solves(u, exact, 1e-13)
    assert_solves(fs.solve(op, rhs, n=4 * len(u.coefficients)), exact, 1e-13)


def test_mixed_order_equation():
    op = (
        1
        + fs.Multiply(lambda x: (1 + x) ** (2 / 3)) @ fs.RieszIntegral(math.sqrt(2))
        + fs.Integral(math.pi / 4, "right") @ fs.Multiply(lambda x: (1 - x) ** math.sqrt(3))
        + fs.Integral(math.e / 3)
    )
    # From a separate NumPy code; good to 2e-14.
    values = [-0.186050211075283, 0.586344476030538, 0.985757756145193, 1.140468692447604, 1.373852326212144]
    u = fs.solve(op, 1)
    for solution in (u, fs.solve(op, 1, n=4 * len(u.coefficients))):
        assert_matches(solution, [-1, -0.5, 0, 0.5, 1], values, 1e-13)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("order", "factor", "domain"),
    [
        (0.0501 * math.sqrt(1.01), 1 + 1j, UNIT),
        (math.e / 9, 2 - 1j, (0, 50)),
        (math.e / math.pi, 3 - 1j, (0, 50)),
        (math.sqrt(0.5), -0.3 + 2j, (1000, 1003)),
        (math.pi / 2, 1 + 0.2j, (0, 50)),
        (math.sqrt(7), 5j, UNIT),
        (math.sqrt(24.9), 1 - 1j, (1000, 1003)),
    ],
)
def test_mittag_leffler_function(order, factor, domain, side, general):
    basis = fs.DoubleExponential(domain=domain) if general else None
    u = fs.solve(1 + factor * fs.Integral(order, side), 1, domain=domain, basis=basis)
    terminal = domain[side == "right"]
    assert_solves(u, lambda x: mittag_leffler(order, 1, -factor * abs(x - terminal) ** order), 1e-12, 21)


@given(order=st.floats(0.05, 5), size=st.floats(0.1, 3), angle=st.floats(-1.2, 1.2), p=st.floats(-0.9, 2))
def test_any_order_with_any_power_on_the_right(order, size, angle, p):
    factor = size * np.exp(1j * angle)
    u, x = fs.solve(1 + factor * fs.Integral(order), lambda x: x**p, domain=UNIT), np.array([1e-3, 0.3, 1])
    exact = gamma(1 + p) * x**p * mittag_leffler(order, 1 + p, -factor * x**order)
    assert abs(u(x) - exact).max() < 1e-13 * max(1, abs(exact).max())


def test_the_algebraic_basis_is_chosen_and_stays_stable():
    u = fs.solve(1 + half, 1)
    assert u.basis == fs.Algebraic(0.5)
    assert len(u.coefficients) <= 40
    assert_solves(u, relaxation, 1e-14)
    long = fs.solve(1 + half, 1, n=2000)
    assert len(long.coefficients) == 2000
    assert_solves(long, relaxation, 1e-13)


@pytest.mark.parametrize(
    ("op", "beta"),
    [
        *((1 + fs.Integral(order), order) for order in (1 / 3, 2 / 3, math.e / math.pi, math.pi / 2)),
        (
            fs.Multiply(lambda x: 2 + np.sin(x))
            + fs.Multiply(np.exp) @ fs.Integral(1 / 3)
            - fs.Integral(1.5) @ fs.Multiply(lambda x: np.sqrt(1 + x)),
            1 / 6,
        ),
    ],
)
def test_the_two_bases_agree(op, beta):
    algebraic = fs.solve(op, 1)
    assert algebraic.basis.beta == pytest.approx(beta)
    assert relative_error(algebraic, fs.solve(op, 1, basis=fs.DoubleExponential())) < 1e-13
    assert relative_error(algebraic, fs.solve(op, 1, basis=fs.Algebraic(beta / 2))) < 1e-13


def test_a_near_miss_in_the_order_loses_nothing():
    order = 0.5000001
    u = fs.solve(1 + fs.Integral(order), lambda x: 1 + np.sqrt(x), domain=UNIT)

    def exact(x):
        z = -(x**order)
        return mittag_leffler(order, 1, z) + gamma(1.5) * np.sqrt(x) * mittag_leffler(order, 1.5, z)

    assert_solves(u, exact, 1e-14, 41)


@either_basis
def test_unbounded_solutions_keep_their_relative_accuracy(basis):
    x = np.logspace(-12, 0, 25) - 1
    d = 1 + x
    u = fs.solve(1 + half, lambda x: 1 / np.sqrt(np.pi * (1 + x)), basis=basis)
    assert abs(u(x) / (1 / np.sqrt(np.pi * d) - relaxation(x)) - 1).max() < 1e-12
    u = fs.solve(1 + fs.Integral(0.7), lambda x: (1 + x) ** -0.4, basis=basis)
    assert abs(u(x) / (gamma(0.6) * d**-0.4 * mittag_leffler(0.7, 0.6, -(d**0.7))) - 1).max() < 1e-12


def test_riesz_equation_unbounded_at_both_ends():
    # The Riesz half integrals of (1 - x²)^(-1/4) and of x times it are √π and √π x / 2.
    def exact(x):
        return (2 + x) * ((1 - x) * (1 + x)) ** -0.25

    u = fs.solve(1 + fs.RieszIntegral(0.5), lambda x: exact(x) + np.sqrt(np.pi) * (2 + x / 2))
    x = np.logspace(-12, 0, 25) - 1
    x = np.concatenate([x, -x])
    assert abs(u(x) / exact(x) - 1).max() < 1e-12


@pytest.mark.parametrize("problem", [abel(0.5), riesz()], ids=["abel", "riesz"])
@pytest.mark.parametrize(
    "basis",
    [pytest.param(fs.SingleExponential(), marks=pytest.mark.slow), fs.Erf(), IMT()],
    ids=lambda basis: type(basis).__name__,
)
def test_other_transforms(basis, problem):
    op, rhs, exact = problem
    u = fs.solve(op, rhs, basis=basis)
    assert type(u.basis) is type(basis)
    assert_solves(u, exact, 1e-11)


def test_a_faulty_transform_is_refused():
    class Faulty(fs.Basis):
        def logit(self, y):
            return 80 * y

        def logit_derivative(self, y):
            return 40 + 0 * y

    with pytest.raises(ValueError, match="not the derivative"):
        fs.solve(1 + half, 1, basis=Faulty())


def test_an_oscillatory_equation_on_the_banded_path():
    k = 1500

    def rhs(x):
        sine, cosine = fresnel(np.sqrt(2 * k * x / np.pi))
        return np.cos(k * x) + np.sqrt(2 / k) * (np.cos(k * x) * cosine + np.sin(k * x) * sine)

    u = fs.solve(1 + half, rhs, basis=fs.DoubleExponential(domain=UNIT))
    assert len(u.coefficients) > 4000
    assert_solves(u, lambda x: np.cos(k * x), 2e-12)


@pytest.mark.parametrize(
    ("op", "rhs"),
    [
        (1 + fs.Multiply(lambda x: x**-0.3) @ half, lambda x: 1 + x**0.2 / gamma(1.5)),
        (1 + half @ fs.Multiply(lambda x: x**-0.3), lambda x: 1 + gamma(0.7) / gamma(1.2) * x**0.2),
        (fs.Multiply(lambda x: x**-0.3) + half, lambda x: x**-0.3 + x**0.5 / gamma(1.5)),
        (1 + fs.Multiply(lambda x: x**-0.5) @ half, 1 + 1 / gamma(1.5)),
        (
            1 + fs.Multiply(lambda x: x**-0.3) @ fs.Integral(0.5, "right"),
            lambda x: 1 + x**-0.3 * np.sqrt(1 - x) / gamma(1.5),
        ),
        (1 + half + fs.Multiply(np.cos) @ fs.At(0.3), lambda x: 1 + np.cos(x) + x**0.5 / gamma(1.5)),
    ],
)
def test_unbounded_coefficients_and_point_values(op, rhs):
    u = fs.solve(op, rhs, domain=UNIT)
    assert abs(u(np.linspace(1e-3, 1, 100)) - 1).max() < 1e-13


@pytest.mark.parametrize(
    ("op", "rhs", "exact"),
    [
        (half, 1, lambda x: 1 / np.sqrt(np.pi * x)),
        (half, lambda x: gamma(1.5) * x * hyp1f1(1.5, 2, x), lambda x: np.sqrt(x) * np.exp(x)),
        (
            2 * fs.Integral(0.3, "right"),
            lambda x: 2 * gamma(0.6) / gamma(0.9) * (1 - x) ** -0.1,
            lambda x: (1 - x) ** -0.4,
        ),
        (fs.Integral(1), np.sin, np.cos),
        (
            fs.Integral(0.9),
            lambda x: x**0.9 + x**2.4,
            lambda x: gamma(1.9) + gamma(3.4) / gamma(2.5) * x**1.5,
        ),
        (
            fs.Integral(1.3, "right"),
            lambda x: (1 - x) ** 1.3 + (1 - x) ** 2.8,
            lambda x: gamma(2.3) + gamma(3.8) / gamma(2.5) * (1 - x) ** 1.5,
        ),
        (fs.Integral(1.5), lambda x: x**1.5 / gamma(2.5) * hyp1f1(1, 2.5, x), np.exp),
        (half + fs.Integral(1), lambda x: x + np.sqrt(x) / gamma(1.5), lambda x: 1),
        (
            fs.Multiply(np.exp) @ half @ fs.Multiply(lambda x: 2 + x),
            lambda x: np.exp(x) * np.sqrt(x) / gamma(1.5),
            lambda x: 1 / (2 + x),
        ),
    ],
)
def test_first_kind_equations(op, rhs, exact):
    assert_solves(fs.solve(op, rhs, domain=UNIT), exact, 1e-12, 1000)


def test_a_first_kind_equation_singular_at_both_ends_warns_of_its_ends():
    with pytest.warns(fs.AccuracyWarning, match="next to the ends"):
        u = fs.solve(half, lambda x: x**0.5 / gamma(1.5) * hyp2f1(-0.75, 1, 1.5, x), domain=UNIT)
    x = np.linspace(1e-3, 0.999, 200)
    assert abs(u(x) - (1 - x) ** 0.75).max() < 1e-11
    assert_solves(u, lambda x: (1 - x) ** 0.75, 1e-4)


def test_history_and_tolerance():
    op, rhs, exact = riesz()
    full, rough = fs.solve(op, rhs), fs.solve(op, rhs, tol=1e-6)
    sizes, errors = zip(*full.history)
    assert list(sizes) == sorted(set(sizes))
    assert errors[-1] < 1e-14 < errors[0]
    assert len(rough.coefficients) < len(full.coefficients) / 1.5
    assert_solves(rough, exact, 1e-6)


@pytest.mark.parametrize(
    "options", [{"n": 8}, {"n": 40, "basis": fs.DoubleExponential()}, {"basis": fs.DoubleExponential(3.154)}]
)
def test_a_poor_choice_is_reported(options):
    with pytest.warns(fs.AccuracyWarning, match="too small|does not reach"):
        u = fs.solve(1 + half, 1, **options)
    assert_solves(u, relaxation, 1e-4)


def test_ill_conditioning_is_reported():
    with pytest.warns(fs.AccuracyWarning, match="ill-conditioned"):
        u = fs.solve(1 - 3 * half, lambda x: 1 - 3 * np.sqrt(1 + x) / gamma(1.5))
    assert_solves(u, lambda x: 1, 1e-6)


def test_a_solution_that_does_not_resolve_leaves_its_best_attempt():
    # With this step, the terms of the solution's expansion at the terminal fall too slowly.
    with pytest.raises(fs.ConvergenceError, match="does not resolve") as caught:
        fs.solve(1 + 1e7 * fs.Integral(1), 1, basis=fs.Algebraic(1))
    assert isinstance(caught.value.partial, fs.Solution)


@pytest.mark.parametrize(
    ("op", "rhs"),
    [
        (half - half, 1),
        (fs.Multiply(0), 1),
        (fs.Multiply(lambda x: x), 1),
        (fs.Multiply(lambda x: (x - 0.3) ** 2) + half, 1),
        (fs.Multiply(lambda x: 1 + x), 1),
        (1 - (fs.Integral(1) + fs.Integral(1, "right")) / 2, 1),
        (1 - (fs.Integral(1) + fs.Integral(1, "right")) / 2, lambda x: x),
        (1 - fs.At(0), 0),
        (fs.RieszIntegral(0.5), 1),
    ],
)
def test_singular_operators_are_refused(op, rhs):
    with pytest.raises(ValueError, match="singular"):
        fs.solve(op, rhs)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: fs.solve(np.exp, 1), TypeError, "operator"),
        (lambda: fs.solve(1 + half, [1, 2]), TypeError, "rhs"),
        (lambda: fs.solve(1 + half, np.sqrt), ValueError, "right-hand side returned NaN"),
        (lambda: fs.solve(1 + half, lambda x: 1 / (1 + x)), ValueError, "not integrable"),
        (lambda: fs.solve(1 + half, 1, domain=(1, 0)), ValueError, "reversed"),
        (lambda: fs.solve(fs.Multiply(fs.Fun(1)), fs.Fun(1, UNIT)), ValueError, "domains differ"),
        (lambda: fs.solve(1 + half, 1, n=10**9), ValueError, "limit"),
        (lambda: fs.solve(1 + half, 1, n=10**5, basis=fs.Algebraic(0.5)), ValueError, "limit"),
        (lambda: fs.solve(1 + half, 1, n=2.5), ValueError, "whole"),
        (lambda: fs.solve(1 + half, 1, tol=0), ValueError, "tol"),
        (lambda: fs.solve(1 + half, 1, basis=fs.Algebraic(0.3)), ValueError, "DoubleExponential"),
        (
            lambda: fs.solve(1 + fs.RieszIntegral(0.5), 1, basis=fs.Algebraic(0.5)),
            ValueError,
            "DoubleExponential",
        ),
        (lambda: fs.solve(1 + half, lambda x: (1 + x) ** -0.5, basis=fs.Erf()), ValueError, "cannot hold"),
        (lambda: fs.solve(1 + half, 1, conditions={fs.At(0): 1}), ValueError, "no conditions"),
        (lambda: fs.solve(fs.Integral(1), 1), ValueError, "no integrable solution"),
        (lambda: fs.solve(fs.Integral(1.5), 1), ValueError, "no integrable solution"),
        (
            lambda: fs.solve(1 + fs.Multiply(lambda x: (1 + x) ** -0.9) @ half, 1),
            ValueError,
            "singular|integrable",
        ),
    ],
)
def test_bad_input_names_its_cause(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_a_system_in_which_one_unknown_is_only_integrated():
    (u, v), x = fs.unknowns(2), np.linspace(0, 1, 7)
    rhs = [lambda x: x**1.5 / math.gamma(2.5) + x * x, np.square]
    first, second = fs.solve([fs.Integral(0.5) @ u + v, v], rhs, domain=(0, 1))
    assert max(abs(first(x) - x).max(), abs(second(x) - x * x).max()) < 1e-12
