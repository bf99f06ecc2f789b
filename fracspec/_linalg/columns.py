"""Infinite matrices that produce their columns on demand, and their sums and products."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._approx.blas import matmul
from .._approx.chebyshev import add, alternating, largest, multiplication_block, resized
from .._checks import EPS, MAX_SIZE, Array
from .._kernels import blocks as kernels

# Matrices with a dense upper triangle are built and factorised in time that grows faster than n².
MAX_DENSE_SIZE = 4096
_CHUNK = 192
# A wide factor of a product is taken this many columns at a time, to keep the memory linear in its width.
_PIECE = 4 * _CHUNK


class Block(NamedTuple):
    """Consecutive columns, without their leading and trailing zeros.

    entries[j, i] lies in row first_row + i. noise[j] estimates the 2-norm of the column's error.
    """

    first_row: int
    entries: Array
    noise: Array

    @property
    def rows(self) -> range:
        return range(self.first_row, self.first_row + self.entries.shape[1])


def chunks(start: int, stop: int) -> list[range]:
    """Ranges that cover the columns, from the last: a matrix that builds ahead then builds once."""
    return [range(first, min(first + _CHUNK, stop)) for first in reversed(range(start, stop, _CHUNK))]


def _as_real(entries: Array) -> Array:
    """The entries as the kernels take them: each complex number as two real ones."""
    if entries.dtype.kind == "c":
        return np.ascontiguousarray(entries, complex).view(float)
    return np.ascontiguousarray(entries, float)


def column_norms(entries: Array, weights: Array | None = None) -> Array:
    """The 2-norm of each column of a block, with its rows weighted."""
    if weights is not None:
        weights = weights.repeat(2) if entries.dtype.kind == "c" else np.ascontiguousarray(weights)
    return kernels.norms(_as_real(entries), weights)


def add_blocks(blocks: Sequence[Block], factors: Sequence[complex]) -> Block:
    if len(blocks) == 1 and factors[0] == 1:
        return blocks[0]
    first, stop, step = blocks[0].first_row, 0, 1
    for (row, entries, _), factor in zip(blocks, factors):
        first, stop = min(first, row), max(stop, row + entries.shape[1])
        step = 2 if factor.imag or entries.dtype.kind == "c" else step
    total, noise = np.zeros((len(entries), step * (stop - first))), np.zeros(len(entries))
    for (row, entries, errors), factor in zip(blocks, factors):
        if entries.dtype.kind != "c":
            kernels.add(_as_real(entries), factor.real, factor.imag, step * (row - first), step, total)
        else:
            kernels.add(_as_real(factor * entries), 1.0, 0.0, step * (row - first), 1, total)
        noise = np.hypot(noise, abs(factor) * errors)
    return Block(first, total.view(complex) if step == 2 else total, noise)


def _multiply(right: Array, left: Array) -> Array:
    """The entries of a product's block, from those of its factors' blocks."""
    if right.dtype.kind == "c":
        return _multiply(right.real, left) + 1j * _multiply(right.imag, left)
    out = np.zeros((len(right), left.shape[1]), complex if left.dtype.kind == "c" else float)
    kernels.multiply(_as_real(right), _as_real(left), out.view(float))
    return out


class Matrix(ABC):
    """An operator on coefficients. Every column has finitely many entries."""

    # The largest section that is worth building.
    limit = MAX_SIZE
    has_products = False

    @abstractmethod
    def block(self, columns: range) -> Block: ...

    def apply(self, x: Array) -> Array:
        """The product with one series, or with several along the first axis, in full."""
        return self.apply_with_noise(x)[0]

    def apply_with_noise(self, x: Array) -> tuple[Array, float]:
        """That product, and the 2-norm of the error that the entries' errors put into it."""
        vectors = x.reshape(len(x), -1)
        sizes = abs(x if x.ndim == 1 else abs(vectors).max(axis=1, initial=0))[None]
        out, noise = np.zeros((0, vectors.shape[1])), 0.0
        for columns in chunks(0, len(x)):
            first, entries, errors = self.block(columns)
            share, stop = matmul(entries.T, vectors[columns.start : columns.stop]), first + entries.shape[1]
            noise = math.hypot(noise, column_norms(sizes[:, columns.start : columns.stop], errors).item())
            if not (first or len(out)):
                out = share
                continue
            if stop > len(out) or share.dtype != out.dtype:
                out = resized(out.astype(np.result_type(out, share)), max(stop, len(out)))
            out[first:stop] += share
        return out.reshape(len(out), *x.shape[1:]), noise

    def stepwise(self, n: int) -> Callable[[Array], Array]:
        """The first n columns, built now, as a function that applies a product one factor at a time.

        Where the first factor cancels, that rounds less than the product's own entries do.
        """
        block = self.block(range(n))
        entries = np.pad(block.entries, [(0, 0), (block.first_row, 0)]) if block.first_row else block.entries
        return lambda vectors: matmul(entries.T, vectors)

    def section(self, n: int, rows: int | None = None) -> Array:
        """The first n columns as an array, with n rows unless told otherwise."""
        return self.section_with_noise(n, n if rows is None else rows)[0]

    def section_with_noise(self, n: int, rows: int) -> tuple[Array, Array]:
        """That array, and the noise of its columns."""
        blocks = [(columns, self.block(columns)) for columns in chunks(0, n)]
        out = np.zeros((n, rows), np.result_type(*[block.entries for _, block in blocks]))
        for columns, block in blocks:
            target = out[columns.start : columns.stop, block.first_row : block.rows.stop]
            target[...] = block.entries[:, : target.shape[1]]
        return out.T, np.concatenate([block.noise for _, block in blocks[::-1]])


