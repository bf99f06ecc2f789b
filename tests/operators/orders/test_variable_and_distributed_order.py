"""Integrals of variable and distributed order, against their closed forms on powers and exponentials."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manufactured import check, gain, one
from measures import relative_error
from scipy import special

import fracspec as fs


def of_power(order, distance, power=0):
    return gain(order, power) * distance ** (order + power)


def of_exp(order, x):
    """The integral of exp from -1."""
    return np.exp(x) * special.gammainc(order, 1 + x)


def over_orders(integrand, orders):
    """x ↦ the integral of integrand(μ, x) over the orders."""
    nodes, weights = special.roots_legendre(40)
    half = (orders[1] - orders[0]) / 2
    return lambda x: sum(half * w * integrand(orders[0] + half * (1 + y), x) for y, w in zip(nodes, weights))


@pytest.mark.parametrize("order", [lambda x: 0.55 + 0.25 * np.sin(3 * x), lambda x: 1 + 0.4 * x])
def test_variable_orders(order):
    check(fs.VariableIntegral(order), np.exp, lambda x: of_exp(order(x), x))


@pytest.mark.parametrize(("density", "orders"), [(lambda mu: np.exp(-mu), (0.2, 0.8)), (one, (0.5, 1.5))])
def test_distributed_orders(density, orders):
    image = over_orders(lambda mu, x: density(mu) * of_exp(mu, x), orders)
    check(fs.DistributedIntegral(density, orders), np.exp, image)


@pytest.mark.slow
def test_the_right_side_of_a_far_domain():
    order = fs.Fun(lambda x: 0.8 + (x - 1000) / 300, (1000, 1003))
    check(fs.VariableIntegral(order, "right"), one, lambda x: of_power(order(x), 1003 - x), order.domain)
    image = over_orders(lambda mu, x: 1j * mu * of_power(mu, 1003 - x), (0.95, 1))
    check(
        fs.DistributedIntegral(fs.Fun(lambda mu: 1j * mu, (0.95, 1)), (0.95, 1), "right"),
        one,
        image,
        order.domain,
    )


@pytest.mark.slow
def test_a_density_that_is_singular_at_both_ends():
    op = fs.DistributedIntegral(lambda mu: ((mu - 0.5) * (1.5 - mu)) ** -0.5, (0.5, 1.5))
    orders = 1 + special.roots_chebyt(40)[0] / 2
    assert relative_error(op(1), lambda x: np.pi * of_power(orders[:, None], 1 + x).mean(axis=0)) < 1e-14


@pytest.mark.slow
def test_a_density_that_is_tiny_where_the_integrals_are_huge():
    g = fs.DistributedIntegral(lambda mu: np.exp(-8 * mu), (1, 3))(1, domain=(0, 1000))
    assert relative_error(g, over_orders(lambda mu, x: np.exp(-8 * mu) * of_power(mu, x), (1, 3))) < 1e-13


@pytest.mark.slow
def test_a_fast_wave():
    x = np.array([0.03, 0.4, 1.0])
    exact = [complex(mpmath.hyp1f1(1, 2 + p / 5, 150j * p)) * of_power(1 + p / 5, p) for p in x]
    g = fs.VariableIntegral(lambda x: 1 + x / 5)(lambda t: np.exp(150j * t), domain=(0, 1))
    assert abs(g(x) - exact).max() < 1e-14


@pytest.mark.slow
def test_a_wave_too_long_for_quadrature():
    x = np.array([0.03, 0.4, 1.0])
    exact = [complex(mpmath.hyp1f1(1, 2 + p / 5, 600j * p)) * of_power(1 + p / 5, p) for p in x]
    g = fs.VariableIntegral(lambda x: 1 + x / 5)(lambda t: np.exp(600j * t), domain=(0, 1))
    assert len(g.coefficients) > 1000
    assert abs(g(x) - exact).max() < 1e-14


def test_a_wide_range_of_high_orders_keeps_its_digits():
    check(fs.VariableIntegral(lambda x: 10 + 8 * x), np.exp, lambda x: of_exp(10 + 8 * x, x))


def test_a_constant_order_is_an_ordinary_integral():
    for order in 0.5, lambda x: 0.5:
        u = fs.solve(1 + fs.VariableIntegral(order), 1)
        assert relative_error(u, lambda x: special.erfcx(np.sqrt(1 + x))) < 1e-14


# Each with its image of x^p on (0, 2).
NARROW = [
    (fs.VariableIntegral(lambda x: 0.9 + x / 20), lambda x, p: of_power(0.9 + x / 20, x, p)),
    (
        fs.DistributedIntegral(5, (0.9, 1)),
        lambda x, p: over_orders(lambda mu, x: 5 * of_power(mu, x, p), (0.9, 1))(x),
    ),
]
NARROW_OR_SLOW = [pytest.param(*NARROW[0], marks=pytest.mark.slow), NARROW[1]]


@pytest.mark.parametrize(("op", "image"), NARROW)
def test_an_unbounded_function(op, image):
    assert relative_error(op(lambda t: t**-0.5, domain=(0, 2)), lambda x: image(x, -0.5)) < 1e-13


@pytest.mark.parametrize(("op", "image"), NARROW_OR_SLOW)
def test_beside_a_derivative_and_a_nonlinear_term(op, image):
    equation = fs.Derivative() + op + fs.Pointwise(lambda x, u: u**2 / 10)
    u = fs.solve(equation, lambda x: 1 + image(x, 1) + x**2 / 10, domain=(0, 2), conditions={fs.At(0): 0})
    assert relative_error(u, lambda x: x) < 1e-13


@pytest.mark.parametrize(("op", "image"), NARROW)
def test_matrices(op, image):
    matrix = op.matrix(200, fs.DoubleExponential(domain=(0, 2)))
    assert (
        relative_error(fs.Fun.from_coefficients(matrix.toarray()[:, 0], matrix.basis), lambda x: image(x, 0))
        < 1e-14
    )
    with pytest.raises(ValueError, match="use DoubleExponential"):
        op.matrix(8, fs.Algebraic(0.5, (0, 2)))


def in_legendre_polynomials(image, count=12):
    """The matrix, in orthonormal polynomials on (0, 2), of an operator with these images of powers."""
    y, weights = special.roots_legendre(200)
    # The cube smooths the powers at 0.
    x, weights = (1 + y) ** 3 / 4, weights * 3 * (1 + y) ** 2 / 4
    polynomials = [np.polynomial.Legendre.basis(k, (0, 2)) * np.sqrt(k + 0.5) for k in range(count)]
    powers = [p.convert(kind=np.polynomial.Polynomial).coef for p in polynomials]
    images = [sum(c * image(x, k) for k, c in enumerate(coefficients)) for coefficients in powers]
    return np.array([p(x) * weights for p in polynomials]) @ np.transpose(images)


@pytest.mark.parametrize(("op", "image"), NARROW_OR_SLOW)
def test_eigenvalues_and_resolvent_norms(op, image):
    matrix = in_legendre_polynomials(image)
    # With the mean added, there is an eigenvalue far from the others.
    mean = np.diag([8.0] + [0] * (len(matrix) - 1))
    value = fs.eigs(op + fs.Fredholm(4), 1, which="LM", domain=(0, 2))[0][0]
    assert value == pytest.approx(np.linalg.eigvals(matrix + mean).real.max(), 1e-7)
    least = np.linalg.svd((1 + 1j) * np.eye(len(matrix)) - matrix, compute_uv=False).min()
    assert fs.resolvent_norm(op, 1 + 1j, domain=(0, 2)) == pytest.approx(1 / least, 1e-5)


@settings(max_examples=2)
@given(st.floats(0.6, 4), st.floats(0.01, 0.3), st.floats(-4, 1.5))
def test_any_range_on_any_length(low, width, log_length):
    length = 10**log_length
    g = fs.VariableIntegral(lambda x: low + width * x / length)(1, domain=(0, length))
    x = np.linspace(0, length, 100)
    largest = max(of_power(low, length), of_power(low + width, length))
    assert abs(g(x) - of_power(low + width * x / length, x)).max() < 1e-13 * largest


@pytest.mark.slow
def test_orders_that_reach_down_to_zero():
    op = fs.DistributedIntegral(lambda mu: special.gamma(1 + mu), (0, 1))
    x = np.geomspace(1e-300, 0.99, 300)
    g = op(1, domain=(0, 1))
    assert abs(g(x) - (x - 1) / np.log(x)).max() < 1e-13
    assert abs(g(0)) < 1e-13
    # The Laplace transform of the solution is 1 / (s + (s - 1) / log s). It is inverted in units of t.
    u = fs.solve(1 + fs.DistributedIntegral(1, (0, 1)), 1, domain=(0, 1))
    for point in 1e-200, 1e-9, 0.5:
        with mpmath.workdps(30):
            exact = mpmath.invertlaplace(lambda s, t=point: 1 / (s + (s - t) / mpmath.log(s / t)), 1)
        assert abs(u(point) - float(exact)) < min(1e-13, 10 * u.error)


@pytest.mark.parametrize(
    ("make", "fault", "message"),
    [
        (lambda: fs.VariableIntegral(-1), ValueError, "must be positive"),
        (lambda: fs.VariableIntegral(np.sin)(1), ValueError, "is -0.841 at x = -1"),
        (lambda: fs.VariableIntegral(lambda x: (x - 0.3) ** 2)(1), ValueError, "must be positive"),
        (lambda: fs.VariableIntegral(lambda x: (1 + x) ** -0.3)(1), ValueError, "unbounded"),
        (lambda: fs.VariableIntegral(lambda x: 1 + 1j * x)(1), TypeError, "must be real"),
        (lambda: fs.DistributedIntegral(1, (-0.1, 1)), ValueError, "between 0 and"),
        (lambda: fs.DistributedIntegral(1, (1, 0.5)), ValueError, "reversed"),
        (lambda: fs.DistributedIntegral(1, 0.5), TypeError, "pair"),
        (lambda: fs.DistributedIntegral(fs.Fun(np.exp), (0.5, 1)), ValueError, "Fun on"),
        (lambda: fs.DistributedIntegral(lambda mu: 1 / (1 - mu), (0.5, 1))(1), ValueError, "not integrable"),
    ],
)
def test_bad_arguments(make, fault, message):
    with pytest.raises(fault, match=message):
        make()


def test_operators_are_values():
    for op in fs.VariableIntegral(np.exp, "right"), fs.DistributedIntegral(np.exp, [0, 1]):
        assert {op: 1}[pickle.loads(pickle.dumps(op))] == 1
