"""Products of integrals and powers: what can be applied can also stand in an equation."""

import functools
import operator

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import fracspec as fs


def test_a_product_whose_pole_cancels():
    w, pole = fs.Multiply(lambda x: np.sqrt(1 + x)), fs.Multiply(lambda x: 1 / (1 + x))
    green = w @ fs.Integral(0.5, "right") @ pole @ fs.Integral(0.5) @ w
    assert green(1)(0.6) == pytest.approx(0.8, abs=1e-14)
    assert fs.solve(1 + green, green(1))(0) == pytest.approx(0.520520801147161, abs=1e-13)


def power(exponent, side):
    return fs.Multiply(lambda x: (x if side == "left" else 1 - x) ** exponent)


sides = st.sampled_from(["left", "right"])
factors = st.one_of(
    st.builds(fs.Integral, st.sampled_from([0.25, 0.4, 0.5, 0.75, 1.0, 1.3]), sides),
    st.builds(power, st.sampled_from([-1.0, -0.6, -0.5, -0.25, 0.3, 0.5, 1.0, 1.5]), sides),
)


@given(st.lists(factors, min_size=2, max_size=5))
def test_what_can_be_applied_can_stand_in_an_equation(chain):
    product, x = functools.reduce(operator.matmul, chain), np.linspace(0, 1, 41)
    try:
        image = product(np.cos, domain=(0, 1))
    except ValueError:
        image = None
    # With an unbounded product, the equation is not one of the second kind.
    assume(image is not None and np.isfinite(image(x)).all())
    factor = 0.3 / abs(image(x)).max()
    u = fs.solve(1 + factor * product, fs.Fun(np.cos, (0, 1)) + factor * image)
    assert abs(u(x) - np.cos(x)).max() < 1e-12
