"""LU factors of a section with a border, as a dense array, stretched into a band, or sparse."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from .._approx.blas import WORTH_THREADS, matmul
from .._checks import Array
from .._errors import SingularError
from .._kernels import banded, lu
from .limits import memory_budget
from .section import Section

_ALWAYS_DENSE = 128


class Border(NamedTuple):
    """C, R and D in [[A, C], [R, D]], of shapes n × k, k × n and k × k."""

    columns: Array
    rows: Array
    corner: Array


class BorderedLU(ABC):
    """The factors of [[A, C], [R, D]]. Arrays have n + k rows, a column a vector, and this dtype."""

    dtype: np.dtype

    @abstractmethod
    def solve(self, rhs: Array) -> Array: ...

    @abstractmethod
    def multiply(self, x: Array) -> Array: ...


def _check_regular(singular: bool, n: int) -> None:
    if singular:
        raise SingularError(
            f"the operator is singular at size {n:,}, so the equation has no unique solution; "
            "check its terms and its conditions"
        )


def _check_memory(section: Section, entries: int, dtype: np.dtype) -> None:
    needed, budget = section.nbytes + entries * dtype.itemsize, memory_budget(held=section.nbytes)
    if needed > budget:
        raise ValueError(
            f"n={section.shape[0]:,} is past the limit for this operator: its band needs "
            f"{needed / 2**30:.1f} GiB, and {budget / 2**30:.1f} GiB are allowed; use a smaller n"
        )


class DenseFactors(BorderedLU):
    def __init__(self, section: Section, border: Border, dtype: np.dtype) -> None:
        n, self.dtype = section.shape[0], dtype
        size = n + len(border.corner)
        # Row j holds column j, as the kernels take it.
        columns = np.zeros((size, size), dtype)
        for strip in section.strips:
            strip.unpack(0, columns[strip.columns])
        self._whole = whole = columns.T
        if size > n:
            whole[:n, n:], whole[n:, :n], whole[n:, n:] = border
        if n**3 // 3 < WORTH_THREADS:
            self._lu, self._pivots = columns.copy(), np.empty(size, np.intc)
            singular = lu.factorise_dense(self._lu, self._pivots)
        else:
            factors, self._pivots, singular = (lapack.zgetrf if dtype.kind == "c" else lapack.dgetrf)(whole)
            self._lu = factors.T
        _check_regular(singular, n)

    def solve(self, rhs: Array) -> Array:
        sides = np.array(rhs.T, self.dtype, order="C")
        lu.solve_dense(self._lu, self._pivots, sides)
        return sides.T

    def multiply(self, x: Array) -> Array:
        return matmul(self._whole, x)


def dense_solution(matrix: Array, rhs: Array) -> Array:
    """The solution of a small system with one right-hand side of the matrix's type, unrefined."""
    factors, pivots, x = np.array(matrix.T, order="C"), np.empty(len(rhs), np.intc), rhs[None].copy()
    _check_regular(lu.factorise_dense(factors, pivots), len(rhs))
    lu.solve_dense(factors, pivots, x)
    return x[0]


class StretchedFactors(BorderedLU):
    """Extra unknowns fold the border into the band (Grcar, "Matrix stretching for linear equations", 1990).

    For each group g of columns, s_g = R_g v_g + s_(g+1) is a partial sum of the dense rows R v, and
    c_g = c_(g-1) is a copy of the constants. Pivoting then sees the whole system, so A alone may be
    singular.
    """

    def __init__(self, section: Section, border: Border, dtype: np.dtype, glue: float) -> None:
        self._section, self._border, self.dtype = section, border, dtype
        n, k = border.columns.shape
        lower, upper = section.bandwidths
        group = max(min(lower, upper) - 2 * k, 8 * k, 1)
        period = group + 2 * k
        leads = np.arange(n, dtype=np.intp) // group * period
        places = leads + 2 * k + np.arange(n, dtype=np.intp) % group
        if k:
            lower, upper = (max(width + 2 * k * -(-width // group), period) for width in (lower, upper))
        self._bandwidths, self._size = (lower, upper), int(places[-1]) + 1
        self._places = np.concatenate([places, np.arange(k, 2 * k)])
        main = lower + upper
        _check_memory(section, self._size * (main + lower + 1), dtype)
        band = np.zeros((self._size, main + lower + 1), dtype)
        for strip in section.strips:
            entries = strip.entries.astype(dtype, copy=False)
            banded.scatter(entries, strip.first_column, strip.first_diagonal, places, main, band)

        def put(rows: Array, columns: Array, entries: Array | float) -> None:
            band[columns, main + rows - columns] = entries

        for i in range(k):
            sums = leads[::group] + i
            copies = sums + k
            # Each sum is the next one plus its group's share, and each copy equals the one before.
            put(sums, sums, -glue)
            put(sums[:-1], sums[1:], glue)
            put(leads + i, places, border.rows[i])
            put(copies[1:], copies[1:], glue)
            put(copies[1:], copies[:-1], -glue)
            put(places, leads + (k + i), border.columns[:, i])
            # The first copies' own rows are left for the conditions.
            put(copies[:1], sums[:1], glue)
            put(copies[:1], np.arange(k, 2 * k), border.corner[i])
        self._lu, self._pivots = band.T, np.empty(self._size, np.intc)
        _check_regular(lu.factorise_band(band, lower, upper, self._pivots), n)

    def solve(self, rhs: Array) -> Array:
        gbtrs = lapack.zgbtrs if self.dtype.kind == "c" else lapack.dgbtrs
        stretched = np.zeros((self._size, rhs.shape[1]), self.dtype, order="F")
        stretched[self._places] = rhs
        # SciPy's wrapper shifts the pivots in place, so threads cannot share them.
        solution, _ = gbtrs(self._lu, *self._bandwidths, stretched, self._pivots.copy(), overwrite_b=True)
        return solution[self._places]

    def multiply(self, x: Array) -> Array:
        columns, rows, corner = self._border
        v, c = x[: len(columns)], x[len(columns) :]
        return np.vstack([self._section.times(v) + matmul(columns, c), matmul(rows, v) + matmul(corner, c)])


class SparseFactors(BorderedLU):
    """SuperLU's, with partial pivoting and the columns in an order that keeps the factors sparse."""

    def __init__(self, whole: csc_matrix, n: int) -> None:
        self._whole, self.dtype = whole, whole.dtype
        try:
            self._lu = splu(whole)
        except RuntimeError as error:
            _check_regular("singular" in str(error), n)
            raise

    def solve(self, rhs: Array) -> Array:
        return self._lu.solve(rhs)

    def multiply(self, x: Array) -> Array:
        return self._whole @ x


def factorise(section: Section, border: Border, scale: float) -> BorderedLU:
    """The cheaper of the two factorisations. scale is the size of the section and of its border."""
    dtype = np.result_type(section.dtype, *border)
    n = section.shape[0]
    if n > _ALWAYS_DENSE:
        lower, upper = section.bandwidths
        # The operation counts are 2 n lower (lower + upper) and 2 n³ / 3, and the second runs faster.
        if 6 * lower * (lower + upper) < n * n:
            return StretchedFactors(section, border, dtype, scale)
        _check_memory(section, 2 * n * n, dtype)
    return DenseFactors(section, border, dtype)
