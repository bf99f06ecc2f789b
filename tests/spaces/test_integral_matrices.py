"""The matrices of integrals against quadrature and closed forms, and their algebra."""

import math
from concurrent.futures import ThreadPoolExecutor

import brute_force
import mpmath
import numpy as np
import pytest
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose, assert_array_equal

from fracspec import _cache
from fracspec._approx.chebyshev import evaluate, points, resized, to_coefficients
from fracspec._approx.exponents import Exponents
from fracspec._linalg.columns import Evaluation, Multiplication, Product, Reflection, Sum
from fracspec._spaces.algebraic import Algebraic
from fracspec._spaces.basis import Basis
from fracspec._spaces.choice import space_of
from fracspec._spaces.integral.matrix import integral_matrix
from fracspec._spaces.transforms import DoubleExponential, Erf, SingleExponential


class Cubic(Basis):
    def logit(self, y):
        return 8 * y + 72 * y**3

    def logit_derivative(self, y):
        return 8 + 216 * y**2


def fitted(exponent, domain=(-1, 1), weight=(0, 0)):
    """The double-exponential space that holds this power of the distance to an end."""
    return space_of(DoubleExponential(domain=domain, weight=weight), 37 / min(exponent, 1))


def algebraic(*arguments, **options):
    return space_of(Algebraic(*arguments, **options))


def column(matrix, n):
    block = matrix.block(range(n, n + 1))
    return np.concatenate([np.zeros(block.first_row), block.entries[0]])


def entry_errors(order, space, indices, rows, target=None):
    """For each column, the differences from brute force."""
    exact = brute_force.columns(order, space.basis.omega, indices, rows, space.weight, target)
    exact *= space.length**order
    matrix = integral_matrix(order, space, target=target and Exponents(*target))
    return np.array([brute_force.aliased(column(matrix, n), rows) for n in indices]) - exact


@pytest.mark.parametrize("order", [0.05, 0.25, 0.5, 1.5, 2.0, 7.3])
def test_entries_against_brute_force(order):
    space, indices = fitted(order), [0, 1, 7, 40, 95, 110, 120, 140, 190]
    errors = entry_errors(order, space, indices, 67)
    assert abs(errors).max() < 5e-15
    # The estimate of a solution's error rests on the noise.
    noise = integral_matrix(order, space).block(range(191)).noise[indices]
    assert (np.linalg.norm(errors, axis=1) < 15 * noise).all()
    assert noise.max() < 3e-15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "weight", "target", "exponent"),
    [(0.7, (-0.4, 0), (0, 0), 0.3), (0.5, (-0.3, -0.4), (-0.3, -0.4), 0.4), (0.5, (0, -0.25), (0, 0), 0.25)],
)
def test_weighted_entries_against_brute_force(order, weight, target, exponent):
    errors = entry_errors(order, fitted(exponent, (0, 1), weight), [0, 5, 100, 180], 67, target)
    assert abs(errors).max() < 3e-15


def test_entries_in_a_basis_that_reaches_further_than_it_needs():
    space = fitted(2e-4, (0, 1), (0, -0.8))
    assert abs(entry_errors(0.02, space, [360, 400, 1400], 13)).max() < 2e-15


@pytest.mark.slow
@pytest.mark.parametrize("order", [1e-6, 1e-3, 0.1, 0.5, 1.0, 1.5, 2.0])
def test_late_entries_against_brute_force(order):
    # On 667 points both bands alias onto the middle of the series, each entry to a place of its own.
    assert abs(entry_errors(order, fitted(order), [1000, 5000], 667)).max() < 2e-15


@pytest.mark.slow
@pytest.mark.parametrize("order", [1e-6, 1e-3, 20.0, 60.0])
def test_early_entries_at_extreme_orders(order):
    errors = entry_errors(order, fitted(order), [0, 7, 150, 300, 500], 800)
    assert abs(errors).max() < 5e-15 * 2**order / math.gamma(1 + order)


@pytest.mark.parametrize(
    ("order", "weight"), [(0.1, (0, 0)), (0.5, (-0.5, -0.3)), (1.5, (0, 0)), (12.0, (0, 0))]
)
def test_band_formula_agrees_with_the_recurrence(order, weight):
    space = fitted(min(order, 0.3), weight=weight)
    # With a kernel, every column comes from the recurrence.
    dense = integral_matrix(order, space, kernel=lambda x, t: np.ones(1)).section(260, 500)
    banded = integral_matrix(order, space).section(260, 500)
    assert not banded[:20, -20:].any()
    assert abs(banded - dense).max() < 4e-15 * abs(dense).max()


