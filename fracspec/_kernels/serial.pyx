"""Matrix products in pieces so small that OpenBLAS keeps them on the calling thread.

A build makes thousands of products of about 100³ operations. Threads scale nothing on those, and when
the other cores are busy each product would wait a whole time slice for them.
"""

from scipy.linalg.cython_blas cimport daxpy, dgemm, zgemm

import numpy as np

cdef enum:
    # OpenBLAS shares out a longer axpy.
    LONGEST_SERIAL_SUM = 10000


cdef void gemm(
    bint flip_a, bint flip_b, int m, int n, int k, double alpha, const scalar *a, int lda,
    const scalar *b, int ldb, double beta, scalar *c, int ldc,
) noexcept nogil:
    """BLAS's gemm, in Fortran's order. An operand that is flipped is stored transposed."""
    cdef Py_ssize_t half = (max(m, n, k) + 15) // 16 * 8
    cdef char *trans_a = b"T" if flip_a else b"N"
    cdef char *trans_b = b"T" if flip_b else b"N"
    cdef scalar scale = alpha, keep = beta
    # OpenBLAS shares out a product of more than 2^18 real multiplications, or 2^15 complex ones.
    if <double>m * n * k <= (262144 if sizeof(scalar) == sizeof(double) else 32768):
        if scalar is double:
            dgemm(trans_a, trans_b, &m, &n, &k, &scale, <scalar *>a, &lda, <scalar *>b, &ldb, &keep, c, &ldc)
        else:
            zgemm(trans_a, trans_b, &m, &n, &k, &scale, <scalar *>a, &lda, <scalar *>b, &ldb, &keep, c, &ldc)
    elif m >= max(n, k):
        gemm(flip_a, flip_b, half, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
        a += half * lda if flip_a else half
        gemm(flip_a, flip_b, m - half, n, k, alpha, a, lda, b, ldb, beta, c + half, ldc)
    elif n >= k:
        gemm(flip_a, flip_b, m, half, k, alpha, a, lda, b, ldb, beta, c, ldc)
        b += half if flip_b else half * ldb
        gemm(flip_a, flip_b, m, n - half, k, alpha, a, lda, b, ldb, beta, c + half * ldc, ldc)
    else:
        gemm(flip_a, flip_b, m, n, half, alpha, a, lda, b, ldb, beta, c, ldc)
        a += half if flip_a else half * lda
        b += half * ldb if flip_b else half
        gemm(flip_a, flip_b, m, n, k - half, alpha, a, lda, b, ldb, 1, c, ldc)


cdef int _row_stride(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t down, Py_ssize_t across) noexcept:
    """The leading dimension of a matrix with these strides in bytes, if its rows are contiguous; else 0."""
    if columns > 1 and across != 8:
        return 0
    return columns if rows == 1 else down // 8 if down % 8 == 0 and 8 * columns <= down < 2**33 else 0


def product(const double[:, :] a not None, const double[:, :] b not None):
    """a @ b in C order. An operand is copied only if neither its rows nor its columns are contiguous."""
    cdef int rows = a.shape[0], columns = b.shape[1], inner = b.shape[0], one = 1, k
    if a.shape[1] != inner:
        raise ValueError("a and b have shapes that do not agree")
    if rows == 0 or columns == 0 or inner == 0:
        return np.zeros((rows, columns))
    cdef int lda = _row_stride(rows, inner, a.strides[0], a.strides[1])
    cdef int ldb = _row_stride(inner, columns, b.strides[0], b.strides[1])
    cdef bint flip_a = not lda, flip_b = not ldb
    lda = lda or _row_stride(inner, rows, a.strides[1], a.strides[0])
    ldb = ldb or _row_stride(columns, inner, b.strides[1], b.strides[0])
    if not (lda and ldb):
        return product(a if lda else np.array(a, order="C"), b if ldb else np.array(b, order="C"))
    result = np.empty((rows, columns))
    cdef double[:, ::1] out = result
    with nogil:
        if columns == 1 and flip_a and rows <= LONGEST_SERIAL_SUM:
            # gemm would first copy the whole matrix.
            out[:, :] = 0
            for k in range(inner):
                daxpy(&rows, <double *>&b[k, 0], <double *>&a[0, k], &one, &out[0, 0], &one)
        else:
            gemm(
                flip_b, flip_a, columns, rows, inner, 1, &b[0, 0], ldb, &a[0, 0], lda, 0, &out[0, 0], columns
            )
    return result
