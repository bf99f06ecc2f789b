"""The mass matrix M of M D^order y = fun(t, y)."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ..._checks import EPS, Array
from .factorisations import Pencil

# With a larger condition number, M⁻¹ fun has fewer than two digits.
_MOST_CONDITION = 0.01 / EPS
_INVERSE_ITERATIONS = 3


class Mass:
    """A real, invertible matrix, factorised once."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self.matrix = matrix
        self._solve = Pencil(matrix, scipy.sparse.csr_array(matrix.shape)).factorise(
            np.zeros(matrix.shape[0])
        )
        condition = self._condition()
        if not condition < _MOST_CONDITION:
            detail = f" to rounding, with a condition number near {condition:.0e}" * bool(condition < np.inf)
            raise ValueError(
                f"mass is singular{detail}; it must be invertible, so eliminate any algebraic equations first"
            )

    def solve(self, values: Array) -> Array:
        """M⁻¹ times each vector along the last axis."""
        return self._solve(values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)

    def _condition(self) -> float:
        """An estimate of the spectral radius of |M⁻¹| |M|, which no scaling of rows or columns changes."""
        moduli = abs(self.matrix)
        signs = np.random.default_rng(0).standard_normal((_INVERSE_ITERATIONS, moduli.shape[0]))
        vector = np.ones(moduli.shape[0])
        for row in signs:
            vector = abs(self.solve(row * (moduli @ (vector / vector.max()))))
        return float(vector.max())
