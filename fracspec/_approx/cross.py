"""Adaptive cross approximation: a function of two variables as a short sum of products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._errors import ConvergenceError
from .._kernels import cross
from .chebyshev import fast_size, to_coefficients
from .chop import chop

MAX_DEGREE = 4096
_NOISE_LIMIT = 64
_STALL = 10


def separate(matrix: Array, threshold: float) -> tuple[Array, Array]:
    """Factors with matrix = left.T @ right to within threshold, one row for each cross."""
    if matrix.dtype.kind == "c":
        (a, b), (c, d) = separate(matrix.real, threshold), separate(matrix.imag, threshold)
        return np.vstack([a, 1j * c]), np.vstack([b, d])
    most = min(matrix.shape)
    left, right = np.empty((most, matrix.shape[0])), np.empty((most, matrix.shape[1]))
    rank = cross.eliminate(np.array(matrix, order="C"), threshold, left, right)
    # Pivots that have stopped falling, just above the threshold, are the samples' rounding.
    pivots = abs(left[:rank]).max(axis=1, initial=0)
    stalled = (pivots[:-_STALL] <= 16 * threshold) & (pivots[_STALL:] > pivots[:-_STALL] / 2)
    rank = int(stalled.argmax()) + 1 if stalled.any() else rank
    return left[:rank].copy(), right[:rank].copy()


def resolve_rows(sample: Callable[[int], Array], size: int, tol: float, failure: str) -> tuple[Array, float]:
    """Chebyshev coefficients in the first variable, on a grid that grows until they level off.

    sample(n) has a row for each of n Chebyshev points. The largest sample is returned too.
    """
    while size <= MAX_DEGREE:
        values = sample(size)
        scale = float(abs(values).max())
        coefficients = to_coefficients(values)
        verdict = chop(coefficients, tol, scale)
        if verdict.level and verdict.floor <= _NOISE_LIMIT * tol:
            return coefficients[: verdict.length], scale
        size = fast_size(size * 3 // 2 if verdict.floor < 1e-6 else 2 * size)
    raise ConvergenceError(failure)
