"""Callables that convert a part of their formula, take no arrays, or use SciPy's converting functions."""

import functools
import math

import mpmath as mp
import numpy as np
import pytest
import scipy.special
from scipy import special
from scipy.special import polygamma

import fracspec as fs
from fracspec._tracing.traceable import traceable
from fracspec._tracing.tracked import derivatives

UNIT = (0.0, 1.0)


def newton_step(x):
    r = np.sqrt(np.asarray(x))
    return (r + x / r) / 2


@pytest.mark.filterwarnings("ignore::fracspec.AccuracyWarning")
@pytest.mark.parametrize("typed", [newton_step, lambda x: newton_step(x) if x > 0 else 0])
def test_a_converted_part_that_has_no_first_order_effect(typed):
    exact = mp.quad(lambda t: -(t**-1.5) / 4 / mp.sqrt(mp.pi * (1.5 - t)), [1, 1.5])
    assert fs.Caputo(1.5)(typed, domain=(1, 2))(1.5) == pytest.approx(float(exact), rel=1e-9)


@pytest.mark.parametrize(
    "typed",
    [
        lambda x: np.exp(x) + 1e-20 * np.sin(np.asarray(x)),
        lambda x: x * np.concatenate([x]),
        lambda x: np.where(x < 0.5, x, np.array(x.tolist())),
        lambda x: x + np.exp(1j * np.asarray(x)),
        lambda x: x ** np.asarray(x),
    ],
)
def test_a_converted_part_of_any_size_is_seen(typed):
    assert traceable(typed, UNIT, True) is None


def test_a_converted_part_in_a_branch_that_is_not_taken_does_no_harm():
    result = fs.Derivative(5)(lambda x: np.where(x < 2, np.exp(x), np.asarray(x) ** 2), domain=UNIT)
    assert result(0.5) == pytest.approx(math.exp(0.5), rel=1e-14)


def sine(x):
    term = total = x
    k = 1
    while abs(term) > 1e-17 * abs(total):
        term *= -x * x / ((k + 1) * (k + 2))
        total += term
        k += 2
    return total


def exponential(x):
    term = total = 1.0
    k = 0
    while abs(term) > 1e-17:
        k += 1
        term = term * x / k
        total += term
    return total


@pytest.mark.parametrize(("series", "same"), [(sine, np.sin), (exponential, np.exp)])
@pytest.mark.parametrize("order", [1.5, 3.5])
def test_a_scalar_series_is_differentiated_exactly_in_few_traced_calls(series, same, order):
    calls = []

    def counted(x):
        calls.append(not isinstance(x, float))
        return series(x)

    x = np.linspace(0, 1, 21)
    result = fs.Caputo(order)(counted, domain=UNIT)
    assert abs(result(x) - fs.Caputo(order)(same, domain=UNIT)(x)).max() < 1e-13
    assert sum(calls) < 300


def test_scalar_branches_that_differ_keep_their_derivatives():
    form = traceable(lambda x: np.cos(x) + ((x - 0.5) ** 6 if x > 0.5 else 0), UNIT, False)
    x = np.array([0.2, 0.499, 0.501, 0.9])
    assert abs(np.asarray(derivatives(form, x, [6])[0]) + np.cos(x) - 720 * (x > 0.5)).max() < 1e-11


@pytest.mark.filterwarnings("ignore::fracspec.AccuracyWarning")
@pytest.mark.parametrize(
    "typed", [lambda x: np.where(x < 1e-8, 1.0, np.sin(x) / x), lambda x: 1.0 if x < 1e-8 else np.sin(x) / x]
)
def test_a_guard_against_zero_over_zero(typed):
    assert fs.Caputo(2.5)(typed, domain=UNIT)(0.5) == pytest.approx(0.052115239645512, abs=1e-10)


def trigamma(x):
    return polygamma(1, x)


def closing_over(function):
    return lambda x: function(2, x)


def spherical(cylindrical, n):
    return lambda x: mp.sqrt(mp.pi / (2 * x)) * cylindrical(n + 0.5, x)


@pytest.mark.parametrize(
    ("typed", "reference"),
    [
        (lambda x: special.polygamma(0, x), mp.digamma),
        (lambda x: x * trigamma(2 * x), lambda x: x * mp.polygamma(1, 2 * x)),
        (functools.partial(polygamma, 2), functools.partial(mp.polygamma, 2)),
        (lambda x: scipy.special.spherical_jn(1, x), spherical(mp.besselj, 1)),
        (lambda x: special.spherical_jn(0, x, derivative=True), lambda x: -spherical(mp.besselj, 1)(x)),
        (closing_over(special.spherical_yn), spherical(mp.bessely, 2)),
        (closing_over(special.spherical_in), spherical(mp.besseli, 2)),
        (closing_over(special.spherical_kn), spherical(mp.besselk, 2)),
    ],
)
def test_scipys_converting_functions(typed, reference):
    result = fs.Derivative(5)(typed, domain=(1, 2))
    assert result(1.25) == pytest.approx(float(mp.diff(reference, 1.25, 5)), rel=1e-12)
    assert polygamma is special.polygamma is scipy.special.polygamma
