"""The algebra of operators, their images against closed forms, and their matrices."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measures import relative_error
from reference import mittag_leffler
from scipy.sparse.linalg import LinearOperator
from scipy.special import gamma, hyp1f1, hyp2f1, psi, rgamma

import fracspec as fs

UNIT = (0, 1)
half = fs.Integral(0.5)


def test_half_integral_of_root_times_exponential():
    g = half(lambda t: np.sqrt(t) * np.exp(t), domain=UNIT)
    assert relative_error(g, lambda t: gamma(1.5) * t * hyp1f1(1.5, 2, t)) < 1e-14


@given(
    order=st.floats(0.02, 6),
    p=st.floats(-0.9, 2),
    q=st.floats(0.05, 2),
    side=st.sampled_from(["left", "right"]),
)
def test_integrals_of_powers_at_both_ends(order, p, q, side):
    def near(x):
        return x - 2 if side == "left" else 5 - x

    def far(x):
        return 5 - x if side == "left" else x - 2

    g = fs.Integral(order, side)(lambda x: near(x) ** p * far(x) ** q, domain=(2, 5))
    x = np.linspace(2.5, 4.5, 9)
    exact = gamma(1 + p) / gamma(1 + p + order) * 3**q * near(x) ** (p + order)
    exact *= hyp2f1(-q, 1 + p, 1 + p + order, near(x) / 3)
    assert abs(g(x) - exact).max() < 2e-13 * abs(exact).max()


@pytest.mark.parametrize("order", [0.3, 0.5, 0.51, 0.9])
def test_integral_of_a_function_unbounded_at_the_far_end(order):
    x = np.linspace(0.1, 0.9, 9)
    exact = x**order * rgamma(1 + order) * hyp2f1(0.5, 1, 1 + order, x)
    g = fs.Integral(order)(lambda x: (1 - x) ** -0.5, UNIT)
    assert abs(g(x) / exact - 1).max() < 1e-13
    if order > 0.5:
        assert g(1) == pytest.approx(rgamma(order) / (order - 0.5), rel=1e-13)
    else:
        assert g(1) == np.inf


@given(first=st.floats(0.05, 2), second=st.floats(0.05, 2))
def test_integrals_form_a_semigroup(first, second):
    f = fs.Fun(lambda x: np.sqrt(1 - x * x) + 1j * np.exp(x))
    assert relative_error(fs.Integral(first)(fs.Integral(second)(f)), fs.Integral(first + second)(f)) < 3e-14


@pytest.mark.parametrize("order", [0.5, 1.5, 2, 1 + 1e-9, 3.7])
def test_riesz_integral_of_a_constant(order):
    cosine = -math.sin(math.pi / 2 * (order - 1))
    g = fs.RieszIntegral(order)(1)
    assert (
        relative_error(g, lambda x: ((1 + x) ** order + (1 - x) ** order) / (2 * cosine * gamma(1 + order)))
        < 1e-14
    )


@pytest.mark.parametrize(
    ("order", "tol"), [(0.1, 1e-12), (0.5, 1e-12), (0.9, 1e-12), (1.5, 1e-10), (1.9, 1e-10), (4.4, 1e-6)]
)
def test_derivatives_of_smooth_functions(order, tol):
    m = math.ceil(order)
    odd = m + 1 - m % 2
    cases = [
        (fs.Caputo, np.exp, lambda t: t ** (m - order) * mittag_leffler(1, 1 + m - order, t)),
        (fs.RiemannLiouville, np.exp, lambda t: t**-order * mittag_leffler(1, 1 - order, t)),
        (fs.RiemannLiouville, np.sin, lambda t: t ** (1 - order) * mittag_leffler(2, 2 - order, -t * t)),
        (
            fs.Caputo,
            np.sin,
            lambda t: (-1) ** (odd // 2) * t ** (odd - order) * mittag_leffler(2, 1 + odd - order, -t * t),
        ),
    ]
    for k in (5, 7, 6.5):
        for kind in (fs.Caputo, fs.RiemannLiouville):
            cases.append(
                (
                    kind,
                    lambda t, k=k: t**k,
                    lambda t, k=k: gamma(1 + k) / gamma(1 + k - order) * t ** (k - order),
                )
            )
    for kind, f, exact in cases:
        assert relative_error(kind(order)(f, UNIT), exact, 21) < tol


def test_derivatives_annihilate_their_null_spaces():
    assert fs.Caputo(2.5)(lambda x: 1 + x + x * x).norm() == 0
    assert fs.RiemannLiouville(1.3)(lambda x: x**0.3 + x**-0.7, UNIT).norm() < 1e-13


@pytest.mark.parametrize("order", [0.4, 1, 1.6, 2])
def test_right_sided_derivatives_mirror_the_left(order):
    x = np.linspace(-0.9, 0.9, 7)
    for kind in (fs.Caputo, fs.RiemannLiouville):
        mirrored = kind(order)(lambda x: np.exp(-x))(-x)
        assert np.allclose(kind(order, "right")(np.exp)(x), mirrored, rtol=1e-11, atol=0)


def test_half_derivative_of_a_function_singular_at_both_ends():
    p, q = math.sqrt(2), math.sqrt(3)
    x = np.linspace(-0.999, 0.999, 2001)
    jump = 2**q / np.sqrt(np.pi * (1 + x))
    exact = gamma(1 + p) / gamma(0.5 + p) * (1 + x) ** (p - 0.5) + jump * hyp2f1(-q, 1, 0.5, (1 + x) / 2)
    f = fs.Fun(lambda x: (1 + x) ** p + (1 - x) ** q)
    assert abs(fs.RiemannLiouville(0.5)(f)(x) - exact).max() < 1e-11
    caputo = fs.Caputo(0.5)(f)
    assert abs(caputo(x) - (exact - jump)).max() < 1e-11
    assert abs(caputo(-1)) < 1e-6


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("p", [0.00123, 0.1, 0.1234567, 0.31415])
def test_derivatives_with_a_weak_power_at_the_terminal_and_another_beyond(p, side):
    q, d = math.sqrt(2), np.logspace(-3, -0.01, 30)
    x, sign = (d, 1) if side == "left" else (-d, -1)
    f = fs.Fun(lambda x: (sign * x) ** p + (1 - sign * x) ** q, sorted((0, sign)))
    slope = p * d ** (p - 1) - q * (1 - d) ** (q - 1)
    assert sign * fs.Derivative()(f)(x) == pytest.approx(slope, rel=2e-11, abs=2e-11)
    caputo = gamma(1 + p) / gamma(0.7 + p) * d ** (p - 0.3) - q * d**0.7 / gamma(1.7) * hyp2f1(
        1 - q, 1, 1.7, d
    )
    assert fs.Caputo(0.3, side)(f)(x) == pytest.approx(caputo, abs=2e-11)
    assert abs((fs.Integral(1, side) @ fs.Derivative())(f)(x) - sign * (f(x) - 1)).max() < 1e-14


@pytest.mark.parametrize(("order", "p"), [(1.8, 1.5), (2.5, 2.5)])
def test_a_high_caputo_derivative_of_a_series_warns_when_the_terminal_costs_digits(order, p):
    f = fs.Fun(lambda x: x**p + (1 - x) ** math.sqrt(2), UNIT)
    with pytest.warns(fs.AccuracyWarning, match="taken from a series"):
        fs.Caputo(order)(fs.Fun.from_coefficients(f.coefficients, f.basis))


@pytest.mark.parametrize(
    "powers", [(2.2, 3.5), (3, 4.1, 8), (1, 1.7, 3.4), (0, 2.7), (0, 1, 2.7), (0, 1.7, 3.4)]
)
@pytest.mark.parametrize("side", ["left", "right"])
def test_caputo_derivative_of_a_sum_of_powers(powers, side):
    d, sign = np.linspace(0, 1, 21), 1 if side == "left" else -1
    g = fs.Caputo(1.3, side)(lambda x: sum((sign * x) ** p for p in powers), sorted((0, sign)))
    exact = sum(gamma(1 + p) / gamma(p - 0.3) * d ** (p - 1.3) for p in powers if p > 1)
    assert abs(g(sign * d) - exact).max() < 1e-11 * exact.max()


@pytest.mark.parametrize(("order", "tol"), [(0.5, 1e-12), (1.5, 1e-9)])
def test_a_derivative_keeps_its_digits_at_a_smooth_end(order, tol):
    x = np.linspace(0.5, 1, 11)
    exact = 2 / gamma(3 - order) * x ** (2 - order) * (np.log(x) + psi(3) - psi(3 - order))
    assert abs(fs.RiemannLiouville(order)(lambda x: x * x * np.log(x), UNIT)(x) - exact).max() < tol


@pytest.mark.parametrize("order", [1.1, math.sqrt(2), 1.7])
def test_a_solution_is_differentiated_without_loss(order):
    conditions = {fs.At(0): 1, fs.At(0) @ fs.Derivative(): 2}
    u, x = fs.solve(fs.Caputo(order) + 1, 0, domain=UNIT, conditions=conditions), np.linspace(0, 1, 5)
    z = -(x**order)
    exact = mittag_leffler(order, 1, z) + 2 * x * mittag_leffler(order, 2, z)
    assert abs(fs.Caputo(order)(u)(x) + exact).max() < 1e-14
    slope = 2 * mittag_leffler(order, 1, z) - x ** (order - 1) * mittag_leffler(order, order, z)
    assert abs(fs.Derivative()(u)(x) - slope).max() < 1e-14
    # Past the equation's order, there is nothing for it but to differentiate.
    curvature = -mittag_leffler(order, order - 1, -1) - 2 * mittag_leffler(order, order, -1)
    assert fs.Derivative(2)(u)(1) == pytest.approx(curvature, rel=1e-8)


def test_an_image_far_below_the_size_of_its_data_warns():
    f = fs.Fun(np.exp, (0, 30))
    with pytest.warns(fs.AccuracyWarning, match="far smaller"):
        fs.Integral(50.5)(fs.Fun.from_coefficients(f.coefficients, f.basis))


def test_norm_in_a_basis_whose_weight_is_too_strong():
    f = fs.Fun(lambda x: x**-0.4321 * (1 + x), basis=fs.DoubleExponential(domain=UNIT, weight=(-0.5, 0)))
    assert f.norm() ** 2 == pytest.approx(1 / 0.1358 + 2 / 1.1358 + 1 / 2.1358, rel=1e-6)


def test_whole_derivatives_of_a_function_singular_at_both_ends():
    x = np.linspace(-0.99, 0.99, 101)
    f = fs.Fun(lambda x: np.sqrt(1 - x * x))
    assert np.allclose(fs.Derivative()(f)(x), -x / np.sqrt(1 - x * x), rtol=0, atol=1e-12)
    assert np.allclose(fs.Derivative(2)(f)(x), -((1 - x * x) ** -1.5), rtol=1e-10, atol=0)
    assert fs.Derivative()(f)(-1) == np.inf


def test_the_algebra_reads_as_on_paper():
    x, weight = np.linspace(0, 1, 9), fs.Multiply(lambda x: x)
    op = np.float64(2) * half @ half - (3 - weight) @ (fs.Identity() + 1j * fs.Derivative()) / 2 + (-weight)
    exact = 2 * np.expm1(x) - (3 - x) * (1 + 1j) * np.exp(x) / 2 - x * np.exp(x)
    assert np.allclose(op(np.exp, UNIT)(x), exact, rtol=0, atol=1e-12)
    assert (half - half)(np.exp).norm() == 0
    assert sum([half, half])(1)(0) == pytest.approx(2 / gamma(1.5), rel=1e-14)


def test_a_functional_gives_a_number():
    assert (2 * fs.At(0) + fs.At(1) @ fs.Derivative())(np.exp) == pytest.approx(2 + np.e, rel=1e-13)
    assert (fs.At(0.1 + 0.2) @ fs.Integral(1))(1, (0, 0.3)) == pytest.approx(0.3, rel=1e-15)


def test_operators_are_immutable_values():
    assert half == fs.Integral(1 / 2) != fs.Integral(0.5, "right")
    assert len({fs.At(1) @ half, fs.At(1.0) @ half, fs.Multiply(np.poly1d([1, 0]))}) == 2
    assert repr(2 - 3 * half @ (fs.At(1) - fs.Caputo(1.5, "right"))) == (
        "2 - (3 * Integral(0.5)) @ (At(1) - Caputo(1.5, side='right'))"
    )
    with pytest.raises(AttributeError):
        half.order = 1


def test_the_domain_comes_from_the_funs():
    assert (fs.Multiply(fs.Fun(np.exp, (0, 2))) @ half)(1).domain == (0, 2)
    assert half(fs.Fun(1, (3, 4))).domain == (3, 4)


@pytest.mark.parametrize(
    "basis",
    [
        fs.DoubleExponential(domain=(0, 2)),
        fs.DoubleExponential(4.5, (0, 2), weight=(-0.25, 0)),
        fs.Algebraic(0.5, (0, 2)),
        fs.Erf(domain=(0, 2)),
    ],
)
def test_a_matrix_acts_on_coefficients(basis):
    n = 400
    matrix = (2j + fs.Multiply(np.exp) @ half @ fs.Multiply(np.sqrt)).matrix(n, basis)
    assert isinstance(matrix, LinearOperator)
    assert matrix.shape == (n, n)
    coefficients = fs.Fun(np.exp, basis=matrix.basis).coefficients
    coefficients = np.pad(coefficients, (0, n - len(coefficients)))
    assert np.allclose(matrix.toarray() @ coefficients, matrix @ coefficients, rtol=0, atol=1e-13)
    image, x = fs.Fun.from_coefficients(matrix @ coefficients, matrix.basis), np.linspace(0.01, 2, 50)
    exact = np.exp(x) * (2j + gamma(1.5) * x * hyp1f1(1.5, 2, x))
    assert abs(image(x) - exact).max() < 1e-14 * abs(exact).max()


def test_a_products_section_is_cut_after_multiplying():
    op, basis = half @ fs.Multiply(np.exp), fs.DoubleExponential(4)
    assert np.allclose(
        op.matrix(20, basis).toarray(), op.matrix(300, basis).toarray()[:20, :20], rtol=0, atol=1e-15
    )


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: fs.Integral(-0.5), ValueError, "positive"),
        (lambda: fs.Caputo(-1), ValueError, "positive"),
        (lambda: fs.Integral(0.5j), TypeError, "complex"),
        (lambda: fs.RiemannLiouville(np.nan), ValueError, "nan"),
        (lambda: fs.Integral("half"), TypeError, "number"),
        (lambda: fs.Integral(1, "up"), ValueError, "side"),
        (lambda: fs.RieszIntegral(3), ValueError, "odd"),
        (lambda: fs.Derivative(0.5), ValueError, "Caputo"),
        (lambda: fs.Multiply([1, 2]), TypeError, "callable"),
        (lambda: fs.Multiply(half), TypeError, "callable"),
        (lambda: fs.Pointwise(2), TypeError, "callable"),
        (lambda: half * half, TypeError, "@"),
        (lambda: fs.Fun(1) * half, TypeError, "Multiply"),
        (lambda: half + np.exp, TypeError, "Multiply"),
        (lambda: half @ fs.Fun(1), TypeError, "op\\(f\\)"),
        (lambda: np.nan * half, ValueError, "finite"),
        (lambda: half(fs.Fun(1), UNIT), ValueError, "domains differ"),
        (lambda: fs.At(2)(np.exp), ValueError, "outside"),
        (lambda: fs.At(0)(lambda x: x**-0.5, UNIT), ValueError, "unbounded"),
        (lambda: fs.Caputo(1.5)(np.sqrt, UNIT), ValueError, "not integrable"),
        (lambda: half.matrix(0, fs.Algebraic(0.5)), ValueError, "positive"),
        (lambda: half.matrix(10**8, fs.DoubleExponential()), ValueError, "limit"),
        (lambda: half.matrix(8, None), TypeError, "Basis"),
        (lambda: half.matrix(8, fs.Algebraic(0.3)), ValueError, "DoubleExponential"),
        (lambda: half.matrix(8, fs.Algebraic(0.5, side="right")), ValueError, "side='left'"),
        (lambda: fs.Caputo(0.5).matrix(8, fs.Algebraic(0.5)), ValueError, "no matrix"),
        (lambda: fs.Pointwise(max).matrix(8, fs.Algebraic(1)), ValueError, "nonlinear"),
    ],
)
def test_bad_input_names_its_cause(call, kind, words):
    with pytest.raises(kind, match=words):
        call()
