"""Applied derivatives and equations of the first kind, at the ends and next to them too."""

import math

import numpy as np
import pytest
from scipy.special import beta, gamma, hyp2f1, rgamma

import fracspec as fs

UNIT = (0, 1)
X = np.array([0, 1e-9, 1e-4, 0.2, 0.5, 0.9, 1 - 1e-9, 1])


def differintegral(order, *terms):
    """Riemann-Liouville's, of the sum of the terms c x^p."""
    return lambda x: sum(c * gamma(1 + p) * rgamma(1 + p - order) * x ** (p - order) for c, p in terms)


def caputo_of_exp(order):
    return differintegral(order, *((1 / math.factorial(k), k) for k in range(math.ceil(order), 40)))


def assert_exact(f, exact, x=X):
    error = abs(f(x) - exact(x)).max()
    assert error < 1e-13 * abs(exact(x)).max()
    assert error < 10 * f.error


@pytest.mark.parametrize(
    ("op", "f", "terms"),
    [
        (fs.Caputo(0.41), lambda t: t**2 + t**0.66, [(1, 2), (1, 0.66)]),
        (fs.Caputo(0.75), lambda t: 1 + t + t**0.83, [(1, 1), (1, 0.83)]),
        (fs.RiemannLiouville(1.7), lambda t: 1.32 * t**2.699 + 0.38 * t**3, [(1.32, 2.699), (0.38, 3)]),
        (fs.RiemannLiouville(0.999), lambda t: t**0.999 + t**1.267, [(1, 0.999), (1, 1.267)]),
    ],
)
def test_sums_of_powers(op, f, terms):
    assert_exact(op(f, UNIT), differintegral(op.order, *terms))
    assert_exact(op(fs.Fun(f, UNIT)), differintegral(op.order, *terms))


@pytest.mark.parametrize("order", [0.5, 1.5, 2.5, 3.5, 4.4, 6.5, 7.9])
def test_exp_at_any_order(order):
    assert_exact(fs.Caputo(order)(np.exp, UNIT), caputo_of_exp(order))


@pytest.mark.parametrize("f", [math.exp, lambda x: np.exp(np.asarray(x))])
def test_a_series_is_differentiated_with_a_true_error_and_a_warning(f):
    with pytest.warns(fs.AccuracyWarning, match="taken from a series"):
        image = fs.Caputo(4.4)(f, UNIT)
    assert abs(image(X) - caputo_of_exp(4.4)(X)).max() < 3 * image.error < 1e-4


@pytest.mark.parametrize("order", [0.9, 0.999])
@pytest.mark.parametrize("powers", [(1, 1.37), (0, 0.37)])
def test_equations_of_the_first_kind(order, powers):
    terms = [(1, p) for p in powers]
    u = fs.solve(fs.Integral(order), differintegral(-order, *terms), domain=UNIT)
    assert_exact(u, differintegral(0, *terms))


def test_a_limit_that_is_reached_too_slowly_comes_with_a_warning():
    with pytest.warns(fs.AccuracyWarning, match="all but 0"):
        image = fs.RiemannLiouville(0.9)(differintegral(-0.9, (1, 0), (1, 0.0015)), UNIT)
    assert abs(image(0) - 1) < 2 * image.error
    assert image(X[1:]) == pytest.approx(1 + X[1:] ** 0.0015, rel=1e-12)


def test_a_formula_that_fades_on_a_long_domain():
    def f(x):
        return x**4 * np.exp(-x)

    assert_exact(fs.Fun(f, (0, 300)), f, np.append(np.linspace(0, 300, 2001), 1e-9))


def test_a_pole_at_the_far_end_is_never_integrated_across():
    image, x = fs.Integral(0.5)(lambda x: 1 / (1 - x), UNIT), X[1:-1]
    assert image(0.5) == pytest.approx(1.2533141373155006, rel=1e-14)
    assert image(x) == pytest.approx(
        2 * np.arctan(np.sqrt(x / (1 - x))) / np.sqrt(np.pi * (1 - x)), rel=1e-13
    )


def test_an_integrable_pole_inside():
    image = fs.Integral(0.5)(lambda x: abs(x - 0.25) ** -0.3, UNIT)
    before, after = 0.25**0.7 / 0.7 * hyp2f1(0.5, 1, 1.7, 0.25), 0.75**0.2 * beta(0.7, 0.5)
    assert image(1) == pytest.approx((before + after) / math.sqrt(math.pi), rel=1e-13)


def test_a_pole_inside_that_is_not_integrable_is_named():
    with pytest.raises(ValueError, match=r"right end of \(0, 0\.3\).*not integrable"):
        fs.Fun(lambda x: 1 / (x - 0.3), UNIT)


def test_a_nonlinear_term_that_cancels_is_no_cause_for_alarm():
    def line(x):
        return 1 + x / 2

    op = 1 + fs.Integral(0.2) @ fs.Pointwise(lambda x, u: u**3 - line(x) ** 3)
    assert_exact(fs.solve(op, line, domain=UNIT), line)


@pytest.mark.parametrize("kind", [fs.Integral, fs.Caputo, fs.RiemannLiouville, fs.Derivative])
def test_order_zero_is_the_identity(kind):
    assert_exact(kind(0)(np.exp, UNIT), np.exp)


def test_a_negative_order_integrates():
    assert_exact(fs.RiemannLiouville(-0.3)(np.sqrt, UNIT), differintegral(-0.3, (1, 0.5)))
