"""Gauss-Jacobi rules, and the boundary moments that the recurrence starts from."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport cos, pow, sin, sqrt
from scipy.linalg.cython_lapack cimport dlasq1

from .serial cimport gemm
from .simd cimport wide

import numpy as np

cdef enum:
    CHUNK = 128


cdef wide _next_polynomial(
    int n, const double *x, double lower, double upper, const double *q, const double *dq, double *q_old,
    double *dq_old,
) noexcept nogil:
    """Overwrite the polynomial before q, and its derivative, with the one after it."""
    cdef double inverse = 1 / upper
    cdef int i
    for i in range(n):
        dq_old[i] = (q[i] + x[i] * dq[i] - lower * dq_old[i]) * inverse
    for i in range(n):
        q_old[i] = (x[i] * q[i] - lower * q_old[i]) / upper


cdef wide _chebyshev_table(
    const double *sign, const double *gap, double *change, int count, int degrees, double *row
) noexcept nogil:
    """Reinsch's form of the recurrence, about the nearer end, does not amplify rounding."""
    cdef int _, k
    for _ in range(1, degrees):
        for k in range(count):
            change[k] = sign[k] * (change[k] - gap[k] * row[k])
            row[CHUNK + k] = sign[k] * row[k] + change[k]
        row += CHUNK


def gauss_jacobi(double order, double[::1] nodes, double[::1] weights):
    """The Gauss rule on [0, 1] for the weight t^(order - 1), in ascending order.

    The nodes are the squared singular values of the Jacobi matrix's bidiagonal factor, so those
    near 0 keep their relative accuracy however small the order is.
    """
    cdef int n = nodes.shape[0], info = 0, i, j, k
    cdef double step
    if weights.shape[0] != n:
        raise ValueError(f"there are {weights.shape[0]} weights for {n} nodes")
    if not 1e-150 < order < 1e150:
        raise ValueError(f"order must be positive and finite, not {order}")
    if n == 0:
        return
    cdef double[::1] work = np.zeros(14 * <Py_ssize_t>n)
    cdef double *chain = &work[0]
    cdef double *diagonal = chain + 2 * n
    cdef double *upper = diagonal + n
    cdef double *q = upper + n
    cdef double *q_old = q + n
    cdef double *dq = q_old + n
    cdef double *dq_old = dq + n
    cdef double *total = dq_old + n
    cdef double *dtotal = total + n
    with nogil:
        for k in range(n):
            chain[2 * k] = (k + order) / sqrt((2 * k + order) * (2 * k + 1 + order))
            chain[2 * k + 1] = (k + 1) / sqrt((2 * k + 1 + order) * (2 * k + 2 + order))
            diagonal[k], upper[k] = chain[2 * k], chain[2 * k + 1]
        dlasq1(&n, diagonal, upper, dtotal + n, &info)
        # One Newton step polishes each root and corrects its Christoffel sum to first order.
        for i in range(n):
            nodes[i], q[i] = diagonal[n - 1 - i], 1
        for j in range(2 * n):
            if j % 2 == 0:
                for i in range(n):
                    total[i] += q[i] * q[i]
                    dtotal[i] += 2 * q[i] * dq[i]
            _next_polynomial(n, &nodes[0], chain[j - 1] if j else 0, chain[j], q, dq, q_old, dq_old)
            q, q_old, dq, dq_old = q_old, q, dq_old, dq
        for i in range(n):
            step = -q[i] / dq[i]
            nodes[i] = nodes[i] * nodes[i] + 2 * nodes[i] * step
            weights[i] = 1 / (order * (total[i] + dtotal[i] * step))
    if info:
        raise ArithmeticError(f"LAPACK's dlasq1 failed with code {info}")


def in_haversines(list near, list far):
    """A rule in an angle as one in t = sin²(angle / 2): its nodes t, their complements, and its weights.

    Each panel is (start, width, power, (nodes, weights)), with a Gauss-Jacobi rule of that power on [0, 1].
    The far ones measure the angle back from π.
    """
    cdef const double[::1] nodes, weights
    cdef double start, width, power, half, sine, cosine
    cdef Py_ssize_t place = 0, index, k
    cdef bint is_far
    panels = near + far
    rule = np.empty((3, sum([len(panel[3][0]) for panel in panels])))
    cdef double[:, ::1] out = rule
    for index in range(len(panels)):
        start, width, power, (nodes, weights) = panels[index]
        is_far = index >= len(near)
        if weights.shape[0] != nodes.shape[0]:
            raise ValueError(f"there are {weights.shape[0]} weights for {nodes.shape[0]} nodes")
        for k in range(nodes.shape[0]):
            half = (start + width * nodes[k]) / 2
            sine, cosine = sin(half), cos(half)
            out[is_far, place], out[1 - is_far, place] = sine * sine, cosine * cosine
            out[2, place] = width * weights[k] * pow(nodes[k], 1 - power) * sine * cosine
            place += 1
    return rule[0], rule[1], rule[2]


def chebyshev_moments(
    const double[:] t, const double[:] rest, const double[:, ::1] weighted, double[:, ::1] out
):
    """out[i, l] = sum over k of weighted[i, k] T_l(1 - 2 t[k]), where rest = 1 - t."""
    cdef int nodes = t.shape[0], rows = out.shape[0], degrees = out.shape[1]
    cdef int start, count, k
    cdef double gap[CHUNK]
    cdef double sign[CHUNK]
    cdef double change[CHUNK]
    if rest.shape[0] != nodes or weighted.shape[1] != nodes or weighted.shape[0] != rows:
        raise ValueError("t, rest, weighted and out have shapes that do not agree")
    if rows == 0 or degrees == 0:
        return
    cdef double[:, ::1] table = np.empty((degrees, CHUNK))
    out[:, :] = 0
    for start in range(0, nodes, CHUNK):
        with nogil:
            count = min(<int>CHUNK, nodes - start)
            for k in range(count):
                sign[k] = 1 if t[start + k] <= 0.5 else -1
                gap[k] = 4 * min(t[start + k], rest[start + k])
                change[k] = gap[k] / 2
                table[0, k] = 1
            _chebyshev_table(sign, gap, change, count, degrees, &table[0, 0])
            gemm(
                True, False, degrees, rows, count, 1, &table[0, 0], CHUNK, &weighted[0, start], nodes,
                1, &out[0, 0], degrees,
            )
        PyErr_CheckSignals()
