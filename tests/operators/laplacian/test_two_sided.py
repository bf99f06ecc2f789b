"""Sums and products of a left and a right derivative."""

import math

import numpy as np
import pytest
from measures import assert_matches, assert_solves
from two_sided_reference import skew_mode

import fracspec as fs

RL = fs.RiemannLiouville
ENDS = {fs.At(-1): 0, fs.At(1): 0}
SKEW = 0.7 * RL(1.6) + 0.3 * RL(1.6, "right")


def test_skew_diffusion():
    assert_matches(fs.solve(2 - SKEW, 1, conditions=ENDS), 0.25, 0.319252884513991, 1e-13)
    assert abs(fs.eigs(-SKEW, 1, conditions=ENDS)[0][0] - 1.476094364285982) < 1e-12


@pytest.mark.parametrize(("beta", "gamma"), [(0.9, 0.5), (0.3, 0.8), (0.99, 0.95), (0.2, 0.4)])
def test_jacobi_modes(beta, gamma):
    p, q, u, image = skew_mode(beta, gamma, 3)
    op = p * RL(beta + gamma) + q * RL(beta + gamma, "right")
    assert_solves(fs.solve(op, image, conditions=ENDS), u, 1e-12)


def test_sturm_liouville():
    op = RL(0.75, "right") @ fs.Caputo(0.75)
    values, _ = fs.eigs(op, 1, domain=(0, 1), conditions={fs.At(0): 0, fs.At(1): 0})
    assert abs(values[0] - 4.16111812344184) < 1e-12


def test_opposite_signs_are_refused():
    with pytest.raises(ValueError, match="opposite signs"):
        fs.solve(RL(1.6) - 0.3 * RL(1.6, "right"), 1, conditions=ENDS)


def test_a_first_derivative_beside_skew_diffusion():
    p, q, u, image = skew_mode(0.9, 0.7, 0)
    op = p * RL(1.6) + q * RL(1.6, "right") + 2 * fs.Derivative()

    def rhs(x):
        return image(x) + 2 * (1 + x) ** -0.1 * (1 - x) ** -0.3 * (0.2 - 1.6 * x)

    assert_solves(fs.solve(op, rhs, conditions=ENDS), u, 1e-12)


def test_caputo_from_both_sides():
    op = 0.7 * fs.Caputo(1.6) + 0.3 * fs.Caputo(1.6, "right")

    def rhs(x):
        # Of u = 1 - x², whose second derivative is -2.
        return -2 * (0.7 * (1 + x) ** 0.4 + 0.3 * (1 - x) ** 0.4) / math.gamma(1.4)

    assert_solves(fs.solve(op, rhs, conditions=ENDS), lambda x: 1 - x**2, 1e-12)


def test_a_coefficient_between_a_right_and_a_left_derivative():
    # For u = x^1.75, the flux is a multiple of x (2 - x), which is 1 - (1 - x)².
    op = RL(0.75, "right") @ fs.Multiply(lambda x: 2 - x) @ fs.Caputo(0.75)

    def rhs(x):
        return math.gamma(2.75) * (
            (1 - x) ** -0.75 / math.gamma(0.25) - 2 * (1 - x) ** 1.25 / math.gamma(2.25)
        )

    u = fs.solve(op, rhs, domain=(0, 1), conditions={fs.At(0): 0, fs.At(1): 1})
    assert_solves(u, lambda x: x**1.75, 1e-12)


def test_a_fractional_drift_beside_the_laplacian():
    op, x = fs.FractionalLaplacian(0.8) + fs.RiemannLiouville(0.5), np.linspace(-0.95, 0.95, 7)
    u = fs.solve(op, op(lambda x: (1 - x * x) ** 2))
    assert abs(u(x) - (1 - x * x) ** 2).max() < 1e-12


def test_the_laplacian_of_pieces_that_are_singular_at_the_ends():
    f = fs.Fun(lambda x: np.sqrt(1 - x * x), breakpoints=[0.2])
    assert abs(fs.FractionalLaplacian(0.5)(f)(np.linspace(-0.95, 0.95, 7)) - 1).max() < 1e-11
