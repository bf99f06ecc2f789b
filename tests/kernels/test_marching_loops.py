"""The marching kernels, at the smallest sizes and on strided input too."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval
from scipy.special import ive

from fracspec._kernels.marching import evaluate_pieces, fill_decays, fill_moments

quick = settings(max_examples=60)
sizes = st.sampled_from([0, 1, 2, 5])
strides = st.sampled_from([1, 2, -1])
generators = st.integers(0, 2**32).map(np.random.default_rng)


def strided(values, stride):
    return np.repeat(values, abs(stride), axis=0)[::stride]


@quick
@given(generators, sizes, sizes, sizes, strides)
def test_decays_and_their_integrals(rng, repeats, time_count, rate_count, stride):
    rates = strided(10 ** rng.uniform(-6, 3, rate_count), stride)
    times = strided(rng.uniform(0, 3, time_count), stride)
    out = np.full((repeats, time_count, rate_count), np.nan)
    fill_decays(rates, times, out)
    for m, i, k in np.ndindex(out.shape):
        exact = times[i] ** m / mpmath.factorial(m) * mpmath.hyp1f1(1, m + 1, -rates[k] * times[i])
        assert out[m, i, k] == pytest.approx(float(exact), rel=1e-14, abs=1e-25)


@quick
@given(generators, sizes, st.sampled_from([0, 1, 2, 24]), strides)
def test_moments(rng, rate_count, terms, stride):
    rates, length = strided(10 ** rng.uniform(-6, 6, rate_count), stride), rng.uniform(0.1, 3)
    out = np.full((rate_count, terms), np.nan)
    fill_moments(rates, length, out)
    x = rates[:, None] * length / 2
    exact = length * np.sqrt(np.pi / (2 * x)) * ive(np.arange(terms) + 0.5, x)
    assert out == pytest.approx(exact, rel=1e-12, abs=0)


@quick
@given(generators, sizes, sizes, sizes, strides)
def test_evaluation(rng, terms, components, count, stride):
    series = strided(rng.normal(size=(3, terms, components)), stride)
    pieces = strided(rng.integers(3, size=count, dtype=np.intp), stride)
    points = strided(rng.uniform(-1, 1, count), stride)
    out = np.full((count, components), np.nan)
    evaluate_pieces(series, pieces, points, out)
    for row, piece, point in zip(out, pieces, points):
        assert row == pytest.approx(chebval(point, series[piece]) if terms else 0, abs=1e-14)


@pytest.mark.parametrize(
    ("kernel", "arguments", "message"),
    [
        (fill_decays, (np.ones(2), np.ones(3), np.empty((1, 2, 3))), "shape"),
        (fill_moments, (np.ones(2), 1.0, np.empty((3, 2))), "one row"),
        (fill_moments, (np.array([np.nan]), 1.0, np.empty((1, 2))), "negative"),
        (evaluate_pieces, (np.ones((1, 2, 1)), np.zeros(2, np.intp), np.ones(1), np.empty((1, 1))), "length"),
        (
            evaluate_pieces,
            (np.ones((1, 2, 1)), np.ones(1, np.intp), np.ones(1), np.empty((1, 1))),
            "no piece",
        ),
    ],
)
def test_arguments_that_do_not_fit_are_refused(kernel, arguments, message):
    with pytest.raises(ValueError, match=message):
        kernel(*arguments)