@pytest.mark.parametrize("order", [0.25, 0.5, 1.5, 2.0, 7.3])
def test_the_band_is_narrow_at_every_order(order):
    block = integral_matrix(order, fitted(order)).block(range(10**6, 10**6 + 1))
    assert len(block.rows) <= 2 * 125 + 1


def exact_integral(order, power, far_power, log_near, log_far):
    """I^order of d^power (1 - d)^far_power on [0, 1], from the logarithms of d and of 1 - d."""
    a, b, c = -far_power, power + 1, power + 1 + order
    if log_near < -0.5 or not far_power:
        factor = mpmath.hyp2f1(a, b, c, mpmath.exp(log_near))
    else:
        # Expanded about d = 1, which d itself is too close to; the nudge avoids the poles of Γ.
        far, s = mpmath.exp(log_far), c - a - b + mpmath.mpf(10) ** -25
        c = a + b + s
        factor = mpmath.gammaprod([c, s], [c - a, c - b]) * mpmath.hyp2f1(a, b, 1 - s, far)
        factor += mpmath.gammaprod([c, -s], [a, b]) * far**s * mpmath.hyp2f1(c - a, c - b, 1 + s, far)
    return mpmath.gammaprod([b], [b + order]) * mpmath.exp((power + order) * log_near) * factor


def error_on_a_power(order, space, power, n, side="left", target=None, kernel_power=0):
    """The relative error in the integral of the space' weight times a power of the terminal's distance.

    A kernel_power moves that much of the power from the function into a kernel.
    """
    target = space.weight if target is None else Exponents(*target)
    near, far = (0, 1) if side == "left" else (1, 0)
    series = to_coefficients(np.exp((power - kernel_power) * space.locate(points(n))[1 + near]))
    kernel = (lambda x, t: np.exp(kernel_power * t[1 + near])) if kernel_power else None
    image = integral_matrix(order, space, side, target, kernel).apply(series)
    y = points(21)
    logs = space.locate(y)[1:]
    with mpmath.workdps(50):
        powers = mpmath.mpf(space.weight[near]) + power, mpmath.mpf(space.weight[far])
        units = mpmath.mpf(space.length) ** order
        exact = [
            exact_integral(mpmath.mpf(order), *powers, mpmath.mpf(a), mpmath.mpf(b))
            * mpmath.exp(-mpmath.mpf(a) * target[near] - mpmath.mpf(b) * target[far])
            for a, b in zip(logs[near], logs[far])
        ]
        exact = np.array([float(units * value) for value in exact])
    return abs(evaluate(image, y) - exact).max() / abs(exact).max()


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("order", "space", "n"),
    [
        (0.5, fitted(0.5, (1000, 1003)), 200),
        (0.01, fitted(0.01), 400),
        (math.pi, fitted(0.5, (0, 50)), 200),
        (40.0, fitted(0.5), 200),
        (0.5, fitted(0.25, (0, 3), (-0.75, -0.25)), 200),
        (0.5, space_of(Erf(), 74), 180),
        (1.5, space_of(Cubic()), 200),
    ],
)
def test_exponential_bases_against_closed_forms(order, space, n, side):
    assert error_on_a_power(order, space, 0.5, n, side) < 3e-15 * (3 + order)


def test_single_exponential_against_a_closed_form():
    assert error_on_a_power(1.5, space_of(SingleExponential(), 37), 1.0, 440) < 1e-14


@pytest.mark.slow
@pytest.mark.parametrize(("order", "domain"), [(1e-6, (-1, 1)), (100.0, (-1, 1)), (250.0, (0, 100))])
def test_extreme_orders_against_closed_forms(order, domain):
    assert error_on_a_power(order, fitted(order, domain), 1.0, 900) < 1e-14 + 2e-15 * order


@pytest.mark.parametrize(
    ("order", "weight", "target", "side", "kernel_power"),
    [
        (0.5, (-0.5, 0), (0, 0), "left", 0),
        (0.5, (-0.25, -0.75), (0, -0.25), "left", 0),
        (0.375, (-0.625, -0.625), (-0.25, -0.25), "right", 0),
        (0.25, (-0.25, 0), (0, 0), "left", 0.25),
    ],
)
def test_a_target_weight_that_takes_the_whole_order(order, weight, target, side, kernel_power):
    space = fitted(0.25, weight=weight)
    for power in (0, 0.25):
        assert error_on_a_power(order, space, power + kernel_power, 150, side, target, kernel_power) < 1e-14


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("beta", "alpha", "steps", "target_steps"),
    [
        (0.5, 0, 1, 0),
        (0.5, 0, 1, 1),
        (1.0, 0, 2, 0),
        (1 / 3, -0.9, 2, 1),
        (math.e / math.pi, 0.3, 3, 2),
        (math.pi / 2, 0, 1, 0),
        (1e-4, 0, 1, 0),
        (0.05, -0.99, 20, 0),
        (0.5, 12, 3, 0),
        (2.7, -0.5, 1, 1),
    ],
)
def test_algebraic_bases_against_closed_forms(beta, alpha, steps, target_steps, side):
    space = algebraic(beta, (0, 3), alpha=alpha, side=side)
    target = space.with_alpha(alpha + target_steps * beta).weight
    assert error_on_a_power(steps * beta, space, 3 * beta, 40, side, target) < 1e-13


