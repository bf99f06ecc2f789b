"""D^0.8 y = -(the mean of y at many incommensurate delays), against the same with three."""

import numpy as np
import pytest
from timing import least_seconds

import fracspec as fs


def solve(count, rtol=1e-8):
    delays = np.random.default_rng(0).uniform(0.5, 1.5, count)
    return fs.solve_ivp(lambda t, y, past: -past.mean(0), (0, 5), [1], 0.8, delays=delays, rtol=rtol)


@pytest.mark.parametrize("count", [10, 30])
def test_many_delays(count, cold, compare):
    result, seconds = cold(lambda: solve(count), rounds=3)
    compare(f"{count} delays at rtol=1e-8, against 3", seconds, least_seconds(lambda: solve(3), rounds=3))
    assert abs(result.y - solve(count, 1e-11).sol(result.t)).max() < 1e-8
