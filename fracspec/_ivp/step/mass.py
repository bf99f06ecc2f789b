"""The mass matrix M of M D^order y = fun(t, y). It may be singular, and is never inverted."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse

from ..._checks import EPS, Array
from .factorisations import Matrix, ShiftedLu, as_dense, compact, product, row_sums

# With a larger condition number, M determines fewer than two digits of some direction.
_MOST_CONDITION = 0.01 / EPS
_INVERSE_ITERATIONS = 3


class Mass:
    """A real matrix. `row_sums` are those of its moduli."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self.matrix: Matrix = compact(matrix)
        self._moduli = abs(self.matrix)
        self.row_sums = row_sums(self.matrix)

    def times(self, values: Array) -> Array:
        """M times each vector along the last axis."""
        return product(self.matrix, values)

    def bound(self, values: Array) -> Array:
        """|M| |v| for each such vector v."""
        return product(self._moduli, abs(values))

    @cached_property
    def dense(self) -> Array:
        return np.ascontiguousarray(as_dense(self.matrix))

    @cached_property
    def is_singular(self) -> bool:
        """To rounding, by the spectral radius of |M⁻¹| |M|, which no scaling of rows or columns changes."""
        size = len(self.row_sums)
        solve, vector = ShiftedLu(self.matrix, self.matrix).factorise(np.zeros(size)), np.ones(size)
        for signs in np.random.default_rng(0).standard_normal((_INVERSE_ITERATIONS, size)):
            vector = abs(solve(signs * self.bound(vector / vector.max())))
        return not vector.max() < _MOST_CONDITION
