"""Volterra and Fredholm operators, against closed forms and Nyström's method."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manufactured import check, gain, one
from measures import assert_matches, assert_solves, relative_error
from reference import mittag_leffler
from scipy import special

import fracspec as fs

GREEN = fs.Volterra(lambda x, t: t * (1 - x)) + fs.Volterra(lambda x, t: x * (1 - t), side="right")


def tempered(rate, order):
    return fs.Volterra(lambda x, t: np.exp(-rate * (x - t)), order)


def love(x, t):
    return 1 / (np.pi * (1 + (x - t) ** 2))


@pytest.mark.parametrize("rate", [1, 50])
def test_tempered_integrals(rate):
    op = tempered(rate, 0.6)
    check(op, np.exp, lambda x: np.exp(x) * special.gammainc(0.6, (rate + 1) * (1 + x)) / (rate + 1) ** 0.6)
    # exp(λx) u solves Abel's equation.
    u = fs.solve(1 + op, lambda x: np.exp(-rate * (1 + x)))
    x = np.linspace(-1, 1, 41)
    exact = np.exp(-rate * (1 + x)) * mittag_leffler(0.6, 1, -((1 + x) ** 0.6))
    assert_matches(u, x, exact, 1e-13)


@pytest.mark.slow
def test_a_steep_kernel_has_an_honest_error():
    op = 1000**0.6 * tempered(1000, 0.6)
    check(op, one, lambda x: special.gammainc(0.6, 1000 * x), (0, 1), tol=2e-12)


@pytest.mark.parametrize("order", [0.5, math.pi / 4])
def test_a_right_sided_kernel(order):
    op = fs.Volterra(lambda x, t: np.cos(x) * np.exp(-3 * (t - x)), order, side="right")
    check(op, one, lambda x: np.cos(x) * special.gammainc(order, 3 * (5 - x)) / 3**order, (2, 5))


@pytest.mark.parametrize("basis", [None, fs.DoubleExponential()])
def test_loves_equation(basis):
    op = fs.Fredholm(love)
    check(op, one, lambda x: (np.arctan(1 - x) + np.arctan(1 + x)) / np.pi, basis=basis)
    t, weights = special.roots_legendre(40)
    values = np.linalg.solve(np.eye(40) - love(t[:, None], t) * weights, np.ones(40))
    u = fs.solve(1 - op, 1, basis=basis)
    assert relative_error(u, lambda x: 1 + love(x[:, None], t) @ (weights * values)) < 1e-14


@pytest.mark.parametrize(
    ("kernel", "order", "side", "image"),
    [
        (lambda x, t: t**-0.371 * np.exp(x), 0.6, "left", lambda x: gain(0.6, -0.371) * x**0.229 * np.exp(x)),
        (
            lambda x, t: t**0.3 * (2 - x) ** 0.2,
            0.6,
            "left",
            lambda x: gain(0.6, 0.3) * x**0.9 * (2 - x) ** 0.2,
        ),
        (lambda x, t: (2 - t) ** -0.5, 1, "left", lambda x: 2 * (2**0.5 - (2 - x) ** 0.5)),
        pytest.param(
            lambda x, t: 1 + t**0.317, 1, "left", lambda x: x + x**1.317 / 1.317, marks=pytest.mark.slow
        ),
        pytest.param(
            lambda x, t: np.log(t), 1, "left", lambda x: x * (np.log(x) - 1), marks=pytest.mark.slow
        ),
        (lambda x, t: t**0.3 / x**0.8, 0.5, "left", lambda x: gain(0.5, 0.3) + 0 * x),
        (lambda x, t: t / np.sqrt(x + t), 0.5, "left", lambda x: x / np.sqrt(np.pi)),
        (lambda x, t: t / np.sqrt(x + t), 0.5, "right", lambda x: np.sqrt((2 - x) * (2 + x) / np.pi)),
        (lambda x, t: np.sin(x - t) / (x - t), 1, "left", lambda x: special.sici(x)[0]),
        (lambda x, t: np.where(t < x, np.exp(t - x), 0), 0.2, "left", lambda x: special.gammainc(0.2, x)),
        (
            lambda x, t: special.jv(-0.5, t),
            1,
            "left",
            lambda x: 2 * special.fresnel(np.sqrt(2 * x / np.pi))[1],
        ),
        pytest.param(
            lambda x, t: 1j * (x**0.3 + x**0.4),
            1,
            "left",
            lambda x: 1j * (x**1.3 + x**1.4),
            marks=pytest.mark.slow,
        ),
        (lambda x, t: special.j1(x - t), 1, "left", lambda x: 1 - special.j0(x)),
        (lambda x, t: np.exp(9j * (x - t)), 1, "left", lambda x: (np.exp(9j * x) - 1) / 9j),
        pytest.param(
            lambda x, t: math.exp(t - x),
            0.5,
            "left",
            lambda x: special.erf(np.sqrt(x)),
            marks=pytest.mark.slow,
        ),
        (lambda x, t: 3, 1, "right", lambda x: 3 * (2 - x)),
        (3, 1, "right", lambda x: 3 * (2 - x)),
    ],
)
def test_volterra_kernels_as_typed(kernel, order, side, image):
    check(fs.Volterra(kernel, order, side), one, image, (0, 2))


@pytest.mark.slow
def test_a_kernel_of_scalars():
    g = fs.Volterra(lambda x, t: math.sin(t) if t < x else math.nan)(1)
    assert relative_error(g, lambda x: np.cos(1) - np.cos(x)) < 1e-14


@pytest.mark.parametrize(("kind", "share"), [(fs.Volterra, 0), (fs.Fredholm, 1)])
def test_a_kernel_that_takes_plain_arrays_and_is_nan_on_the_diagonal(kind, share):
    def sinc(x, t):
        gap = np.asarray(x) - np.asarray(t)
        return np.sin(gap) / gap

    g = kind(sinc)(fs.Fun(1, basis=fs.DoubleExponential()))
    assert relative_error(g, lambda x: special.sici(1 + x)[0] + share * special.sici(1 - x)[0]) < 1e-14


@pytest.mark.slow
def test_hadamards_integral():
    op = fs.Volterra(lambda x, t: (np.log1p((x - t) / t) / (x - t)) ** -0.5 / t, 0.5)
    check(op, one, lambda x: gain(0.5, 0) * np.sqrt(np.log(x)), (1, 3))


@pytest.mark.parametrize(
    ("kernel", "image"),
    [
        (lambda x, t: np.sqrt(x / t), lambda x: 2 * np.sqrt(2 * x)),
        (lambda x, t: np.exp(x) / np.sqrt(t * (2 - t)), lambda x: np.pi * np.exp(x)),
        (lambda x, t: 1 / np.sqrt(x + t), lambda x: 2 * (np.sqrt(2 + x) - np.sqrt(x))),
        (lambda x, t: np.sin(x - t) / (x - t), lambda x: special.sici(x)[0] + special.sici(2 - x)[0]),
        (lambda x, t: np.exp(40j * x * (t - 1)), lambda x: 2 * np.sinc(40 * x / np.pi)),
        (2, lambda x: 4 + 0 * x),
    ],
)
def test_fredholm_kernels_as_typed(kernel, image):
    check(fs.Fredholm(kernel), one, image, (0, 2))


@pytest.mark.parametrize(
    ("kind", "image"),
    [(fs.Volterra, lambda x: (1 + x) ** 1.3 / 1.3), (fs.Fredholm, lambda x: 2**1.3 / 1.3)],
)
@pytest.mark.parametrize("seen", [np.positive, np.asarray])
def test_an_unbounded_image_keeps_its_digits(kind, image, seen):
    g = kind(lambda x, t: (1 + seen(t)) ** 0.3 * (1 - seen(x)) ** -0.2)(1)
    x = 1 - np.geomspace(1e-15, 1.99, 100)
    assert abs(g(x) * (1 - x) ** 0.2 - image(x)).max() < 1e-14


def test_a_greens_function_as_two_volterra_terms():
    check(GREEN, lambda x: np.sin(np.pi * x), lambda x: np.sin(np.pi * x) / np.pi**2, (0, 1))


@pytest.mark.slow
def test_a_fredholm_term_keeps_a_large_problem_banded():
    op = 1 + fs.Fredholm(lambda x, t: np.exp(x))
    u = fs.solve(op, lambda x: np.cos(1500 * x) + np.exp(x) * np.sin(1500) / 750)
    assert relative_error(u, lambda x: np.cos(1500 * x)) < 1e-11


# Each with its image of x^p on (0, 2).
SEPARABLE = [
    (
        fs.Volterra(lambda x, t: np.exp(x) * t, 0.5),
        lambda x, p: np.exp(x) * gain(0.5, p + 1) * x ** (p + 1.5),
    ),
    (fs.Fredholm(lambda x, t: np.cos(x) * t), lambda x, p: np.cos(x) * 2 ** (p + 2) / (p + 2)),
]


@pytest.mark.parametrize(("op", "image"), SEPARABLE)
def test_beside_derivatives(op, image):
    conditions = {fs.At(0): 0, fs.At(1) @ op: image(1, 2)}
    u = fs.solve(fs.Derivative(2) + op, lambda x: 2 + image(x, 2), domain=(0, 2), conditions=conditions)
    assert relative_error(u, np.square) < 1e-13


@pytest.mark.parametrize(("op", "image"), SEPARABLE)
@pytest.mark.slow
def test_hammerstein_equations(op, image):
    nonlinear = 1 + op @ fs.Pointwise(lambda x, u: u**2 / 10)
    assert (
        relative_error(fs.solve(nonlinear, lambda x: x + image(x, 2) / 10, domain=(0, 2)), lambda x: x)
        < 1e-13
    )


@pytest.mark.parametrize(("op", "image"), SEPARABLE)
@pytest.mark.parametrize(
    "basis", [fs.Algebraic(0.5, (0, 2)), fs.DoubleExponential(None, (0, 2), weight=(-0.5, 0))]
)
def test_matrices(op, image, basis):
    matrix = op.matrix(200, basis)
    u = fs.Fun(np.sqrt, basis=matrix.basis).coefficients
    g = fs.Fun.from_coefficients(matrix.toarray()[:, : len(u)] @ u, matrix.basis)
    x = np.linspace(0.01, 2, 50)
    assert abs(g(x) - image(x, 0.5)).max() < 1e-12


def test_eigenvalues():
    def sinc(x, t):
        return 4 / np.pi * np.sinc(4 * (x - t) / np.pi)

    t, weights = special.roots_legendre(40)
    exact = np.linalg.eigvalsh(sinc(t[:, None], t) * np.sqrt(np.outer(weights, weights)))[-4:]
    assert np.sort(fs.eigs(fs.Fredholm(sinc), 4, which="LM")[0]) == pytest.approx(exact, abs=1e-13)
    values = fs.eigs(GREEN, 3, which="LM", domain=(0, 1))[0]
    assert np.sort(values) == pytest.approx((np.pi * np.array([3, 2, 1])) ** -2, abs=1e-14)


def test_resolvent_norms():
    # Multiplication by exp(3ix) is unitary, and this operator is similar to the integral under it.
    twisted = fs.Volterra(lambda x, t: np.exp(3j * (x - t)))
    assert fs.resolvent_norm(twisted, 1 + 1j) == pytest.approx(
        fs.resolvent_norm(fs.Integral(1), 1 + 1j), 1e-12
    )
    # This one is Hermitian, with the eigenvalues 2, 2/3 and 0.
    hermitian = fs.Fredholm(lambda x, t: (1 + x * t) * np.exp(3j * (x - t)))
    assert fs.resolvent_norm(hermitian, 1.5 + 1j) == pytest.approx(1 / abs(0.5 - 1j), 1e-12)


@settings(max_examples=5)
@given(st.floats(0.3, 3), st.floats(-0.6, 2), st.floats(-3, 3), st.floats(0.1, 4), st.booleans())
def test_powers_in_the_kernel_and_in_the_function(order, power, start, length, left):
    a, b = start, start + length

    def distance(x):
        return x - a if left else b - x

    op = fs.Volterra(lambda x, t: np.exp(x - t) * distance(t) ** power, order, "left" if left else "right")
    g = op(np.exp, domain=(a, b))
    x = np.linspace(a, b, 50)[1:-1]
    exact = np.exp(x) * gain(order, power) * distance(x) ** (order + power)
    assert abs(g(x) - exact).max() < 1e-12 * abs(exact).max()


def test_the_kernel_is_called_only_inside_its_triangle():
    def kernel(x, t):
        assert (t <= x).all()
        x -= t
        return np.exp(-x)

    check(fs.Volterra(kernel), one, lambda x: -np.expm1(-1 - x))


@pytest.mark.parametrize(
    ("kernel", "image"),
    [
        (lambda x, t: abs(x - t), lambda x: 1 + x**2),
        (np.minimum, lambda x: x - (1 + x**2) / 2),
        (lambda x, t: np.exp(-abs(x - t)), lambda x: 2 - 2 * np.cosh(x) / np.e),
    ],
)
def test_fredholm_splits_at_a_kink_on_the_diagonal(kernel, image):
    check(fs.Fredholm(kernel), one, image)


@pytest.mark.parametrize("kind", [fs.Volterra, fs.Fredholm])
@pytest.mark.parametrize(
    ("kernel", "fault", "message"),
    [
        (lambda x, t: abs(t - 0.2), fs.ConvergenceError, "kink"),
        (lambda x, t: 1.0 * (x - t > 0.5), fs.ConvergenceError, "jump"),
        (lambda x, t: np.cos(1e5 * x * t), fs.ConvergenceError, "4,096 terms"),
        (lambda x, t: 1 / (x - t), ValueError, "diagonal"),
        (lambda x, t: np.sqrt(t), ValueError, "NaN at x = "),
        (lambda x, t: np.ones(3), ValueError, "shape"),
        (lambda x, t: 1 / (1 + t), ValueError, "not integrable"),
        ("exp", TypeError, r"callable k\(x, t\)"),
    ],
)
def test_bad_kernels(kind, kernel, fault, message):
    with pytest.raises(fault, match=message):
        fs.solve(1 + kind(kernel), 1)


def test_a_singularity_left_in_the_kernel_is_found():
    u = fs.solve(1 + fs.Volterra(lambda x, t: 1 / np.sqrt(np.pi * (x - t))), 1)
    assert_solves(u, lambda x: special.erfcx(np.sqrt(1 + x)), 1e-14)


@pytest.mark.parametrize(
    ("power", "part"), [(-2j, np.positive), (2j, np.real), (-0.5 + 0.5j, np.positive), (0.3 + 3j, np.imag)]
)
def test_a_kernel_that_oscillates_in_the_logarithm_of_the_gap(power, part):
    def kernel(x, t):
        wave = {np.real: np.cos, np.imag: np.sin}.get(part)
        return (x - t) ** power.real * wave(power.imag * np.log(x - t)) if wave else (x - t) ** power

    image, x = fs.Volterra(kernel)(1, domain=(0, 1)), np.geomspace(1e-9, 1, 40)
    assert abs(image(x) - part(x ** (1 + power) / (1 + power))).max() < 1e-13


@pytest.mark.parametrize("power", [30j, -0.5 - 3j, 1e4j])
def test_too_fast_an_oscillation_is_refused(power):
    with pytest.raises(fs.ConvergenceError, match="oscillates next to the diagonal"):
        fs.Volterra(lambda x, t: (x - t) ** power)(1, domain=(0, 1))


@pytest.mark.parametrize(
    "make",
    [
        lambda: fs.Volterra(np.exp),
        lambda: fs.Fredholm(lambda x, t, rate: x),
        lambda: fs.Pointwise(lambda u: u**2),
        lambda: fs.Pointwise(lambda x, u: u**2, lambda u: 2 * u),
        lambda: fs.Pointwise(lambda x, u: u**2, of=(1, fs.Derivative())),
    ],
)
def test_a_callable_with_the_wrong_number_of_arguments(make):
    with pytest.raises(TypeError, match=r"is called with \(x, .* Write it as lambda x, "):
        make()


def test_bad_problems():
    with pytest.raises(ValueError, match="first kind"):
        fs.solve(tempered(1, 1.5), 1)
    with pytest.raises(ValueError, match="singular"):
        fs.solve(1 - fs.Fredholm(0.5), 1)
    with pytest.raises(ValueError, match="cannot hold"):
        fs.Volterra(lambda x, t: (1 - t) ** 0.3).matrix(8, fs.Algebraic(1))
    with pytest.raises(ValueError, match="order must be positive"):
        fs.Volterra(love, order=0)


def test_operators_are_values():
    for op in fs.Volterra(love, 0.5, "right"), fs.Fredholm(love):
        assert {op: 1}[pickle.loads(pickle.dumps(op))] == 1
    assert repr(fs.Volterra(love, 0.5)) == "Volterra(love, order=0.5)"


def test_data_far_past_the_limit_are_refused_before_the_matrix_is_built():
    with pytest.raises(fs.ConvergenceError, match=r"right-hand side has .* limited to 4,096") as caught:
        fs.solve(1 + fs.Volterra(lambda x, t: np.exp(x - t)), lambda x: np.cos(6000 * x))
    assert len(caught.value.partial.coefficients) < 256
