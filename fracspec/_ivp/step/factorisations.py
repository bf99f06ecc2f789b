"""Solvers for M - s J with many shifts s, for a large system: dense, banded or sparse, as pays."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import get_lapack_funcs, hessenberg
from scipy.sparse.linalg import splu

from ..._checks import Array
from ..._kernels.stages import solve_hessenberg

Solver = Callable[[Array], Array]
# An array, or a sparse array in the CSR format.
Matrix = Any

# With this share of the entries or more, a dense matrix is quicker.
_DENSE_SHARE = 0.1
# Up to this many diagonals beside the main one, a band is quicker than SuperLU.
_WIDEST_BAND = 64


def compact(matrix: Matrix) -> Matrix:
    """The matrix in the format that is the quicker for it."""
    is_sparse = scipy.sparse.issparse(matrix)
    if (matrix.nnz if is_sparse else np.count_nonzero(matrix)) < _DENSE_SHARE * matrix.shape[0] ** 2:
        return scipy.sparse.csr_array(matrix)
    return as_dense(matrix)


def as_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def product(matrix: Matrix, values: Array) -> Array:
    """The matrix times each vector along the last axis."""
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)


def row_sums(matrix: Matrix) -> Array:
    return np.ravel(abs(matrix).sum(axis=1))


class ShiftedLu:
    """Two real matrices M and J, laid out once for many shifts. A `mass` of None is the identity."""

    def __init__(self, mass: Matrix | None, jacobian: Matrix) -> None:
        self._size = jacobian.shape[0]
        self._shifts_rows = mass is None
        mass = scipy.sparse.identity(self._size, format="csr") if mass is None else mass
        self.is_dense = isinstance(mass, np.ndarray) or isinstance(jacobian, np.ndarray)
        if self.is_dense:
            self._mass, self._jacobian = as_dense(mass), as_dense(jacobian)
            self._rows, self._columns = np.ogrid[: self._size, : self._size]
            return
        # The real and imaginary parts keep the two apart on their common pattern.
        both = scipy.sparse.csc_array(mass + 1j * jacobian)
        self._mass, self._jacobian = both.data.real, both.data.imag
        self._rows, starts = both.indices.astype(np.intc), both.indptr.astype(np.intc)
        self._columns = np.arange(self._size).repeat(np.diff(starts))
        # The entries' numbers, at their places in the matrix that SuperLU gets.
        self._layout = scipy.sparse.csc_array((np.arange(both.nnz), self._rows, starts), both.shape)
        self._places: Array | None = None
        self._below = int((self._rows - self._columns).max(initial=0))
        self._above = int((self._columns - self._rows).max(initial=0))

    def factorise(self, shift: Array) -> Solver:
        """A solver for M - J diag(shift), or without a mass for 1 - diag(shift) J.

        It takes columns of the type of `shift`. Its results are not finite if the matrix is singular.
        """
        entries = self._mass - shift[self._rows if self._shifts_rows else self._columns] * self._jacobian
        if self.is_dense:
            return _dense_solver(entries)
        is_banded = self._below + self._above <= min(_WIDEST_BAND, self._size // 2)
        return self._banded(entries) if is_banded else self._sparse(entries)

    def _banded(self, entries: Array) -> Solver:
        factorise, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (entries,))
        widths = self._below, self._above
        band = np.zeros((2 * self._below + self._above + 1, self._size), entries.dtype, order="F")
        band[sum(widths) + self._rows - self._columns, self._columns] = entries
        factors, pivots, _ = factorise(band, *widths, overwrite_ab=True)
        return lambda values: solve(factors, *widths, values, pivots)[0]

    def _sparse(self, entries: Array) -> Solver:
        """The first call finds an ordering, which takes a quarter of its time, and later ones keep it."""
        layout, places = self._layout, self._places
        ordering = "MMD_AT_PLUS_A" if places is None else "NATURAL"
        matrix = scipy.sparse.csc_array((entries[layout.data], layout.indices, layout.indptr), layout.shape)
        try:
            # The settings for a nearly symmetric pattern with few entries, as from a grid.
            factors = splu(matrix, ordering, 0.1, relax=1, panel_size=1)
        except RuntimeError:
            return lambda values: values * np.nan
        if places is not None:
            return lambda values: factors.solve(values[self._order])[places]
        self._places, self._order = factors.perm_c.copy(), factors.perm_c.argsort()
        self._layout = layout[self._order][:, self._order].sorted_indices()
        return factors.solve


def _dense_solver(matrix: Array) -> Solver:
    """The rows are scaled by powers of 2 first, since algebraic equations are of the size of the step."""
    factorise, solve = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    scales = np.ldexp(1.0, -np.frexp(abs(matrix).max(axis=1))[1])
    factors, pivots, _ = factorise(scales[:, None] * matrix, overwrite_a=True)
    return lambda values: solve(factors, pivots, (scales * values.T).T)[0]


class HessenbergForm:
    """A dense pencil after one reduction, from which each shift costs n² operations and no storage.

    M - s J = (M - c J) Q (1 - (s - c) H) Qᵀ, where Q H Qᵀ is the Hessenberg form of (M - c J)⁻¹ J and c is
    the `centre`. Without a mass, c = 0. The idea is from Enright, ACM Trans. Math. Software 4 (1978).
    """

    def __init__(self, pencil: ShiftedLu, jacobian: Array, centre: float) -> None:
        self.centre = centre
        solve = pencil.factorise(np.full(len(jacobian), centre)) if centre else np.asarray
        form, self._basis = hessenberg(solve(jacobian), calc_q=True, check_finite=False)
        self._columns = np.ascontiguousarray(form.T)
        self._entry = solve(np.eye(len(form))).T @ self._basis if centre else self._basis

    def enter(self, rows: Array) -> Array:
        """Right sides, as those of 1 - (s - c) H."""
        return rows @ self._entry

    def leave(self, rows: Array) -> Array:
        return rows @ self._basis.T

    def solver(self, shift: complex) -> Solver:
        return partial(solve_hessenberg, self._columns, shift - self.centre)
