"""The integral of a Fun between two points."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracspec as fs

CASES = [
    (fs.Fun(lambda x: np.exp(3j * x), (0, 2)), lambda x: np.exp(3j * x) / 3j),
    (fs.Fun(lambda x: x**-0.5 + np.log(x), (0, 2)), lambda x: 2 * x**0.5 + x * math.log(x or 1) - x),
    (fs.Fun(lambda x: np.sign(x - 1), (0, 2)), lambda x: abs(x - 1)),
    (fs.Integral(0.5)(lambda x: x**-0.8, (0, 2)), lambda x: math.gamma(0.2) / math.gamma(1.7) * x**0.7),
]
POINTS = st.one_of(st.sampled_from([0, 1, 2, 1 + 2e-16, 1e-300]), st.floats(1e-200, 2))


@pytest.mark.parametrize(("f", "primitive"), CASES)
@given(POINTS, POINTS)
def test_it_is_the_difference_of_a_primitive(f, primitive, a, b):
    assert f.integral(a, b) == pytest.approx(primitive(b) - primitive(a), abs=1e-12)


def test_the_limits_default_to_the_ends():
    f = fs.Fun(np.exp, (0, 60))
    assert f.integral(b=1) == pytest.approx(math.e - 1, rel=1e-14)
    assert f.integral(59) == pytest.approx(math.exp(60) - math.exp(59), rel=1e-13)


def test_a_pole_outside_the_limits_does_no_harm():
    assert fs.Derivative()(np.log, (0, 2)).integral(1, 2) == pytest.approx(math.log(2), rel=1e-13)


@pytest.mark.parametrize(
    ("limit", "error", "message"),
    [(3, ValueError, "outside the domain"), (1j, TypeError, "real"), (math.nan, ValueError, "finite")],
)
def test_bad_limits(limit, error, message):
    with pytest.raises(error, match=message):
        fs.Fun(np.exp).integral(0, limit)
