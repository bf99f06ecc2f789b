"""Moving dense blocks of columns into band storage, and multiplying by a band."""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport daxpy, zaxpy

from .serial cimport scalar

import numpy as np


cdef inline bint _is_above(const double *z, int step, double threshold) noexcept nogil:
    return not (fabs(z[0]) if step == 1 else fabs(z[0]) + fabs(z[1])) <= threshold


def trim(const double[:, ::1] block not None, const double[:] thresholds not None, int step):
    """The least i - j with block[j, i] above thresholds[j], and the diagonals from there to the greatest.

    With a step of 2, both arrays are complex ones seen as real. If no entry is above, there is no diagonal.
    """
    if thresholds.shape[0] != block.shape[0] or not 1 <= step <= 2:
        raise ValueError(f"there are {thresholds.shape[0]} thresholds for {block.shape[0]} columns")
    cdef Py_ssize_t rows = block.shape[1] // step, least = rows + 1, most = -block.shape[0], i, j
    with nogil:
        for j in range(block.shape[0]):
            for i in range(min(rows, j + least)):
                if _is_above(&block[j, step * i], step, thresholds[j]):
                    least = i - j
                    break
            for i in range(rows - 1, max(-1, j + most), -1):
                if _is_above(&block[j, step * i], step, thresholds[j]):
                    most = i - j
                    break
    diagonals = np.zeros((block.shape[0], step * max(0, most - least + 1)))
    cdef double[:, ::1] strip = diagonals
    with nogil:
        for j in range(block.shape[0]):
            for i in range(step * max(0, j + least), step * min(rows, j + most + 1)):
                strip[j, i - step * (j + least)] = block[j, i]
    return least, diagonals


def unpack(const double[:, ::1] strip, Py_ssize_t first_row, Py_ssize_t step, double[:, ::1] out):
    """out[j, first_row + step j + d] = strip[j, d], wherever out has that place.

    With a step of 2 this unpacks a complex strip that is seen as real.
    """
    cdef Py_ssize_t j, d, top
    if strip.shape[0] != out.shape[0] or not (abs(first_row) < 2**40 and 1 <= step <= 2):
        raise ValueError("the strip does not fit in out")
    with nogil:
        for j in range(strip.shape[0]):
            top = first_row + step * j
            for d in range(max(0, -top), min(strip.shape[1], out.shape[1] - top)):
                out[j, top + d] = strip[j, d]


def accumulate(const scalar[:, ::1] strip, int first_row, const scalar[:] x, scalar[::1] out):
    """Add x[j] strip[j, d] to out[first_row + j + d], wherever out has that row."""
    cdef Py_ssize_t j, start
    cdef int count, one = 1
    cdef scalar factor
    cdef scalar *column
    if x.shape[0] != strip.shape[0]:
        raise ValueError(f"x has {x.shape[0]} entries for {strip.shape[0]} columns")
    with nogil:
        for j in range(strip.shape[0]):
            start = max(0, -first_row - j)
            count = max(0, min(strip.shape[1], out.shape[0] - first_row - j) - start)
            if count == 0:
                continue
            factor, column = x[j], <scalar *>&strip[j, start]
            if scalar is double:
                daxpy(&count, &factor, column, &one, &out[first_row + j + start], &one)
            else:
                zaxpy(&count, &factor, column, &one, &out[first_row + j + start], &one)


def scatter(
    const scalar[:, :] strip, Py_ssize_t first_column, Py_ssize_t first_diagonal,
    const Py_ssize_t[:] places, Py_ssize_t main, scalar[:, :] band,
):
    """Copy a strip of a band into LAPACK's storage, moving index i to places[i].

    strip[j, d] lies in column first_column + j on diagonal first_diagonal + d, and
    band[column, main] is on the main diagonal. What lies outside places is left out.
    """
    cdef Py_ssize_t size = places.shape[0], j, d, top, column, slot
    cdef bint fits = True
    if not (0 <= first_column <= size and abs(first_diagonal) < 2**40 and 0 <= main < 2**40):
        raise ValueError("the strip lies outside the matrix")
    with nogil:
        for j in range(min(strip.shape[0], size - first_column)):
            column = places[first_column + j]
            top = first_column + j + first_diagonal
            for d in range(max(0, -top), min(strip.shape[1], size - top)):
                slot = main + places[top + d] - column
                if 0 <= column < band.shape[0] and 0 <= slot < band.shape[1]:
                    band[column, slot] = strip[j, d]
                else:
                    fits = False
    if not fits:
        raise ValueError("the band is too narrow for the strip")


def spread(const double[:] errors, Py_ssize_t first_row, Py_ssize_t width, double[::1] out):
    """Share each errors[j]² evenly among the rows from first_row + j on, of `width` those that exist."""
    cdef Py_ssize_t j, i, start, stop
    cdef double share
    if not (abs(first_row) < 2**40 and 0 <= width < 2**40):
        raise ValueError("the strip lies outside the matrix")
    with nogil:
        for j in range(errors.shape[0]):
            start, stop = max(0, first_row + j), first_row + j + width
            share = errors[j] * errors[j] / max(1, stop - start)
            for i in range(start, min(stop, out.shape[0])):
                out[i] += share