class Multiplication(Matrix):
    """Multiplication by a series whose values have an error of about noise."""

    def __init__(self, coefficients: Array, noise: float = 0.0) -> None:
        self._coefficients = coefficients
        self._noise = max(noise, EPS * largest(coefficients)) / 2

    def block(self, columns: range) -> Block:
        degree = len(self._coefficients) - 1
        rows = range(max(0, columns.start - degree), columns.stop + degree)
        entries = multiplication_block(self._coefficients, rows, columns)
        return Block(rows.start, entries, np.full(len(columns), self._noise))


class Evaluation(Matrix):
    """The single row that evaluates a series at y."""

    def __init__(self, y: float) -> None:
        self._y = y

    def block(self, columns: range) -> Block:
        row = np.cos(np.arange(columns.start, columns.stop) * np.arccos(abs(self._y)))
        if self._y < 0:
            row *= alternating(len(columns), columns.start)
        return Block(0, row[:, None], np.full(len(columns), EPS / 2))


class Reflection(Matrix):
    """P A P with P = diag((-1)^n): the operator that acts from the other end."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.limit = matrix, matrix.limit

    def block(self, columns: range) -> Block:
        block = self._matrix.block(columns)
        entries = block.entries * alternating(len(block.rows), block.first_row)
        entries[1 - columns.start % 2 :: 2] *= -1
        return block._replace(entries=entries)


class Kept(Matrix):
    """A matrix that is applied again and again, and keeps its first chunks of columns."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.limit = matrix, matrix.limit
        self._blocks: dict[int, Block] = {}

    def block(self, columns: range) -> Block:
        block = self._blocks.get(columns.start)
        if block is None or len(block.entries) < len(columns):
            block = self._matrix.block(columns)
            if columns.stop <= _PIECE:
                self._blocks[columns.start] = block
        return Block(block.first_row, block.entries[: len(columns)], block.noise[: len(columns)])


class Sum(Matrix):
    def __init__(self, terms: Sequence[tuple[complex, Matrix]]) -> None:
        self._factors = [factor if factor.imag else factor.real for factor, _ in terms]
        self._matrices = [matrix for _, matrix in terms]
        for matrix in self._matrices:
            self.has_products |= matrix.has_products
            self.limit = min(self.limit, matrix.limit)

    def block(self, columns: range) -> Block:
        return add_blocks([matrix.block(columns) for matrix in self._matrices], self._factors)

    def stepwise(self, n: int) -> Callable[[Array], Array]:
        terms = [matrix.stepwise(n) for matrix in self._matrices]

        def apply(vectors: Array) -> Array:
            return add([factor * term(vectors) for factor, term in zip(self._factors, terms)])

        return apply


class Product(Matrix):
    """left @ right. Every row that the right factor reaches takes part, so nothing is cut early."""

    has_products = True

    def __init__(self, left: Matrix, right: Matrix) -> None:
        self._left, self._right, self.limit = left, right, min(left.limit, right.limit)

    def block(self, columns: range) -> Block:
        right = self._right.block(columns)
        shares = []
        for first in reversed(range(right.first_row, right.rows.stop, _PIECE)):
            rows = range(first, min(first + _PIECE, right.rows.stop))
            left = self._left.block(rows)
            inner = right.entries[:, first - right.first_row : rows.stop - right.first_row]
            size = largest(column_norms(left.entries[:: 1 + len(rows) // 8]))
            noise = np.hypot(column_norms(inner, left.noise), right.noise * size)
            shares.append(Block(left.first_row, _multiply(inner, left.entries), noise))
        return add_blocks(shares, [1] * len(shares))

    def stepwise(self, n: int) -> Callable[[Array], Array]:
        right = self._right.stepwise(n)
        rows = len(right(np.zeros((n, 1))))
        if rows > _PIECE:
            return super().stepwise(n)
        left = self._left.stepwise(rows)
        return lambda vectors: left(right(vectors))