def test_late_algebraic_columns_obey_the_semigroup_law():
    half, whole = (integral_matrix(order, algebraic(0.5)) for order in (0.5, 1.0))
    assert_allclose(Product(half, half).section(500), whole.section(500), atol=1e-14, rtol=0)


def test_late_banded_columns_obey_the_semigroup_law():
    first, second, both = (integral_matrix(order, fitted(0.5)) for order in (0.6, 0.9, 1.5))
    for n in (300, 10**4, 10**6):
        product, expected = column(Product(first, second), n), column(both, n)
        assert abs(product - resized(expected, len(product))).max() < 1e-14 * abs(expected).max()


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_kernel_in_both_kinds_of_basis(side):
    assert error_on_a_power(0.5, fitted(0.5), 1.0, 150, side, kernel_power=0.5) < 1e-14
    assert error_on_a_power(0.5, algebraic(0.5, side=side), 1.5, 20, side, kernel_power=0.5) < 1e-14


def test_a_complex_kernel():
    space = algebraic(1.0)
    image = integral_matrix(1.0, space, kernel=lambda x, t: np.exp(3j * (x.x - t.x))).apply(np.ones(1))
    y = points(9)
    assert_allclose(evaluate(image, y), (np.exp(3j * (1 + y)) - 1) / 3j, atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.3, algebraic(0.5)), "not a whole multiple"),
        ((0.5, algebraic(0.5), "right"), "side='right'"),
        ((0.5, algebraic(0.5), "left", Exponents(1.0, 0.0)), "lower weight"),
        ((0.01, fitted(1)), "larger omega"),
        ((0.25, fitted(0.1, weight=(-0.5, 0)), "left", Exponents()), "lower weight"),
        # This integral grows as a logarithm at the far end.
        ((0.5, fitted(0.1, weight=(0, -0.5)), "left", Exponents()), "lower weight"),
        ((0.5, fitted(0.1, weight=(0, 0.5))), "lower weight"),
        ((50.0, fitted(1, (0, 1e12))), "overflows"),
    ],
)
def test_an_integral_that_a_basis_cannot_hold_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        integral_matrix(*arguments)


def test_multiplication_and_evaluation():
    a, x = np.random.default_rng(0).normal(size=(2, 450))
    a = a[:30] * (1 + 2j)
    assert_allclose(Multiplication(a).apply(x), chebyshev.chebmul(a, x), atol=1e-12)
    for y in (-1.0, -0.4, 0.0, 1.0):
        assert_allclose(Evaluation(y).apply(x), [chebyshev.chebval(y, x)], atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1.0, 1j, 1e-200, 1e200])
@pytest.mark.parametrize("terms", [1, 30, 500])
def test_sums_and_products_are_cut_after_multiplying(scale, terms):
    n, rows = 300, 900
    integral = integral_matrix(0.5, fitted(0.5))
    factor = Multiplication(scale * np.random.default_rng(0).normal(size=terms))
    signs = (-1.0) ** np.arange(rows)
    left, right = integral.section(rows), factor.section(rows)
    expected = 2 * left @ right - 1j * right @ (signs[:, None] * left * signs) + 0.5j * right
    matrix = Sum(
        [(2, Product(integral, factor)), (-1j, Product(factor, Reflection(integral))), (0.5j, factor)]
    )
    assert_allclose(matrix.section(n) / scale, expected[:n, :n] / scale, atol=2e-14, rtol=0)
    noise = matrix.block(range(n)).noise / abs(scale)
    assert 1e-17 < noise.min() < noise.max() < 1e-13


def test_results_depend_on_neither_the_cache_nor_the_threads():
    def build(order):
        return integral_matrix(order, fitted(0.5)).section(600)

    orders, expected = [0.5, 1.5] * 4, {}
    for order in orders[:2]:
        _cache.clear()
        expected[order] = build(order)
    assert_array_equal(build(1.5), expected[1.5])
    _cache.clear()
    with ThreadPoolExecutor(8) as pool:
        for order, result in zip(orders, pool.map(build, orders)):
            assert_array_equal(result, expected[order])
