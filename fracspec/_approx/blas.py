"""Matrix products on SciPy's BLAS, and keeping that BLAS on one thread.

NumPy's wheels carry a second BLAS, whose idle threads would compete with those of the LAPACK calls.
"""

from __future__ import annotations

import contextlib
import ctypes
import threading
from collections.abc import Callable

import numpy as np
from scipy.linalg import cython_blas
from scipy.linalg.blas import dgemm, zgemm

from .._checks import Array


def _thread_controls() -> tuple[Callable[[], int], Callable[[int], object]]:
    """OpenBLAS's functions that get and set its number of threads; with another BLAS, idle ones."""
    for prefix in ("scipy_openblas", "openblas"):
        with contextlib.suppress(OSError, AttributeError):
            library = ctypes.PyDLL(cython_blas.__file__)
            return library[f"{prefix}_get_num_threads"], library[f"{prefix}_set_num_threads"]
    return lambda: 1, lambda count: None


class _OneThread(contextlib.ContextDecorator):
    """A context, or a decorator, within which SciPy's OpenBLAS does not share out its work.

    A build makes thousands of products of about 100³ operations. Threads gain nothing on those, and
    when the other cores are busy each product waits a whole time slice for them. The setting belongs
    to the process, so the last caller to leave restores it.
    """

    def __init__(self) -> None:
        self._get, self._set = _thread_controls()
        self._lock = threading.Lock()
        self._callers, self._threads = 0, 1

    def __enter__(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._threads = self._get()
                self._set(1)
            self._callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers == 0:
                self._set(self._threads)


one_thread = _OneThread()


def matmul(a: Array, b: Array) -> Array:
    """The product of two matrices, in C order."""
    if a.size == 0 or b.size == 0:
        return np.zeros((a.shape[0], b.shape[1]), np.result_type(a, b))
    if a.dtype.kind != "c" and b.dtype.kind == "c":
        return matmul(a, np.ascontiguousarray(b).view(float)).view(complex)
    if a.dtype.kind == "c" and b.dtype.kind != "c":
        return np.ascontiguousarray(matmul(b.T, a.T).T)
    gemm = zgemm if a.dtype.kind == "c" else dgemm
    flip_a, flip_b = a.flags.f_contiguous, b.flags.f_contiguous
    with one_thread:
        return gemm(1.0, b if flip_b else b.T, a if flip_a else a.T, trans_a=flip_b, trans_b=flip_a).T
