"""Roots, least and greatest values, far below the size of the function too."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import fracspec as fs

LOG_2 = math.log(2)


def without_formula(f):
    return fs.Fun.from_coefficients(f.coefficients, f.basis)


@pytest.mark.parametrize(
    ("typed", "domain", "roots", "least"),
    [
        (lambda x: np.exp(x) - 2, (0, 40), [LOG_2], -1),
        (lambda x: math.exp(x) - 2, (0, 80), [LOG_2], -1),
        (lambda x: np.exp(-x) - 2, (-40, 0), [-LOG_2], -1),
        (lambda x: x**8 - 2, (0, 100), [2**0.125], -2),
        (lambda x: x**2 - 2, (-1e9, 1e9), [-(2**0.5), 2**0.5], -2),
        (np.cosh, (-30, 30), [], 1),
        (lambda x: (np.exp(x) - 2) / np.sqrt(x), (0, 50), [LOG_2], -math.inf),
        (lambda x: np.exp(x) * np.log(x), (0, 50), [1], -math.inf),
        (lambda x: abs(x - 1) * np.exp(x) - math.e**2, (0, 50), [2], -(math.e**2)),
        (lambda x: np.exp(-x * x), (-7, 6), [], math.exp(-49)),
    ],
)
def test_a_function_that_grows(typed, domain, roots, least):
    f = fs.Fun(typed, domain)
    assert f.roots() == pytest.approx(roots, rel=1e-12)
    assert f.min() == pytest.approx(least, rel=1e-11, abs=0)
    assert (-f).max() == pytest.approx(-least, rel=1e-11, abs=0)


@given(st.floats(5, 80), st.floats(1.1, 50), st.sampled_from([1, 1j, 2 - 1j]))
def test_arithmetic_keeps_the_roots_of_a_function_that_grows(length, level, factor):
    f = factor * (fs.Fun(np.exp, (0, length)) - level)
    assert f.roots() == pytest.approx([math.log(level)], abs=1e-12)


def test_roots_of_a_wave_that_is_hidden_in_the_rounding():
    def f(x):
        return np.exp(x) + 2 * np.sin(10 * x)

    expected = [brentq(f, *bracket, xtol=1e-15) for bracket in [(0.3, 0.46), (0.46, 0.6)]]
    assert fs.Fun(f, (0, 60)).roots() == pytest.approx(expected, rel=1e-12)


def test_roots_of_a_wave_that_fades():
    roots = fs.Fun(lambda x: np.exp(-x * x) * np.cos(x), (-12, 12)).roots()
    assert roots == pytest.approx(np.pi * (np.arange(-4, 4) + 0.5), rel=1e-12)


@pytest.mark.parametrize(
    ("typed", "roots"),
    [
        (lambda x: 1 + np.cos(x), [np.pi, 3 * np.pi]),
        (lambda x: x * x - 0.2 * x + 0.01, [0.1]),
        (lambda x: (x - 0.3) ** 4, [0.3]),
        (lambda x: x**8, [0]),
    ],
)
def test_a_multiple_root_stays_one_root(typed, roots):
    assert fs.Fun(typed, (0, 10)).roots() == pytest.approx(roots, abs=1e-7)


def test_a_tail_that_underflows_has_no_root():
    assert len(fs.Fun(lambda x: np.exp(-x * x), (0, 40)).roots()) == 0


@pytest.mark.parametrize(
    ("typed", "domain"), [(lambda x: np.exp(x) - 2, (0, 40)), (lambda x: x**8 - 2, (0, 100))]
)
def test_a_series_that_is_only_noise_somewhere_warns(typed, domain):
    f = without_formula(fs.Fun(typed, domain))
    for search in (f.roots, f.min):
        with pytest.warns(fs.AccuracyWarning, match="between x = 0 and .* noise"):
            search()
    assert f.max() == pytest.approx(typed(domain[1]), rel=1e-13)


def test_the_size_of_a_residual_needs_no_warning():
    sine, cosine = fs.Fun(np.sin), fs.Fun(np.cos)
    assert abs((sine * sine + cosine * cosine - 1).min()) < 1e-14
