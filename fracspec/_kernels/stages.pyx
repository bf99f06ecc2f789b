"""Linear systems for the stages of an implicit step of a large system."""

from libc.math cimport fabs

from .simd cimport wide

import numpy as np


cdef wide _eliminate(
    const double *column, Py_ssize_t count, double complex keep, double complex add, double complex use_old,
    double complex use_new, double *w_re, double *w_im, double *b_re, double *b_im,
) noexcept nogil:
    """At once, b -= use_old w + use_new column and w = keep w + add column."""
    cdef double k_re = keep.real, k_im = keep.imag, a_re = add.real, a_im = add.imag
    cdef double o_re = use_old.real, o_im = use_old.imag, n_re = use_new.real, n_im = use_new.imag
    cdef double re, im, entry
    cdef Py_ssize_t i
    for i in range(count):
        re, im, entry = w_re[i], w_im[i], column[i]
        b_re[i] -= o_re * re - o_im * im + n_re * entry
        b_im[i] -= o_re * im + o_im * re + n_im * entry
        w_re[i] = k_re * re - k_im * im + a_re * entry
        w_im[i] = k_re * im + k_im * re + a_im * entry


def solve_hessenberg(const double[:, ::1] columns, double complex shift, const double complex[:, :] values):
    """Solve (1 - shift H) x = values, where columns[k] is column k of the upper Hessenberg matrix H.

    Column operations clear the subdiagonal from the last row up. Each finished column is used for the back
    substitution at once, so only the one in progress, w, is stored.
    """
    cdef Py_ssize_t n = columns.shape[0], j, k
    if columns.shape[1] != n or values.shape[0] != n or n == 0:
        raise ValueError("columns must be square, with a row for each of those of values")
    out = np.empty((values.shape[1], n), complex)
    cdef double complex[:, ::1] x = out
    cdef double complex[::1] factors = np.empty(n, complex)
    cdef double[:, ::1] work = np.empty((5, n))
    cdef double *w_re = &work[0, 0]
    cdef double *w_im = &work[1, 0]
    cdef double *b_re = &work[2, 0]
    cdef double *b_im = &work[3, 0]
    cdef double *swapped = &work[4, 0]
    cdef double complex below, last, known, keep, add, used
    with nogil:
        for j in range(values.shape[1]):
            for k in range(n):
                w_re[k], w_im[k] = -shift.real * columns[n - 1, k], -shift.imag * columns[n - 1, k]
                b_re[k], b_im[k] = values[k, j].real, values[k, j].imag
            w_re[n - 1] += 1
            for k in range(n - 1, 0, -1):
                below, last = -shift * columns[k - 1, k], w_re[k] + 1j * w_im[k]
                swapped[k] = fabs(below.real) + fabs(below.imag) > fabs(last.real) + fabs(last.imag)
                known = b_re[k] + 1j * b_im[k]
                if swapped[k]:
                    known, factors[k] = known / below, -last / below
                    keep, add, used = 1, factors[k], known
                else:
                    known, factors[k] = known / last, -below / last
                    keep, add, used = factors[k], 1, 0
                x[j, k] = known
                _eliminate(
                    &columns[k - 1, 0], k, keep, -shift * add, known - used, -shift * used,
                    w_re, w_im, b_re, b_im,
                )
                # The identity's entry of the new column.
                w_re[k - 1] += add.real
                w_im[k - 1] += add.imag
                b_re[k - 1] -= used.real
                b_im[k - 1] -= used.imag
            # Undo the column operations. `last` is the weight of the column that was in progress.
            last = (b_re[0] + 1j * b_im[0]) / (w_re[0] + 1j * w_im[0])
            for k in range(1, n):
                known = x[j, k] + factors[k] * last
                x[j, k - 1], last = (known, last) if swapped[k] else (last, known)
            x[j, n - 1] = last
    return out.T
