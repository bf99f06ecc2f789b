"""A matrix's columns in band storage, trimmed to the diagonals that matter."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._approx.blas import matmul
from .._approx.chebyshev import largest
from .._checks import EPS, Array
from .._kernels import banded
from .columns import Block, Matrix, chunks, column_norms
from .limits import check_size, largest_size

# An ill-conditioned equation amplifies what is trimmed, and a margin costs only a few diagonals.
_TOLERANCE_MARGIN = 512
# From this many vectors on, unpacking a strip for one matrix product is the faster way.
_MANY_VECTORS = 4


class Strip(NamedTuple):
    """Consecutive columns: entries[j, d] lies in column first_column + j, on diagonal first_diagonal + d.

    Diagonals count downwards from the main one. noise is as in `Block`, and size is the largest 2-norm.
    """

    first_column: int
    first_diagonal: int
    entries: Array
    noise: Array
    size: float

    @property
    def columns(self) -> slice:
        return slice(self.first_column, self.first_column + len(self.entries))

    @property
    def first_row(self) -> int:
        return self.first_column + self.first_diagonal

    @property
    def last_diagonal(self) -> int:
        return self.first_diagonal + self.entries.shape[1] - 1

    def before(self, n: int) -> Strip:
        """The part in the first n columns."""
        count = n - self.first_column
        if count >= len(self.entries):
            return self
        return Strip(
            self.first_column, self.first_diagonal, self.entries[:count], self.noise[:count], self.size
        )

    def unpack(self, first_row: int, out: Array) -> None:
        """Copy its columns, from first_row on, into the rows of an array of zeros."""
        step = out.itemsize // 8
        entries = self.entries.astype(out.dtype, copy=False).view(float)
        banded.unpack(entries, step * (self.first_row - first_row), step, out.view(float))

    def dense(self, n: int) -> tuple[slice, Array]:
        """The rows that it reaches among the first n, and its entries there as in `Block`."""
        start = max(self.first_row, 0)
        stop = max(start, min(self.first_row + sum(self.entries.shape) - 1, n))
        block = np.zeros((len(self.entries), stop - start), self.entries.dtype)
        self.unpack(start, block)
        return slice(start, stop), block


def trim(block: Block, first_column: int, tol: float) -> Strip:
    """Drop the outer diagonals, as far as they are below the entries' errors or the tolerance."""
    entries = np.ascontiguousarray(block.entries, complex if block.entries.dtype.kind == "c" else float)
    norms = column_norms(entries)
    thresholds = np.maximum(block.noise / 8, norms * (tol / _TOLERANCE_MARGIN))
    least, kept = banded.trim(entries.view(float), thresholds, entries.itemsize // 8)
    if not kept.size:
        least, kept = first_column - block.first_row, np.zeros((len(entries), entries.itemsize // 8))
    # What is dropped decays geometrically from the threshold, on both sides.
    noise = np.hypot(block.noise, 2 * thresholds)
    diagonal = block.first_row + least - first_column
    return Strip(first_column, diagonal, kept.view(entries.dtype), noise, largest(norms))


def _batched(product: Callable[[Array], Array], x: Any) -> Array:
    """A square matrix's product with each of a stack of matrices, which are the last two axes of x."""
    stack = np.moveaxis(x.toarray() if issparse(x) else np.asarray(x), -2, 0)
    return np.moveaxis(product(stack.reshape(len(stack), -1)).reshape(stack.shape), 0, -2)


class Section(LinearOperator):
    """The leading n × n part of a matrix, in band storage."""

    def __init__(self, strips: Sequence[Strip], n: int) -> None:
        dtype = np.result_type(*[strip.entries for strip in strips])
        self.strips = [
            strip if strip.entries.dtype == dtype else strip._replace(entries=strip.entries.astype(dtype))
            for strip in strips
        ]
        self.dtype, self.shape = dtype, (n, n)

    @property
    def bandwidths(self) -> tuple[int, int]:
        """How many diagonals lie below the main one, and how many above."""
        lower = max(strip.last_diagonal for strip in self.strips)
        upper = -min(strip.first_diagonal for strip in self.strips)
        return min(max(lower, 0), self.shape[0] - 1), min(max(upper, 0), self.shape[0] - 1)

    @property
    def nbytes(self) -> int:
        return sum(strip.entries.nbytes for strip in self.strips)

    def toarray(self) -> Array:
        """The section as a dense array."""
        n = self.shape[0]
        out = np.zeros((n, n), self.dtype)
        for strip in self.strips:
            strip.unpack(0, out[strip.columns])
        return out.T

    def _matmat(self, x: Array) -> Array:
        return _batched(self.times, x)

    def _rmatmat(self, x: Array) -> Array:
        return _batched(self._adjoint_times, x)

    def _matvec(self, x: Array) -> Array:
        return self.times(np.asarray(x).reshape(-1, self.shape[0]).T).T.reshape(x.shape)

    def _rmatvec(self, x: Array) -> Array:
        return self._adjoint_times(np.asarray(x).reshape(-1, self.shape[0]).T).T.reshape(x.shape)

    def times(self, x: Array) -> Array:
        """The product with a two-dimensional array."""
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            return self.times(x.real) + 1j * self.times(x.imag)
        vectors = np.array(x.T, self.dtype, order="C")
        out = np.zeros_like(vectors)
        for strip in self.strips:
            if len(vectors) >= _MANY_VECTORS:
                rows, entries = strip.dense(len(x))
                out[:, rows] += matmul(vectors[:, strip.columns], entries)
            else:
                for vector, image in zip(vectors, out):
                    banded.accumulate(strip.entries, strip.first_row, vector[strip.columns], image)
        return out.T

    def _adjoint_times(self, x: Array) -> Array:
        conjugate = np.asarray(x, complex if x.dtype.kind == "c" else float).conj()
        shares = (strip.dense(len(x)) for strip in self.strips)
        return np.vstack([matmul(entries, conjugate[rows]) for rows, entries in shares]).conj()

    def error_variance(self, x: Array) -> Array:
        """The variance in each row of the product with a positive x that the entries' errors cause."""
        out = np.zeros(len(x))
        for strip in self.strips:
            banded.spread(strip.noise * x[strip.columns], strip.first_row, strip.entries.shape[1], out)
        return out


class Assembly:
    """The columns of a matrix that have been built so far. A larger section builds only the rest."""

    def __init__(self, matrix: Matrix, tol: float) -> None:
        self._matrix, self._tol = matrix, tol
        self._strips: list[Strip] = []
        self._lock = threading.Lock()

    def section(self, n: int) -> Section:
        with self._lock:
            built = self._strips[-1].columns.stop if self._strips else 0
            added = [trim(self._matrix.block(part), part.start, self._tol) for part in chunks(built, n)]
            self._strips += reversed(added)
            return Section([strip.before(n) for strip in self._strips if strip.first_column < n], n)


def as_linear_operator(matrix: Matrix, n: int) -> Section:
    """The n × n section, built now, for a downstream solver."""
    check_size(n, largest_size(matrix))
    section = Assembly(matrix, EPS).section(n)
    # Its checks take as long as a small factorisation, so the sections of a solve go without.
    LinearOperator.__init__(section, section.dtype, section.shape)
    return section
