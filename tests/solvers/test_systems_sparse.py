"""Many unknowns that are each coupled to a few others."""

import tracemalloc

import numpy as np
import pytest
from measures import assert_solves
from scipy.special import erfcx

import fracspec as fs
from fracspec import At, Caputo, Derivative, Integral

COUNT = 14


def ring(count, coupling=1.0):
    """With y_k(0) = ω^k for a root of unity ω, y_k = ω^k E_(1/2)(-(2 - coupling / ω) √x)."""
    y, root = fs.unknowns(count), np.exp(2j * np.pi / count)
    equations = [Caputo(0.5) @ y[k] + 2 * y[k] - coupling * y[k - 1] for k in range(count)]
    start = {At(0) @ y[k]: root**k for k in range(count)}
    return fs.solve(equations, [0] * count, domain=(0, 1), conditions=start), root


@pytest.mark.parametrize("coupling", [1.0, 1j])
def test_a_ring_of_relaxations(coupling):
    solutions, root = ring(COUNT, coupling)
    for k in (0, 7, COUNT - 1):
        assert_solves(solutions[k], lambda x, k=k: root**k * erfcx((2 - coupling / root) * np.sqrt(x)), 1e-13)


@pytest.mark.parametrize("breakpoints", [(), (1000.4,)])
def test_conditions_that_couple_unknowns_of_very_different_sizes(breakpoints):
    y, units = fs.unknowns(COUNT), 10.0 ** (3 * (np.arange(COUNT) % 5))
    z, waves = [y[k] * (1 / units[k]) for k in range(COUNT)], 1 + np.arange(COUNT) / 4
    equations = [Derivative(2) @ z[k] - z[k] + 0.5 * z[k - 1] for k in range(COUNT)]

    def rhs(k):
        return lambda x: (
            np.sin(waves[k - 1] * (x - 1000)) / 2 - (1 + waves[k] ** 2) * np.sin(waves[k] * (x - 1000))
        )

    ends = {At(1000) @ own: 0 for own in y}
    for k in range(COUNT):
        ends[1e20 * At(1001) @ (2 * z[k] + z[k - 2])] = 1e20 * (2 * np.sin(waves[k]) + np.sin(waves[k - 2]))
    solutions = fs.solve(
        equations, list(map(rhs, range(COUNT))), domain=(1000, 1001), conditions=ends, breakpoints=breakpoints
    )
    for k in (0, 4, 13):
        assert_solves(solutions[k], lambda x, k=k: units[k] * np.sin(waves[k] * (x - 1000)), 1e-11)


def test_a_singular_ring_is_refused():
    y = fs.unknowns(COUNT)
    equations = [Derivative(2) @ y[k] + y[k] - y[k - 1] for k in range(COUNT)]
    free = {At(x) @ Derivative() @ own: 0 for own in y for x in (-1, 1)}
    with pytest.raises(ValueError, match="singular"):
        fs.solve(equations, [1] * COUNT, conditions=free)


def test_long_series():
    y, half = fs.unknowns(COUNT), Integral(0.5)
    wave = fs.Fun(lambda x: np.cos(60 * x), (0, 1))
    solutions = fs.solve([y[k] + half @ y[k - 1] for k in range(COUNT)], [wave + half(wave)] * COUNT)
    assert_solves(solutions[5], lambda x: np.cos(60 * x), 1e-12)


def test_memory_is_linear_in_the_unknowns():
    peaks = []
    for count in (16, 48):
        tracemalloc.start()
        ring(count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.5 * peaks[0]
