"""Cross approximation by Gaussian elimination with complete pivoting."""

from libc.math cimport fabs

from .simd cimport wide

import numpy as np

cdef enum:
    # Pivots that have not halved in so many steps, just above the threshold, are the samples' rounding.
    STALL = 10


cdef wide _update(
    double *row, int rows, int columns, const double *left, const double *right, double *largest
) noexcept nogil:
    """Subtract a cross, and find each column's largest modulus in the same pass."""
    cdef double factor
    cdef int i, j
    for j in range(columns):
        largest[j] = 0
    for i in range(rows):
        factor = left[i]
        for j in range(columns):
            row[j] -= factor * right[j]
            largest[j] = max(largest[j], fabs(row[j]))
        row += columns


def eliminate(double[:, ::1] residual, double threshold, double[:, ::1] left, double[:, ::1] right):
    """Take crosses out of residual until no entry exceeds threshold, and return their number r.

    The matrix is then left[:r].T @ right[:r], but for what is below the threshold or is rounding.
    """
    cdef int rows = residual.shape[0], columns = residual.shape[1]
    cdef int rank = 0, i, j, row = 0, column = 0
    cdef double largest
    if left.shape[1] != rows or right.shape[1] != columns or left.shape[0] != right.shape[0]:
        raise ValueError("residual, left and right have shapes that do not agree")
    if rows == 0 or columns == 0:
        return 0
    cdef double[::1] in_column = np.empty(columns), pivots = np.empty(left.shape[0] + 1)
    cdef double[::1] zeros = np.zeros(max(rows, columns))
    with nogil:
        _update(&residual[0, 0], rows, columns, &zeros[0], &zeros[0], &in_column[0])
        while True:
            largest = 0
            for j in range(columns):
                if in_column[j] > largest:
                    largest, column = in_column[j], j
            for i in range(rows):
                if fabs(residual[i, column]) == largest:
                    row = i
                    break
            if not largest > max(threshold, 0) or rank == left.shape[0]:
                break
            pivots[rank] = largest
            if rank >= STALL and pivots[rank - STALL] <= min(16 * threshold, 2 * largest):
                rank -= STALL - 1
                break
            for i in range(rows):
                left[rank, i] = residual[i, column]
            for j in range(columns):
                right[rank, j] = residual[row, j] / residual[row, column]
            _update(&residual[0, 0], rows, columns, &left[rank, 0], &right[rank, 0], &in_column[0])
            rank += 1
    return rank
