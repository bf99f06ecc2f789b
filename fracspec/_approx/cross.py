"""Adaptive cross approximation: a function of two variables as a short sum of products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._errors import ConvergenceError
from .._kernels import cross
from .adaptive import interpolants

MAX_DEGREE = 4096
_NOISE_LIMIT = 64


def separate(matrix: Array, threshold: float) -> tuple[Array, Array]:
    """Factors with matrix = left.T @ right to within threshold, one row for each cross.

    Each cross takes A to A - A[:, j] A[i, :] / A[i, j]: Gaussian elimination, stopped early (Townsend and
    Trefethen, SIAM J. Sci. Comput. 35, 2013).
    """
    if matrix.dtype.kind == "c":
        (a, b), (c, d) = separate(matrix.real, threshold), separate(matrix.imag, threshold)
        return np.vstack([a, 1j * c]), np.vstack([b, d])
    most = min(matrix.shape)
    left, right = np.empty((most, matrix.shape[0])), np.empty((most, matrix.shape[1]))
    rank = cross.eliminate(np.array(matrix, order="C"), threshold, left, right)
    return left[:rank].copy(), right[:rank].copy()


def resolve_rows(
    sample: Callable[[int], Array], size: int, tol: float, failure: str | Callable[[], str]
) -> tuple[Array, float]:
    """Chebyshev coefficients in the first variable, on a grid that grows until they level off.

    sample(n) has a row for each of n Chebyshev points. The largest sample is returned too.
    """
    for found in interpolants(sample, size, MAX_DEGREE, tol):
        if found.verdict.is_plateau and found.verdict.tail <= _NOISE_LIMIT * tol:
            return found.chopped, found.scale
    raise ConvergenceError(failure if isinstance(failure, str) else failure())
