"""Matrices in blocks, whose coefficients take turns so that banded blocks make a banded whole."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._checks import Array
from .columns import MAX_DENSE_SIZE, Block, Matrix

# If one block is dense then so is the whole. Its factors take about ten seconds at this size.
MAX_DENSE_TOTAL = 2 * MAX_DENSE_SIZE
# A call to a block costs about as much as building this many of its columns.
_LEAST_COLUMNS = 64
# A sparse LU's indices and fill make a block cost as much as this many blocks of a band or an array.
_SPARSE_OVERHEAD = 5


def interleaved_series(blocks: Sequence[Array]) -> Array:
    if len(blocks) == 1:
        return blocks[0]
    out = np.zeros((max(map(len, blocks)), len(blocks)), np.result_type(*blocks))
    for index, series in enumerate(blocks):
        out[: len(series), index] = series
    return out.ravel()


class _Stack(Matrix):
    """One column of blocks, with their rows interleaved. It keeps the columns that it built last."""

    def __init__(self, blocks: Mapping[int, Matrix], rows: int) -> None:
        self._blocks, self._rows = blocks, rows
        self._kept: tuple[range, Block] | None = None

    def block(self, columns: range) -> Block:
        kept = self._kept
        if kept is None or columns.start < kept[0].start or columns.stop > kept[0].stop:
            # Sections ask for their last columns first, so the next request lies before this one.
            built = range(max(0, min(columns.start, columns.stop - _LEAST_COLUMNS)), columns.stop)
            kept = built, self._build(built)
            self._kept = kept if len(built) <= _LEAST_COLUMNS else None
        built, block = kept
        part = slice(columns.start - built.start, columns.stop - built.start)
        return Block(block.first_row, block.entries[part], block.noise[part])

    def _build(self, columns: range) -> Block:
        blocks = {i: matrix.block(columns) for i, matrix in self._blocks.items()}
        first = min((block.first_row for block in blocks.values()), default=0)
        stop = max((block.rows.stop for block in blocks.values()), default=0)
        dtype = np.result_type(float, *{block.entries.dtype for block in blocks.values()})
        entries, noise = np.zeros((len(columns), stop - first, self._rows), dtype), np.zeros(len(columns))
        for i, block in blocks.items():
            entries[:, block.first_row - first : block.rows.stop - first, i] = block.entries
            noise = np.hypot(noise, block.noise)
        return Block(first * self._rows, entries.reshape(len(columns), -1), noise)


class Interleaved(Matrix):
    """`density` is the cost of keeping the blocks apart, as a share of the cost of the whole; at most 1."""

    def __init__(self, blocks: Mapping[tuple[int, int], Matrix], rows: int, columns: int) -> None:
        self.blocks, self.rows, self._columns = blocks, rows, columns
        self.density = min(1.0, _SPARSE_OVERHEAD * max(len(blocks), rows) / rows**2)
        stacks: dict[int, dict[int, Matrix]] = {}
        for (i, j), matrix in blocks.items():
            stacks.setdefault(j, {})[i] = matrix
        self._stacks = {j: _Stack(stack, rows) for j, stack in stacks.items()}
        self.has_products = any(matrix.has_products for matrix in blocks.values())
        least = min((matrix.limit for matrix in blocks.values()), default=self.limit)
        is_dense = least <= MAX_DENSE_SIZE and rows > 1
        self.limit = least * columns
        if is_dense:
            self.limit = min(self.limit, int(MAX_DENSE_TOTAL / math.sqrt(self.density)))

    def _share(self, columns: range, j: int) -> range:
        """The columns of the blocks (i, j) that are among these."""
        return range(-((j - columns.start) // self._columns), -((j - columns.stop) // self._columns))

    def block(self, columns: range) -> Block:
        shares = {j: share for j in self._stacks if (share := self._share(columns, j))}
        blocks = {j: self._stacks[j].block(share) for j, share in shares.items()}
        first = min((block.first_row for block in blocks.values()), default=0)
        stop = max((block.rows.stop for block in blocks.values()), default=1)
        dtype = np.result_type(float, *{block.entries.dtype for block in blocks.values()})
        entries, noise = np.zeros((len(columns), stop - first), dtype), np.zeros(len(columns))
        for j, block in blocks.items():
            places = slice((j - columns.start) % self._columns, None, self._columns)
            entries[places, block.first_row - first : block.rows.stop - first] = block.entries
            noise[places] = block.noise
        return Block(first, entries, noise)

    def stepwise(self, n: int) -> Callable[[Array], Array]:
        steps = {
            (i, j): matrix.stepwise(len(share))
            for (i, j), matrix in self.blocks.items()
            if (share := self._share(range(n), j))
        }

        def apply(vectors: Array) -> Array:
            images = [(i, step(vectors[j :: self._columns])) for (i, j), step in steps.items()]
            length = max((len(image) for _, image in images), default=1)
            dtype = np.result_type(vectors, *{image.dtype for _, image in images})
            out = np.zeros((length, self.rows, vectors.shape[1]), dtype)
            for i, image in images:
                out[: len(image), i] += image
            return out.reshape(-1, vectors.shape[1])

        return apply


def interleaved(blocks: Mapping[tuple[int, int], Matrix], rows: int, columns: int) -> Matrix:
    """Entry (m, n) of block (i, j) is entry (m rows + i, n columns + j). Blocks that are left out are 0."""
    return blocks[0, 0] if blocks and rows == columns == 1 else Interleaved(blocks, rows, columns)
