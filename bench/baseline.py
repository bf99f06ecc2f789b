"""The fixed speed baseline: the paper's second algorithm in plain NumPy. Do not tune it."""

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.polynomial.chebyshev import chebval
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.special import gamma

EPS = np.finfo(float).eps


def omega_for(exponent):
    return max(3.154, np.arcsinh((np.log(2) - np.log(EPS) / exponent) / np.pi))


def points(n):
    """Chebyshev points of the first kind, descending."""
    return np.sin(np.pi * (n - 1 - 2 * np.arange(n)) / (2 * n))


def to_coefficients(values):
    c = scipy.fft.dct(values, 2, axis=0) / len(values)
    c[0] /= 2
    return c


def to_values(coefficients, n):
    c = np.zeros((n, coefficients.shape[1]))
    c[: len(coefficients)] = coefficients
    c[1:] /= 2
    return scipy.fft.dct(c, 3, axis=0)


def softplus(z):
    """log(1 + exp(z)), for real or complex z."""
    positive = z.real > 0
    return np.where(positive, z, 0) + np.log1p(np.exp(np.where(positive, -z, z)))


def log_left_distance(y, omega):
    """log(1 + psi(y))."""
    return np.log(y.dtype.type(2)) - softplus(-np.pi * np.sinh(omega * y))


def log_chord(y, step, omega):
    """log(psi(y) - psi(y - step)) and log(psi'(y - step) / that difference), without cancellation."""
    a = np.pi * np.sinh(omega * y) + 0 * step
    b = np.pi * np.sinh(omega * (y - step))
    d = 2 * np.pi * np.cosh(omega * (y - step / 2)) * np.sinh(omega * step / 2)
    gap = np.log(-np.expm1(-d))
    chord = np.log(y.dtype.type(2)) - softplus(-a) - softplus(b) + gap
    ratio = np.where(a.real > 0, softplus(-a) - softplus(-b), softplus(a) - softplus(b) - d)
    return chord, ratio + np.log(np.pi * omega * np.cosh(omega * (y - step))) - gap


def separate(kernel, degree, rank=None):
    """Chebyshev coefficients of f_j(y) and g_j(t) with kernel(y, t) = sum f_j(y) g_j(t)."""
    y = points(degree + 1)[:, None]
    t = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (2 * degree + 2))[None, :] ** 2
    u, s, vt = scipy.linalg.svd(to_coefficients(to_coefficients(kernel(y, t)).T).T)
    rank = rank or int((s > 1e-15 * s[0]).sum())
    return u[:, :rank] * s[:rank], vt[:rank].T


def boundary_values(power, g, n):
    """Row k: the integral over [0, 1] of t^power U_{k-1}(1 - 2t) g_j(t), for k = 0..n."""
    p = np.longdouble(power)
    h = np.zeros(n + len(g) + 1, np.longdouble)
    h[0], h[1] = 1 / (p + 1), p / (p + 1) / (p + 2)
    for k in range(2, len(h)):
        h[k] = -(1 + k * (k - p - 2) * h[k - 1]) / ((k - 1) * (k + p + 1))
    k, j = np.arange(n + 1)[:, None], np.arange(len(g))
    first_kind = (h[k + j] + h[abs(k - j)]) / 2 @ g.astype(np.longdouble) * (-1.0) ** k
    values = np.zeros_like(first_kind)
    values[1], values[2] = first_kind[0], 2 * first_kind[1]
    for i in range(3, n + 1):
        values[i] = 2 * first_kind[i - 1] + values[i - 2]
    return values.astype(float)


def moments(boundary):
    """Yield the Chebyshev coefficients of phi_0, phi_1, ...: the paper's three-term recurrence."""

    def convert(c):
        out = c / 2
        out[0] = c[0]
        out[:-2] -= c[2:] / 2
        return out

    def scaled_derivative(c):
        d = np.zeros_like(c)
        d[:-1] = np.arange(1, len(c))[:, None] * c[1:]
        out = d.copy()
        out[1:] += d[:-1] / 2
        out[:-1] += d[1:] / 2
        return out

    previous, current = np.zeros((2, len(boundary) + 2, boundary.shape[1]))
    current[0] = boundary[1]
    yield previous[:1]
    yield current[:1]
    for n in range(1, len(boundary) - 1):
        old, new = previous[: n + 3], current[: n + 3]
        rhs = (scaled_derivative(old) + n * convert(old + 2 * new))[:n]
        rhs[0] += n * boundary[n + 1]
        # The unknown is boundary * T_0 + sum z_k (T_k - T_{k+1}).
        k = np.arange(n + 1.0)
        main, first, second = (k - n) / 2, k, (k + n) / 2
        main[0] = -n
        band = np.zeros((5, n))
        band[1:] = second[:-1], first[:-1] - second[1:], main[:-1] - first[1:], -main[1:]
        lu, pivots, _ = dgbtrf(band, 1, 2)
        z, _ = dgbtrs(lu, 1, 2, rhs, pivots)
        previous, current = current, np.zeros_like(current)
        current[:n] = z
        current[1 : n + 1] -= z
        current[0] += boundary[n + 1]
        yield current[: n + 1]


def paper_matrix(mu, omega, n, degree=100, rank=30):
    """The paper's second algorithm: the first n columns of the left-sided integral."""
    f, g = separate(lambda y, t: np.exp(mu * (log_chord(y, (1 + y) * t, omega)[0] - np.log(t))), degree, rank)
    size = scipy.fft.next_fast_len(n + degree + 2)
    y = points(size)
    factors, edge = chebval(y, f).T * (1 + y)[:, None], np.exp(mu * log_left_distance(y, omega))
    values = np.empty((size, n))
    for k, phi in zip(range(n), moments(boundary_values(mu, g, n + 1))):
        values[:, k] = (-1) ** k * edge + k * (to_values(phi, size) * factors).sum(1)
    return to_coefficients(values) / gamma(1 + mu)
