"""The systems of the benchmarks of solve_ivp."""

import numpy as np
import scipy.sparse
from scipy.fft import dstn


def lorenz(t, y):
    return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def brusselator(t, y):
    return [1 - 4 * y[0] + y[0] ** 2 * y[1], 3 * y[0] - y[0] ** 2 * y[1]]


def chua(t, y):
    diode = -0.7872 * y[0] - 0.1927 * (abs(y[0] + 1) - abs(y[0] - 1))
    return [10.725 * (y[1] - y[0] - diode), y[0] - y[1] + y[2], -10.593 * y[1] - 0.268 * y[2]]


def heat_on_a_grid(size, decay):
    """The five-point Laplacian, and the solution from u = 1 if a mode of a rate falls as decay(rate, t)."""
    line = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (size, size)) * (size + 1) ** 2
    rates = (2 * (size + 1) * np.sin(np.pi / 2 * np.arange(1, size + 1) / (size + 1))) ** 2
    start = dstn(np.ones((size, size)), 1, norm="ortho")

    def exact(times):
        return np.array(
            [dstn(start * decay(rates[:, None] + rates, t), 1, norm="ortho").ravel() for t in times]
        ).T

    return scipy.sparse.kronsum(line, line).tocsc(), exact
