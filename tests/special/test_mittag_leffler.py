"""The Mittag-Leffler function of numbers, arrays and functions."""

from pathlib import Path

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import fracspec as fs
from fracspec import mittag_leffler as E
from fracspec._special.long_series import long_series

TABLE = np.loadtxt(Path(__file__).with_name("table.csv"), delimiter=",")
X = np.linspace(0, 5, 51)


def assert_close(values, exact, bound=1e-13):
    np.testing.assert_allclose(values, exact, rtol=bound, atol=0)


@pytest.mark.parametrize("alpha", np.unique(TABLE[:, 0]))
def test_the_error_bound_holds_against_mpmath(alpha):
    _, beta, gamma, x, y, re, im, slope = TABLE[TABLE[:, 0] == alpha].T
    bound = np.where(gamma == 1, 1e-13, 1e-12) * (np.hypot(re, im) + slope)
    assert (abs(E(x + 1j * y, alpha, beta, gamma) - (re + 1j * im)) <= bound).all()
    assert (abs(E(x[y == 0], alpha, beta[y == 0], gamma[y == 0]) - re[y == 0]) <= bound[y == 0]).all()


def test_the_long_series_is_right_to_the_last_digit():
    rows = TABLE[(TABLE[:, 0] > 0.7) & (np.hypot(TABLE[:, 3], TABLE[:, 4]) < 60 ** TABLE[:, 0])]
    for alpha, beta, gamma, x, y, re, im, _ in rows[::25].tolist():
        assert_close(long_series(complex(x, y), alpha, beta, gamma), complex(re, im), 3e-16)


@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        ((0, 1, 2), 1),
        ((1e-12, 1, 2), 1 + 5e-13),
        ((-2, 0.3), 0.2902322261678754),
        ((-5, 3), 0.2010457248086011),
        ((0.5, 0.7, 20), 8.760612025884106e-18),
        ((-1e8, 0.6, 0.6), 2.704945215780955e-17),
        ((-3, 0.6, 0.7, 1.3), 0.01154824983411026),
    ],
)
def test_values_that_simple_methods_miss(arguments, exact):
    assert_close(E(*arguments), exact, 2e-14)


def test_closed_forms():
    x = np.logspace(-8, 2.8, 300)
    z = np.outer(x[::5], np.exp(1j * np.pi * np.linspace(0.3, 1.7, 15)))
    assert_close(E(-1e6 * x, 0.5), special.erfcx(1e6 * x), 1e-14)
    assert_close(E(z, 0.5), special.wofz(-1j * z))
    assert_close(E(-x, 1, 2), -np.expm1(-x) / x, 1e-14)
    assert_close(E(-x, 1, -1), x * x * np.exp(-x), 1e-12)
    assert_close(E(-x, 1, 2.5, 2.5), np.exp(-x) / special.gamma(2.5), 1e-11)
    assert_close(E(x, 0.7, 2, -2), 1 - 2 * x / special.gamma(2.7) + x * x / special.gamma(3.4), 1e-11)
    assert_close(E(z, 0.7, 2.5, 0), 1 / special.gamma(2.5))


def test_an_oscillation_is_right_at_its_turning_points():
    x = np.pi * np.arange(0, 3000, 7)
    assert_close(E(-x * x, 2), np.cos(x))


@pytest.mark.parametrize("alpha", [0.4, 0.8, 1.5])
def test_a_pole_may_cross_the_contour_at_a_node(alpha):
    # The parabola is Re √s = 1, and its nodes are about 0.16 apart.
    z = (1 + 1j * np.linspace(0, 0.5, 26)) ** (2 * alpha)
    assert_close(E(z, alpha), reference.mittag_leffler(alpha, 1, z), 2e-14)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.floats(0.3, 5), st.floats(-2, 25), st.sampled_from([1, 2, 0.6]), st.floats(0, 60), st.floats(-4, 4))
def test_the_recurrence_in_beta_and_gamma(alpha, beta, gamma, radius, angle):
    # On this grid α + β is exact.
    alpha, beta = round(alpha * 64) / 64, round(beta * 64) / 64
    z = radius**alpha * np.exp(1j * angle)
    terms = [E(z, alpha, beta, gamma), -E(z, alpha, beta, gamma - 1), -z * E(z, alpha, alpha + beta, gamma)]
    assert abs(sum(terms)) <= 1e-12 * (1 + radius / alpha) * sum(map(abs, terms)) + 1e-300


