"""Arithmetic on dense blocks of columns, of which much is 0. Row j of a block holds column j."""

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport daxpy

from .serial cimport gemm
from .simd cimport wide

import numpy as np

cdef enum:
    TILE = 64
    LANES = 8


cdef (int, int) _support(const double[:, ::1] block, int j, int start, int stop) noexcept nogil:
    """The least range within [start, stop) that holds the entries of block[j] other than 0."""
    while start < stop and block[j, start] == 0:
        start += 1
    while start < stop and block[j, stop - 1] == 0:
        stop -= 1
    return start, stop


def add(
    const double[:, ::1] block, double real, double imag, Py_ssize_t offset, int step, double[:, ::1] out
):
    """out[j, offset + step i] += real block[j, i], and imag times the same goes one place on.

    With a step of 2 this adds a complex multiple of a real block to a complex one seen as real.
    """
    cdef int rows = block.shape[1], one = 1
    cdef Py_ssize_t j
    if not (step == 2 or (step == 1 and imag == 0)):
        raise ValueError(f"step must be 2, or 1 for a real factor, not {step}")
    if out.shape[0] != block.shape[0] or not 0 <= offset <= out.shape[1] - step * block.shape[1]:
        raise ValueError("the block does not fit in out")
    with nogil:
        for j in range(block.shape[0] if rows else 0):
            daxpy(&rows, &real, <double *>&block[j, 0], &one, &out[j, offset], &step)
            if imag != 0:
                daxpy(&rows, &imag, <double *>&block[j, 0], &one, &out[j, offset + 1], &step)


def multiply(const double[:, ::1] right, const double[:, ::1] left, double[:, ::1] out):
    """out += right @ left, in tiles that leave out the zeros on either side of the two bands."""
    cdef int count = right.shape[0], inner = right.shape[1], rows = left.shape[1]
    cdef int tile, first, depth, top, bottom, early, late, start, stop, height, width, j
    if left.shape[0] != inner or out.shape[0] != count or out.shape[1] != rows:
        raise ValueError("right, left and out have shapes that do not agree")
    with nogil:
        for tile in range((inner + TILE - 1) // TILE):
            first = tile * TILE
            depth = min(<int>TILE, inner - first)
            top, bottom, early, late = rows, 0, count, 0
            for j in range(first, first + depth):
                start, stop = _support(left, j, 0, rows)
                if start < stop:
                    top, bottom = min(top, start), max(bottom, stop)
            for j in range(count):
                start, stop = _support(right, j, first, first + depth)
                if start < stop:
                    early, late = min(early, j), j + 1
            height, width = bottom - top, late - early
            if height > 0 and width > 0:
                gemm(
                    False, False, height, width, depth, 1, &left[first, top], rows,
                    &right[early, first], inner, 1, &out[early, top], rows,
                )


cdef wide _sum_of_squares(
    const double *x, const double *weights, int count, double unit, double *total
) noexcept nogil:
    """In partial sums, which the processor adds side by side. Weights that are NULL are 1."""
    cdef double sums[LANES]
    cdef double term
    cdef int i, lane
    for lane in range(LANES):
        sums[lane] = 0
    for i in range(count // LANES if weights == NULL else 0):
        for lane in range(LANES):
            term = x[LANES * i + lane] * unit
            sums[lane] += term * term
    for i in range(count // LANES * LANES if weights == NULL else 0, count):
        term = x[i] * (1.0 if weights == NULL else weights[i]) * unit
        sums[i & (LANES - 1)] += term * term
    total[0] = 0
    for lane in range(LANES):
        total[0] += sums[lane]


def norms(const double[:, ::1] block not None, const double[::1] weights=None):
    """The 2-norm of each block[j] * weights, at any scale."""
    cdef int rows = block.shape[1], j, i
    cdef double size, total
    if weights is not None and weights.shape[0] != rows:
        raise ValueError("block and weights have shapes that do not agree")
    result = np.zeros(block.shape[0])
    cdef double[::1] out = result
    cdef const double *w = &weights[0] if weights is not None and rows else NULL
    with nogil:
        for j in range(block.shape[0] if rows else 0):
            size = 1
            _sum_of_squares(&block[j, 0], w, rows, 1, &total)
            # Outside this range a square that matters may have underflowed or overflowed.
            if not 1e-250 < total < 1e250:
                size = 1e-300
                for i in range(rows):
                    size = max(size, fabs(block[j, i] * (1.0 if w == NULL else w[i])))
                _sum_of_squares(&block[j, 0], w, rows, 1 / size, &total)
            out[j] = size * sqrt(total)
    return result


def fill_diagonals(
    const double[:, ::1] series, const double[:] y, const double[:] sizes, Py_ssize_t offset,
    double[:, ::1] out,
):
    """out[j, offset + j + d] = sizes[j] times the Chebyshev series series[:, d] at y[j]."""
    cdef int terms = series.shape[0], width = series.shape[1], count = y.shape[0]
    cdef int stride = out.shape[1] + 1, j, k
    if sizes.shape[0] != count or out.shape[0] != count or terms == 0:
        raise ValueError("series, y, sizes and out have shapes that do not agree")
    if count == 0 or width == 0:
        return
    if not 0 <= offset <= out.shape[1] - (count + width - 1):
        raise ValueError("the diagonals do not fit in out")
    cdef double[:, ::1] table = np.empty((terms + 1, count))
    with nogil:
        for j in range(count):
            table[0, j], table[1, j] = sizes[j], sizes[j] * y[j]
        for k in range(2, terms):
            for j in range(count):
                table[k, j] = 2 * y[j] * table[k - 1, j] - table[k - 2, j]
        gemm(
            False, True, width, count, terms, 1, &series[0, 0], width, &table[0, 0], count,
            0, &out[0, offset], stride,
        )


def fill_multiplication(
    const double[:] series, Py_ssize_t first_row, Py_ssize_t first_column, double[:, :] out
):
    """Add to out[j, i] the share of T_(first_row + i) in the series times T_(first_column + j)."""
    cdef Py_ssize_t terms = series.shape[0], stop = first_row + out.shape[1], column, j, i
    if not (0 <= first_row < 2**40 and 0 <= first_column < 2**40):
        raise ValueError("the block does not fit in the matrix")
    with nogil:
        for j in range(out.shape[0] if terms else 0):
            column = first_column + j
            # T_k T_column = (T_(column + k) + T_|column - k|) / 2.
            for i in range(max(first_row, column), min(stop, column + terms)):
                out[j, i - first_row] += series[i - column] / 2
            for i in range(max(first_row, column - terms + 1), min(stop, column + 1)):
                out[j, i - first_row] += series[column - i] / 2
            for i in range(max(first_row, 1), min(stop, terms - column)):
                out[j, i - first_row] += series[column + i] / 2
