"""A function that is no ufunc, inside a user's callable."""

import numpy as np
import pytest
from scipy import special

import fracspec as fs
from fracspec._tracing.analytic import Analytic

X = np.linspace(0, 1, 41)[1:]


def _series(a, b, g, z):
    k = np.arange(80).reshape(-1, *[1] * np.broadcast(a, b, g, z).ndim)
    return (special.poch(g, k) * special.rgamma(k + 1) * special.rgamma(a * k + b) * np.asarray(z) ** k).sum(
        0
    )


prabhakar = Analytic(_series, lambda a, b, g, z: g * prabhakar(a, b + a, g + 1, z))


@pytest.mark.parametrize("rate", [-1, 0.5j])
@pytest.mark.parametrize("order", [0.6, 1.7, 3.4])
def test_it_is_differentiated_exactly(order, rate):
    def f(t):
        return prabhakar(order, 1, 1, rate * t**order)

    assert abs(fs.Caputo(order)(f, domain=(0, 1))(X) - rate * f(X)).max() < 1e-13


def test_it_keeps_an_offset_that_floats_round_away():
    f = fs.Fun(lambda t: (1 - prabhakar(0.6, 1, 1, -(t**0.6))) / t**0.6, (0, 1))
    t = np.append(X, [0, 1e-40, 1e-9])
    assert abs(f(t) - _series(0.6, 1.6, 1, -(t**0.6))).max() < 1e-13


def test_its_parameters_broadcast():
    f = fs.Derivative(2)(lambda t: prabhakar(1, 1, np.array([1, 2]), t[:, None]).sum(axis=1), domain=(0, 1))
    assert abs(f(X) - (4 + X) * np.exp(X)).max() < 1e-13
