"""A few outer eigenpairs of a dense matrix, with their left eigenvectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..._approx.blas import matmul
from ..._checks import EPS, Array

# Given eigenvalues, the indices of those that are wanted.
Choice = Callable[[Array], Array]

ALWAYS_DENSE = 200
# With several vectors at a time, no copy of a multiple eigenvalue is missed.
_BLOCK = 3


def _orthonormal(block: Array, basis: Array) -> Array:
    """Twice over, as a block that the basis already holds leaves only rounding error."""
    for _ in range(2):
        block = block - matmul(basis, matmul(basis.T, block.conj()).conj())
        block = scipy.linalg.qr(block, mode="economic", check_finite=False)[0]
    return block


def _ritz_pairs(matrix: Array, choose: Choice, count: int) -> tuple[Array, Array] | None:
    """By the block Arnoldi iteration, unless that needs so many vectors that it saves nothing.

    With A V = V H + Q B, an eigenpair (θ, s) of H gives the pair (θ, V s) with the residual ‖B s‖ (Saad,
    Numerical Methods for Large Eigenvalue Problems, chapter 6).
    """
    n = len(matrix)
    basis, images = (np.empty((n, n // 2 + _BLOCK), matrix.dtype, order="F") for _ in range(2))
    block = np.random.default_rng(0).standard_normal((n, _BLOCK)).astype(matrix.dtype)
    check = 3 * count + 40
    for m in range(0, n // 2, _BLOCK):
        block = _orthonormal(block, basis[:, :m])
        if m >= check:
            values, vectors = scipy.linalg.eig(
                matmul(basis[:, :m].conj().T, images[:, :m]), check_finite=False
            )
            wanted = choose(values)
            coupling = matmul(block.conj().T, images[:, m - _BLOCK : m])
            residuals = abs(matmul(coupling, vectors[-_BLOCK:, wanted])).max(axis=0)
            if (residuals <= EPS * np.maximum(abs(values[wanted]), 1e-3)).all():
                return values[wanted], matmul(basis[:, :m], vectors[:, wanted])
            check = m + m // 3
        basis[:, m : m + _BLOCK] = block
        images[:, m : m + _BLOCK] = block = matmul(matrix, block)
    return None


def outer_eigenpairs(matrix: Array, choose: Choice, count: int) -> tuple[Array, Array, Array]:
    """About count eigenvalues of a matrix of size about 1, unit eigenvectors, and reciprocal conditions."""
    is_large = len(matrix) > max(ALWAYS_DENSE, 8 * count + 80)
    primal = _ritz_pairs(matrix, choose, count) if is_large else None
    dual = _ritz_pairs(matrix.T, choose, count) if primal else None
    if primal is None or dual is None:
        values, left, right = scipy.linalg.eig(matrix, left=True, check_finite=False)
        wanted = choose(values)
        primal, dual = (values[wanted], right[:, wanted]), (values[wanted], left[:, wanted].conj())
    # Any left eigenvector of a multiple eigenvalue may be the one that matches.
    is_close = abs(dual[0][:, None] - primal[0]) <= 1e-3 * abs(primal[0])
    return *primal, (abs(matmul(dual[1].T, primal[1])) * is_close).max(axis=0)
