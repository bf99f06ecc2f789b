"""Time and peak memory at a usual size and at ten times that, where every piece acts on every later one."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import gamma, rgamma
from timing import least_seconds

import fracspec as fs
from fracspec import _cache

X = np.linspace(0, 0.99, 100)


def square_wave(pieces):
    return lambda x: np.floor(pieces * (1 + x) / 2) % 2


def laplacian(pieces):
    """The wave and its mirror image add up to 1."""
    u = fs.solve(fs.FractionalLaplacian(0.4), square_wave(pieces))
    return u(X) + u(-X) - (1 - X * X) ** 0.4 / gamma(1.8)


def laplacian_plus_one(pieces):
    op = fs.FractionalLaplacian(0.4) + 1
    u = fs.solve(op, square_wave(pieces))
    return u(X) + u(-X) - fs.solve(op, 1)(X)


def variable_order(pieces):
    """The solution is a zigzag."""
    edges, turns = np.arange(pieces) / pieces, np.append(1, 2 * (-1.0) ** np.arange(1, pieces))

    def ramps(x, power):
        return sum(turn * np.maximum(x - edge, 0) ** power for edge, turn in zip(edges, turns)) * rgamma(
            1 + power
        )

    def rhs(x):
        return ramps(x, 0.7 - 0.5 * x) + ramps(x, 1)

    op = fs.Caputo(lambda x: 0.3 + 0.5 * x) + 1
    return fs.solve(op, rhs, domain=(0, 1), conditions={fs.At(0): 0}, breakpoints=edges[1:])(X) - ramps(X, 1)


def narrow_peak(size):
    image = fs.FractionalLaplacian(0.5)(lambda x: 1 / (1 + x * x), domain=(-250 * size, 250 * size))
    return image(X) - (1 - X * X) / (1 + X * X) ** 2 - 2 / (3 * np.pi * (250 * size) ** 3)


def peak_megabytes(function):
    _cache.clear()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


@pytest.mark.parametrize("problem", [laplacian, laplacian_plus_one, variable_order, narrow_peak])
def test_ten_times_the_size(cold, compare, problem):
    errors, seconds = cold(lambda: problem(40), rounds=1)
    assert abs(errors).max() < 1e-11
    small, large = (peak_megabytes(lambda size=size: problem(size)) for size in (4, 40))
    label = f"{problem.__name__}: the usual size ({small:.0f} MB), against ten times that ({large:.0f} MB)"
    compare(label, least_seconds(lambda: problem(4), 2), seconds)
