"""G (1 - ζ G)⁻¹ for many ζ: the resolvent anywhere, from the matrix G of the inverse at one shift."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.blas import zgemv
from scipy.linalg.lapack import zgetrf, zgetrs

from ..._approx.blas import matmul
from ..._checks import EPS, Array

# It takes a row of coefficients for each of the listed points.
Solver = Callable[[Array, Array], Array]

_BLOCK = 32


def _nonzero(pivots: Array) -> Array:
    """At an eigenvalue the solution is to be huge, yet still show its shape."""
    return np.where(pivots == 0, EPS / 16, pivots)


@dataclass(frozen=True, eq=False)
class Factorised:
    """An LU factorisation for each point, which is the quicker for a few."""

    matrix: Array

    def at(self, offsets: Array) -> Solver:
        identity = np.eye(len(self.matrix))
        factors = [zgetrf(identity - offset * self.matrix)[:2] for offset in offsets]
        for lu, _ in factors:
            np.fill_diagonal(lu, _nonzero(lu.diagonal()))

        def solve(rows: Array, points: Array) -> Array:
            solutions = [zgetrs(*factors[point], row)[0] for point, row in zip(points, rows)]
            return matmul(self.matrix, np.array(solutions).T).T

        return solve


@dataclass(frozen=True, eq=False)
class Triangularised:
    """The Schur form G = Q T Q*, with which a point costs n², and many share each product."""

    triangle: Array
    unitary: Array

    @classmethod
    def of(cls, matrix: Array) -> Triangularised:
        form = scipy.linalg.schur(matrix, check_finite=False)
        triangle, unitary = form if matrix.dtype.kind == "c" else scipy.linalg.rsf2csf(*form)
        return cls(np.ascontiguousarray(triangle), unitary)

    def at(self, offsets: Array) -> Solver:
        conjugate = self.unitary.conj()

        def solve(rows: Array, points: Array) -> Array:
            images = self._substitute(matmul(conjugate.T, rows.T), offsets[points])
            return matmul(images.T, self.unitary.T)

        return solve

    def _substitute(self, x: Array, offsets: Array) -> Array:
        """Overwrite x with p = (1 - ζ T)⁻¹ x, a column for each ζ. The sums on the way make T p."""
        t, n = self.triangle, len(x)
        diagonal = t.diagonal()[:, None]
        reciprocals = 1 / _nonzero(1 - diagonal * offsets)
        sums = np.zeros_like(x)
        for stop in range(n, 0, -_BLOCK):
            start = max(stop - _BLOCK, 0)
            sums[start:stop] = matmul(t[start:stop, stop:], x[stop:])
            for i in reversed(range(start, stop)):
                row, total = x[i], sums[i]
                if i + 1 < stop:
                    total += zgemv(1.0, x[i + 1 : stop].T, t[i, i + 1 : stop])
                row += offsets * total
                row *= reciprocals[i]
        return sums + diagonal * x
