"""Evaluation of Chebyshev series, and measures of their size."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, asin, fabs, floor

from .simd cimport wide

import numpy as np

cdef double EPS = 2.0**-52
cdef object REAL = np.dtype(float)

cdef enum:
    LANES = 128
    STENCIL = 24
    WORK_BETWEEN_SIGNALS = 50000000


cdef wide _clenshaw_lanes(const double *c, Py_ssize_t n, double *y) noexcept nogil:
    """Overwrite LANES points with the series there. The inner loop runs across points, in SIMD."""
    cdef double near[LANES]
    cdef double far[LANES]
    cdef double twice[LANES]
    cdef double c0, c1, c2, c3, p, q
    cdef Py_ssize_t i, k = n - 1
    for i in range(LANES):
        near[i] = far[i] = 0
        twice[i] = 2 * y[i]
    while k >= 4:
        c0, c1, c2, c3 = c[k], c[k - 1], c[k - 2], c[k - 3]
        for i in range(LANES):
            q = (c0 - far[i]) + twice[i] * near[i]
            p = (c1 - near[i]) + twice[i] * q
            q = (c2 - q) + twice[i] * p
            near[i] = (c3 - p) + twice[i] * q
            far[i] = q
        k -= 4
    while k >= 1:
        c0 = c[k]
        for i in range(LANES):
            q = (c0 - far[i]) + twice[i] * near[i]
            far[i] = near[i]
            near[i] = q
        k -= 1
    for i in range(LANES):
        y[i] = (c[0] - far[i]) + y[i] * near[i]


cdef double _clenshaw_point(const double *c, Py_ssize_t n, double y) noexcept nogil:
    cdef double near = 0, far = 0
    cdef Py_ssize_t k
    for k in range(n - 1, 0, -1):
        near, far = (c[k] - far) + 2 * y * near, near
    return (c[0] - far) + y * near


def clenshaw(const double[::1] coefficients, const double[:] y, double[:] out):
    """out[i] = sum of coefficients[k] T_k(y[i])."""
    cdef Py_ssize_t n = coefficients.shape[0], m = y.shape[0], start = 0, stop, count, i
    cdef double lanes[LANES]
    if out.shape[0] != m:
        raise ValueError(f"out has {out.shape[0]} entries for {m} points")
    if n == 0:
        out[:] = 0
        return
    while start < m:
        stop = min(m, start + LANES * (1 + WORK_BETWEEN_SIGNALS // (LANES * n)))
        with nogil:
            while start < stop:
                count = min(<Py_ssize_t>LANES, stop - start)
                if count < LANES // 8:
                    for i in range(start, stop):
                        out[i] = _clenshaw_point(&coefficients[0], n, y[i])
                else:
                    for i in range(LANES):
                        lanes[i] = y[start + i] if i < count else 0
                    _clenshaw_lanes(&coefficients[0], n, lanes)
                    for i in range(count):
                        out[start + i] = lanes[i]
                start += count
        PyErr_CheckSignals()


def interpolate(const double[:] values, const double[:] y, double[:] out):
    """Interpolate at y, locally in the angle, values on an oversampled grid of the first kind."""
    cdef Py_ssize_t n = values.shape[0], i, j, k, first
    cdef double weights[STENCIL]
    cdef double position, cell, offset, term, above, below
    if out.shape[0] != y.shape[0]:
        raise ValueError(f"out has {out.shape[0]} entries for {y.shape[0]} points")
    if n < STENCIL or n % 2:
        raise ValueError(f"the grid needs an even size of at least {STENCIL}, not {n}")
    weights[0] = 1
    for j in range(1, STENCIL):
        weights[j] = -weights[j - 1] * (STENCIL - j) / j
    with nogil:
        for i in range(y.shape[0]):
            # Measured from the middle, the angle is as accurate as y itself.
            position = -asin(y[i]) * (n / M_PI) - 0.5
            if position != position:
                out[i] = position
                continue
            cell = floor(position)
            offset = position - cell
            first = <Py_ssize_t>cell + n // 2 - (STENCIL // 2 - 1)
            above = below = 0
            for j in range(STENCIL):
                k = first + j
                k = -1 - k if k < 0 else 2 * n - 1 - k if k >= n else k
                term = offset - (j - (STENCIL // 2 - 1))
                if term == 0:
                    above, below = values[k], 1
                    break
                term = weights[j] / term
                above += term * values[k]
                below += term
            out[i] = above / below


def peak(const double[::1] coefficients not None, const double[::1] y not None):
    """The largest modulus of the series at the points, or NaN if any value is."""
    cdef double lanes[LANES]
    cdef double largest = 0
    cdef Py_ssize_t group, i
    for group in range((y.shape[0] + LANES - 1) // LANES if coefficients.shape[0] else 0):
        for i in range(LANES):
            lanes[i] = y[min(group * LANES + i, y.shape[0] - 1)]
        _clenshaw_lanes(&coefficients[0], coefficients.shape[0], lanes)
        for i in range(LANES):
            if lanes[i] != lanes[i]:
                return lanes[i]
            largest = max(largest, fabs(lanes[i]))
    return largest


cdef const double[:] _terms(series):
    """Numbers with the moduli of a series' terms, or of the largest among several along the first axis."""
    if series.size != len(series):
        series = abs(series).reshape(len(series), -1).max(axis=1)
    elif series.ndim > 1:
        series = series.ravel()
    return series if series.dtype is REAL else abs(series).astype(float)


