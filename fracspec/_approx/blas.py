"""Matrix products on SciPy's BLAS.

NumPy's wheels carry a second BLAS, whose idle threads would compete with those of the LAPACK calls.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dgemm

from .._checks import Array
from .._kernels import serial

# Work of this many multiplications takes several time slices, so BLAS may share it among threads.
WORTH_THREADS = 2**28


def _stored(matrix: Array) -> tuple[Array, bool]:
    """A real matrix or its transpose in C order, with no copy if either is, and whether it is flipped."""
    flip = matrix.flags.f_contiguous
    return np.ascontiguousarray(matrix.T if flip else matrix, float), flip


def matmul(a: Array, b: Array) -> Array:
    """The product of two matrices, in C order."""
    if a.dtype == b.dtype == float and a.size * b.shape[1] < WORTH_THREADS:
        return serial.product(a, b)
    if b.dtype.kind == "c":
        if a.dtype.kind == "c":
            return matmul(a.real, b) + 1j * matmul(a.imag, b)
        return matmul(a, np.ascontiguousarray(b, complex).view(float)).view(complex)
    if a.dtype.kind == "c":
        return np.ascontiguousarray(matmul(b.T, a.T).T)
    if a.size * b.shape[1] < WORTH_THREADS:
        return serial.product(a.astype(float), b.astype(float))
    (left, flip_a), (right, flip_b) = _stored(a), _stored(b)
    return dgemm(1.0, right.T, left.T, trans_a=flip_b, trans_b=flip_a).T
