"""G (1 - ζ G)⁻¹ for many ζ: the resolvent anywhere, from the matrix G of the inverse at one shift."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import zgetrf, zgetrs
from scipy.sparse import csr_array, diags

from ..._approx.blas import matmul
from ..._checks import EPS, Array
from ..._kernels.shifted import substitute

# solver(rows, points) takes a row of coefficients for each of the listed points.
Solver = Callable[[Array, Array], Array]

_BLOCK = 16
# At an eigenvalue the solution is to be huge, yet still show its shape.
_LEAST_PIVOT = EPS / 16


@dataclass(frozen=True, eq=False)
class Factorised:
    """An LU factorisation for each point, which is the quicker for a few."""

    matrix: Array

    def at(self, offsets: Array) -> Solver:
        identity = np.eye(len(self.matrix))
        factors = [zgetrf(identity - offset * self.matrix)[:2] for offset in offsets]
        for lu, _ in factors:
            np.fill_diagonal(lu, np.where(lu.diagonal() == 0, _LEAST_PIVOT, lu.diagonal()))

        def solve(rows: Array, points: Array) -> Array:
            solutions = [zgetrs(*factors[point], row)[0] for point, row in zip(points, rows)]
            return matmul(self.matrix, np.array(solutions).T).T

        return solve


@dataclass(frozen=True, eq=False)
class Triangularised:
    """The Schur form G = Q T Q*, with which a point costs n² (Trefethen, Acta Numerica 8, 1999).

    T is held as blocks on its diagonal, each with the strip to its right. Q is held as the Schur vectors,
    which are real if G is, times the sparse rotations that split the real form's 2 × 2 blocks.
    """

    blocks: list[tuple[Array, Array]]
    vectors: Array
    rotations: csr_array

    @classmethod
    def of(cls, matrix: Array) -> Triangularised:
        form, vectors = scipy.linalg.schur(matrix, check_finite=False)
        rotations = _splitting(form)
        triangle = np.triu(rotations.conj().T @ form @ rotations)
        edges = pairwise([*range(0, len(form), _BLOCK), len(form)])
        blocks = [(triangle[a:b, a:b].copy(), triangle[a:b, b:].copy()) for a, b in edges]
        return cls(blocks, vectors, rotations)

    def at(self, offsets: Array) -> Solver:
        inverse, unrotate = self.vectors.conj().T, self.rotations.conj().T.tocsr()

        def solve(rows: Array, points: Array) -> Array:
            images = self._substitute(unrotate @ matmul(inverse, rows.T), offsets[points])
            return matmul(self.vectors, self.rotations @ images).T

        return solve

    def _substitute(self, x: Array, offsets: Array) -> Array:
        """Overwrite x with p = (1 - ζ T)⁻¹ x, a column for each ζ. The sums on the way make T p."""
        sums, stop = np.empty_like(x), len(x)
        shifts = offsets.view(float)
        for block, strip in reversed(self.blocks):
            rows = slice(stop - len(block), stop)
            sums[rows] = matmul(strip, x[stop:])
            substitute(block.view(float), shifts, _LEAST_PIVOT, x[rows].view(float), sums[rows].view(float))
            stop = rows.start
        return sums


def _splitting(form: Array) -> csr_array:
    """The unitary matrix that makes a Schur form triangular.

    LAPACK leaves a conjugate pair as [[a, b], [c, a]] with bc < 0. One eigenvector is (√|b|, i √|c|).
    """
    above, below = np.sqrt(abs(form.diagonal(1))), np.sqrt(abs(form.diagonal(-1)))
    pairs = np.flatnonzero(below)
    lengths = np.hypot(above[pairs], below[pairs])
    cosines, sines = np.ones(len(form), complex), np.zeros(len(form) - 1, complex)
    cosines[pairs] = cosines[pairs + 1] = above[pairs] / lengths
    sines[pairs] = 1j * below[pairs] / lengths
    return csr_array(diags([sines, cosines, sines], [-1, 0, 1]))
