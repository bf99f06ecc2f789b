"""LU factorisations of M - diag(shift) J for a large system: dense, banded or sparse, as pays."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from ..._checks import Array

Solver = Callable[[Array], Array]

# With this share of the entries or more, a dense matrix is quicker.
_DENSE_SHARE = 0.1
# Up to this many diagonals beside the main one, a band is quicker than SuperLU.
_WIDEST_BAND = 64


class Pencil:
    """Two real sparse matrices M and J, laid out once for many shifts."""

    def __init__(self, mass: scipy.sparse.csr_array, jacobian: scipy.sparse.csr_array) -> None:
        # The real and imaginary parts keep the two apart on their common pattern.
        both = scipy.sparse.csc_array(mass + 1j * jacobian)
        self._size = both.shape[0]
        self._mass, self._jacobian = both.data.real, both.data.imag
        self._rows, self._starts = both.indices.astype(np.intc), both.indptr.astype(np.intc)
        self._columns = np.arange(self._size).repeat(np.diff(self._starts))
        self._below = int((self._rows - self._columns).max(initial=0))
        self._above = int((self._columns - self._rows).max(initial=0))
        self._is_banded = self._below + self._above <= min(_WIDEST_BAND, self._size // 2)
        self.is_dense = not self._is_banded and both.nnz >= _DENSE_SHARE * self._size**2

    def factorise(self, shift: Array) -> Solver:
        """A solver for columns of the type of `shift`. Its results are not finite for a singular matrix."""
        entries = self._mass - shift[self._rows] * self._jacobian
        if self._is_banded:
            return self._banded(entries)
        return self._dense(entries) if self.is_dense else self._sparse(entries)

    def _banded(self, entries: Array) -> Solver:
        factorise, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (entries,))
        widths = self._below, self._above
        band = np.zeros((2 * self._below + self._above + 1, self._size), entries.dtype, order="F")
        band[sum(widths) + self._rows - self._columns, self._columns] = entries
        factors, pivots, _ = factorise(band, *widths, overwrite_ab=True)
        return lambda values: solve(factors, *widths, values, pivots)[0]

    def _dense(self, entries: Array) -> Solver:
        factorise, solve = get_lapack_funcs(("getrf", "getrs"), (entries,))
        matrix = np.zeros((self._size, self._size), entries.dtype, order="F")
        matrix[self._rows, self._columns] = entries
        factors, pivots, _ = factorise(matrix, overwrite_a=True)
        return lambda values: solve(factors, pivots, values)[0]

    def _sparse(self, entries: Array) -> Solver:
        matrix = scipy.sparse.csc_array((entries, self._rows, self._starts), (self._size, self._size))
        try:
            # The settings for a nearly symmetric pattern with few entries, as from a grid.
            return splu(matrix, "MMD_AT_PLUS_A", 0.1, relax=1, panel_size=1).solve
        except RuntimeError:
            return lambda values: values * np.nan
