"""A narrow peak in pieces, against the same peak as one series, at two widths: time and peak memory."""

import tracemalloc

import numpy as np
import pytest
from timing import least_seconds

import fracspec as fs

UNIT = (0, 1)


def peak(width, power):
    return lambda x: 1 / (1 + ((x - 0.3) / width) ** power)


def peak_megabytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("width", [1e-4, 1e-5])
def test_a_lorentzian(cold, compare, width):
    def in_pieces():
        return fs.Fun(peak(width, 2), UNIT)

    def as_one_series():
        return fs.Fun(peak(width, 2), basis=fs.Algebraic(1, UNIT))

    f, seconds = cold(in_pieces, rounds=5)
    x = 0.3 + width * np.linspace(-50, 50, 1001)
    assert abs(f(x) - peak(width, 2)(x)).max() < 1e-11
    memory = (
        f"{peak_megabytes(in_pieces):.0f} MB, against one series in {peak_megabytes(as_one_series):.0f} MB"
    )
    compare(f"a Lorentzian of width {width:g} in {memory}", seconds, least_seconds(as_one_series, 1))


def test_the_top_of_a_flat_peak(cold, compare):
    def top(width):
        return lambda: fs.Fun(peak(width, 8), UNIT).max()

    value, seconds = cold(top(1e-5), rounds=5)
    assert value == pytest.approx(1, abs=1e-10)
    memory = [f"{peak_megabytes(top(width)):.0f} MB" for width in (1e-4, 1e-5)]
    label = f"max of a flat peak of width 1e-4 in {memory[0]}, against 1e-5 in {memory[1]}"
    compare(label, least_seconds(top(1e-4)), seconds)