def test_it_behaves_as_a_ufunc():
    assert type(E(1, 1)) is type(E(np.array(1.0), 0.5)) is type(E(np.float32(1), 0.5)) is np.float64
    assert type(E(1 + 0j, 0.5)) is np.complex128
    assert E([], 0.5).shape == (0,)
    z, alpha, beta = np.array([-3.0, 0.2, 7])[::-1], [[0.5], [1.5]], [[[1]], [[2]]]
    values = E(z, alpha, beta)
    assert values.dtype == float
    assert values.tolist() == [[[E(x, a, b) for x in z] for a in (0.5, 1.5)] for b in (1, 2)]
    assert z.tolist() == [7, 0.2, -3]


@pytest.mark.parametrize(
    ("parameters", "left", "right"),
    [
        ((0.5,), 0, np.inf),
        ((1,), 0, np.inf),
        ((2,), np.nan, np.inf),
        ((2, 2), 0, np.inf),
        ((3,), np.nan, np.inf),
        ((0.5, 1, 0), 1, 1),
        ((0.5, 1, -2), np.inf, np.inf),
        ((0.5, 1, -0.5), np.inf, -np.inf),
    ],
)
def test_limits(parameters, left, right):
    np.testing.assert_equal(E([-np.inf, np.inf, np.nan], *parameters), [left, right, np.nan])


def test_overflow_gives_infinity_and_comes_no_sooner():
    assert E([26.7, 1e12, 1e300], 0.5).tolist() == [np.inf] * 3
    assert E(1e12, 0.01) == np.inf
    assert E(800 + 2j, 1, 2) == complex(-np.inf, np.inf)
    assert E(-(2000.0**3), 3) == np.inf * np.cos(1000 * np.sqrt(3))
    assert_close(E(26.6, 0.5), 2 * np.exp(26.6**2), 1e-12)


@pytest.mark.parametrize(
    "arguments",
    [(1e12 * np.exp(0.15j * np.pi), 0.3), (-1e4, 0.61, 1, 82), (-1, 0.5, 1, 1e300), (1, 1, -1e300)],
)
def test_a_value_that_may_miss_the_bound_gives_a_warning(arguments):
    with pytest.warns(fs.AccuracyWarning, match="1 of 1 points"):
        E(*arguments)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((1, 0), ValueError, "alpha must be positive and finite, not 0"),
        ((1, [1, -2]), ValueError, "alpha .* not -2"),
        ((1, np.nan), ValueError, "alpha .* not nan"),
        ((1, 1, np.inf), ValueError, "beta must be finite"),
        ((1, 1, 1, 2j), TypeError, "gamma must be real"),
        (("1", 1), TypeError, "z must hold numbers"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        E(*arguments)


@pytest.mark.parametrize(("alpha", "rate"), [(0.6, -1), (0.25, -3), (1.7, -1), (0.8, 1j)])
def test_it_is_an_eigenfunction_of_caputos_derivative(alpha, rate):
    derivative = fs.Caputo(alpha)(lambda t: E(rate * t**alpha, alpha), domain=(0, 5))
    assert abs(derivative(X) - rate * E(rate * X**alpha, alpha)).max() < 1e-13


def test_high_derivatives_are_exact():
    assert abs(fs.Derivative(8)(lambda t: E(-t * t, 2), domain=(0, 5))(X) - np.cos(X)).max() < 1e-12


def test_it_acts_on_a_fun():
    t = fs.Fun(lambda t: t, (0, 5))
    assert abs(E(-abs(t - 2), 0.5)(X) - special.erfcx(abs(X - 2))).max() < 1e-13
    relaxation = E(-(t**0.6), 0.6)
    assert (fs.Caputo(0.6)(relaxation) + relaxation).norm() < 1e-13


def test_it_is_a_volterra_kernel():
    resolvent = fs.Volterra(lambda x, t: (x - t) ** -0.5 * E(-((x - t) ** 0.5), 0.5, 0.5))
    assert abs(resolvent(1, domain=(0, 5))(X) - (1 - special.erfcx(X**0.5))).max() < 1e-13