cdef double _largest(const double[:] terms, Py_ssize_t start) noexcept:
    cdef double largest = 0
    cdef Py_ssize_t k
    for k in range(start, terms.shape[0]):
        if terms[k] != terms[k]:
            return terms[k]
        largest = max(largest, fabs(terms[k]))
    return largest


def largest(values):
    """The largest modulus in an array: 0 if it is empty, and NaN if any entry is."""
    return _largest(_terms(values if values.ndim == 1 else values.ravel("K")), 0)


def steepest(values, const double[:] x not None):
    """The largest modulus of a divided difference between neighbours."""
    if values.dtype is not REAL or values.ndim != 1 or len(values) != x.shape[0]:
        return largest(np.diff(values) / np.diff(x))
    cdef const double[:] f = values
    cdef double slope, most = 0
    cdef Py_ssize_t k
    for k in range(1, f.shape[0]):
        slope = fabs((f[k] - f[k - 1]) / (x[k] - x[k - 1]))
        most = slope if slope > most or slope != slope else most
    return most


def end_value(coefficients, bint is_right):
    """The series at -1 or 1. The small terms come first, so that they are not rounded away."""
    if coefficients.dtype.kind == "c":
        return complex(end_value(coefficients.real, is_right), end_value(coefficients.imag, is_right))
    cdef const double[:] terms = coefficients if coefficients.dtype is REAL else coefficients.astype(float)
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(terms.shape[0] - 1, -1, -1):
        total = terms[k] + (total if is_right else -total)
    return total


def relative_slope(coefficients):
    """Σ k² |c_k| / Σ |c_k|: a bound on a series' slope, over one on its size."""
    cdef const double[:] terms = _terms(coefficients)
    cdef double slope = 0, size = 0
    cdef Py_ssize_t k
    for k in range(terms.shape[0]):
        slope, size = slope + <double>k * k * fabs(terms[k]), size + fabs(terms[k])
    return slope / (size or 1.0)


cdef Py_ssize_t _length(const double[:] terms, double scale, double threshold) noexcept:
    cdef Py_ssize_t length = terms.shape[0]
    while length > 1 and fabs(terms[length - 1]) / scale <= threshold:
        length -= 1
    # In steps of 8, the length of a long series does not hang on one coefficient's rounding.
    return max(length, 1) if length <= 48 else min(terms.shape[0], (length + 7) // 8 * 8)


def significant_length(coefficients, double threshold):
    """The length of a series without its trailing terms of size threshold or less."""
    return _length(_terms(coefficients), 1, threshold)


def chop(coefficients, double tol, double scale):
    """The fields of `_approx.chop.Chop`, by the rule that is stated there."""
    cdef const double[:] terms = _terms(coefficients)
    cdef Py_ssize_t n = terms.shape[0], count = max(min(6, (n + 1) // 2), n // 10)
    if scale == 0:
        return 1, 0.0, True, True
    cdef double tail = _largest(terms, n - count) / scale
    # The dropped terms add up, so a loose tolerance is met with room to spare.
    cdef double threshold = max(tol / 8, min(tol, EPS))
    # A long series need not run on for a tenth of its length to show that it has ended.
    cdef double last = _largest(terms, n - min(count, 128 + n // 64)) / scale
    cdef bint converged = last <= threshold
    if converged and tail > threshold:
        tail = last
    cdef bint flat = _largest(terms, n - min(3 * count, n)) / scale <= 4 * tail
    if not (converged or flat):
        return n, tail, False, False
    if flat and (not converged or threshold <= EPS):
        # Noise that is near the threshold would otherwise cross it here and there.
        threshold = max(threshold, 3 * tail)
    return _length(terms, scale, threshold), tail, converged, True
