"""mittag_leffler against pymittagleffler, and mittag_leffler_matrix against SciPy's funm."""

import numpy as np
import pytest
from scipy.linalg import funm
from timing import least_seconds

import fracspec as fs

peer = pytest.importorskip("pymittagleffler").mittag_leffler

RANDOM = np.random.default_rng(0)
POINTS = {
    "from 0 to -100": -np.linspace(0, 100, 10_000),
    "from -1e-3 to -1e6": -np.logspace(-3, 6, 10_000),
    "in the complex plane": RANDOM.uniform(-5, 5, 10_000) + 1j * RANDOM.uniform(-5, 5, 10_000),
}


@pytest.mark.parametrize("where", POINTS)
@pytest.mark.parametrize(("alpha", "beta"), [(0.6, 1), (0.9, 1), (0.8, 0.8), (1.5, 1)])
def test_an_array(cold, compare, alpha, beta, where):
    z = POINTS[where]
    values, seconds = cold(lambda: fs.mittag_leffler(z, alpha, beta))
    baseline = least_seconds(lambda: peer(z, alpha, beta), rounds=3)
    compare(f"E({alpha}, {beta}) at 10,000 points {where}, against pymittagleffler", seconds, baseline)
    np.testing.assert_allclose(values, peer(z, alpha, beta), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("z", [-0.3, -3.0, -1e4, 2 + 3j])
def test_scalars(cold, compare, z):
    values, seconds = cold(lambda: [fs.mittag_leffler(z, 0.6, 1.0) for _ in range(1000)])
    baseline = least_seconds(lambda: [peer(z, 0.6, 1.0) for _ in range(1000)], rounds=5)
    compare(f"E(0.6, 1) at {z}, 1,000 calls, against pymittagleffler", seconds, baseline)
    assert abs(values[0] / peer(z, 0.6, 1.0) - 1) < 1e-11


def test_a_matrix(cold, compare):
    A = np.random.default_rng(0).normal(size=(100, 100)) / 10

    def by_funm():
        return funm(A, lambda z: peer(z, 0.6, 1.0))

    values, seconds = cold(lambda: fs.mittag_leffler_matrix(A, 0.6))
    compare("E(0.6, 1) of a 100 by 100 matrix, against funm", seconds, least_seconds(by_funm, rounds=2))
    assert abs(values - by_funm()).max() < 1e-11
