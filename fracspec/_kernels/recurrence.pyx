"""The recurrence for the moments, and their multiplication into matrix columns.

For any weight g, the polynomials p_m(y) = integral of g(t) T_m(y - (1 + y) t) over [0, 1] satisfy

    (E - m) p_m / m = (E + m - 1) p_{m-1} / (m - 1),      E = (1 + y) d/dy,

and the value p_m(1) fixes p_m. Two steps of this add up to the paper's three-term recurrence for
polynomials of the first kind. That one also admits (-1)^m m f(y), along which rounding errors grow.
"""

from cpython.exc cimport PyErr_CheckSignals
from scipy.linalg.cython_blas cimport daxpy, dgemm
from scipy.linalg.cython_lapack cimport dgbtrf, dgbtrs

import numpy as np

cdef enum:
    COLUMNS_BETWEEN_SIGNALS = 8
    # This many terms of the moments are multiplied at once, so that the products stay in the cache.
    TILE = 32


cdef int _factorise(int m, double[:, ::1] band, int[::1] pivots) noexcept nogil:
    """E - m, from the recombined basis T_k - T_{k+1} to the basis U_k."""
    cdef int k, lower = 1, upper = 2, stride = 5, info = 0
    for k in range(m):
        band[k, 0] = 0
        band[k, 1] = 0.5 * (k + m)
        band[k, 2] = 0.5 * (k - m - 1)
        band[k, 3] = -0.5 * (k + m + 2)
        band[k, 4] = 0.5 * (m - k - 1)
    band[0, 3] = -m - 1
    dgbtrf(&m, &m, &lower, &upper, &band[0, 0], &stride, &pivots[0], &info)
    return info


cdef inline double _total(const double *terms, int count) noexcept nogil:
    """The sum of the terms, of which one more than count must exist and be 0."""
    cdef double even = 0, odd = 0
    cdef int k
    for k in range(0, count, 2):
        even += terms[k]
        odd += terms[k + 1]
    return even + odd


cdef int _advance(
    int m, const double[:, :] boundary, double[:, ::1] moments, double[:, ::1] rhs,
    double[:, ::1] band, int[::1] pivots,
) noexcept nogil:
    """Overwrite p_{m-1} with p_m. The unknown is p_m - m p_{m-1} / (m - 1)."""
    cdef int rank = moments.shape[0], stride = rhs.shape[1], lower = 1, upper = 2, rows = 5, j, k
    cdef int info = _factorise(m, band, pivots)
    cdef double growth = m / (m - 1.0) if m > 1 else 0
    cdef double forcing = (m - 0.5) * growth if m > 1 else 0.5
    cdef double edge
    if info:
        return info
    for j in range(rank):
        for k in range(m):
            rhs[j, k] = forcing * (moments[j, k] - moments[j, k + 2])
        # From the series as rounded, or an error in its value at 1 would grow in proportion to m.
        edge = boundary[j, m] - growth * _total(&moments[j, 0], m)
        rhs[j, 0] += forcing * moments[j, 0] + m * edge
        moments[j, 0] = growth * moments[j, 0] + edge
    dgbtrs(b"N", &m, &lower, &upper, &rank, &band[0, 0], &rows, &pivots[0], &rhs[0, 0], &stride, &info)
    for j in range(rank):
        rhs[j, m] = 0
        moments[j, 0] += rhs[j, 0]
        for k in range(1, m + 1):
            moments[j, k] = growth * moments[j, k] + (rhs[j, k] - rhs[j, k - 1])
    return info


cdef void _multiply(
    const double[:, ::1] factors, double[:, ::1] moments, int length, double[:, ::1] products,
    double[::1] differences, double[::1] out,
) noexcept nogil:
    """out = sum over j of factors[j] * moments[j], by T_i T_k = (T_{i+k} + T_{|i-k|}) / 2."""
    cdef int rank = factors.shape[0], terms = factors.shape[1], stride = moments.shape[1]
    cdef int tile, first, count, i, k
    cdef double half = 0.5, zero = 0, unit = 1
    cdef int one = 1
    for i in range(length + terms):
        differences[i] = 0
    for tile in range((length + TILE - 1) // TILE):
        first = tile * TILE
        count = min(<int>TILE, length - first)
        dgemm(
            b"N", b"T", &terms, &count, &rank, &half, <double *>&factors[0, 0], &terms,
            &moments[0, first], &stride, &zero, &products[0, 0], &terms,
        )
        for k in range(count):
            daxpy(&terms, &unit, &products[k, 0], &one, &out[first + k], &one)
            daxpy(&terms, &unit, &products[k, 0], &one, &differences[length - first - k], &one)
    for i in range(terms):
        out[i] += differences[length + i]
    for i in range(1, length):
        out[i] += differences[length - i]


def columns(const double[:, ::1] factors, const double[:, :] boundary, double[:, ::1] out):
    """out[m] = the Chebyshev coefficients of the sum over j of f_j(y) p_m^j(y).

    Row j of factors holds the coefficients of f_j, and boundary[j, m] is p_m^j(1).
    """
    cdef int rank = factors.shape[0], terms = factors.shape[1], count = boundary.shape[1]
    cdef int start, m, j, info = 0
    if boundary.shape[0] != rank or out.shape[0] != count or out.shape[1] < count + terms - 1:
        raise ValueError("factors, boundary and out have shapes that do not agree")
    out[:, :] = 0
    if rank == 0 or terms == 0 or count == 0:
        return
    cdef double[:, ::1] moments = np.zeros((rank, count + 2)), rhs = np.empty((rank, count + 2))
    cdef double[:, ::1] band = np.empty((count, 5)), products = np.empty((TILE, terms))
    cdef double[::1] differences = np.empty(count + terms)
    cdef int[::1] pivots = np.empty(count, np.intc)
    for j in range(rank):
        moments[j, 0] = boundary[j, 0]
    for start in range(0, count, COLUMNS_BETWEEN_SIGNALS):
        with nogil:
            for m in range(start, min(count, start + COLUMNS_BETWEEN_SIGNALS)):
                if m > 0:
                    info |= _advance(m, boundary, moments, rhs, band, pivots)
                _multiply(factors, moments, m + 1, products, differences, out[m])
        PyErr_CheckSignals()
    if info:
        raise ArithmeticError(f"LAPACK's banded solver failed with code {info}")
