"""The hot loops of an initial value problem: the exponentials that carry its memory, and dense output."""

from libc.math cimport exp, expm1, fabs, sqrt


def fill_decays(const double[:] rates, const double[:] times, double[:, :, ::1] out):
    """out[m, i, k] is the m-fold integral from 0 of exp(-rates[k] t), at t = times[i] ≥ 0."""
    if out.shape[1] != times.shape[0] or out.shape[2] != rates.shape[0]:
        raise ValueError("out must have the shape (any, len(times), len(rates))")
    if out.shape[0] == 0:
        return
    cdef Py_ssize_t i, k, m
    cdef double x, share, monomial
    with nogil:
        for i in range(times.shape[0]):
            for k in range(rates.shape[0]):
                x = rates[k] * times[i]
                # The cut keeps subnormal numbers, which are slow, out of later products.
                share = 0.0 if x > 60.0 else exp(-x)
                out[0, i, k] = share
                monomial = 1.0
                for m in range(1, out.shape[0]):
                    # share is the integral divided by t^m / m!. Its recurrence is stable for x > m.
                    share = m * (1.0 - share) / x if x > m else share_by_series(x, m)
                    monomial *= times[i] / m
                    out[m, i, k] = share * monomial


cdef inline double share_by_series(double x, Py_ssize_t m) noexcept nogil:
    cdef double term = 1.0, total = 1.0
    cdef Py_ssize_t j
    for j in range(1, 200):
        term *= -x / (m + j)
        total += term
        if fabs(term) < 1e-17:
            break
    return total


def fill_moments(const double[:] rates, double length, double[:, ::1] out):
    """out[k, j] = ∫ exp(-rates[k] (length - s)) P_j(2s / length - 1) ds over [0, length].

    P_j is Legendre's polynomial, so this is length · exp(-x) i_j(x) at x = rates[k] · length / 2,
    with i_j the modified spherical Bessel function.
    """
    if out.shape[0] != rates.shape[0]:
        raise ValueError("out must have one row for each rate")
    cdef Py_ssize_t j, k, n = out.shape[1]
    cdef double x, ratio
    for k in range(rates.shape[0]):
        if not rates[k] * length >= 0:
            raise ValueError("the rates and the length must not be negative")
    if n == 0:
        return
    with nogil:
        for k in range(rates.shape[0]):
            x = 0.5 * rates[k] * length
            out[k, 0] = length if x < 1e-17 else -expm1(-2.0 * x) / rates[k]
            if x > 0.5 * n * n + 20.0:
                # Upward recurrence amplifies rounding by exp(n² / x).
                ratio = 1.0 / x
                if n > 1:
                    out[k, 1] = out[k, 0] * (1.0 - ratio)
                for j in range(2, n):
                    out[k, j] = out[k, j - 2] - (2 * j - 1) * ratio * out[k, j - 1]
            else:
                # The continued fraction for i_j / i_(j-1), from deep enough to forget its start.
                ratio = 0.0
                for j in range(<Py_ssize_t>sqrt(<double>n * n + 40.0 * x) + 6, 0, -1):
                    ratio = x / (2 * j + 1 + x * ratio)
                    if j < n:
                        out[k, j] = ratio
                for j in range(1, n):
                    out[k, j] *= out[k, j - 1]


def evaluate_pieces(
    const double[:, :, :] series, const Py_ssize_t[:] pieces, const double[:] points, double[:, ::1] out
):
    """out[i, c] = Σ_k series[pieces[i], k, c] T_k(points[i])."""
    if not pieces.shape[0] == points.shape[0] == out.shape[0] or out.shape[1] != series.shape[2]:
        raise ValueError("pieces and points must have one length, and out the shape (that, components)")
    cdef Py_ssize_t i, k, c
    cdef double x, term, previous
    for i in range(pieces.shape[0]):
        if not 0 <= pieces[i] < series.shape[0]:
            raise ValueError(f"there is no piece {pieces[i]}")
    with nogil:
        for i in range(pieces.shape[0]):
            x = points[i]
            for c in range(out.shape[1]):
                out[i, c] = 0.0
            term, previous = 1.0, x
            for k in range(series.shape[1]):
                for c in range(out.shape[1]):
                    out[i, c] += term * series[pieces[i], k, c]
                term, previous = 2.0 * x * term - previous, term
