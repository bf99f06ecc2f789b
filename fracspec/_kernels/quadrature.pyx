"""Gauss-Jacobi rules, and the boundary moments that the recurrence starts from."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, cos, fabs, pow, sin, sqrt

from .serial cimport gemm
from .simd cimport wide

import numpy as np

cdef enum:
    CHUNK = 32
    # Bisection alone would take fewer to find a root as small as any order allows.
    MOST_ITERATIONS = 400


cdef wide _polynomials(int n, const double *chain, const double *s, double *work) noexcept nogil:
    """The orthonormal polynomials q_j(s), for which s q_j = chain[j] q_{j+1} + chain[j - 1] q_{j-1}.

    The rows of work become q_2n; its derivative; Σ q_2k²; the derivative of that; and the count of roots
    above s, which is that of the changes of sign along the q_j (Sturm).
    """
    cdef double *q = work
    cdef double *dq = work + n
    cdef double *total = work + 2 * n
    cdef double *dtotal = work + 3 * n
    cdef double *above = work + 4 * n
    cdef double *q_old = work + 5 * n
    cdef double *dq_old = work + 6 * n
    cdef double lower = 0, upper, inverse
    cdef int i, j
    for i in range(7 * n):
        work[i] = i < n
    for j in range(2 * n):
        upper, inverse = chain[j], 1 / chain[j]
        for i in range(n if j % 2 == 0 else 0):
            total[i] += q[i] * q[i]
            dtotal[i] += 2 * q[i] * dq[i]
        for i in range(n):
            dq_old[i] = (q[i] + s[i] * dq[i] - lower * dq_old[i]) * inverse
        for i in range(n):
            q_old[i] = (s[i] * q[i] - lower * q_old[i]) / upper
            above[i] += 1.0 if (q_old[i] < 0) != (q[i] < 0) else 0.0
        q, q_old, dq, dq_old, lower = q_old, q, dq_old, dq, upper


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

    The nodes are the squares of the roots of q_2n, so those near 0 keep their relative accuracy however small
    the order is. Newton's method finds them all at once, safeguarded by bisection on Sturm's count.
    """
    cdef int n = nodes.shape[0], unsettled = 0, _, i, k
    cdef double step, s
    cdef bint is_below, is_next
    if weights.shape[0] != n:
        raise ValueError(f"there are {weights.shape[0]} weights for {n} nodes")
    if not 1e-150 < order < 1e150:
        raise ValueError(f"order must be positive and finite, not {order}")
    if n == 0:
        return
    cdef double[::1] work = np.zeros(11 * <Py_ssize_t>n)
    cdef double *chain = &work[7 * n]
    cdef double *low = chain + 2 * n
    cdef double *high = low + n
    for k in range(n):
        chain[2 * k] = (k + order) / sqrt((2 * k + order) * (2 * k + 1 + order))
        chain[2 * k + 1] = (k + 1) / sqrt((2 * k + 1 + order) * (2 * k + 2 + order))
        nodes[k], high[k] = sin(M_PI * (k + 0.25 + order / 2) / (2 * n + order)), 1
    nodes[0] = min(nodes[0], sqrt(order * (1 + order / 2)) / n)
    for _ in range(MOST_ITERATIONS):
        _polynomials(n, chain, &nodes[0], &work[0])
        unsettled = 0
        for i in range(n):
            s, step, is_below = nodes[i], -work[i] / work[n + i], work[4 * n + i] >= n - i
            # Whether no other root lies between s and root i, and the step points that way.
            is_next = work[4 * n + i] == n - i - (not is_below) and (step >= 0 if is_below else step <= 0)
            weights[i] = step
            if is_next and fabs(step) <= 1e-11 * s:
                continue
            unsettled += 1
            (low if is_below else high)[i] = s
            nodes[i] = s + step if is_next and low[i] <= s + step <= high[i] else (low[i] + high[i]) / 2
        if not unsettled:
            break
    if unsettled:
        raise ArithmeticError(f"the Gauss-Jacobi nodes for the order {order} do not converge")
    # The last step corrects each root and its Christoffel sum to first order.
    for i in range(n):
        s, step = nodes[i], weights[i]
        nodes[i], weights[i] = s * s + 2 * s * step, 1 / (order * (work[2 * n + i] + work[3 * n + i] * step))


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
