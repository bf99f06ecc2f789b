"""The compiled exponents and requirements, against exact arithmetic."""

import pickle
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracspec._kernels.exponents import Exponents, Requirements, common_step, joined, lowest, snapped

quick = settings(max_examples=100, deadline=None, derandomize=True, database=None)
decimals = st.integers(-1000, 1000).map(lambda k: Fraction(k, 1000))


@quick
@given(decimals, decimals, decimals)
def test_short_decimals_add_exactly(a, b, c):
    assert Exponents(a, b) + Exponents(b, c) == (float(a + b), float(b + c))
    assert Exponents(a, b) - Exponents(c, a) == (float(a - c), float(b - a))
    assert lowest([Exponents(a, b), Exponents(c, c)]) == (float(min(a, c)), float(min(b, c)))


@pytest.mark.parametrize("exponent", [float("inf"), -float("inf"), 1e300, 2**0.5, 1e-11])
def test_other_exponents_are_left_as_they_are(exponent):
    assert snapped(exponent) == exponent


def test_common_step():
    assert common_step([0.5, 1 / 3, 0.0]) == 1 / 6
    assert common_step([1.0, 2**-0.5]) is None


def test_requirements_join_to_the_strictest():
    left, right = Requirements.of_powers(Exponents(0.25, 2)), Requirements.of_powers(Exponents(0, 0.5))
    assert left == ({0.25, 1.0}, {"left"}, 4 * 37, 1)
    assert (left.step, (left | right).step) == (0.25, None)
    assert joined([left, right, Requirements(None, length=9)]) == (None, {"left", "right"}, 4 * 37, 9)


def test_they_reach_another_process_as_they_are():
    for value in (Exponents(0.5, -0.25), Requirements(length=3)):
        copy = pickle.loads(pickle.dumps(value))
        assert (type(copy), copy) == (type(value), value)
